"""How far the values of an infinite horizon can be trusted."""

from __future__ import annotations

import numpy as np

from sdp import Solution
from sdp._interface import Values
from sdp._support.errors import warn

_DEFAULT_TOLERANCE = 1e-9
_ROUGH = 1e-6


def _scale(solution: Solution) -> float:
    costs = np.append(Values(solution).costs(0), solution.gain or 0)
    return float(np.abs(costs[np.isfinite(costs)]).max(initial=0))


def noise_in(solution: Solution) -> float:
    """How far apart the values of two equally good actions may come out.

    A rough solve gets no more room than a usual one, or it would make any rule look optimal.
    """
    if not solution.error:
        return 0.0
    # A relative value can be zero, and then says nothing about the size of the costs.
    floor = 0.0 if solution.gain is None else _DEFAULT_TOLERANCE * abs(solution.gain)
    return min(2 * solution.error + floor, 2 * _DEFAULT_TOLERANCE * _scale(solution))


def warn_if_rough(solution: Solution, consequence: str) -> None:
    if solution.error and solution.error > _ROUGH * _scale(solution) > 0:
        warn(
            f"The solution is only known to within {solution.error:.3g}, so {consequence}. "
            "Solve with a smaller tolerance."
        )
