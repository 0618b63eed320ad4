"""Case types and rooms as users give them, and as the arrays that everything else works on."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sdp._interface import is_law
from sdp._support.errors import ModelError, listing
from sdp.problems._core.fields import folded, is_list, number, one_of, settle, text, whole
from sdp.problems.request_queue._arrivals import arrivals, holds_a_law, names_a_law

_MOST_UNITS = 200  # of time in one room
_MOST_CELLS = 2 * 10**7


@dataclass(frozen=True, kw_only=True)
class Case:
    """A type of case. A rate or cost is one value, or a list from the first day down to day 1.

    Parameters
    ----------
    name : str
        What tables call it.
    hours : float
        Its length.
    secondary : float, law or list
        How many join the queue in a day: a Poisson mean, or a discrete law.
    deferral : float or list
        The cost of a day's wait, for a queued case that would fit.
    unscheduled : float, optional
        The same on the day of surgery; by default day 1's.

    Examples
    --------
    >>> from sdp.problems.request_queue import Case
    >>> Case(name="hernia", hours=1.5, secondary=0.4, deferral=2).hours
    1.5
    """

    name: str
    hours: float
    secondary: Any
    deferral: Any
    unscheduled: float | None = None

    def __post_init__(self) -> None:
        settle(self, name=text(self.name, "a case's name"))
        settle(self, hours=number(self.hours, f"case {self.name!r}: hours", above=0))


@dataclass(frozen=True, kw_only=True)
class Room:
    """An operating room, which its own specialty has first claim on.

    `primary` and `blocking` are each one value, a list from the first day down to day 1, or a
    mapping from case names to either.

    Parameters
    ----------
    name : str
        What tables call it.
    capacity : float
        Its hours.
    idle : float
        The cost of an hour left free on the day of surgery.
    primary : float, law, list or mapping
        How many of its own specialty's cases arrive in a day.
    blocking : float, list or mapping
        The cost of one of those that finds its time given to a queued case.
    release_day : int, optional
        The first day on which queued cases may be placed; by default the very first.

    Examples
    --------
    >>> from sdp.problems.request_queue import Room
    >>> Room(name="Urology", capacity=8, idle=6, primary={"hernia": 0.3}, blocking=5).capacity
    8.0
    """

    name: str
    capacity: float
    idle: float
    primary: Any
    blocking: Any
    release_day: int | None = None

    def __post_init__(self) -> None:
        settle(self, name=text(self.name, "a room's name"))
        settle(self, capacity=number(self.capacity, f"room {self.name!r}: capacity", above=0))
        settle(self, idle=number(self.idle, f"room {self.name!r}: idle"))


@dataclass(frozen=True, eq=False)
class Suite:
    """A problem as arrays over T stages, S rooms and K case types.

    Stage t is day `days - t`, so the last is the day of surgery, when nothing arrives. Time is in
    whole units of `unit` hours, the largest that measures every case and room.
    """

    room_names: list[str]
    case_names: list[str]
    unit: float
    size: np.ndarray  # (K,) units
    capacity: np.ndarray  # (S,) units
    opens: np.ndarray  # (S,) the stage of the release day
    idle: np.ndarray  # (S,) per unit
    deferral: np.ndarray  # (T, K)
    blocking: np.ndarray  # (T, S, K)
    primary: np.ndarray  # (T, S, K, n): the chances of 0, 1, ... arrivals
    secondary: np.ndarray  # (T, K, n)
    blocking_weight: float
    as_tabulated: bool

    @property
    def stages(self) -> int:
        return len(self.deferral)

    @property
    def unit_cases(self) -> bool:
        return self.size.tolist() == [1]

    @property
    def longest_first(self) -> np.ndarray:
        return np.argsort(-self.size, kind="stable")

    @property
    def queue_caps(self) -> np.ndarray:
        """(K,) the most cases of each type that could ever be placed."""
        return (self.capacity[:, None] // self.size).sum(axis=0)

    def hours(self, units: Any) -> Any:
        """Whole numbers where the unit is whole hours."""
        units = np.asarray(units)
        return units * int(self.unit) if self.unit.is_integer() else (units * self.unit).round(12)


def means(laws: np.ndarray) -> np.ndarray:
    return laws @ np.arange(laws.shape[-1])


def suite_of(
    days: int,
    cases: Sequence[Case],
    rooms: Sequence[Room],
    blocking_weight: float,
    as_tabulated: bool,
) -> Suite:
    longest = max(room.capacity for room in rooms)
    for case in cases:
        if case.hours > longest:
            raise ModelError(
                f"case {case.name!r}: hours is {case.hours:g}, longer than every room "
                f"({listing(f'{room.name}: {room.capacity:g}' for room in rooms)}). "
                f"Make it at most {longest:g}, or remove the case."
            )
    unit, units = _in_units([case.hours for case in cases] + [room.capacity for room in rooms])
    names = [case.name for case in cases]
    primary = [_by_case(room, "primary", names, days, arrivals) for room in rooms]
    blocking = [_by_case(room, "blocking", names, days, number) for room in rooms]
    for room, laws, costs in zip(rooms, primary, blocking):
        for name in names:
            if name not in costs and any(law[0] < 1 for law in laws.get(name, ())):
                raise ModelError(
                    f"room {room.name!r}: blocking lacks the case {name!r}. Add its cost."
                )
    secondary = [_by_day(c.secondary, f"case {c.name!r}: secondary", days, arrivals) for c in cases]
    none = [np.ones(1)] * days
    stacked = _padded([laws.get(name, none) for laws in primary for name in names], days)
    by_room = [[[*costs.get(name, [0.0] * days), 0.0] for name in names] for costs in blocking]
    return Suite(
        room_names=[room.name for room in rooms],
        case_names=names,
        unit=unit,
        size=units[: len(cases)],
        capacity=units[len(cases) :],
        opens=np.array([days - _release_day(room, days) for room in rooms]),
        idle=np.array([room.idle * unit for room in rooms]),
        deferral=np.array([_deferral(case, days) for case in cases]).T.copy(),
        blocking=np.array(by_room).transpose(2, 0, 1).copy(),
        primary=stacked.reshape(days + 1, len(rooms), len(cases), -1),
        secondary=_padded(secondary, days),
        blocking_weight=blocking_weight,
        as_tabulated=as_tabulated,
    )


def _in_units(lengths: list[float]) -> tuple[float, np.ndarray]:
    fractions = [Fraction(length).limit_denominator(600) for length in lengths]
    scale = math.lcm(*(fraction.denominator for fraction in fractions))
    counts = [int(fraction * scale) for fraction in fractions]
    common = math.gcd(*counts) or 1
    close = all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(fractions, lengths))
    if not close or max(counts) > _MOST_UNITS * common:
        raise ModelError(
            f"The hours of the cases and rooms ({listing(f'{x:g}' for x in sorted(set(lengths)))}) "
            f"have no common step that fits a room {_MOST_UNITS} times or fewer. Round them, to "
            "quarter hours for example."
        )
    return common / scale, np.array([count // common for count in counts])


def _release_day(room: Room, days: int) -> int:
    if room.release_day is None:
        return days
    day = room.release_day
    if isinstance(day, int | float) and not 0 <= day <= days:
        raise ModelError(
            f"room {room.name!r}: release_day is {day}. Choose from {days}, the first day, "
            "down to 0, the day of surgery."
        )
    return whole(day, f"room {room.name!r}: release_day", at_most=days)


def _deferral(case: Case, days: int) -> list[float]:
    costs = _by_day(case.deferral, f"case {case.name!r}: deferral", days, number)
    last = costs[-1] if case.unscheduled is None else case.unscheduled
    return [*costs, number(last, f"case {case.name!r}: unscheduled")]


def _by_day(given: Any, field: str, days: int, read: Callable[[Any, str], Any]) -> list[Any]:
    if not is_list(given) or (read is arrivals and holds_a_law(given, field, days)):
        return [read(given, field)] * days
    if len(given) != days:
        raise ModelError(
            f"{field} lists {len(given)} values, and there are {days} days. Give one value for "
            f"all days, or one for each from day {days} down to day 1."
        )
    return [read(value, f"{field} on day {days - t}") for t, value in enumerate(given)]


def _by_case(
    room: Room, key: str, names: list[str], days: int, read: Callable[[Any, str], Any]
) -> dict[str, list[Any]]:
    given, field = getattr(room, key), f"room {room.name!r}: {key}"
    if is_list(given) and is_law(given) and _labelled_by_case(given, names):
        given = given.to_dict()
    law = read is arrivals and isinstance(given, Mapping) and names_a_law(given)
    if not isinstance(given, Mapping) or (law and not set(given) <= set(names)):
        return dict.fromkeys(names, _by_day(given, field, days, read))
    values = {one_of(name, f"{field}: case", names): value for name, value in given.items()}
    if len(values) < len(given):
        raise ModelError(f"{field} names a case twice. Remove one.")
    return {
        name: _by_day(value, f"{field} of {name!r}", days, read) for name, value in values.items()
    }


def _labelled_by_case(series: Any, names: list[str]) -> bool:
    known = {folded(name) for name in names}
    return any(isinstance(label, str) and folded(label) in known for label in series.index)


def _padded(streams: list[list[np.ndarray]], days: int) -> np.ndarray:
    """(days + 1, streams, n), with no arrivals on the last day."""
    shape = days + 1, len(streams), max(len(law) for laws in streams for law in laws)
    if math.prod(shape) > _MOST_CELLS:
        raise ModelError("The problem has too many days, rooms and case types together. Use fewer.")
    array = np.zeros(shape)
    array[-1, :, 0] = 1
    for stream, laws in enumerate(streams):
        for t, law in enumerate(laws):
            array[t, stream, : len(law)] = law
    return array
