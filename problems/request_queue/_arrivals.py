"""A day's number of arrivals, as an array of the chances of 0, 1, 2, ..."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sdp._interface import as_law, is_law
from sdp._support.errors import ModelError
from sdp.problems._core.fields import folded, is_list, keyed, number, one_of, whole

MOST_ARRIVALS = 2000
_PARAMETERS = {"poisson": ["mean"], "binomial": ["n", "p"], "negative-binomial": ["mean", "sd"]}


def names_a_law(table: Mapping[Any, Any]) -> bool:
    return any(
        folded(key) in ("distribution", "probabilities") or not isinstance(key, str)
        for key in table
    )


def holds_a_law(given: Any, field: str, days: int) -> bool:
    """Whether a list is a pandas Series of chances by count, as opposed to one of means by day."""
    if not is_law(given) or given.index.dtype.kind not in "iuf":
        return False
    try:
        as_law(given)
    except ModelError:
        return False
    labels = given.index.tolist()
    could_be_days = labels == list(range(days)) or sorted(labels) == list(range(1, days + 1))
    if could_be_days and given.name != "proportion":  # which is what value_counts calls its own
        raise ModelError(
            f"{field} is a Series with a value for each day that also adds up to 1. Pass its "
            ".tolist() for the mean of each day, or its .to_dict() for the chance of each count."
        )
    return True


def arrivals(given: Any, field: str) -> np.ndarray:
    """From a Poisson mean, a table that describes a law, a mapping, or a SciPy distribution."""
    if not is_law(given):
        return poisson(number(given, field, at_most=MOST_ARRIVALS / 2))
    if isinstance(given, Mapping) and any(isinstance(key, str) for key in given):
        return _described(given, field)
    try:
        law = as_law(given)
    except ModelError as error:
        raise ModelError(f"{field} {error}") from None
    counts = [
        whole(value, f"{field}: a number of cases", at_most=MOST_ARRIVALS) for value in law.values
    ]
    return np.bincount(counts, law.probabilities)


def _described(table: Mapping[str, Any], field: str) -> np.ndarray:
    kinds = [value for key, value in table.items() if folded(key) == "distribution"]
    if not kinds:
        chances = keyed(table, field, required=["probabilities"])["probabilities"]
        if not is_list(chances):
            raise ModelError(f"{field}: probabilities must list the chances of 0, 1, 2, ... cases.")
        return arrivals(
            {n: number(p, f"{field}: probabilities") for n, p in enumerate(chances)}, field
        )
    kind = one_of(kinds[0], f"{field}: distribution", _PARAMETERS)
    given = keyed(table, field, required=["distribution", *_PARAMETERS[kind]])
    if kind == "poisson":
        return arrivals(number(given["mean"], f"{field}: mean"), field)
    from scipy import stats

    if kind == "binomial":
        trials = whole(given["n"], f"{field}: n", at_most=MOST_ARRIVALS)
        return arrivals(stats.binom(trials, number(given["p"], f"{field}: p", at_most=1)), field)
    mean = number(given["mean"], f"{field}: mean", above=0, at_most=MOST_ARRIVALS)
    variance = (
        number(given["sd"], f"{field}: sd", above=math.sqrt(mean), at_most=MOST_ARRIVALS) ** 2
    )
    return arrivals(stats.nbinom(mean**2 / (variance - mean), mean / variance), field)


def poisson(mean: float) -> np.ndarray:
    """Up to where the rest is below rounding. SciPy takes longer to import than this to solve."""
    if mean == 0:
        return np.ones(1)
    counts = range(int(mean + 9 * math.sqrt(mean)) + 20)
    chances = np.array([math.exp(n * math.log(mean) - mean - math.lgamma(n + 1)) for n in counts])
    chances = chances[: np.flatnonzero(chances > 1e-18)[-1] + 1]
    return chances / chances.sum()


def cut(chances: np.ndarray, most: int) -> np.ndarray:
    """(most + 1,): the law of min(arrivals, most)."""
    return np.bincount(np.minimum(np.arange(len(chances)), most), chances, most + 1)


def total_units(laws: Iterable[np.ndarray], sizes: np.ndarray, most: int) -> np.ndarray:
    """(most + 1,): the law of the total time of independent arrivals of `sizes`, cut there."""
    total = cut(np.ones(1), most)
    for chances, size in zip(laws, sizes):
        spread = np.bincount(np.minimum(np.arange(len(chances)) * size, most), chances)
        total = cut(np.convolve(total, spread), most)
    return total
