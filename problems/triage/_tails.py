"""What the solvers ask of a duration X: P[X > t], E[max(X - t, 0)] and where it ends."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from sdp.problems._durations import Duration

# A lifetime that ends this close to a decision has ended, however the two times were rounded.
TIE = 1e-9
# Below this chance of being alive, a class counts as gone.
VANISHED = 1e-14


def is_exponential(law: Duration) -> bool:
    """Whether `law` is exponential, perhaps as a gamma or Weibull law of shape 1."""
    if law.family in ("gamma", "weibull"):
        return math.isclose(law.sd, law.mean, rel_tol=1e-12)
    return law.family == "exponential"


def beyond(law: Duration, chance: float) -> float:
    """A time that `law` exceeds with probability `chance` at most."""
    if law.law is None:
        return float(law.atoms[-1])
    if is_exponential(law):
        return -law.mean * math.log(chance)
    with np.errstate(all="ignore"):
        time = float(law.law.isf(chance))
    return time if math.isfinite(time) else float(knots(law)[-1])


def survival(law: Duration, times: Any) -> np.ndarray:
    """P[X > t]."""
    if law.law is None:
        return _from_each_atom(law)[np.searchsorted(law.atoms, times * (1 + TIE), side="right")]
    if is_exponential(law):
        return np.exp(-times / law.mean)
    with np.errstate(all="ignore"):
        return law.law.sf(times)


def excess(law: Duration, times: np.ndarray) -> np.ndarray:
    """E[max(X - t, 0)], the integral of the survival function from t on."""
    if is_exponential(law):
        return law.mean * np.exp(-times / law.mean)
    return _excess_function(law)(times)


def mean_survival(law: Duration, edges: np.ndarray) -> np.ndarray:
    """The average of P[X > t] over each cell between `edges`."""
    widths = edges[1:] - edges[:-1]
    # Across a very narrow cell the difference of two integrals would be mostly rounding.
    narrow = widths < 1e-7 * law.mean
    areas = excess(law, edges)
    means = (areas[:-1] - areas[1:]) / np.where(narrow, 1, widths)
    if narrow.any():
        middles = (edges[:-1] + widths / 2)[narrow]
        # The spline's slope is many times quicker to find than SciPy's survival function.
        tabled = law.law is not None and not is_exponential(law)
        means[narrow] = -_excess_function(law)(middles, 1) if tabled else survival(law, middles)
    return np.minimum(np.maximum(means, 0), 1)


def remaining(law: Duration, times: np.ndarray) -> np.ndarray:
    """E[X - t | X > t] at increasing times from 0. Where X has surely ended it stays as it was."""
    if is_exponential(law):
        return np.full(len(times), law.mean)
    alive = survival(law, times)
    known = max(int(np.count_nonzero(alive > VANISHED)), 1)
    mean = excess(law, times[:known]) / alive[:known]
    mean[0] = law.mean / alive[0]
    return np.maximum(np.pad(mean, (0, len(times) - known), mode="edge"), TIE * law.mean)


@functools.lru_cache(maxsize=64)
def knots(law: Duration) -> np.ndarray:
    """Increasing times from 0, between which the survival function changes little or not at all."""
    if law.law is None:
        return np.union1d(0, law.atoms)
    chances = 1 / (1 + np.exp(np.append(np.linspace(0, 8, 400), np.linspace(8.1, 37, 400))))
    with np.errstate(all="ignore"):
        times = np.concatenate([[0], law.law.ppf(chances), law.law.isf(chances)])
    times = np.unique(times[np.isfinite(times) & (times >= 0)])
    return times[np.unique(np.floor(times / (TIE * law.mean)), return_index=True)[1]]


@functools.lru_cache(maxsize=64)
def _excess_function(law: Duration) -> Any:
    times = knots(law)
    widths = np.diff(times)
    if law.law is None:
        areas = widths * _from_each_atom(law)[-len(widths) - 1 : -1]
        return functools.partial(np.interp, xp=times, fp=_sums_from(areas))

    from scipy.interpolate import CubicHermiteSpline

    points, weights = np.polynomial.legendre.leggauss(4)
    inside = times[:-1, None] + widths[:, None] * (points + 1) / 2
    values = _sums_from(widths * (survival(law, inside) @ weights) / 2)
    # Only a very heavy tail holds more than rounding past the last knot.
    unseen = law.mean - values[0]
    values += unseen if unseen > 1e-6 * law.mean else 0
    spline = CubicHermiteSpline(times, values, -survival(law, times))
    return lambda at, derivative=0: spline(np.minimum(at, times[-1]), derivative)


@functools.lru_cache(maxsize=64)
def _from_each_atom(law: Duration) -> np.ndarray:
    return _sums_from(law.weights)


def _sums_from(areas: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(areas[::-1])[::-1], 0)
