"""Reading a probability law from a mapping, a pandas Series or a SciPy distribution."""

from __future__ import annotations

import itertools
import numbers
import sys
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from sdp._functions.distributions import Unbuilt
from sdp._model.scipy_laws import is_continuous, outcomes_of
from sdp._support.errors import ModelError

SUM_TOLERANCE = 1e-8
SINGLE_SUM_TOLERANCE = 1e-5  # for data that was stored as float32
NEGATIVE_TOLERANCE = 1e-12  # 1 - 0.9 - 0.1 is a little below zero
_DOUBLES = frozenset({float, int, np.float64})


class Law(NamedTuple):
    values: list[Any]
    probabilities: np.ndarray  # (len(values),), positive


class CutLaw(Law):
    """One whose far tail is lumped on the last value kept."""


def is_law(given: Any) -> bool:
    """Whether `given` is meant as a law. `as_law` may still find fault with it."""
    return (
        isinstance(given, Mapping)
        or is_series(given)
        or hasattr(given, "pmf")
        or hasattr(given, "pdf")
    )


def is_series(given: Any) -> bool:
    pandas = sys.modules.get("pandas")  # slow to import, and whoever has a Series has done so
    return isinstance(given, getattr(pandas, "Series", ()))


def as_law(given: Any) -> Law:
    """The values of positive probability in a mapping, a Series or a SciPy discrete distribution.

    The message of an error is a sentence without its subject, which the caller supplies.
    """
    if type(given) is dict or isinstance(given, Mapping):
        return _from_lists(list(given), list(given.values()))
    if is_series(given):
        return _from_series(given)
    if is_continuous(given):
        raise ModelError("is continuous. Pass it through sdp.discretize first.")
    if hasattr(given, "pmf") or isinstance(given, Unbuilt):
        values, probabilities, cut = outcomes_of(given)
        law = _checked(values, probabilities)
        return CutLaw(*law) if cut and len(law.values) > 1 else law
    raise ModelError(
        f"is {given!r}. Give a {{value: probability}} mapping, a pandas Series of probabilities "
        "or a SciPy discrete distribution."
    )


def sum_tolerance(probabilities: np.ndarray) -> float:
    """How far from 1 these may sum. Their digits show float32 data even after it is widened."""
    with np.errstate(over="ignore"):
        single = np.array_equal(probabilities, probabilities.astype(np.float32))
    return SINGLE_SUM_TOLERANCE if single else SUM_TOLERANCE


def _from_lists(values: list[Any], weights: list[Any]) -> Law:
    if _DOUBLES.issuperset(map(type, weights)):
        # Most laws are short and sound, and Python checks those sooner than NumPy does.
        if weights and min(weights) > 0 and max(weights) <= 1:
            total = sum(weights)
            if abs(total - 1) <= SUM_TOLERANCE:
                probabilities = np.array(weights, float)
                return Law(values, probabilities if total == 1 else probabilities / total)
    else:
        weights = [weight[()] if type(weight) is np.ndarray else weight for weight in weights]
        for value, weight in zip(values, weights):
            if not isinstance(weight, numbers.Real | np.bool_ | Decimal):
                raise ModelError(
                    f"has the probability {weight!r} for {value!r}. Map each value to a number."
                )
    try:
        probabilities = np.array(weights, float)
    except OverflowError:
        raise ModelError("has a huge probability. Divide each by their sum.") from None
    return _checked(values, probabilities, single=np.float32 in map(type, weights))


def _from_series(series: Any) -> Law:
    """Rows with the same label are ways for one value to come about, so they add up."""
    law = _from_lists(series.index.tolist(), list(series.array))
    numeric = series.index.dtype.kind in "iuf"
    if numeric and not all(isinstance(x, numbers.Real) and x == x for x in law.values):
        raise ModelError("gives a probability to a missing value. Drop or fill that label.")
    merged: dict[Any, float] = {}
    try:
        for value, probability in zip(law.values, law.probabilities.tolist()):
            merged[value] = merged.get(value, 0.0) + probability
    except TypeError:
        raise ModelError(f"has the unhashable value {value!r}. Use tuples.") from None
    return Law(list(merged), np.array(list(merged.values())))


def _checked(values: list[Any], probabilities: np.ndarray, single: bool = False) -> Law:
    least = probabilities.min(initial=1.0)
    if not least >= -NEGATIVE_TOLERANCE:
        # 1 - p - q in float32 falls further below zero.
        single = single or sum_tolerance(probabilities) > SUM_TOLERANCE
        valid = probabilities >= (-1e-6 if single else -NEGATIVE_TOLERANCE)
        if not valid.all():
            wrong = int(np.argmin(valid))
            raise ModelError(
                f"gives {values[wrong]!r} the probability {probabilities[wrong]}. "
                "Probabilities lie between 0 and 1."
            )
    if least <= 0:
        positive = probabilities > 0
        values, probabilities = list(itertools.compress(values, positive)), probabilities[positive]
    total = float(probabilities.sum())
    error = abs(total - 1)
    if error > SUM_TOLERANCE and error > (
        SINGLE_SUM_TOLERANCE if single else sum_tolerance(probabilities)
    ):
        raise ModelError(
            f"has probabilities that sum to {total:.10g}, not 1. "
            "Add the missing outcomes, or divide by the sum."
        )
    return Law(values, probabilities / total)
