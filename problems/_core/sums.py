"""The law of a sum of independent durations."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sdp.problems._core.laws import Duration, from_atoms, notes_of

_SUM_ATOMS = 1 << 16
_SUM_PAIRS = 10_000_000
_SUM_TAIL = 1e-9


def total(parts: Sequence[Duration]) -> Duration:
    """The law of a sum of independent durations: exact if it has few values, else on a grid."""
    notes = notes_of(parts)
    law = _exact_sum(parts)
    if law is None:
        law, step = _sum_on_grid(parts)
        notes += (
            f"A sum of {len(parts)} durations with mean {law.mean:.4g} is rounded to steps of "
            f"{step:.2g}.",
        )
    return dataclasses.replace(law, unit=parts[0].unit, notes=notes)


def _exact_sum(parts: Sequence[Duration]) -> Duration | None:
    atoms, weights = np.zeros(1), np.ones(1)
    for part in parts:
        if part.law is not None or len(atoms) * len(part.atoms) > _SUM_PAIRS:
            return None
        sums = np.add.outer(atoms, part.atoms).ravel()
        # Sums that differ by rounding alone are one value.
        _, first, merged = np.unique(sums.round(9), return_index=True, return_inverse=True)
        chances = np.outer(weights, part.weights).ravel()
        atoms, weights = sums[first], np.bincount(merged, chances).astype(float)
        if len(atoms) > _SUM_ATOMS:
            return None
    return from_atoms(atoms, weights)


def _sum_on_grid(parts: Sequence[Duration]) -> tuple[Duration, float]:
    tops = [part.beyond(_SUM_TAIL) for part in parts]
    step = sum(tops) / (_SUM_ATOMS - 2 * len(parts))
    mass: np.ndarray
    spectrum = np.ones(_SUM_ATOMS // 2 + 1, dtype=complex)
    for part, top in zip(parts, tops):
        if part.law is None:
            mass = part.rounded(0.0, step, int(top / step) + 2)[0]
        else:
            mass = np.diff(part.cdf(np.arange(step / 2, top, step)), prepend=0, append=1)
        spectrum *= np.fft.rfft(mass, _SUM_ATOMS)
    mass = np.fft.irfft(spectrum)
    points = np.flatnonzero(mass > 1e-15)
    return from_atoms(points * step, mass[points]), step


def followed_by(law: Duration, gap: Duration) -> Duration:
    """The law of a case and its turnover together. Unlike `total`, it stays smooth if either is."""
    summed: _Shifted | _Smoothed
    notes: tuple[str, ...] = ()
    if law.law is None and gap.law is None:
        return total([law, gap])
    if "fixed" in (law.family, gap.family):
        summed = _Shifted(law, gap.mean) if gap.family == "fixed" else _Shifted(gap, law.mean)
    else:
        on_grid, step = _sum_on_grid([law, gap])
        ends = law.quantile([0, 1]) + gap.quantile([0, 1])
        summed = _Smoothed(on_grid, step, ends)
        notes = (f"Each case is added to its turnover on a grid of {_SUM_ATOMS:,} points.",)
    return Duration("sum", law.mean + gap.mean, math.hypot(law.sd, gap.sd), summed, notes=notes)


@dataclasses.dataclass(frozen=True)
class _Shifted:
    law: Duration
    shift: float

    def cdf(self, x: Any) -> Any:
        return self.law.cdf(x - self.shift)

    def ppf(self, level: Any) -> Any:
        return self.law.quantile(level) + self.shift


class _Smoothed:
    """A law on a fine grid, as a continuous one between the least and the greatest of `ends`."""

    def __init__(self, law: Duration, step: float, ends: np.ndarray) -> None:
        from scipy.interpolate import PchipInterpolator

        self._edges = np.arange(law.atoms[0] - step / 2, law.atoms[-1] + step, step)
        self._levels, self._ends = law.cdf(self._edges), ends
        self._spline = PchipInterpolator(self._edges, self._levels)

    def cdf(self, x: Any) -> Any:
        return self._spline(np.clip(x, self._edges[0], self._edges[-1]))

    def ppf(self, level: Any) -> Any:
        inside = np.maximum(np.interp(level, self._levels, self._edges), self._ends[0])
        return np.where(np.asarray(level) < 1, inside, self._ends[1])
