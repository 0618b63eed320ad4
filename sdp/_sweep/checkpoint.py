"""A sweep's results so far, as lines of JSON. docs/formats.md has the layout."""

from __future__ import annotations

import json
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from sdp._support.atomic import replacing
from sdp._support.errors import ModelError
from sdp._sweep.encoding import decode, encode
from sdp._sweep.naming import had_version_1_name, name_of

FORMAT, VERSION = "sdp-sweep", 2
Row = dict[str, Any]


class Checkpoint:
    """`finished` holds the results that were there already. With no path, it records nothing."""

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        function: Callable[..., Any],
        instances: list[dict[str, Any]],
    ) -> None:
        self.finished: dict[int, dict[str, Any]] = {}
        self._stream: IO[bytes] | None = None
        if path is None:
            return
        self._path, self._labels = Path(path).expanduser(), _labels(instances)
        header = {"format": FORMAT, "version": VERSION, "function": name_of(function)}
        with self._explained():
            content = self._path.read_bytes() if self._path.is_file() else b""
        version, rows = self._read(content, function) if content.strip() else (VERSION, [])
        self.finished = _results(rows, instances, self._labels)
        if len(self.finished) == len(instances):
            return
        if version < VERSION:
            with replacing(self._path) as stream:
                stream.writelines(map(_line, [header, *rows]))
        with self._explained():
            self._stream = self._path.open("ab", buffering=0)
            if not content.strip():
                self._stream.write(_line(header))
            elif version == VERSION and not content.endswith(b"\n"):
                self._stream.write(b"\n")

    def _read(self, content: bytes, function: Callable[..., Any]) -> tuple[int, list[Row]]:
        header, *rows = map(_parsed, content.strip().splitlines())
        version, name = header.get("version"), header.get("function")
        if header.get("format") != FORMAT or b"\0" in content[:4]:
            raise ModelError(f"{self._path} is not a sweep's checkpoint. Name another file.")
        if version not in (1, VERSION):
            raise ModelError(f"{self._path} comes from a newer release. Upgrade numba-sdp.")
        same = had_version_1_name(function, name) if version == 1 else name == name_of(function)
        if same is None:
            warnings.warn(
                f"{self._path} comes from an earlier release, which cannot tell this lambda from "
                "another. Its results are used: delete the file if the function has changed.",
                stacklevel=4,
            )
        elif not same:
            raise ModelError(
                f"{self._path} holds results of {name}, not of {name_of(function)}. "
                "Name another file."
            )
        # A line that an interruption cut short is no result, and its instance runs again.
        rows = [row for row in rows if "parameters" in row and isinstance(row.get("results"), dict)]
        return version, [{**row, "version": 1} for row in rows] if version == 1 else rows

    def add(self, number: int, results: dict[str, Any]) -> None:
        if self._stream is not None:
            line = _line({**self._labels[number], "results": encode(results)})
            with self._explained():
                while line:  # a disk that is nearly full takes only a part
                    line = line[self._stream.write(line) :]

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.close()
            raise ModelError(
                f"Cannot use {self._path}: {error.strerror}. Make room, or name another file."
            ) from None


def _labels(instances: list[dict[str, Any]]) -> list[Row]:
    """What identifies each instance. Those that look alike are numbered, and share no result."""
    labels, seen = [], Counter[str]()
    for instance in instances:
        label = {"parameters": {str(name): encode(value) for name, value in instance.items()}}
        key = _key(label)
        labels.append({**label, "repeat": seen[key]} if seen[key] else label)
        seen[key] += 1
    return labels


def _key(row: Row) -> str:
    # The order of the parameters means nothing, but that within a mapping may break a tie.
    return json.dumps([sorted(row["parameters"].items()), row.get("repeat", 0)])


def _results(rows: list[Row], instances: list[Row], labels: list[Row]) -> dict[int, Row]:
    found = _version_1_results([row for row in rows if row.get("version") == 1], instances, labels)
    numbers = {_key(label): number for number, label in enumerate(labels)} if rows else {}
    for row in rows:
        if "version" not in row:
            # An instance of another grid, or a damaged line, is passed over.
            with suppress(KeyError, AttributeError, ValueError, TypeError, OverflowError):
                found[numbers[_key(row)]] = dict(decode(row["results"]))
    return found


def _version_1_results(rows: list[Row], instances: list[Row], labels: list[Row]) -> dict[int, Row]:
    """Version 1 wrote plain JSON. A line counts only if it can mean no other instance."""
    if not rows:
        return {}
    recorded: dict[str, list[Row]] = {}
    for row in rows:
        recorded.setdefault(_plain_key(row["parameters"]), []).append(row["results"])
    alike: dict[str, list[int]] = {}
    for number, instance in enumerate(instances):
        with suppress(TypeError):
            alike.setdefault(_plain_key(instance), []).append(number)
    return {
        number: results
        for key, numbers in alike.items()
        if len({_key({"parameters": labels[number]["parameters"]}) for number in numbers}) == 1
        for number, results in zip(numbers, recorded.get(key, ()))
    }


def _plain_key(parameters: Any) -> str:
    def as_list(value: Any) -> Any:
        if hasattr(value, "iloc") or not hasattr(value, "tolist"):  # a Series lost its labels
            raise TypeError
        return value.tolist()

    return json.dumps(json.loads(json.dumps(parameters, default=as_list)), sort_keys=True)


def _line(row: Row) -> bytes:
    return json.dumps(row).encode() + b"\n"


def _parsed(line: bytes) -> Row:
    try:
        row = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return row if isinstance(row, dict) else {}
