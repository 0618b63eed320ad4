"""Problem files: TOML whose keys are the fields of a problem class."""

from __future__ import annotations

import importlib
import os
from typing import Any

from sdp._support.errors import ModelError, suggestion
from sdp.problems._core import fields as _fields
from sdp.problems._core import toml as _toml

FORMAT = 1
_CLASSES = {
    "request-queue": "RequestQueue",
    "triage": "Triage",
    "appointments": "Appointments",
    "allocation": "Allocation",
}
_OWN_KEYS = ("problem", "format", "log")
_READS_LOGS = ("appointments", "allocation")


def load(path: str | os.PathLike[str]) -> Any:
    """Read a problem file.

    Parameters
    ----------
    path : str or path
        A TOML file whose key `problem` names its kind.

    Returns
    -------
    RequestQueue, Triage, Appointments or Allocation
        A `RequestQueue`, `Triage`, `Appointments` or `Allocation`.

    Examples
    --------
    >>> load("examples/problems/allocation-fixed.toml").solve().optimal
    True
    """
    return _toml.read(path, _build)


def _build(document: dict[str, Any]) -> Any:
    own = {key: document.pop(key) for key in list(document) if _fields.folded(key) in _OWN_KEYS}
    header = _fields.keyed(own, "the file", optional=_OWN_KEYS)
    _toml.check_format(header.get("format", FORMAT), FORMAT)
    if "problem" not in header:
        raise ModelError(f'the first line must be problem = "...". {suggestion("", _CLASSES)}')
    kind = _fields.one_of(header["problem"], "problem", _CLASSES)
    if "log" in header:
        if kind not in _READS_LOGS:
            raise ModelError(f"the {kind} problem takes no durations from a log. Remove `log`.")
        from sdp.problems.case_logs._log import opened

        document = _with_log(document, opened(header["log"]))
    package = importlib.import_module(f"sdp.problems.{kind.replace('-', '_')}")
    return _fields.record(getattr(package, _CLASSES[kind]), document, f"the {kind} problem")


def _with_log(value: Any, log: Any) -> Any:
    """`value` with `log` given to each duration that names a procedure but no log of its own.

    A duration or turnover that is just "log" becomes the log's law.
    """
    if isinstance(value, list):
        return [_with_log(item, log) for item in value]
    if not isinstance(value, dict):
        return value
    entries = {}
    for key, item in value.items():
        name = _fields.folded(key)
        if (
            name in ("duration", "turnover")
            and isinstance(item, str)
            and _fields.folded(item) == "log"
        ):
            item = log.turnover() if name == "turnover" else _all_cases(log)
        elif name != "duration":
            item = _with_log(item, log)
        elif isinstance(item, dict):
            keys = set(map(_fields.folded, item))
            if "log" not in keys and keys & {"procedure", "procedures"}:
                item = {**item, "log": log}
        entries[key] = item
    return entries


def _all_cases(log: Any) -> Any:
    try:
        return log.duration()
    except ModelError:
        raise ModelError(
            'duration = "log" is for a log without procedures. Write { procedure = "..." }.'
        ) from None
