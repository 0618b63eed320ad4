"""One case on a room's list."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sdp._support.errors import ModelError, listing
from sdp.problems._core import fields as _fields
from sdp.problems._durations import duration


@dataclass(frozen=True, kw_only=True)
class Case:
    """A case to book.

    Parameters
    ----------
    name : str
        What tables and charts call it.
    duration : duration, optional
        A number, a list of samples, a SciPy distribution, or a table such as `{"distribution":
        "lognormal", "mean": 60, "sd": 20}`. None with joint scenarios.
    waiting : float, optional
        The cost per unit of time that this patient waits, if not the problem's.
    start : float or str, optional
        When the case is booked today, for the policy `current`.
    position : str, optional
        `first` or `last`, to fix its place in the order.
    surgeon : str, optional
        Any name. Cases with the same one follow each other.

    Examples
    --------
    >>> Case(name="Child", duration=[30, 50], position="first").duration.mean
    40.0
    """

    name: str
    duration: Any = None
    waiting: float | None = None
    start: Any = None
    position: str | None = None
    surgeon: str | None = None

    def __post_init__(self) -> None:
        _fields.settle(self, name=_fields.text(self.name, "a case's name"))
        where = f"case {self.name!r}"
        if self.duration is not None:
            _fields.settle(self, duration=duration(self.duration, f"{where}: duration"))
        if self.waiting is not None:
            _fields.settle(self, waiting=_fields.number(self.waiting, f"{where}: waiting"))
        if self.position is not None:
            position = _fields.one_of(self.position, f"{where}: position", ["first", "last"])
            _fields.settle(self, position=position)
        if self.surgeon is not None:
            _fields.settle(self, surgeon=_fields.text(self.surgeon, f"{where}: surgeon"))


@dataclass(frozen=True)
class Placing:
    """What the cases ask of their order: which is first and last, and each one's surgeon."""

    first: int | None = None
    last: int | None = None
    surgeons: tuple[str | None, ...] = ()

    @classmethod
    def of(cls, cases: Sequence[Case]) -> Placing:
        ends: list[int | None] = []
        for position in ("first", "last"):
            fixed = [at for at, case in enumerate(cases) if case.position == position]
            if len(fixed) > 1:
                names = listing(repr(cases[at].name) for at in fixed)
                raise ModelError(f"Only one case can be {position}, not {names}. Choose one.")
            ends.append(fixed[0] if fixed else None)
        surgeons = tuple(case.surgeon and case.surgeon.casefold() for case in cases)
        return cls(ends[0], ends[1], surgeons if any(surgeons) else ())

    def surgeon(self, case: int) -> str | int:
        """The case's surgeon, or if it has none then the case itself."""
        return (self.surgeons and self.surgeons[case]) or case

    def arranged(self, order: Sequence[int]) -> tuple[int, ...]:
        """`order`, changed only as far as it must be. A surgeon goes where their first case is."""
        ranks: dict[str | int, float] = {}
        if self.last is not None:
            ranks[self.surgeon(self.last)] = math.inf
        if self.first is not None:
            ranks[self.surgeon(self.first)] = -1
        for at, case in enumerate(order):
            ranks.setdefault(self.surgeon(case), at)

        def rank(case: int) -> tuple[int, float]:
            return (case == self.last) - (case == self.first), ranks[self.surgeon(case)]

        return tuple(sorted(order, key=rank))
