"""Probability laws: reading them from mappings and SciPy, and making them from continuous ones."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sdp._support.errors import ModelError

TAIL = 1e-12  # at most this much of each infinite tail is lumped on the last value kept
SUM_TOLERANCE = 1e-8
SINGLE_SUM_TOLERANCE = 1e-5  # for data that was stored as float32
NEGATIVE_TOLERANCE = 1e-12  # 1 - 0.9 - 0.1 is a little below zero
_MOST_VALUES = 2**22
_KEPT_WHOLE = 1024


class Law(NamedTuple):
    values: list[Any]
    probabilities: np.ndarray  # (len(values),), positive


def is_law(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "pmf") or hasattr(given, "pdf")


def as_law(given: Any) -> Law:
    """The values of positive probability in a mapping or a SciPy discrete distribution."""
    tolerance = SUM_TOLERANCE
    if isinstance(given, Mapping):
        values, weights = list(given), list(given.values())
        kinds = set(map(type, weights))
        if not all(issubclass(kind, numbers.Real) for kind in kinds):
            wrong = next(weight for weight in weights if not isinstance(weight, numbers.Real))
            raise ModelError(f"has the probability {wrong!r}. Map each value to a number.")
        tolerance = SINGLE_SUM_TOLERANCE if np.float32 in kinds else tolerance
        probabilities = np.array(weights, float)
    elif hasattr(given, "pmf"):
        values, probabilities = _from_scipy(given)
    elif hasattr(given, "pdf"):
        raise ModelError("is continuous. Pass it through sdp.discretize first.")
    else:
        raise ModelError(
            f"is {given!r}. Give a {{value: probability}} mapping or a SciPy discrete distribution."
        )
    valid = probabilities >= -NEGATIVE_TOLERANCE
    if not valid.all():
        wrong = int(np.argmin(valid))
        raise ModelError(
            f"gives {values[wrong]!r} the probability {probabilities[wrong]}. "
            "Probabilities lie between 0 and 1."
        )
    total = probabilities.sum()
    if not abs(total - 1) <= tolerance:
        raise ModelError(
            f"has probabilities that sum to {total:.10g}, not 1. "
            "Add the missing outcomes, or divide by the sum."
        )
    positive = probabilities > 0
    return Law(list(itertools.compress(values, positive)), probabilities[positive] / total)


def _from_scipy(law: Any) -> tuple[list[Any], np.ndarray]:
    try:
        low, high = map(float, law.support())
    except (TypeError, AttributeError):
        raise ModelError(
            "is not a SciPy law of one variable with its parameters set. Write poisson(3), "
            "for example, or give a mapping."
        ) from None
    if not low <= high:
        raise ModelError("has parameters that SciPy rejects. Check their signs and order.")
    family = getattr(law, "dist", law)
    if hasattr(family, "xk"):
        shift = law.support()[0] - family.xk[0]
        return (family.xk + shift).tolist(), np.asarray(family.pk, float)
    if high - low < _KEPT_WHOLE:
        points = np.arange(low, high + 1)
        probabilities = law.pmf(points)
    else:
        points, probabilities = _without_tails(law, low, high)
    if not probabilities.any():
        raise ModelError("is continuous. Pass it through sdp.discretize first.")
    return (points.astype(int) if points[0].is_integer() else points).tolist(), probabilities


def _without_tails(law: Any, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    # SciPy's own far quantiles can search without end in a heavy tail.
    survival = getattr(law, "sf", None) or law.ccdf
    middle, reach = float(law.median()), 128
    while True:
        first, last = max(low, middle - reach), min(high, middle + reach)
        below, above = law.cdf(first - 1) if first > low else 0.0, survival(last)
        if max(below, above) <= TAIL / 2:
            break
        reach *= 4
        if reach > _MOST_VALUES:
            raise ModelError(
                f"has more than {_MOST_VALUES:,} likely values. Give a mapping over fewer, "
                "for example from sdp.discretize."
            )
    points = np.arange(first, last + 1)
    mass = law.pmf(points)
    up_to, from_on = below + np.cumsum(mass), above + np.cumsum(mass[::-1])[::-1]
    kept = np.flatnonzero((up_to > TAIL) & (from_on > TAIL))
    if len(kept) == 0:
        return points, mass
    mass[kept[0]] = up_to[kept[0]]
    mass[kept[-1]] = from_on[kept[-1]]
    return points[kept], mass[kept]


def discretize(law: Any, points: int | Iterable[float] | None = None) -> dict[float, float]:
    """A `{value: probability}` mapping from a SciPy distribution or a list of samples.

    Args:
        law: A distribution with its parameters set, or samples.
        points: The values to use: each takes the probability that lies nearest to it, tails
            included. Or their number: the law is cut into that many equally likely slices, and
            each is replaced by its mean, which keeps the mean of the whole. Samples need neither.

    >>> discretize([1, 1, 2, 7])
    {1: 0.5, 2: 0.25, 7: 0.25}
    >>> discretize([1, 1, 2, 7], 2)
    {1.0: 0.5, 4.5: 0.5}
    >>> discretize([1, 1, 2, 7], [0, 5])
    {0: 0.75, 5: 0.25}
    """
    samples = None if hasattr(law, "cdf") else np.sort(_finite_numbers(law, "samples"))
    if samples is None and not _has_parameters(law):
        raise ModelError("discretize needs a law with valid parameters set, such as norm(0, 1).")
    if points is None:
        if samples is None:
            raise ModelError("discretize needs `points`: how many values to use, or which.")
        values, weights = np.unique(samples, return_counts=True)
    elif isinstance(points, numbers.Integral):
        count = int(points)
        if not 1 <= count <= _MOST_VALUES:
            raise ModelError(f"discretize needs 1 to {_MOST_VALUES:,} points, not {points}.")
        means = _law_slices(law, count) if samples is None else _sample_slices(samples, count)
        values, weights = np.unique(means, return_counts=True)
    else:
        values = np.unique(_finite_numbers(points, "points"))
        edges = (values[1:] + values[:-1]) / 2
        if samples is None:
            below = law.cdf(edges)
        else:
            below = np.searchsorted(samples, edges, side="right") / len(samples)
        weights = np.diff(below, prepend=0, append=1)
    shares = (weights / weights.sum()).tolist()
    return {value: share for value, share in zip(values.tolist(), shares) if share > 0}


def _has_parameters(law: Any) -> bool:
    try:
        return not np.isnan(law.cdf(0.0))
    except TypeError:
        return False


def _finite_numbers(given: Any, noun: str) -> np.ndarray:
    listed = isinstance(given, Iterable) and not isinstance(given, Mapping)
    array = np.array(list(given) if listed else [])
    if array.ndim != 1 or array.dtype.kind not in "iuf" or not array.size:
        raise ModelError(f"discretize: the {noun} must be a flat list of one or more numbers.")
    if not np.isfinite(array).all():
        raise ModelError(f"discretize: the {noun} include NaN or infinity. Remove those.")
    return array


def _sample_slices(samples: np.ndarray, count: int) -> np.ndarray:
    cuts = np.linspace(0, len(samples), count + 1)
    totals = np.interp(cuts, np.arange(len(samples) + 1), np.append(0, np.cumsum(samples)))
    means = np.diff(totals) * count / len(samples)
    # A slice within one tied value must be that value, free of rounding.
    first, last = samples[cuts[:-1].astype(int)], samples[np.ceil(cuts[1:]).astype(int) - 1]
    return np.clip(means, first, last)


def _law_slices(law: Any, count: int) -> np.ndarray:
    from scipy.integrate import quad

    if not np.isfinite(law.mean()):
        raise ModelError("discretize: this law has no finite mean. List the points to use.")
    if hasattr(law, "pmf") and not hasattr(law, "pdf"):
        raise ModelError("discretize: this law is discrete. Use it as it is, or list the points.")
    quantile = getattr(law, "ppf", None) or law.icdf
    nodes, weights = np.polynomial.legendre.leggauss(24)
    means = quantile((np.arange(count)[:, None] + (nodes + 1) / 2) / count) @ weights / 2
    # The quantile is steep or unbounded in the end slices; the last follows from the whole mean.
    if count > 1:
        means[0] = count * quad(quantile, 0, 1 / count)[0]
    means[-1] = count * law.mean() - means[:-1].sum()
    return means
