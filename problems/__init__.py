"""Hospital planning problems. Each has `solve`, `evaluate`, `compare` and `policies`."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from sdp.problems._file import load
from sdp.problems._problem import Result

if TYPE_CHECKING:
    from sdp.problems.allocation import Allocation
    from sdp.problems.appointments import Appointments
    from sdp.problems.request_queue import RequestQueue
    from sdp.problems.triage import Triage

__all__ = ["Allocation", "Appointments", "RequestQueue", "Result", "Triage", "load"]

_PACKAGES = {
    "Allocation": "allocation",
    "Appointments": "appointments",
    "RequestQueue": "request_queue",
    "Triage": "triage",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that one problem does not wait for the others' libraries.
    if name not in _PACKAGES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_PACKAGES[name]}"), name)
