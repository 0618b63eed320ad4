"""A triage policy with its value, and the ways to read it."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from sdp._support.errors import ModelError, listing
from sdp.problems._core import fields as _fields
from sdp.problems._core.problem import Result
from sdp.problems.triage._inputs import NOT_CLINICAL, TIME
from sdp.problems.triage._policy import Policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp._support.frame import Table

At = Mapping[str, Any] | None

MEASURE = "Expected survivors"
_ROWS_SHOWN = 36
_MOST_CLASSES_SHOWN = 8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TriageResult(Result):
    """A policy for an incident. `value` is the expected number of survivors.

    Attributes
    ----------
    method : str
        "markov", "ode", "general" or "simulation".
    error : float or None
        An estimate of the absolute error in `value`. None if it was simulated.
    steps : int or None
        How many time steps the solver chose. None if it needed none.
    runs : int or None
        How many runs were simulated, if any.

    Examples
    --------
    >>> from sdp.problems import load
    >>> best = load("examples/problems/triage-constant.toml").solve()
    >>> best.action(0, delayed=1, immediate=1)
    'immediate'
    >>> best.thresholds(at={"immediate": 1})["exact"].tolist()
    [True]
    """

    _measure: ClassVar[str] = MEASURE

    method: str
    error: float | None = None
    steps: int | None = None
    runs: int | None = None
    _chooser: Policy

    def action(self, t: float, /, **waiting: int) -> str:
        """The name of the class to treat when the server comes free at time `t`.

        Parameters
        ----------
        t : float
            The time since the incident.
        **waiting
            The count that waits in each class, by name.

        Returns
        -------
        str
            The name of a class that has a patient waiting.

        Examples
        --------
        >>> from sdp.problems import load
        >>> best = load("examples/problems/triage-constant.toml").solve()
        >>> best.action(0, delayed=1, immediate=1)
        'immediate'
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

    def thresholds(self, along: str | None = None, at: At = None) -> Table:
        """The switching curve, as `sdp.policies.thresholds` finds it.

        There is a row for each time and each count of the other classes. The policy treats the
        class in `below` while `along` is at most `threshold`, and the class in `above` beyond.
        Where that does not describe the whole row, `exact` is false and `fails_at` names a state.

        Parameters
        ----------
        along : str, optional
            A class, by default the first; or `"t"`.
        at : mapping or None
            A value, or a list or range of them, for `"t"` or any class. By default every count, and
            a few round times if the policy depends on the time.

        Returns
        -------
        DataFrame
            A DataFrame of those rows.

        Examples
        --------
        >>> from sdp.problems import load
        >>> best = load("examples/problems/triage-constant.toml").solve()
        >>> best.thresholds(at={"immediate": 1})["exact"].tolist()
        [True]
        """
        from sdp.problems.triage import _reading

        return _reading.thresholds(self._chooser, along, at)

    def policy_map(
        self, x: str | None = None, y: str | None = None, at: At = None, ax: Any = None
    ) -> Any:
        """Colour each state by the class treated, and return the axes: an array for several panels.

        Parameters
        ----------
        x : str, optional
            The class across, or `"t"`. By default the first class.
        y : str, optional
            The class up, or `"t"`. By default the second.
        at : mapping or None
            Values for the others, which are by default as at time 0. A list makes a panel for each
            of its values. A list for `x` or `y` sets that axis.
        ax : Axes
            The axes to draw on, one per panel.

        Returns
        -------
        Axes or ndarray
            The axes.

        Examples
        --------
        >>> from sdp.problems import load
        >>> best = load("examples/problems/triage-constant.toml").solve()
        >>> best.policy_map(x="immediate", y="delayed").get_xlabel()
        'immediate waiting'
        """
        from sdp.problems.triage import _plots

        return _plots.policy_map(self._chooser, x, y, at, ax)

    def table(self) -> Table:
        """Lay out the switching curve.

        Returns
        -------
        DataFrame
            The rows of `thresholds()`; in a very large incident, those of the lower counts only.

        Examples
        --------
        >>> from sdp.problems import load
        >>> best = load("examples/problems/triage-constant.toml").solve()
        >>> bool(best.table()["exact"].all())
        True
        """
        from sdp.problems.triage import _reading

        return _reading.thresholds(self._chooser, None, None, self._table_limit())

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw `policy_map()`, with a panel for each of a few times if the time matters.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw time 0 on. By default a new figure is made.

        Returns
        -------
        Axes or ndarray
            The axes, or an array of them for several panels.

        Examples
        --------
        >>> from sdp.problems import load
        >>> best = load("examples/problems/triage-constant.toml").solve()
        >>> best.plot().figure.savefig("triage.png")
        """
        from sdp.problems.triage import _plots, _reading

        policy = self._chooser
        several = ax is None and not policy.stationary and len(policy.incident.classes) > 1
        at = {TIME: _reading.usual_times(policy)} if several else None
        return _plots.policy_map(policy, None, None, at, ax, _reading.usual_limit(policy, 2))

    def __policy__(self) -> Policy:
        """The policy as the solvers take it, so that another incident can evaluate it."""
        return self._chooser

    def _table_limit(self) -> int | None:
        from sdp.problems.triage import _reading

        return _reading.usual_limit(self._chooser, len(self._chooser.incident.classes))

    def _first(self) -> str | None:
        classes = self._chooser.incident.classes
        counts = {group.name: group.count for group in classes}
        return self.action(0, **counts) if any(counts.values()) else None

    def _details(self) -> dict[str, Any]:
        known = {"error": self.error, "steps": self.steps, "runs": self.runs}
        known = {key: value for key, value in known.items() if value is not None}
        return {"method": self.method, **known, "first": self._first()}

    def _summary(self) -> list[str]:
        policy, value = super()._summary()
        if self.steps:
            value = (
                f"{self._measure}: {self.value:.7g} "
                f"(estimated error {self.error:.1g}, from {self.steps:,} time steps)"
            )
        patients, first = self._chooser.incident.patients, self._first()
        return [
            NOT_CLINICAL,
            policy,
            value,
            f"Patients: {patients:,}" + (f". Treated first: {first}" if first else ""),
        ]

    def __repr__(self) -> str:
        """Only the first rows at time 0: later times would each take another solve."""
        from sdp._support.frame import as_text
        from sdp.problems.triage import _reading

        incident, limit = self._chooser.incident, self._table_limit()
        paragraphs = [f"Note: {note}" for note in self.notes]
        parts = ["\n".join(self._summary()), *(textwrap.fill(text, 100) for text in paragraphs)]
        if 1 < len(incident.classes) <= _MOST_CLASSES_SHOWN:
            if order := _reading.priority_at_start(self._chooser, limit):
                advice = f"Treat {', then '.join(map(repr, order))}, whatever the counts"
                advice += f" up to {limit}." if limit else "."
                if not self._chooser.stationary:
                    advice += " This is time 0; table() or --csv gives later times too."
                return "\n\n".join([*parts, textwrap.fill(advice, 100)])
            table = _reading.thresholds(self._chooser, None, {TIME: 0}, limit)
            caption = (
                f"Treat the class under `below` while at most `threshold` of "
                f"{incident.classes[0].name!r} wait. With more, or no threshold, treat the class "
                "under `above`."
            )
            if limit:
                caption += f" The table covers counts up to {limit}."
            if len(table) > _ROWS_SHOWN:
                caption += " These are its first rows; table() or --csv gives the rest."
            elif not self._chooser.stationary:
                caption += " This is time 0; table() or --csv gives later times too."
            parts += [textwrap.fill(caption, 100), as_text(table.head(_ROWS_SHOWN))]
        return "\n\n".join(parts)
