"""Attitudes to risk, which take the place of the mean in a Chance step."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

from sdp._support.errors import ModelError


class Risk:
    """A measure of a random cost. With rewards, the worst outcomes are the lowest."""


@dataclass(frozen=True)
class CVaR(Risk):
    """The conditional value at risk, which is the mean of the worst share of outcomes.

    Give it as the `risk` of a `Chance`. The worst outcomes are the highest costs, or the lowest
    rewards.

    Parameters
    ----------
    tail : float
        That share, above 0 and at most 1. With 0.05 only the worst 5% count, and 1 gives the plain
        mean.
    weight : float, optional
        How much the tail's mean counts, from 0 to 1. The plain mean gets the rest. It is 1 by
        default.

    Examples
    --------
    >>> import sdp
    >>> loss = sdp.Chance({"x": {0: 0.9, 100: 0.1}}, cost=lambda x: x, risk=sdp.CVaR(0.25))
    >>> sdp.solve(sdp.Model(horizon=1, state={"s": [0]}, steps=[loss])).value(0, s=0)
    40.0
    """

    tail: float
    weight: float = 1

    def __post_init__(self) -> None:
        if not _is_real(self.tail) or not 0 < self.tail <= 1:
            raise ModelError(
                f"CVaR: tail must lie above 0 and at most 1, not {self.tail!r}. It is the share of "
                "worst outcomes, such as 0.05. For the very worst, use sdp.WorstCase()."
            )
        if not _is_real(self.weight) or not 0 <= self.weight <= 1:
            raise ModelError(
                f"CVaR: weight must lie from 0 to 1, not {self.weight!r}. The plain mean gets the "
                "rest."
            )


@dataclass(frozen=True)
class Entropic(Risk):
    """The sure cost that is as bad as a random one, under exponential utility.

    It equals `log(mean(exp(aversion * cost))) / aversion`. Give it as the `risk` of a `Chance`.

    Parameters
    ----------
    aversion : float
        A number that is 0 or more, per unit of cost. 0 gives the mean, and a large one comes near
        the worst case. With rewards too, a positive number avoids risk.

    Examples
    --------
    >>> import sdp
    >>> loss = sdp.Chance({"x": {0: 0.9, 100: 0.1}}, cost=lambda x: x, risk=sdp.Entropic(0.01))
    >>> round(sdp.solve(sdp.Model(horizon=1, state={"s": [0]}, steps=[loss])).value(0, s=0), 2)
    15.86
    """

    aversion: float

    def __post_init__(self) -> None:
        if not _is_real(self.aversion) or not 0 <= self.aversion < math.inf:
            raise ModelError(
                f"Entropic: aversion must be a finite number, 0 or more, not {self.aversion!r}. "
                "With rewards too, a positive one avoids risk. For no limit, use sdp.WorstCase()."
            )


@dataclass(frozen=True)
class WorstCase(Risk):
    """The worst outcome that has any probability at all.

    Give it as the `risk` of a `Chance`. The worst outcome is the highest cost, or the lowest
    reward.

    Examples
    --------
    >>> import sdp
    >>> loss = sdp.Chance({"x": {0: 0.9, 100: 0.1}}, cost=lambda x: x, risk=sdp.WorstCase())
    >>> sdp.solve(sdp.Model(horizon=1, state={"s": [0]}, steps=[loss])).value(0, s=0)
    100.0
    """


def unless_neutral(risk: Risk | None) -> Risk | None:
    """None for a measure that is just the mean."""
    if isinstance(risk, CVaR) and (risk.tail == 1 or risk.weight == 0):
        return None
    return None if isinstance(risk, Entropic) and risk.aversion == 0 else risk


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
