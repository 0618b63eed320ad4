"""Reading a TOML file as people save and type it."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields
from sdp.problems._core.text import decode, read_bytes

Built = TypeVar("Built")

_SIZE_LIMIT = 50_000_000
_BACKSLASH = (
    "Between double quotes a backslash starts an escape. Write a path with forward slashes, as in "
    '"C:/logs/cases.csv", or between single quotes.'
)


def read(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], Built]) -> Built:
    """`build` of the file's tables. Any message names the file."""
    source = decode(read_bytes(path, _SIZE_LIMIT), path)
    try:
        return build(_anchored(_parse(source), Path(path).expanduser().parent))
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def check_format(given: Any, newest: int) -> None:
    if (version := _fields.whole(given, "format", at_least=1)) > newest:
        raise ModelError(f"it is in format {version}, and this sdp reads {newest}. Upgrade sdp.")


def _parse(source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(source)
    except (ValueError, RecursionError) as error:
        if "\xa0" in source:
            # Text copied from a web page has no-break spaces, which TOML allows only in quotes.
            return _parse(source.replace("\xa0", " "))
        place = re.search(r"line (\d+)", str(error))
        line = source.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
        remedy = "Write key = value, text in straight quotes, and numbers with a decimal point."
        raise ModelError(
            f"this is not valid TOML: {error}{f', in {line!r}' if line else ''}. "
            + (_BACKSLASH if re.search(r'"[^"]*\\', line) else remedy)
        ) from None


def _anchored(value: Any, folder: Path) -> Any:
    """`value` with every path in it taken from `folder`, not from the working directory."""
    if isinstance(value, list):
        return [_anchored(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    entries = dict(value)
    for key, item in value.items():
        if _fields.folded(key) == "path" and isinstance(item, str):
            if re.search(r"[\x00-\x1f]", item):
                raise ModelError(f"the path {item!r} holds a control character. {_BACKSLASH}")
            entries[key] = str(folder / os.path.expanduser(item.replace("\\", "/")))
        elif _fields.folded(key) not in ("where", "exclude"):  # Their keys are a log's columns.
            entries[key] = _anchored(item, folder)
    return entries
