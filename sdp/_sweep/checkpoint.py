"""A sweep's results so far, as lines of JSON. docs/formats.md has the layout."""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sdp._support.errors import ModelError

FORMAT, VERSION = "sdp-sweep", 1


class Checkpoint:
    """With no path, it records nothing."""

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        function: Callable[..., Any],
        instances: list[dict[str, Any]],
    ) -> None:
        self._path, self._instances = path, instances
        self._stream: IO[bytes] | None = None
        self._known: dict[str, dict[str, Any]] = {}
        if path is None:
            return
        self._keys = [_line(instance, sort_keys=True) for instance in instances]
        name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        if name == "<lambda>":  # they all have this name, so tell them apart by their code
            code = getattr(function, "func", function).__code__
            constants = [item for item in code.co_consts if not isinstance(item, type(code))]
            name += f" {zlib.crc32(code.co_code + repr((constants, code.co_names)).encode()):08x}"
        try:
            self._stream = Path(path).expanduser().open("a+b", buffering=0)
            self._resume(self._stream, name)
        except OSError as error:
            raise ModelError(f"Cannot use {path}: {error.strerror}. Name another file.") from None
        except ModelError:
            self.close()
            raise

    def _resume(self, stream: IO[bytes], name: str) -> None:
        stream.seek(0)
        content = stream.read()
        if not content:
            self._write({"format": FORMAT, "version": VERSION, "function": name})
            return
        header, *rows = map(_parsed, content.splitlines())
        if header.get("format") != FORMAT or b"\0" in content[:4]:
            raise ModelError(f"{self._path} is not a sweep's checkpoint. Name another file.")
        if header.get("version") != VERSION:
            raise ModelError(f"{self._path} comes from a newer release. Upgrade numba-sdp.")
        if header.get("function") != name:
            raise ModelError(
                f"{self._path} holds results of {header.get('function')}, not of {name}. "
                "Name another file."
            )
        # A line that an interruption cut short is no result, and its instance runs again.
        for row in rows:
            if "parameters" in row and isinstance(row.get("results"), dict):
                self._known[_line(row["parameters"], sort_keys=True)] = row["results"]
        if not content.endswith(b"\n"):
            stream.write(b"\n")

    def finished(self) -> dict[int, dict[str, Any]]:
        keys = self._keys if self._known else []
        return {number: self._known[key] for number, key in enumerate(keys) if key in self._known}

    def add(self, number: int, results: dict[str, Any]) -> None:
        if self._stream is not None:
            self._write({"parameters": self._instances[number], "results": results})

    def _write(self, row: dict[str, Any]) -> None:
        assert self._stream is not None
        try:
            self._stream.write(_line(row).encode() + b"\n")
        except OSError as error:
            raise ModelError(f"Cannot write {self._path}: {error.strerror}. Make room.") from None

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()


def _line(row: Any, sort_keys: bool = False) -> str:
    return json.dumps(row, sort_keys=sort_keys, default=_plain)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise ModelError(
        f"A checkpoint cannot hold {value!r}. Use numbers, text and lists of them as parameters "
        "and results."
    )


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        row = json.loads(line)
    except ValueError:
        return {}
    return row if isinstance(row, dict) else {}
