"""Figures that every comparison of policies reports."""

from __future__ import annotations

import math

import numpy as np


def standard_error(totals: np.ndarray) -> float:
    if len(totals) < 2 or not np.isfinite(totals).all():
        return math.nan
    return float(totals.std(ddof=1) / math.sqrt(len(totals)))


def gap_between(value: float, best: float, sign: int) -> dict[str, float]:
    """How much worse `value` is; `sign` is -1 where more is better."""
    gap = 0.0 if math.isclose(value, best, rel_tol=1e-12) else sign * (value - best)
    return {"gap": gap, "gap_percent": 100 * gap / abs(best) if best else math.nan if gap else 0.0}
