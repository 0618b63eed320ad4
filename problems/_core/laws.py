"""The law of a duration T, and all that the solvers ask of one."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
# A normal law far above zero is a fair model of a duration; more mass than this below it is not.
NEGLIGIBLE_NEGATIVE_MASS = 1e-6
# A chance that floating point cannot tell from none, beside a chance near 1.
NEGLIGIBLE = 1e-15
# A duration that ends this close after a time, relatively, has ended, however both were rounded.
TIE = 1e-9
# Below this chance of lasting so long, a duration counts as over.
VANISHED = 1e-14
_MOST_HALVINGS = 40


@dataclass(frozen=True, eq=False)
class Duration:
    """The law of a length of time T, which is not negative and has a finite mean.

    A case log's `duration` and `turnover` return one, and a case, block or class of patients holds
    one. Its methods, other than `cdf`, `quantile`, `sample` and `in_unit`, serve the solvers.

    Attributes
    ----------
    family : str
        `fixed`, `samples`, the name of a distribution, or `scipy`.
    mean : float
        The mean.
    sd : float
        The standard deviation.
    law : object
        If it is continuous, a frozen SciPy distribution; else None.
    atoms : ndarray
        If it is not, its distinct values in increasing order.
    weights : ndarray
        Their chances.
    unit : str or None
        The unit of time, if it came from a case log.
    notes : tuple[str, ...]
        What a result that uses it must pass on to the reader.
    parts : tuple[tuple[str, Duration], ...]
        For a block of several procedures, their names and laws.

    Examples
    --------
    >>> from sdp.problems.appointments import Case
    >>> law = Case(name="Hip", duration=[60, 90, 90, 120]).duration
    >>> law.mean, float(law.cdf(90)), float(law.quantile(0.9))
    (90.0, 0.75, 120.0)
    """

    family: str
    mean: float
    sd: float
    law: Any = None
    atoms: Any = None
    weights: Any = None
    unit: str | None = None
    notes: tuple[str, ...] = ()
    parts: tuple[tuple[str, Duration], ...] = ()

    def cdf(self, x: Any) -> Any:
        """Give the chance that T is at most `x`.

        Parameters
        ----------
        x : array_like
            A time, or an array of them.

        Returns
        -------
        float or ndarray
            The chances, in the shape of `x`.

        Examples
        --------
        >>> from sdp.problems.appointments import Case
        >>> law = Case(name="Hip", duration=[60, 90, 90, 120]).duration
        >>> law.cdf([60, 100]).tolist()
        [0.25, 0.75]
        """
        if self.law is not None:
            return self.law.cdf(x)
        return np.append(0, self._cumulative())[np.searchsorted(self.atoms, x, side="right")]

    def quantile(self, level: Any) -> Any:
        """Give the smallest time x with P[T <= x] >= `level`.

        Parameters
        ----------
        level : array_like
            A chance, or an array of them.

        Returns
        -------
        float or ndarray
            The times, in the shape of `level`.

        Examples
        --------
        >>> from sdp.problems.appointments import Case
        >>> law = Case(name="Hip", duration=[60, 90, 90, 120]).duration
        >>> float(law.quantile(0.5))
        90.0
        """
        if self.law is not None:
            return np.maximum(self.law.ppf(level), 0)
        return self.atoms[np.searchsorted(self._cumulative(), np.asarray(level) - 1e-12)]

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw independent durations.

        Parameters
        ----------
        count : int
            How many to draw.
        rng : random.Generator
            The source of random numbers.

        Returns
        -------
        ndarray
            The durations.

        Examples
        --------
        >>> import numpy as np
        >>> from sdp.problems.appointments import Case
        >>> law = Case(name="Hip", duration=[60, 90, 90, 120]).duration
        >>> sorted(set(law.sample(1000, np.random.default_rng(0)).tolist()))
        [60.0, 90.0, 120.0]
        """
        return self.quantile(rng.random(count))

    def in_unit(self, unit: str) -> Duration:
        """Convert a law from a case log to another unit of time.

        Parameters
        ----------
        unit : str
            `seconds`, `minutes`, `hours` or `days`.

        Returns
        -------
        Duration
            The law in that unit. One that has no `unit` is taken to be in it already.

        Examples
        --------
        >>> import pandas as pd
        >>> from sdp.problems.case_logs import read_log
        >>> frame = pd.DataFrame({"Name": ["Hip", "Hip", "Eye"], "Minutes": [120, 60, 20]})
        >>> log = read_log(frame, procedure="Name", duration="Minutes")
        >>> log.duration("Hip").in_unit("hours").mean
        1.5
        """
        if self.unit in (None, unit):
            return self
        factor = SECONDS_IN[self.unit] / SECONDS_IN[unit]
        if self.law is None:
            scaled = {"atoms": self.atoms * factor}
        else:
            # A log's fits give their shapes by position, and their location and scale by name.
            placing = {name: value * factor for name, value in self.law.kwds.items()}
            scaled = {"law": self.law.dist(*self.law.args, **placing)}
        parts = tuple((name, part.in_unit(unit)) for name, part in self.parts)
        return dataclasses.replace(
            self, mean=self.mean * factor, sd=self.sd * factor, unit=unit, parts=parts, **scaled
        )

    @property
    def is_exponential(self) -> bool:
        """Whether the law is exponential, perhaps as a gamma or Weibull law of shape 1."""
        if self.family in ("gamma", "weibull"):
            return math.isclose(self.sd, self.mean, rel_tol=1e-12)
        return self.family == "exponential"

    def support(self) -> tuple[float, float]:
        """The least and the greatest duration, but for a negligible chance."""
        if self.law is None:
            return float(self.atoms[0]), float(self.atoms[-1])
        low, high = self.quantile(np.array([NEGLIGIBLE, 1 - NEGLIGIBLE])).tolist()
        return (low if low < self.mean else 0.0), (high if high > self.mean else math.inf)

    def beyond(self, chance: float) -> float:
        """A time that T exceeds with probability `chance` at most."""
        if self.law is None:
            return float(self.atoms[-1])
        if self.is_exponential:
            return -self.mean * math.log(chance)
        with np.errstate(all="ignore"):
            time = float(self.law.isf(chance))
        return time if math.isfinite(time) else float(self.knots()[-1])

    def knots(self) -> np.ndarray:
        """Increasing times from 0, between which P[T > t] changes little or not at all."""
        return _knots(self)

    def survival(self, times: Any) -> np.ndarray:
        """P[T > t], which stays accurate far into the tail."""
        if self.law is None:
            ended = np.searchsorted(self.atoms, times * (1 + TIE), side="right")
            return _from_each_atom(self)[ended]
        if self.is_exponential:
            return np.exp(-times / self.mean)
        with np.errstate(all="ignore"):
            return self.law.sf(times)

    def excess(self, times: np.ndarray) -> np.ndarray:
        """E[max(T - t, 0)] at many times that are not negative, from a table."""
        if self.is_exponential:
            return self.mean * np.exp(-times / self.mean)
        return _excess_function(self)(times)

    def shortfall(self, time: float) -> float:
        """E[max(time - T, 0)] at one time, to full precision."""
        if self.law is None:
            return float(np.maximum(time - self.atoms, 0) @ self.weights)
        edges = np.linspace(min(self.support()[0], time), time, 65)
        width = edges[1] - edges[0]
        return float(width * _averages(self.cdf, edges[:-1], width, 1e-13).sum())

    def mean_survival(self, edges: np.ndarray) -> np.ndarray:
        """The average of P[T > t] over each cell between `edges`."""
        widths = edges[1:] - edges[:-1]
        # Across a very narrow cell the difference of two integrals would be mostly rounding.
        narrow = widths < 1e-7 * self.mean
        areas = self.excess(edges)
        means = (areas[:-1] - areas[1:]) / np.where(narrow, 1, widths)
        if narrow.any():
            middle = (edges[:-1] + widths / 2)[narrow]
            # The spline's slope is many times quicker to find than SciPy's survival function.
            tabled = self.law is not None and not self.is_exponential
            means[narrow] = -_excess_function(self)(middle, 1) if tabled else self.survival(middle)
        return np.minimum(np.maximum(means, 0), 1)

    def remaining(self, times: np.ndarray) -> np.ndarray:
        """E[T - t | T > t] at increasing times from 0. Once T has surely ended it stays level."""
        if self.is_exponential:
            return np.full(len(times), self.mean)
        alive = self.survival(times)
        known = max(int(np.count_nonzero(alive > VANISHED)), 1)
        mean = self.excess(times[:known]) / alive[:known]
        mean[0] = self.mean / alive[0]
        return np.maximum(np.pad(mean, (0, len(times) - known), mode="edge"), TIE * self.mean)

    def rounded(self, origin: float, step: float, count: int) -> tuple[np.ndarray, float]:
        """T rounded at random to the two nearest points of a grid, which keeps its mean.

        Gives the chances of the first `count` points from `origin`, and the most that rounding adds
        to E[max(T - x, 0)] at any x among those points.
        """
        if self.law is not None:
            edges = origin + step * np.arange(count + 1)
            below = _averages(self.cdf, edges[:-1], step, 1e-11)
            # A quarter is twice what a flat density needs, which covers a solver's smoothing too.
            return np.diff(below, prepend=0), step / 4 * float(np.diff(self.cdf(edges)).max())
        place = np.minimum((self.atoms - origin) / step, count)
        place = np.where(np.abs(place - np.rint(place)) < 1e-8, np.rint(place), place)
        cell = place.astype(np.int64)
        up = place - cell
        chances = np.bincount(cell, self.weights * (1 - up), count + 2)
        chances += np.bincount(cell + 1, self.weights * up, count + 2)
        return chances[:count], step * float(np.bincount(cell, self.weights * up * (1 - up)).max())

    def _cumulative(self) -> np.ndarray:
        return np.append(np.cumsum(self.weights[:-1]), 1)


def from_atoms(atoms: np.ndarray, weights: np.ndarray) -> Duration:
    weights = weights / weights.sum()
    mean = float(atoms @ weights)
    sd = math.sqrt((atoms - mean) ** 2 @ weights)
    return Duration("fixed" if len(atoms) == 1 else "samples", mean, sd, None, atoms, weights)


def from_samples(samples: Any) -> Duration:
    return from_atoms(*np.unique(np.asarray(samples, dtype=float), return_counts=True))


def notes_of(durations: Iterable[object]) -> tuple[str, ...]:
    """The notes of those of `durations` that are a `Duration`, each note once."""
    laws = [law for law in durations if isinstance(law, Duration)]
    return tuple(dict.fromkeys(note for law in laws for note in law.notes))


def _averages(
    cdf: Callable[[np.ndarray], np.ndarray],
    left: np.ndarray,
    width: float,
    tolerance: float,
    halvings: int = 0,
) -> np.ndarray:
    """The mean of `cdf` over each cell, by Simpson's rule, halving cells with a kink or a pole."""
    values = cdf(left[:, None] + width * np.linspace(0, 1, 5))
    coarse, fine = values @ [1, 0, 4, 0, 1] / 6, values @ [1, 4, 2, 4, 1] / 12
    averages = fine + (fine - coarse) / 15
    rough = np.abs(fine - coarse) > 15 * tolerance
    if rough.any() and halvings < _MOST_HALVINGS:
        halves = np.concatenate([left[rough], left[rough] + width / 2])
        parts = _averages(cdf, halves, width / 2, 2 * tolerance, halvings + 1)
        averages[rough] = parts.reshape(2, -1).mean(axis=0)
    return averages


@functools.lru_cache(maxsize=64)
def _knots(law: Duration) -> np.ndarray:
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
    times = _knots(law)
    widths = np.diff(times)
    if law.law is None:
        areas = widths * _from_each_atom(law)[-len(widths) - 1 : -1]
        return functools.partial(np.interp, xp=times, fp=_sums_from(areas))

    from scipy.interpolate import CubicHermiteSpline

    points, weights = np.polynomial.legendre.leggauss(4)
    inside = times[:-1, None] + widths[:, None] * (points + 1) / 2
    values = _sums_from(widths * (law.survival(inside) @ weights) / 2)
    # Only a very heavy tail holds more than rounding past the last knot.
    unseen = law.mean - values[0]
    values += unseen if unseen > 1e-6 * law.mean else 0
    spline = CubicHermiteSpline(times, values, -law.survival(times))
    return lambda at, derivative=0: spline(np.minimum(at, times[-1]), derivative)


@functools.lru_cache(maxsize=64)
def _from_each_atom(law: Duration) -> np.ndarray:
    return _sums_from(law.weights)


def _sums_from(areas: np.ndarray) -> np.ndarray:
    return np.append(np.cumsum(areas[::-1])[::-1], 0)
