"""The result of a simulation."""

from __future__ import annotations

import statistics
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.display import Described
from sdp._support.errors import ModelError
from sdp._support.estimates import standard_error

if TYPE_CHECKING:
    import pandas as pd


class Simulation(Described):
    """What `simulate` returns.

    Attributes:
        totals: (runs,) each run's discounted cost or reward.
        seed: The seed that gives these runs again.
        clamped: The share of runs that a `Clipped` domain clamped at least once.
    """

    def __init__(
        self, totals: np.ndarray, seed: int, clamped: float, rows: list[dict[str, np.ndarray]]
    ) -> None:
        self.totals, self.seed, self.clamped, self._rows = totals, seed, clamped, rows

    @property
    def mean(self) -> float:
        return float(self.totals.mean())

    @property
    def stderr(self) -> float:
        """The standard error of `mean`; NaN for one run, or an infinite total."""
        return standard_error(self.totals)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """A confidence interval for the expected total, by the normal approximation."""
        if not 0 < level < 1:
            raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        reach = statistics.NormalDist().inv_cdf((1 + level) / 2) * self.stderr
        return self.mean - reach, self.mean + reach

    def quantile(self, share: Any) -> Any:
        """The total that a `share` of the runs, or each of several, did not exceed."""
        if not np.all((np.asarray(share) >= 0) & (np.asarray(share) <= 1)):
            raise ModelError(f"A quantile's share must lie between 0 and 1, not {share!r}.")
        found = np.quantile(self.totals, share, method="inverted_cdf")
        return found if np.ndim(share) else float(found)

    @property
    def paths(self) -> pd.DataFrame:
        """A row per run and stage: the state at its start, its choices, outcomes and payoff.

        Payoffs are not discounted. The row at `t = horizon` holds the terminal one.
        """
        from sdp._results.frames import paths_frame

        if not self._rows:
            raise ModelError("No paths were kept. Pass paths=10, for example, to simulate.")
        return paths_frame(self._rows)

    def _facts(self) -> list[tuple[str, str]]:
        low, high = self.interval()
        spread = ", ".join(f"{total:.6g}" for total in self.quantile([0.05, 0.5, 0.95]))
        facts = [("runs", f"{len(self.totals):,}"), ("seed", str(self.seed))]
        facts.append(("mean", f"{self.mean:.6g} (95% interval {low:.6g} to {high:.6g})"))
        facts.append(("5%, 50%, 95%", spread))
        return facts + ([("clamped", f"{self.clamped:.3%} of runs")] if self.clamped else [])
