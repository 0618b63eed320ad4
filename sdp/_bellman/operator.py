"""The step operator: all that solvers and results know of a step.

An operator backs values up, pushes mass forward, and lists the entries of given rows. Values and
masses are flat arrays over its layouts `before` and `after`. Costs are to be minimised.

Compiled code does not raise. Where a function fails it leaves minus infinity, which every operator
passes back to the states that can lead there. So a fault in a state that the stage never reaches
does no harm, and any other shows at the start of the stage, where the solver looks into it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdp._space.layout import Layout

Codes = Mapping[str, np.ndarray]  # a column of codes for each variable


class Links(NamedTuple):
    """The n entries of some rows."""

    parent: np.ndarray  # (n,) which of the rows
    position: np.ndarray  # (n,) in the layout after
    weight: np.ndarray  # (n,) positive


class Pairs(ABC):
    """n states before a Decide, each with an option."""

    @property
    @abstractmethod
    def allowed(self) -> np.ndarray:
        """(n,) bool. The other methods may be asked only where all are."""

    @abstractmethod
    def advance(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """The Decide's own cost, whether it clamps, and the new codes of what it sets.

        Between two points of a Grid, the code is the lower.
        """

    @abstractmethod
    def totals(self, after: np.ndarray, threads: int = 1) -> np.ndarray:
        """(n,) the cost of each with all that follows; NaN where it is not allowed."""

    @abstractmethod
    def push(self, mass: np.ndarray, drop_clamped: bool = False) -> tuple[np.ndarray, float]:
        """As `Operator.push`, from (n,) `mass`."""

    @abstractmethod
    def links(self, discounted: bool) -> Links:
        """As `Operator.links`."""


class Operator(ABC):
    """A step, perhaps with the Chance steps that follow it, at one stage.

    Attributes:
        steps: How many of the model's steps it covers.
        options: The choices, if the first step decides.
        fanout: At most about how many links a row has, or a pair if it decides.
    """

    label: str
    decides: bool
    before: Layout
    after: Layout
    options: Layout
    fanout: float
    steps = 1
    linear = True  # false for a measure of risk

    @property
    def in_place(self) -> bool:
        """Whether `back_up` may be given one array as both `after` and `before`."""
        return False

    @property
    def choice_type(self) -> np.dtype:
        """With room for -1, which means no action."""
        return np.min_scalar_type(-self.options.size)

    @abstractmethod
    def back_up(
        self, after: np.ndarray, before: np.ndarray, choice: np.ndarray | None, threads: int
    ) -> None:
        """Fills `before` with the cost to go, and for a Decide `choice` with the best option."""

    def backed_up(self, after: np.ndarray, threads: int) -> tuple[np.ndarray, np.ndarray | None]:
        before = np.empty(self.before.size)
        choice = np.empty(self.before.size, self.choice_type) if self.decides else None
        self.back_up(after, before, choice, threads)
        return before, choice

    @abstractmethod
    def push(self, mass: np.ndarray, drop_clamped: bool = False) -> tuple[np.ndarray, float]:
        """The mass afterwards, and how much was dropped for being clamped.

        A Decide passes all of it along every allowed choice. Mass that stops is gone.
        """

    def reach(self, mass: np.ndarray, held: Layout) -> tuple[np.ndarray, Layout]:
        """`push`, for mass that is the same along the axes that `held` lacks."""
        return self.push(rearranged(mass, held, self.before))[0], self.after

    @abstractmethod
    def links(self, rows: np.ndarray, after: np.ndarray | None) -> Links:
        """The entries of some states before a Chance, weighted by their probabilities.

        With `after`, a weight is instead the slope of the row's value in that entry of `after`.
        That takes in any discount or measure of risk.
        """

    @abstractmethod
    def is_open(self, codes: Codes, count: int) -> np.ndarray:
        """(count,) whether any choice is allowed."""

    @abstractmethod
    def pairs(self, codes: Codes, options: np.ndarray) -> Pairs:
        """States before a Decide, each with an option that is 0 or more."""

    @abstractmethod
    def every_total(self, after: np.ndarray, positions: np.ndarray | None) -> np.ndarray:
        """(n, options) `Pairs.totals` of every option, at `positions` or in every state."""


def rearranged(flat: np.ndarray, held: Layout, wanted: Layout) -> np.ndarray:
    """`flat` summed over the axes that `wanted` lacks, and repeated along those that it adds."""
    if [axis.names for axis in held.axes] == [axis.names for axis in wanted.axes]:
        return flat
    places = {axis.names: position for position, axis in enumerate(held.axes)}
    shared = [places.pop(axis.names) for axis in wanted.axes if axis.names in places]
    array = flat.reshape(held.shape).transpose([*shared, *places.values()])
    if places:
        array = array.sum(axis=tuple(range(len(shared), len(held.axes))))
    shape = [axis.size if axis.names[0] in held.domains else 1 for axis in wanted.axes]
    return np.broadcast_to(array.reshape(shape), wanted.shape).flatten()


def discounted(values: np.ndarray, discount: float) -> np.ndarray:
    if discount == 1:
        return values
    return values * discount if discount else np.zeros_like(values)


def reached(operators: list[Operator], rows: Layout) -> np.ndarray | None:
    """Which of `rows` can follow `operators`, from any state before them. None if all can."""
    if not operators:
        return None
    mass, held = np.ones(1), Layout([])
    for operator in operators:
        mass, held = operator.reach(mass, held)
        np.sign(mass, out=mass)
    found = rearranged(mass, held, rows) > 0
    return None if found.all() else found
