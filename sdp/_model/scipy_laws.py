"""The outcomes of a SciPy discrete distribution, of the old style or the new.

SciPy is asked only about whole numbers, before any shift. Between them its answers vary by family,
and it gives 4.1 no probability under a shift of 0.1, as 4.1 - 0.1 is not quite 4.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from sdp._space.exact_numbers import as_python
from sdp._support.errors import ModelError

TAIL = 1e-12  # at most this much of each infinite tail is lumped on the last value kept
MOST_VALUES = 2**22
_KEPT_WHOLE = 1024
_FIRST_REACH = 128
_MOST_TRIALS = 200  # the binomial formula loses a little accuracy with each
_WIDE = frozenset({int, float, np.int64, np.float64})
_REJECTED = "has parameters that SciPy rejects. Check their signs and order."
_NOT_ONE_VARIABLE = (
    "is not a SciPy law of one variable with its parameters set. Write poisson(3), "
    "for example, or give a mapping."
)


class TooManyValues(ModelError):
    """The law has too heavy a tail, or too wide a spread, to be listed."""


def is_continuous(law: Any) -> bool:
    """New-style laws have both `pdf` and `pmf`, so only their class tells."""
    ancestors = (law if isinstance(law, type) else type(law)).__mro__
    return hasattr(law, "pdf") and all(k.__name__ != "DiscreteDistribution" for k in ancestors)


def outcomes_of(law: Any, *, cut_tails: bool = True) -> tuple[list[Any], np.ndarray, bool]:
    """The values in order, their unchecked probabilities, and whether a tail was left out."""
    try:
        unshifted = _Unshifted(law)
        shift = unshifted.shift
        if hasattr(unshifted.family, "xk"):  # made by rv_discrete(values=...)
            listed = unshifted.family
            return [x + shift for x in listed.xk.tolist()], np.array(listed.pk, float), False
        first, mass = unshifted.masses(cut_tails)
    except (ModelError, MemoryError):
        raise
    except Exception as error:
        raise ModelError(
            f"cannot be read ({type(error).__name__}: {error}). Give a mapping instead."
        ) from error
    values = range(first, first + len(mass))
    cut = len(mass) <= unshifted.high - unshifted.low
    return [value + shift for value in values] if shift else list(values), mass, cut


def probability_up_to(law: Any, limits: np.ndarray) -> np.ndarray:
    """The distribution function of a discrete law that has too many values to list."""
    unshifted = _Unshifted(law)
    return unshifted.ask("cdf", np.floor(limits - unshifted.shift + 1e-9))


class _Unshifted:
    """A law on the whole numbers from `low` to `high`, and the `shift` to add to them."""

    def __init__(self, law: Any) -> None:
        self.family = getattr(law, "dist", law)
        self._shapes: tuple[Any, ...] = ()
        self._named: dict[str, Any] = {}
        shift, plain = 0, False
        if self.family is not law:
            # SciPy would compute in a parameter's own type, however narrow.
            count = self.family.numargs
            self._shapes = tuple(map(as_python, law.args[:count]))
            self._named = {name: as_python(value) for name, value in law.kwds.items()}
            shift = law.args[count] if len(law.args) > count else self._named.pop("loc", 0)
            plain = all(type(x) in _WIDE for x in (*law.args, *law.kwds.values()))
        try:
            # A frozen law already knows its ends, and asking again is slow.
            low, high = (law.a, law.b) if plain and hasattr(law, "a") else self.ask("support")
            if not plain and (np.ndim(low) or np.ndim(high) or np.ndim(shift)):
                raise ModelError(_NOT_ONE_VARIABLE)
        except (TypeError, AttributeError):
            raise ModelError(_NOT_ONE_VARIABLE) from None
        if not low <= high or not math.isfinite(shift):
            raise ModelError(_REJECTED)
        self.low, self.high = _whole(low), _whole(high)
        self.shift = int(shift) if shift == int(shift) else float(shift)

    def ask(self, method: str, *points: Any) -> Any:
        return getattr(self.family, method)(*points, *self._shapes, **self._named)

    def masses(self, cut_tails: bool) -> tuple[int, np.ndarray]:
        """The first value kept, and the probabilities from there on."""
        if self.high - self.low < _KEPT_WHOLE:
            return self._binomial() or (self.low, self._between(self.low, self.high))
        first, mass = self._poisson() or self._near_the_start() or self._around_the_median()
        if not cut_tails:
            return first, mass
        up_to, from_on = mass.cumsum(), mass[::-1].cumsum()
        start, dropped = up_to.searchsorted(TAIL, "right"), from_on.searchsorted(TAIL, "right")
        kept = mass[start : len(mass) - dropped]
        if len(kept):
            kept[0] += up_to[start - 1] if start else 0.0
            kept[-1] += from_on[dropped - 1] if dropped else 0.0
        return first + int(start), kept

    def _between(self, first: int, last: int) -> np.ndarray:
        exact_as_floats = max(-first, last) < 2**53
        points = np.arange(first, last + 1, dtype=float if exact_as_floats else np.int64)
        mass = np.array(self.ask("pmf", points), float)
        if math.isnan(mass.sum()):
            raise ModelError(_REJECTED)
        return mass

    def _parameters(self, family: str, *names: str) -> list[float] | None:
        """Those of a common family, whose formula is far quicker than a call to `pmf`."""
        kind = type(self.family)
        if kind.__name__ != f"{family}_gen" or not kind.__module__.startswith("scipy."):
            return None
        given = {**dict(zip(names, self._shapes)), **self._named}
        return [float(given[name]) for name in names]

    def _binomial(self) -> tuple[int, np.ndarray] | None:
        trials, chance = self._parameters("binom", "n", "p") or (math.nan, math.nan)
        if not (trials.is_integer() and 0 <= trials <= _MOST_TRIALS and 0 <= chance <= 1):
            return None
        wins = np.arange(trials + 1)
        return 0, _ways_to_choose(int(trials)) * chance**wins * (1 - chance) ** wins[::-1]

    def _poisson(self) -> tuple[int, np.ndarray] | None:
        (mean,) = self._parameters("poisson", "mu") or (math.nan,)
        if not 0 <= mean < 1e9:
            return None
        from scipy.special import gammaln, xlogy

        reach = 12 * math.sqrt(mean) + 24  # less than 1e-30 lies further from the mean
        first = max(0, int(mean - reach))
        points = np.arange(first, int(mean + reach), dtype=float)
        return first, np.exp(xlogy(points, mean) - gammaln(points + 1) - mean)

    def _near_the_start(self) -> tuple[int, np.ndarray] | None:
        """One question to SciPy settles a law whose first values hold all of its mass."""
        if self.low == -math.inf:
            return None
        mass = self._between(self.low, self.low + _FIRST_REACH)
        return (self.low, mass) if mass[-1] < 1e-20 and abs(mass.sum() - 1) < 1e-14 else None

    def _around_the_median(self) -> tuple[int, np.ndarray]:
        # SciPy's own far quantiles can search without end in a heavy tail.
        survival = "sf" if hasattr(self.family, "sf") else "ccdf"
        median = self.ask("median")
        if not math.isfinite(median):
            raise ModelError(_REJECTED)
        middle, reach = int(median), _FIRST_REACH
        while reach <= MOST_VALUES:
            first, last = max(self.low, middle - reach), min(self.high, middle + reach)
            below = self.ask("cdf", float(first - 1)) if first > self.low else 0.0
            above = self.ask(survival, float(last)) if last < self.high else 0.0
            if max(below, above) <= TAIL / 2:
                mass = self._between(first, last)
                mass[0] += below if mass[0] else 0.0
                mass[-1] += above if mass[-1] else 0.0
                return first, mass
            reach *= 4
        raise TooManyValues(
            f"has more than {MOST_VALUES:,} likely values. Give a mapping over fewer, "
            "for example from sdp.discretize."
        )


@functools.cache
def _ways_to_choose(trials: int) -> np.ndarray:
    return np.array([math.comb(trials, wins) for wins in range(trials + 1)], float)


def _whole(end: Any) -> Any:
    """An end of the support as a Python integer, which cannot overflow, or as infinity."""
    return int(end) if math.isfinite(end) else float(end)
