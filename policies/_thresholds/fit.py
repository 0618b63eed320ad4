"""Fitting threshold rules to a table of losses.

`losses` is (groups, n, m): the loss, at each of n increasing points, of aiming at each of m
increasing actions. It is complex because NumPy orders complex numbers by real part first: the real
part is the regret that counts, and the imaginary part settles ties. Sums run from both ends and
are never subtracted, so a perfect fit is exactly zero.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

LIMIT, UP, DOWN = "limit", "up", "down"
_CELLS_AT_ONCE = 2**21


class Fit(NamedTuple):
    """For each group: the first regime holds at the first `cut` points."""

    loss: np.ndarray  # the regret summed over the group
    cut: np.ndarray
    first: np.ndarray  # LIMIT: the action up to the cut. Otherwise the level aimed for.
    second: np.ndarray  # LIMIT: the action beyond it


def nearest(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The position in increasing `points` nearest to each value; the lower on a tie."""
    return np.searchsorted((points[1:] + points[:-1]) / 2, values)


def nearest_allowed(allowed: np.ndarray, actions: np.ndarray) -> np.ndarray:
    """(states, m): for each aim, the allowed action nearest to it; the lower on a tie."""
    count = len(actions)
    below = np.maximum.accumulate(np.where(allowed, np.arange(count), -1), axis=1)
    above = np.minimum.accumulate(np.where(allowed, np.arange(count), count)[:, ::-1], axis=1)[
        :, ::-1
    ]
    padded = np.concatenate([actions, [np.inf, -np.inf]])
    with np.errstate(invalid="ignore"):
        lower = actions - padded[below] <= padded[above] - actions
    return np.where(lower, below, above).clip(0, count - 1)


def fit_limit(losses: np.ndarray, blocked: np.ndarray) -> Fit:
    """One action up to a point and another beyond. `blocked` (groups, m) counts refusals."""
    groups, count = np.arange(len(losses)), losses.shape[1]
    before, beyond = _sums_before(losses), _sums_from(losses)
    totals = before.min(axis=2) + beyond.min(axis=2)
    cut = count - totals[:, ::-1].argmin(axis=1)
    steady = totals[:, count] <= totals[groups, cut] + 1e-9j
    cut = np.where(steady, count, cut)
    # Of aims that come to the same, name the one that is most often really taken.
    first, second = (
        (sums[groups, cut] + 1e-9j * blocked).argmin(axis=1) for sums in (before, beyond)
    )
    return Fit(totals[groups, cut].real, cut, first, np.where(steady, first, second))


def fit_level(
    losses: np.ndarray, points: np.ndarray, actions: np.ndarray, levels: np.ndarray, family: str
) -> Fit:
    """UP: act by level - x up to a point, and by 0 beyond. DOWN: by 0, and then by x - level."""
    if family == DOWN:
        fit = fit_level(losses[:, ::-1], -points[::-1], actions, -levels[::-1], UP)
        return Fit(fit.loss, len(points) - fit.cut, -fit.first, fit.second)
    size = max(1, _CELLS_AT_ONCE // (len(points) * len(levels)))
    parts = [
        _fit_up(losses[start : start + size], points, actions, levels)
        for start in range(0, len(losses), size)
    ]
    return Fit(*map(np.concatenate, zip(*parts)))


def _fit_up(losses: np.ndarray, points: np.ndarray, actions: np.ndarray, levels: np.ndarray) -> Fit:
    groups = np.arange(len(losses))
    aims = nearest(actions, np.maximum(levels - points[:, None], 0))
    acting = _sums_before(losses[:, np.arange(len(points))[:, None], aims])
    totals = acting + _sums_from(losses[:, :, nearest(actions, np.zeros(1))])
    # With no gap between threshold and level the rule is simpler, so that form wins a tie.
    gapless = np.searchsorted(points, levels - 1e-9 * np.ptp(points))
    simple = totals[:, gapless, np.arange(len(levels))]
    totals.real[:, np.arange(len(points) + 1)[:, None] > gapless] = np.inf
    cut, level = np.divmod(totals.reshape(len(losses), -1).argmin(axis=1), len(levels))
    least = totals[groups, cut, level]
    simplest = simple.argmin(axis=1)
    extra = simple[groups, simplest] - least
    as_good = (extra.real <= 1e-12 * least.real) & (extra.imag < 0.5)
    cut, level = np.where(as_good, gapless[simplest], cut), np.where(as_good, simplest, level)
    return Fit(least.real, cut, levels[level], np.zeros(len(losses), int))


def _sums_before(losses: np.ndarray) -> np.ndarray:
    """(groups, n + 1, m): at k, the sum over the first k points."""
    sums = np.zeros((len(losses), losses.shape[1] + 1, losses.shape[2]), complex)
    np.cumsum(losses, axis=1, out=sums[:, 1:])
    return sums


def _sums_from(losses: np.ndarray) -> np.ndarray:
    return _sums_before(losses[:, ::-1])[:, ::-1]
