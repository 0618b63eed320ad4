"""A law with few values, made from a continuous law, a wide discrete one, or samples."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from sdp._model.laws import SINGLE_SUM_TOLERANCE, as_law, is_series
from sdp._model.scipy_laws import (
    MOST_VALUES,
    TooManyValues,
    is_continuous,
    outcomes_of,
    probability_up_to,
)
from sdp._space.exact_numbers import column, fits_a_float
from sdp._support.errors import ModelError

# Lobatto's rule of five points on [0, 1]. It samples both ends, so no jump escapes it.
_NODES = (1 + np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_ACCURACY = 1e-11  # of a piece of a slice's mean, relative to the law's spread
_MOST_PIECES = 50_000  # more than these show noise in the quantiles, which halving cannot mend


def discretize(law: Any, points: int | Iterable[float] | None = None) -> dict[float, float]:
    """Make a law with few values from a distribution or from samples.

    Parameters
    ----------
    law : distribution, mapping, Series or array_like
        A SciPy distribution of one variable with its parameters set, a mapping or pandas Series of
        probabilities, or a list of samples.
    points : int or array_like, optional
        Either the values to use, or how many. Each listed value takes the probability that lies
        nearest to it, tails included, and the lower one takes a tie. A number cuts a continuous law
        or samples into that many equally likely slices and replaces each by its mean, which keeps
        the mean of the whole. For samples it may be left out, and every distinct sample is then a
        value.

    Returns
    -------
    dict
        A `{value: probability}` mapping in increasing order, without values of probability 0.

    Examples
    --------
    >>> import sdp
    >>> sdp.discretize([1, 1, 2, 7])
    {1: 0.5, 2: 0.25, 7: 0.25}
    >>> sdp.discretize([1, 1, 2, 7], 2)
    {1.0: 0.5, 4.5: 0.5}
    >>> sdp.discretize([1, 1, 2, 7], [0, 5])
    {0: 0.75, 5: 0.25}
    """
    listed = isinstance(law, Mapping) or _holds_probabilities(law)
    discrete = listed or (hasattr(law, "pmf") and not is_continuous(law))
    samples = None if discrete or hasattr(law, "cdf") else np.sort(_finite_numbers(law, "samples"))
    if points is None:
        if samples is None:
            raise ModelError("discretize needs `points`: how many values to use, or which.")
        values, weights = np.unique(samples, return_counts=True)
    elif isinstance(points, numbers.Integral):
        count = int(points)
        if not 1 <= count <= MOST_VALUES:
            raise ModelError(f"discretize needs 1 to {MOST_VALUES:,} points, not {points}.")
        if discrete:
            raise ModelError(
                "discretize: this law is discrete. Use it as it is, or list the points."
            )
        means = _asking(_law_slices, law, count) if samples is None else _slices(samples, count)
        values, weights = np.unique(means, return_counts=True)
    else:
        values = np.unique(_finite_numbers(points, "points"))
        if samples is not None:
            weights = _nearest_mass(samples, None, values)
        elif discrete:
            weights = _discrete_mass(law, listed, values)
        else:
            weights = _asking(_continuous_mass, law, values)
    shares = (weights / weights.sum()).tolist()
    return {value: share for value, share in zip(values.tolist(), shares) if share > 0}


def _holds_probabilities(given: Any) -> bool:
    """A Series may hold samples or a law."""
    if is_series(given) and given.name == "count" and type(given.index).__name__ != "RangeIndex":
        raise ModelError(
            "discretize: this Series seems to come from value_counts(). Add normalize=True there, "
            "or pass its .to_numpy() if its values are the samples."
        )
    if not is_series(given) or given.dtype.kind != "f" or given.hasnans:
        return False
    if abs(given.sum() - 1) > SINGLE_SUM_TOLERANCE or given.min() < 0:
        return False
    if given.name != "proportion" and given.index.tolist() == list(range(len(given))):
        raise ModelError(
            "discretize: this Series sums to 1, so it could hold probabilities or samples. "
            "Pass its .to_dict() for probabilities, or its .to_numpy() for samples."
        )
    return True


def _finite_numbers(given: Any, noun: str) -> np.ndarray:
    """Widened, so that no sum overflows. Integers that are too large for int64 stay objects."""
    if np.ma.is_masked(given):
        raise ModelError(f"discretize: some of the {noun} are masked. Pass their .compressed().")
    flat = isinstance(given, Iterable) and getattr(given, "ndim", 1) == 1
    items = list(given) if flat and not isinstance(given, Mapping | bytes) else []
    array = column(items)
    if array.dtype.kind == "O" and all(isinstance(x, numbers.Real | Decimal) for x in array):
        array = column([x if isinstance(x, int) else float(x) for x in array])
    elif array.dtype.kind == "O" or not array.size:
        raise ModelError(f"discretize: the {noun} must be a flat list of one or more numbers.")
    if not (np.abs(array) < np.inf).all():
        raise ModelError(f"discretize: the {noun} include NaN or infinity. Remove those.")
    return array


def _midpoints(points: np.ndarray) -> np.ndarray:
    halves = points.astype(float) / 2
    return halves[1:] + halves[:-1]


def _nearest_mass(values: np.ndarray, mass: np.ndarray | None, points: np.ndarray) -> np.ndarray:
    if fits_a_float(values) and fits_a_float(points):
        edges = _midpoints(points)
    else:
        exact = np.array([Fraction(point) for point in points.tolist()])
        edges, values = (exact[1:] + exact[:-1]) / 2, values.astype(object)
    return np.bincount(np.searchsorted(edges, values), mass, len(points))


def _discrete_mass(law: Any, listed: bool, points: np.ndarray) -> np.ndarray:
    try:
        values, mass = as_law(law if listed else dict(zip(*outcomes_of(law, cut_tails=False)[:2])))
    except TooManyValues:
        return np.diff(probability_up_to(law, _midpoints(points)), prepend=0, append=1)
    except ModelError as error:
        raise ModelError(f"discretize: the law {error}") from None
    return _nearest_mass(_finite_numbers(values, "law's values"), mass, points)


def _asking(work: Callable[[Any, Any], np.ndarray], law: Any, argument: Any) -> np.ndarray:
    """The result of `work` on a continuous law, with one message for all that SciPy may raise."""
    cause = None
    try:
        at_zero = law.cdf(0.0)
        if getattr(law, "dim", 1) == 1 and np.ndim(at_zero) == 0 and not np.isnan(at_zero):
            result = work(law, argument)
            if np.isfinite(result).all():
                return result
    except (ModelError, MemoryError):
        raise
    except Exception as error:
        cause = error
    raise ModelError(
        "discretize needs a law of one variable with valid parameters set, such as norm(0, 1). "
        "Otherwise, give samples of it."
    ) from cause


def _continuous_mass(law: Any, points: np.ndarray) -> np.ndarray:
    edges = _midpoints(points)
    below = np.maximum.accumulate(np.atleast_1d(law.cdf(edges)))
    if hasattr(law, "support"):  # a mixture's weights may sum to a little under 1
        below[edges >= law.support()[1]] = 1
    return np.diff(below, prepend=0, append=1)


def _slices(samples: np.ndarray, count: int) -> np.ndarray:
    samples = samples.astype(float)
    cuts = np.linspace(0, len(samples), count + 1)
    totals = np.interp(cuts, np.arange(len(samples) + 1), np.append(0, np.cumsum(samples)))
    means = np.diff(totals) * count / len(samples)
    # A slice within one tied value must be that value, free of rounding.
    first, last = samples[cuts[:-1].astype(int)], samples[np.ceil(cuts[1:]).astype(int) - 1]
    return np.clip(means, first, last)


def _law_slices(law: Any, count: int) -> np.ndarray:
    """A slice's mean is that of the quantile function over it."""
    from scipy.integrate import quad

    mean = float(law.mean())
    if not np.isfinite(mean):
        raise ModelError("discretize: this law has no finite mean. List the points to use.")
    quantile = getattr(law, "ppf", None) or law.icdf
    cuts = np.linspace(0, 1, count + 1)
    edges = quantile(cuts)
    tolerance = _ACCURACY * (np.ptp(quantile(np.array([0.01, 0.99]))) + 1e-3 * abs(mean)) / count
    open_below, open_above = np.isinf(edges[[0, -1]])
    # An unbounded end cannot be sampled. One such slice follows from the mean of the whole.
    areas, bounded = np.zeros(count), slice(int(open_below), count - int(open_above))
    areas[bounded] = _areas(quantile, cuts[:-1][bounded], cuts[1:][bounded], tolerance)
    if open_below and open_above and count > 1:
        tail = cuts[1] * 0.5 ** np.arange(21)
        areas[0] = _areas(quantile, tail[1:], tail[:-1], tolerance).sum()
        areas[0] += quad(quantile, 0, tail[-1], epsabs=100 * tolerance, full_output=True)[0]
    if open_below or open_above:
        areas[-1 if open_above else 0] = mean - areas.sum()
    return np.clip(areas * count, edges[:-1], edges[1:])


def _areas(quantile: Any, starts: np.ndarray, ends: np.ndarray, tolerance: float) -> np.ndarray:
    """The integral over each interval. Pieces are halved where a gap in the law makes a jump."""

    def rule(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        nodes = starts[:, None] * (1 - _NODES) + ends[:, None] * _NODES
        return quantile(nodes) @ _WEIGHTS * (ends - starts)

    areas, interval = np.zeros(len(starts)), np.arange(len(starts))
    whole = rule(starts, ends)
    while len(interval):
        middles = (starts + ends) / 2
        starts, ends = np.append(starts, middles), np.append(middles, ends)
        halves = rule(starts, ends)
        finer = halves.reshape(2, -1).sum(axis=0)
        rough = np.abs(finer - whole) > tolerance
        if rough.sum() > _MOST_PIECES:
            rough[:] = False
        np.add.at(areas, interval[~rough], finer[~rough])
        again = np.tile(rough, 2)
        starts, ends, whole = starts[again], ends[again], halves[again]
        interval = np.tile(interval[rough], 2)
    return areas
