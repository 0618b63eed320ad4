"""A triage policy with its value, and the ways to read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sdp._errors import ModelError, listing
from sdp.problems import _fields
from sdp.problems._problem import Result
from sdp.problems.triage._policy import Policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp.policies._table import Table


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TriageResult(Result):
    """A policy for an incident. `value` is the expected number of survivors.

    Attributes:
        method: "markov", "ode", "general" or "simulation".
        error: An estimate of the absolute error in `value`. None if it was simulated.
        steps: How many time steps the solver chose. None if it needed none.
        runs: How many runs were simulated, if any.
    """

    _measure: ClassVar[str] = "Expected survivors"

    method: str
    error: float | None = None
    steps: int | None = None
    runs: int | None = None
    _chooser: Policy

    def action(self, t: float, /, **waiting: int) -> str:
        """The name of the class to treat when the server comes free at time `t`.

        Give the count that waits in each class, by name.
        """
        incident, time = self._chooser.incident, _fields.number(t, "t")
        counts = incident.counts_from(waiting)
        if missing := [group.name for group in incident.classes if group.name not in counts]:
            raise ModelError(
                f"Give the count that waits in each class; missing: {listing(missing)}."
            )
        row = np.array([counts[group.name] for group in incident.classes])
        if not row.any():
            raise ModelError("Nobody waits, so there is no action. Give a class a patient.")
        for group, count, present in zip(incident.classes, row, incident.may_be_alive(time)):
            if count and not present:
                raise ModelError(
                    f"Nobody of class {group.name!r} can still be alive at t={time:g}. "
                    "Give it a count of 0, or ask about an earlier time."
                )
        return incident.classes[self._chooser.choose_from(row[None], time)[0]].name

    def table(self) -> Table:
        raise NotImplementedError

    def plot(self, ax: Axes | None = None) -> Any:
        raise NotImplementedError
