"""What the methods minimise, with blocks as positions, and how they report what they found."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sdp.problems._core.laws import Duration, from_samples
from sdp.problems._core.sums import total

# The blocks of each room that has any.
Rooms = list[list[int]]

# A plan this close to a lower bound, relatively, is optimal: the rest is rounding.
PROOF_TOLERANCE = 1e-9
# Decimal durations that add up to the session exactly can exceed it by this factor.
_ROUNDING = 1 + 1e-12


@dataclass(frozen=True)
class Suite:
    """The rooms: their session and costs, and how many may be paid for.

    The solvers count the mean turnover after every case, even a room's last. To make up for that
    one, this `session` is longer than the problem's by the mean turnover.
    """

    session: float
    room_cost: float
    overtime: float
    fewest: int
    most: int

    def rent(self, used: int) -> float:
        return self.room_cost * max(used, self.fewest)


@dataclass(frozen=True, eq=False)
class Objective(ABC):
    """A cost of plans that rises with each room's load. Splitting a room never adds overtime."""

    suite: Suite

    @property
    @abstractmethod
    def means(self) -> np.ndarray:
        """A typical duration of each block."""

    @abstractmethod
    def overtime(self, rooms: Rooms) -> float:
        """The overtime of all rooms together, in units of time."""

    @abstractmethod
    def least_overtime(self, count: int) -> float:
        """A quick lower bound on the overtime of any plan with `count` rooms."""

    @property
    def size(self) -> int:
        return len(self.means)

    @property
    def counts(self) -> range:
        """The numbers of rooms that a plan may put blocks in."""
        return range(min(self.suite.fewest, self.size), min(self.suite.most, self.size) + 1)

    def cost(self, rooms: Rooms) -> float:
        return self.price(len(rooms), self.overtime(rooms))

    def price(self, count: int, overtime: float) -> float:
        return self.suite.rent(count) + self.suite.overtime * overtime

    @cached_property
    def floors(self) -> dict[int, float]:
        """A lower bound on the cost, for each number of rooms."""
        return {count: self.price(count, self.least_overtime(count)) for count in self.counts}

    def counts_within(self, cost: float) -> range:
        """The numbers of rooms outside which every plan costs more than `cost`."""
        able = [count for count, floor in self.floors.items() if not beats(cost, floor)]
        return range(min(able), max(able) + 1)


@dataclass(frozen=True, eq=False)
class Expected(Objective):
    """The mean cost over `durations`, (blocks, scenarios). One scenario makes it DORA."""

    durations: np.ndarray

    @cached_property
    def means(self) -> np.ndarray:
        return self.durations.mean(axis=1)

    def loads(self, rooms: Rooms) -> np.ndarray:
        """(rooms, scenarios)."""
        return np.array([self.durations[room].sum(axis=0) for room in rooms])

    def overtime(self, rooms: Rooms) -> float:
        return float(self.overtimes(rooms).mean(axis=1).sum())

    def overtimes(self, rooms: Rooms) -> np.ndarray:
        """(rooms, scenarios)."""
        return np.maximum(self.loads(rooms) - self.suite.session, 0)

    def chances(self, rooms: Rooms) -> np.ndarray:
        """Each room's chance of overtime."""
        return (self.loads(rooms) > self.suite.session * _ROUNDING).mean(axis=1)

    def least_overtime(self, count: int) -> float:
        unavoidable, divisible = self._pooled
        return unavoidable + float(np.maximum(divisible - count * self.suite.session, 0).mean())

    @cached_property
    def _pooled(self) -> tuple[float, np.ndarray]:
        """The mean time by which single blocks outlast the session, and the rest by scenario."""
        within = np.minimum(self.durations, self.suite.session)
        return float((self.durations - within).mean(axis=1).sum()), within.sum(axis=0)


@dataclass(frozen=True, eq=False)
class RandomTurnover(Expected):
    """As `Expected`, but in each scenario the mean is also taken over the law of the turnovers.

    `cases` counts those of each block. Overtime is convex, so any bound that the solvers find with
    the mean turnover holds here too (Jensen's inequality).
    """

    turnover: Duration
    cases: np.ndarray
    _sums: dict[int, Duration] = field(default_factory=dict)

    def overtimes(self, rooms: Rooms) -> np.ndarray:
        excesses = self.loads(rooms) - self.suite.session
        return np.array(
            [self.overtime_given(x, self._gaps(room)) for x, room in zip(excesses, rooms)]
        )

    def chances(self, rooms: Rooms) -> np.ndarray:
        laws = map(self.turnover_in, rooms)
        spare = self.suite.session * _ROUNDING - self.loads(rooms)
        return np.array([1 - law.cdf(own + law.mean).mean() for law, own in zip(laws, spare)])

    def overtime_given(self, excess: np.ndarray, gaps: int) -> np.ndarray:
        """The expected overtime of a room that `gaps` mean turnovers would take `excess` over."""
        law = self._sum_of(gaps)
        spare = law.mean - excess
        return law.excess(np.maximum(spare, 0)) - np.minimum(spare, 0)

    def turnover_in(self, room: list[int]) -> Duration:
        """The law of all of a room's turnovers together."""
        return self._sum_of(self._gaps(room))

    def _sum_of(self, gaps: int) -> Duration:
        if gaps not in self._sums:
            self._sums[gaps] = total([self.turnover] * gaps) if gaps else from_samples([0])
        return self._sums[gaps]

    def _gaps(self, room: list[int]) -> int:
        return max(int(self.cases[room].sum()) - 1, 0)


@dataclass(frozen=True)
class Found:
    """A method's plan.

    Attributes
    ----------
    bound : float or None
        A lower bound on the optimum of the problem's objective, if the method gives one.
    proved : bool
        Whether the method showed that `rooms` attains that optimum.
    """

    rooms: Rooms
    bound: float | None = None
    proved: bool = False
    notes: tuple[str, ...] = ()


def beats(cost: float, other: float) -> bool:
    """Whether `cost` is below `other` by more than rounding."""
    return cost < other * (1 - PROOF_TOLERANCE)


def members(mask: int) -> list[int]:
    return [block for block in range(mask.bit_length()) if mask >> block & 1]


def grouped(room_of: np.ndarray) -> Rooms:
    """The plan that puts each block in the room `room_of[block]`."""
    return [np.flatnonzero(room_of == room).tolist() for room in np.unique(room_of)]
