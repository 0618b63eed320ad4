"""Problem files: TOML whose keys are the fields of a problem class."""

from __future__ import annotations

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from sdp import problems
from sdp._support.errors import ModelError, suggestion
from sdp.problems._core import fields as _fields
from sdp.problems._core.text import decode, read_bytes

FORMAT = 1
_SIZE_LIMIT = 50_000_000
_CLASSES = {
    "request-queue": "RequestQueue",
    "triage": "Triage",
    "appointments": "Appointments",
    "allocation": "Allocation",
}
_OWN_KEYS = ("problem", "format", "log")
_READS_LOGS = ("appointments", "allocation")


def load(path: str | os.PathLike[str]) -> Any:
    """The `RequestQueue`, `Triage`, `Appointments` or `Allocation` in a problem file."""
    source = decode(read_bytes(path, _SIZE_LIMIT), path)
    try:
        return _build(_anchored(_parse(source), Path(path).expanduser().parent))
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def _parse(source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(source)
    except (ValueError, RecursionError) as error:
        if "\xa0" in source:
            # Text copied from a web page has no-break spaces, which TOML allows only in quotes.
            return _parse(source.replace("\xa0", " "))
        place = re.search(r"line (\d+)", str(error))
        line = source.split("\n")[int(place[1]) - 1].strip()[:120] if place else ""
        raise ModelError(
            f"this is not valid TOML: {error}{f', in {line!r}' if line else ''}. Write lines as "
            "key = value, text in straight quotes, and numbers with a decimal point."
        ) from None


def _build(document: dict[str, Any]) -> Any:
    own = {key: document.pop(key) for key in list(document) if _fields.folded(key) in _OWN_KEYS}
    header = _fields.keyed(own, "the file", optional=_OWN_KEYS)
    version = _fields.whole(header.get("format", FORMAT), "format", at_least=1)
    if version > FORMAT:
        raise ModelError(f"it is in format {version}, and this sdp reads {FORMAT}. Upgrade sdp.")
    if "problem" not in header:
        raise ModelError(f'the first line must be problem = "...". {suggestion("", _CLASSES)}')
    kind = _fields.one_of(header["problem"], "problem", _CLASSES)
    if "log" in header:
        if kind not in _READS_LOGS:
            raise ModelError(f"the {kind} problem takes no durations from a log. Remove `log`.")
        from sdp.problems.case_logs._log import opened

        document = _with_log(document, opened(header["log"]))
    return _fields.record(getattr(problems, _CLASSES[kind]), document, f"the {kind} problem")


def _with_log(value: Any, log: Any) -> Any:
    """`value` with `log` given to each duration that names a procedure but no log of its own."""
    if isinstance(value, list):
        return [_with_log(item, log) for item in value]
    if not isinstance(value, dict):
        return value
    entries = {}
    for key, item in value.items():
        if _fields.folded(key) != "duration":
            item = _with_log(item, log)
        elif isinstance(item, dict):
            keys = set(map(_fields.folded, item))
            if "log" not in keys and keys & {"procedure", "procedures"}:
                item = {**item, "log": log}
        entries[key] = item
    return entries


def _anchored(value: Any, folder: Path) -> Any:
    """`value` with every path in it taken from `folder`, not from the working directory."""
    if isinstance(value, list):
        return [_anchored(item, folder) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        key: str(folder / os.path.expanduser(item.replace("\\", "/")))
        if _fields.folded(key) == "path" and isinstance(item, str)
        else _anchored(item, folder)
        for key, item in value.items()
    }
