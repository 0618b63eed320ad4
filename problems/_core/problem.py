"""The verbs and the result that all problems share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from sdp.problems._core.output import html_with_notes, with_notes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp._support.frame import Table

_COST = "Expected cost"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ABC):
    """A policy or plan for a problem, with its expected cost or reward.

    Attributes
    ----------
    policy : str
        The policy's name.
    value : float
        Its expected cost; for triage, the expected survivors.
    optimal : bool
        Whether it is proved best. False when a heuristic stood in.
    stderr : float or None
        The standard error of a simulated `value`, else None.
    notes : tuple[str, ...]
        What a reader must know about how far to trust the result.

    Examples
    --------
    >>> from sdp.problems import Allocation
    >>> blocks = [{"name": "Hips", "duration": 500}]
    >>> result = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks).solve()
    >>> result.value, result.optimal, result.to_dict()["policy"], len(result.table())
    (1020.0, True, 'optimal', 1)
    """

    _measure: ClassVar[str] = _COST

    policy: str
    value: float
    optimal: bool
    stderr: float | None = None
    notes: tuple[str, ...] = ()

    @abstractmethod
    def table(self) -> Table:
        """Lay out the policy or plan.

        Returns
        -------
        DataFrame
            A DataFrame, which `--csv` saves.

        Examples
        --------
        >>> from sdp.problems import Allocation
        >>> blocks = [{"name": "Hips", "duration": 500}]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> len(day.solve().table())
        1
        """

    @abstractmethod
    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the policy or plan.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes or ndarray
            The axes that were drawn on.

        Examples
        --------
        >>> from sdp.problems import Allocation
        >>> blocks = [{"name": "Hips", "duration": 500}]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> day.solve().plot().figure.savefig("plan.png")
        """

    def to_dict(self) -> dict[str, Any]:
        """Give the result as `--json` prints it.

        Returns
        -------
        dict
            A dictionary of plain numbers, text and lists.

        Examples
        --------
        >>> from sdp.problems import Allocation
        >>> blocks = [{"name": "Hips", "duration": 500}]
        >>> day = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks)
        >>> day.solve().to_dict()["value"]
        1020.0
        """
        common = {"policy": self.policy, "value": self.value, "optimal": self.optimal}
        simulated = {} if self.stderr is None else {"stderr": self.stderr}
        return {**common, **simulated, **self._details(), "notes": list(self.notes)}

    def _details(self) -> dict[str, Any]:
        """The problem's own JSON keys."""
        return {}

    def _policy_shown(self) -> str:
        """A search for the optimum that ends without a proof must not pass for the optimum."""
        unproved = self.policy == "optimal" and not self.optimal and self.stderr is None
        return "best found" if unproved else self.policy

    def _summary(self) -> list[str]:
        """The lines above the table."""
        if self.stderr is None:
            figure = f"{self.value:.11g}"
        else:
            figure = f"{self.value:.6g} +/- {1.96 * self.stderr:.3g} (simulated, 95% interval)"
        proved = " (optimal)" if self.optimal and self.policy != "optimal" else ""
        return [f"Policy: {self._policy_shown()}{proved}", f"{self._measure}: {figure}"]

    def __repr__(self) -> str:
        return with_notes("\n".join(self._summary()), self.table(), self.notes)

    def _repr_html_(self) -> str:
        return html_with_notes(self._summary(), self.table(), self.notes)


class Problem(ABC):
    """A frozen dataclass with the fields of its problem file, and four verbs.

    Options are keyword-only. The command line passes on those of its flags that a verb names.
    """

    @abstractmethod
    def policies(self) -> list[str]:
        """The names of the policies that apply."""

    @abstractmethod
    def solve(self) -> Result:
        """The optimal policy, or the best heuristic when the problem is too large."""

    @abstractmethod
    def evaluate(self, policy: Any) -> Result:
        """The result of one policy."""

    @abstractmethod
    def compare(self) -> Table:
        """Every policy that applies, as `ranking` lays them out."""


def ranking(
    results: Iterable[Result],
    *,
    measure: str = _COST,
    maximise: bool = False,
    notes: Iterable[str] = (),
) -> Table:
    """A row per result, best first, with its gap to the optimum or else to the best.

    `attrs["notes"]` holds `notes`, and `attrs["measure"]` says what the values are.
    """
    from sdp._support.estimates import gap_between
    from sdp._support.frame import Table

    sign = -1 if maximise else 1
    ranked = sorted(results, key=lambda result: (not result.optimal, sign * result.value))
    best = ranked[0].value
    rows = []
    for result in ranked:
        rows.append(
            {
                "policy": result.policy,
                "value": result.value,
                "stderr": math.nan if result.stderr is None else result.stderr,
                **gap_between(result.value, best, sign),
                "optimal": result.optimal,
            }
        )
    table = Table(rows)
    if table["stderr"].isna().all():
        del table["stderr"]
    unproved = [] if ranked[0].optimal else ["No optimum is proved: gaps are to the best policy."]
    table.attrs.update(notes=[*unproved, *notes], measure=measure)
    return table
