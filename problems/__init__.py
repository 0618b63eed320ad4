"""Hospital planning problems. Each has `solve`, `evaluate`, `compare` and `policies`."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sdp._support.lazy import on_first_use
from sdp.problems._core.problem import Result
from sdp.problems._file import load

if TYPE_CHECKING:
    from sdp.problems.allocation import Allocation
    from sdp.problems.appointments import Appointments
    from sdp.problems.request_queue import RequestQueue
    from sdp.problems.triage import Triage

__all__ = ["Allocation", "Appointments", "RequestQueue", "Result", "Triage", "load"]

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "Allocation": "allocation",
        "Appointments": "appointments",
        "RequestQueue": "request_queue",
        "Triage": "triage",
    },
)
