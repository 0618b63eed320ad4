"""One case on a room's list."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sdp.problems._core import fields as _fields
from sdp.problems._durations import duration


@dataclass(frozen=True, kw_only=True)
class Case:
    """A case to book.

    Attributes:
        name: What tables and charts call it.
        duration: A number, a list of samples, a SciPy distribution, or a table such as
            `{"distribution": "lognormal", "mean": 60, "sd": 20}`. None with joint scenarios.
        waiting: The cost per unit of time that this patient waits, if not the problem's.
        start: When the case is booked today, for the policy `current`.
    """

    name: str
    duration: Any = None
    waiting: float | None = None
    start: Any = None

    def __post_init__(self) -> None:
        _fields.settle(self, name=_fields.text(self.name, "a case's name"))
        where = f"case {self.name!r}"
        if self.duration is not None:
            _fields.settle(self, duration=duration(self.duration, f"{where}: duration"))
        if self.waiting is not None:
            _fields.settle(self, waiting=_fields.number(self.waiting, f"{where}: waiting"))
