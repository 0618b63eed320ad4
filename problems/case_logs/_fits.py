"""Summaries and maximum-likelihood fits of many groups of durations at once.

The three families have two parameters each, so their likelihoods compare directly. With n
positive durations x, mean m, variance v, and l and w the mean and variance of log x, the largest
log-likelihoods per duration are

    normal      -(log(2 pi v) + 1) / 2
    lognormal   -(log(2 pi w) + 1) / 2 - l
    gamma       (k - 1) l - k - k log(m / k) - log Gamma(k),  where log k - digamma(k) = log m - l.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

FAMILIES = ("lognormal", "gamma", "normal")
PERCENTILES = (10, 25, 50, 75, 90)
# Durations that differ by less than this share of their mean differ by rounding alone.
_LEAST_SPREAD = 1e-6


@dataclass(frozen=True)
class Groups:
    """Group g holds the sorted `values[edges[g] : edges[g + 1]]`, of which there is one or more."""

    values: np.ndarray
    edges: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, group: np.ndarray) -> Groups:
        edges = np.append(0, np.cumsum(np.bincount(group)))
        return cls(values[np.lexsort((values, group))], edges)

    def __getitem__(self, group: int) -> np.ndarray:
        return self.values[self.edges[group] : self.edges[group + 1]]

    def summary(self) -> dict[str, np.ndarray]:
        """The count, mean, sample sd and linearly interpolated percentiles of each group."""
        count = np.diff(self.edges)
        mean, variance = self._moments(self.values, np.ones(len(self.values)))
        sd = np.sqrt(variance * count / np.where(count > 1, count - 1, np.nan))
        columns = {"count": count, "mean": mean, "sd": sd}
        for level in PERCENTILES:
            below, share = np.divmod((count - 1) * level, 100)
            low = self.values[self.edges[:-1] + below]
            high = self.values[self.edges[:-1] + below + (share > 0)]
            columns[f"p{level}"] = low + (high - low) * share / 100
        return columns

    def fits(self) -> Fits:
        """The fits to each group's positive values: a zero has no lognormal or gamma likelihood."""
        positive = self.values > 0
        logs = np.log(np.where(positive, self.values, 1))
        with np.errstate(all="ignore"):
            mean, variance = self._moments(self.values, positive)
            log_mean, log_variance = self._moments(logs, positive)
            shape = _gamma_shape(np.log(mean) - log_mean)
            per_case = [
                -(np.log(2 * np.pi * log_variance) + 1) / 2 - log_mean,
                (shape - 1) * log_mean
                - shape * (1 + np.log(mean / shape))
                - special.gammaln(shape),
                -(np.log(2 * np.pi * variance) + 1) / 2,
            ]
        varies = np.sqrt(variance) > _LEAST_SPREAD * mean
        likelihoods = np.where(varies, np.array(per_case) * self._sums(positive), np.nan)
        best = np.array(FAMILIES)[np.nan_to_num(likelihoods, nan=-np.inf).argmax(axis=0)]
        return Fits(
            best=np.where(varies, best, "fixed"),
            log_likelihoods=likelihoods,
            mean=np.nan_to_num(mean),
            sd=np.sqrt(variance),
            log_mean=log_mean,
            log_sd=np.sqrt(log_variance),
            shape=shape,
        )

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values.astype(float), self.edges[:-1])

    def _moments(self, values: np.ndarray, included: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = self._sums(included)
        mean = self._sums(values * included) / count
        deviations = values - np.repeat(mean, np.diff(self.edges))
        return mean, self._sums(deviations**2 * included) / count


@dataclass(frozen=True, kw_only=True)
class Fits:
    """Arrays over the groups; `log_likelihoods` is (families, groups)."""

    best: np.ndarray
    log_likelihoods: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    log_mean: np.ndarray
    log_sd: np.ndarray
    shape: np.ndarray

    def law(self, group: int, family: str) -> Any:
        """The fitted SciPy distribution of a group whose values vary."""
        from scipy import stats

        if family == "lognormal":
            return stats.lognorm(self.log_sd[group], scale=np.exp(self.log_mean[group]))
        if family == "gamma":
            return stats.gamma(self.shape[group], scale=self.mean[group] / self.shape[group])
        return stats.norm(loc=self.mean[group], scale=self.sd[group])


def _gamma_shape(gap: np.ndarray) -> np.ndarray:
    """The k with log k - digamma(k) = gap, by Newton's method from a start within 1.5%."""
    # Rounding can leave the gap of equal values below zero, where polygamma all but hangs.
    gap = np.fmax(gap, _LEAST_SPREAD**2 / 4)
    start = shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
    for _ in range(4):
        excess = np.log(shape) - special.digamma(shape) - gap
        shape = shape - excess / (1 / shape - special.polygamma(1, shape))
    # For a large shape the start is already exact, and the steps would add only rounding.
    return np.where(start > 1e5, start, shape)
