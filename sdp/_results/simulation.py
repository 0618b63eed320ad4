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
    """The totals of many random runs, as `simulate` returns them.

    Attributes
    ----------
    totals : numpy.ndarray
        Each run's discounted cost or reward.
    seed : int
        The seed that gives these runs again.
    clamped : float
        The share of runs that a `Clipped` domain clamped at least once.

    Examples
    --------
    >>> import sdp
    >>> toss = sdp.Chance({"heads": {0: 0.5, 1: 0.5}}, reward=lambda heads: heads)
    >>> game = sdp.Model(horizon=10, state={"s": [0]}, steps=[toss])
    >>> runs = sdp.simulate(game, None, start={"s": 0}, seed=1)
    >>> round(runs.mean), len(runs.totals)
    (5, 10000)
    """

    def __init__(
        self, totals: np.ndarray, seed: int, clamped: float, rows: list[dict[str, np.ndarray]]
    ) -> None:
        self.totals, self.seed, self.clamped, self._rows = totals, seed, clamped, rows

    @property
    def mean(self) -> float:
        """The mean of the totals."""
        return float(self.totals.mean())

    @property
    def stderr(self) -> float:
        """The standard error of `mean`. It is NaN for one run, or if a total is infinite."""
        return standard_error(self.totals)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Give a confidence interval for the expected total, by the normal approximation.

        Parameters
        ----------
        level : float, optional
            The confidence, between 0 and 1. It is 0.95 by default.

        Returns
        -------
        tuple of float
            The lower and the upper end.

        Examples
        --------
        >>> import sdp
        >>> toss = sdp.Chance({"heads": {0: 0.5, 1: 0.5}}, reward=lambda heads: heads)
        >>> game = sdp.Model(horizon=10, state={"s": [0]}, steps=[toss])
        >>> runs = sdp.simulate(game, None, start={"s": 0}, seed=1)
        >>> low, high = runs.interval(0.99)
        >>> low < 5 < high
        True
        """
        if not 0 < level < 1:
            raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        reach = statistics.NormalDist().inv_cdf((1 + level) / 2) * self.stderr
        return self.mean - reach, self.mean + reach

    def quantile(self, share: Any) -> Any:
        """Give the total that a share of the runs did not exceed.

        Parameters
        ----------
        share : float or array_like
            A share from 0 to 1, or several.

        Returns
        -------
        float or numpy.ndarray
            The total for each share.

        Examples
        --------
        >>> import sdp
        >>> toss = sdp.Chance({"heads": {0: 0.5, 1: 0.5}}, reward=lambda heads: heads)
        >>> game = sdp.Model(horizon=10, state={"s": [0]}, steps=[toss])
        >>> runs = sdp.simulate(game, None, start={"s": 0}, seed=1)
        >>> runs.quantile([0.1, 0.5, 0.9]).tolist()
        [3.0, 5.0, 7.0]
        """
        if not np.all((np.asarray(share) >= 0) & (np.asarray(share) <= 1)):
            raise ModelError(f"A quantile's share must lie between 0 and 1, not {share!r}.")
        found = np.quantile(self.totals, share, method="inverted_cdf")
        return found if np.ndim(share) else float(found)

    @property
    def paths(self) -> pd.DataFrame:
        """A row per run and stage, with the state at its start, its choices, outcomes and payoff.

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
