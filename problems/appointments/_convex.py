"""Minimising a convex function on a box, with a lower bound that proves the result.

Newton's method finishes a smooth cost in a few steps. Scenarios and samples put kinks in it, at
which gradient methods stall. There a level method takes over: it keeps the tangent planes seen so
far, and moves to the nearest point at which they all allow a chosen lower cost. When no such point
exists, that cost is a lower bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from sdp.problems._core.deadline import NEVER, Deadline

_NEWTON_EVALUATIONS = 60
_PLANES_PER_VARIABLE = 300
# The relative gap at which a minimum counts as exact.
_EXACT = 1e-10


class Tangent(NamedTuple):
    value: float
    gradient: np.ndarray
    hessian: np.ndarray | None


class Minimum(NamedTuple):
    """The best point found, its value, and a bound below which no point lies."""

    point: np.ndarray
    value: float
    bound: float


@dataclass(frozen=True)
class Goal:
    """Stop within `gap` of the minimum, on proof that it is above `cutoff`, or at `deadline`."""

    gap: float
    cutoff: float = math.inf
    deadline: Deadline = NEVER

    def met(self, value: float, bound: float) -> bool:
        return value - bound <= max(self.gap, _EXACT * value) or bound >= self.cutoff


@dataclass(frozen=True)
class Box:
    """Limits that hold a minimum, and the distance over which each variable matters."""

    low: np.ndarray
    high: np.ndarray
    scale: np.ndarray

    def clip(self, point: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(point, self.low), self.high)

    def near(self, point: np.ndarray, other: np.ndarray) -> bool:
        """Whether a local model holds between them. On a plateau, small gains mean long steps."""
        return bool(np.all(np.abs(other - point) < 1e-3 * self.scale))

    def least(self, value: float, gradient: np.ndarray, point: np.ndarray) -> float:
        """The lowest that a plane through `point` falls in the box."""
        return value + float(gradient @ (np.where(gradient > 0, self.low, self.high) - point))


Function = Callable[[np.ndarray], Tangent]


def newton(function: Function, point: np.ndarray, here: Tangent, box: Box, goal: Goal) -> Minimum:
    """Projected Newton steps from `point`, where `function` gives `here`. It is never negative."""
    bound, radius = 0.0, 2.0
    for _ in range(_NEWTON_EVALUATIONS):
        bound = max(bound, box.least(here.value, here.gradient, point))
        if goal.met(here.value, bound) or goal.deadline.passed:
            break
        step = _newton_step(point, here, box, radius)
        trial = box.clip(point + step)
        there = function(trial)
        before, after = here.gradient @ (trial - point), there.gradient @ (trial - point)
        # Near the minimum, slopes still show progress that is lost in the values' own error.
        if before < 0 and (after < -0.5 * before or there.value < here.value + 0.1 * before):
            point, here, radius = trial, there, 2 * radius
        else:
            radius = min(radius, np.abs(step / box.scale).max()) / 4
            if radius < 1e-12:
                break
    return Minimum(point, here.value, min(bound, here.value))


def last_step(point: np.ndarray, here: Tangent, box: Box) -> Minimum:
    """Where one Newton step leads by the quadratic model, for a point already all but optimal."""
    trial = box.clip(point + _newton_step(point, here, box, 2.0))
    if not box.near(point, trial):
        return Minimum(point, here.value, -math.inf)
    gain = abs(here.gradient @ (trial - point)) / 2
    return Minimum(trial, here.value - gain, here.value - 2 * gain)


def _newton_step(point: np.ndarray, here: Tangent, box: Box, radius: float) -> np.ndarray:
    """Damped so that a variable along which the cost is straight moves at most `radius` scales."""
    assert here.hessian is not None
    free = np.where(here.gradient > 0, point > box.low, point < box.high)
    gradient = here.gradient * free
    if not gradient.any():
        return gradient
    damping = (np.abs(gradient).max() / radius) / box.scale
    _, step, failed = lapack.dposv(
        here.hessian * np.outer(free, free) + np.diag(damping), -gradient
    )
    return -gradient / damping if failed else step


def level(function: Function, point: np.ndarray, here: Tangent, box: Box, goal: Goal) -> Minimum:
    """The level method from `point`, where `function` gives `here`. It is never negative."""
    planes = _Planes(box, point, here)
    best, bound = here.value, 0.0
    finest = max(goal.gap, _EXACT * best)
    depth = min(0.01 * best, 100 * finest)
    for _ in range(_PLANES_PER_VARIABLE * (len(point) + 1)):
        if goal.met(best, bound) or goal.deadline.passed:
            break
        depth = min(depth, 0.7 * (best - bound))
        if depth < 1e-14 * best:
            break
        target = min(best - depth, goal.cutoff + finest)
        trial, proved = planes.nearest(point, target, best - target)
        bound = max(bound, proved)
        if trial is None:
            depth /= 2
            continue
        there = function(trial)
        planes.add(trial, there)
        if there.value < best:
            if there.value < best - 0.5 * depth:
                depth *= 2
            point, best = trial, there.value
        elif there.value > best + 3 * depth:
            depth = max(depth, finest) / 2
    return Minimum(point, best, min(bound, best))


class _Planes:
    """Tangent planes of a convex function, each stored by its value at one origin."""

    def __init__(self, box: Box, origin: np.ndarray, first: Tangent) -> None:
        self._box, self._origin = box, origin
        self._slopes, self._values = first.gradient[None, :], np.array([first.value])
        self._unused = np.zeros(1)
        self._walls = np.vstack([-np.eye(len(origin)), np.eye(len(origin))])

    def add(self, point: np.ndarray, tangent: Tangent) -> None:
        keep = self._unused < 2 * len(point) + 10
        value = tangent.value + tangent.gradient @ (self._origin - point)
        self._slopes = np.concatenate([self._slopes[keep], tangent.gradient[None, :]])
        self._values = np.concatenate([self._values[keep], [value]])
        self._unused = np.concatenate([self._unused[keep] + 1, [0]])

    def nearest(
        self, centre: np.ndarray, target: float, depth: float
    ) -> tuple[np.ndarray | None, float]:
        """The point nearest `centre` where no plane is above `target`, if any, and a lower bound.

        A least-distance problem is the dual of a non-negative least-squares one (Lawson and
        Hanson). Its multipliers mix the planes into one, whose least value is the bound.
        """
        box, count = self._box, len(self._values)
        heights = self._values + self._slopes @ (centre - self._origin)
        root = np.sqrt(box.scale)
        normals = np.concatenate([self._slopes, self._walls]) * root
        excess = np.concatenate([heights - target, box.low - centre, centre - box.high])
        lengths = np.sqrt(np.einsum("ij,ij->i", normals, normals))
        if not lengths.all():
            return None, heights[lengths[:count] == 0].max()
        unit = 100 * depth / lengths[:count].max()
        system = np.vstack([normals.T, excess / unit])
        norms = np.sqrt(np.einsum("ij,ij->j", system, system))
        wanted = np.zeros(len(system))
        wanted[-1] = 1
        try:
            multipliers, distance = nnls(system / norms, wanted, maxiter=30 * len(norms))
        except RuntimeError:
            return None, 0.0
        multipliers /= norms
        mix = multipliers[:count]
        if not mix.any():
            return None, 0.0
        self._unused[mix > 0] = 0
        bound = box.least(mix @ heights / mix.sum(), mix @ self._slopes / mix.sum(), centre)
        if bound >= target or distance < 1e-10:
            return None, bound
        return box.clip(centre - unit * root * (multipliers @ normals) / distance**2), bound
