"""A table of thresholds that is also a policy."""

from __future__ import annotations

import html
from collections.abc import Callable
from typing import Any, ClassVar

import pandas as pd

from sdp import Model
from sdp._interface import ModelChoice, Vectorised
from sdp._support.errors import ModelError
from sdp._support.frame import Table, as_text, has_named_index
from sdp.policies._thresholds.display import displayed
from sdp.policies._thresholds.follow import Follower
from sdp.policies._thresholds.origin import Origin


class ThresholdTable(Table):
    """A DataFrame of threshold rules that also serves as a policy.

    `thresholds` returns one, and `evaluate`, `simulate` and `compare` take it. You can edit its
    cells first, to find what a rounder rule would cost. Any other choice in the model is made as
    the solution makes it. When the table is printed, a run of equal stages takes one line.

    Examples
    --------
    >>> import sdp
    >>> from sdp.policies import thresholds
    >>> order = sdp.Decide({"order": range(9)}, cost=lambda x, order: abs(x + order - 5))
    >>> shop = sdp.Model(horizon=2, state={"x": range(9)}, steps=[order])
    >>> table = thresholds(sdp.solve(shop), along="x")
    >>> table["target"].tolist()
    [5, 5]
    >>> sdp.evaluate(shop, table.assign(target=4)).value(0, x=0)
    2.0
    """

    _metadata: ClassVar[list[str]] = ["_origin"]
    _origin: Origin | None = None

    def __init__(self, *arguments: Any, origin: Origin | None = None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        if origin is not None:
            self._origin = origin

    @property
    def _constructor(self) -> Callable[..., ThresholdTable]:
        return ThresholdTable

    def source(self) -> Origin:
        """Say what the table was made from.

        Returns
        -------
        object
            A record whose `along` is as it was given to `thresholds`, and whose `headings` map each
            variable that the threshold depends on to its column.

        Examples
        --------
        >>> import sdp
        >>> from sdp.policies import thresholds
        >>> step = sdp.Decide({"go": [0, 1]}, reward=lambda x, y, go: go * (x - y - 0.5))
        >>> model = sdp.Model(horizon=1, state={"x": range(4), "y": range(2)}, steps=[step])
        >>> origin = thresholds(sdp.solve(model), along="x").source()
        >>> origin.along, origin.headings
        ('x', {'y': 'y'})
        """
        if self._origin is None:
            raise ModelError(
                "This table has lost its link to a solution. Use one from thresholds()."
            )
        return self._origin

    def failures(self) -> Table:
        """List each state in which the rule, as it was found, is not optimal.

        Returns
        -------
        Table
            A DataFrame with a row for each such state. It gives the action of the `rule`, the
            `best` action, and the `regret`, which is what one step of the rule loses there.

        Examples
        --------
        >>> import sdp
        >>> from sdp.policies import thresholds
        >>> gain = [0, 5, 5, -1, 5, 5]
        >>> step = sdp.Decide({"go": [0, 1]}, reward=lambda x, go: go * (gain[x] - 0.5))
        >>> best = sdp.solve(sdp.Model(horizon=1, state={"x": range(6)}, steps=[step]))
        >>> thresholds(best, along="x").failures()
           t  x  rule  best  regret
        0  0  3     1     0     1.5
        """
        return self.source().failures.copy()

    def repairs(self) -> Table:
        """List the rows whose rule asks for an action that is not allowed.

        The nearest allowed action is then taken instead, which is called a repair.

        Returns
        -------
        Table
            A DataFrame with each such row, as it was found. It gives the number of `states` that
            need a repair and, for one `example`, the action of the `rule` and the one that is
            `taken`.

        Examples
        --------
        >>> import sdp
        >>> from sdp.policies import thresholds
        >>> sell = sdp.Decide(
        ...     {"sell": range(5)},
        ...     allowed=lambda sell, asked: sell <= asked,
        ...     cost=lambda x, sell: abs(x - sell - 2),
        ... )
        >>> model = sdp.Model(horizon=1, state={"x": range(5), "asked": [1, 4]}, steps=[sell])
        >>> thresholds(sdp.solve(model), along="x", by=[]).repairs()
           t  states       example  rule  taken
        0  0       1  x=4, asked=1     2      1
        """
        repairs = self.source().repairs
        if repairs is None:
            raise ModelError("This table is from an older version. Call thresholds() again.")
        return repairs.copy()

    def step_table(self) -> Table:
        """List where the action changes, in the rows whose kind is `rises`, `falls` or `varies`.

        Returns
        -------
        Table
            A DataFrame with a row for each stretch `from` one value `to` another, and the action
            that is taken on it.

        Examples
        --------
        >>> import sdp
        >>> from sdp.policies import thresholds
        >>> fare = sdp.Decide({"fare": [10, 20, 40]}, cost=lambda x, fare: abs(fare - 48 / x))
        >>> best = sdp.solve(sdp.Model(horizon=1, state={"x": range(1, 7)}, steps=[fare]))
        >>> thresholds(best, along="x").step_table()
           t  from  to  fare
        0  0     1   1    40
        1  0     2   3    20
        2  0     4   6    10
        """
        origin = self.source()
        empty = Table(columns=[*origin.keys, "from", "to", origin.choice.name])
        return empty if origin.steps is None else origin.steps.copy()

    def with_rows(self, rows: pd.DataFrame) -> ThresholdTable:
        """Make the same kind of policy from other rows.

        Parameters
        ----------
        rows : DataFrame
            Rows with this table's columns, such as its CSV file read back after editing.

        Returns
        -------
        ThresholdTable
            A table of those rows that serves as a policy.

        Examples
        --------
        >>> import io, pandas, sdp
        >>> from sdp.policies import thresholds
        >>> order = sdp.Decide({"order": range(9)}, cost=lambda x, order: abs(x + order - 5))
        >>> shop = sdp.Model(horizon=1, state={"x": range(9)}, steps=[order])
        >>> table = thresholds(sdp.solve(shop), along="x")
        >>> edited = pandas.read_csv(io.StringIO(table.to_csv().replace(",5,", ",7,")))
        >>> sdp.evaluate(shop, table.with_rows(edited)).action(0, x=0)
        {'order': 7}
        """
        if not isinstance(rows, pd.DataFrame):
            raise ModelError("with_rows needs a DataFrame. For a file, use pandas.read_csv first.")
        return ThresholdTable(pd.DataFrame(rows).copy(), origin=self.source())

    def __repr__(self) -> str:
        shown = self._displayed()
        if shown is None:
            return super().__repr__()
        return "\n".join([as_text(shown[0]), "", *shown[1]]).rstrip()

    def _repr_html_(self) -> str | None:
        shown = self._displayed()
        if shown is None:
            return super()._repr_html_()
        lines, notes = shown
        page = lines.astype(object).where(lines.notna(), "").to_html(index=False, border=0)
        page += "".join(f"<div><small>{html.escape(note)}</small></div>" for note in notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{page}</div>'

    def _displayed(self) -> tuple[Table, list[str]] | None:
        """None for a frame that pandas has derived from the table, and that is no longer rules."""
        origin = self._origin
        if origin is None or self.empty or has_named_index(self) or not self.columns.is_unique:
            return None
        if not {*origin.keys, "kind"} <= set(self.columns):
            return None
        if not all(isinstance(kind, str) for kind in self["kind"]):
            return None
        try:
            return displayed(self, origin)
        except TypeError:  # a column of lists, say
            return None

    def __sdp_policy__(self, model: Model) -> dict[tuple[str, ...], Any]:
        origin = self.source()
        solution, own = origin.choice.solution, ModelChoice(model, origin.choice.name)
        if model.horizon == float("inf") and not origin.choice.moment.stationary:
            raise ModelError(
                "The table is for a finite horizon, and the model has none. Take the thresholds of "
                "a solution with an infinite horizon."
            )
        follower = Follower(pd.DataFrame(self), origin, own)
        # A given policy's later choices assume its own earlier ones, so they cannot fill in.
        others = own.others if solution.optimal else []
        policy: dict[tuple[str, ...], Any] = {(name,): solution for name in others}
        return {**policy, tuple(own.options.domains): Vectorised(follower.choose, ())}
