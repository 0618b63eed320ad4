"""A table of thresholds that is also a policy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from sdp import Model
from sdp._interface import Batch, Domain, ModelChoice, Vectorised, column, positions_from
from sdp._support.errors import ModelError, listing, suggestion
from sdp._support.frame import Table
from sdp.policies._thresholds.fit import nearest
from sdp.policies._thresholds.regret import Choice, coordinates

COLUMNS = ("kind", "threshold", "target", "below", "above", "exact", "regret", "fails_at")
_LIMITS = ("control limit", "switching curve", "constant")
_KINDS = (*_LIMITS, "order-up-to", "(s, S)", "reserve", "draw-down")
_BRANCHES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Origin:
    """What a table was made from."""

    choice: Choice
    along: str
    headings: dict[str, str]  # the column of each variable that the threshold depends on
    found: pd.DataFrame  # every row, before any edit
    shown: np.ndarray  # false for the rows left out because none of their states counts
    failures: Table


class ThresholdTable(Table):
    """What `thresholds` returns: a DataFrame that also serves as a policy.

    Its cells may be edited first, to price a rounder rule. Any other choice in the model is made as
    the solution makes it.
    """

    _metadata: ClassVar[list[str]] = ["_origin"]
    _origin: Origin | None = None

    @property
    def _constructor(self) -> Callable[..., ThresholdTable]:
        return ThresholdTable

    def failures(self) -> Table:
        """Each state where the rule as found is not optimal, with both actions and the regret."""
        return self._source().failures.copy()

    def with_rows(self, rows: pd.DataFrame) -> ThresholdTable:
        """The same kind of policy with other `rows`, such as this table's CSV after editing."""
        table = ThresholdTable(rows.copy())
        table._origin = self._source()
        return table

    def _source(self) -> Origin:
        if self._origin is None:
            raise ModelError(
                "This table has lost its link to a solution. Use one from thresholds()."
            )
        return self._origin

    def _as_policy(self, model: Model) -> dict[tuple[str, ...], Any]:
        origin = self._source()
        name, solution = origin.choice.name, origin.choice.solution
        own = ModelChoice(model, name)
        rule = _Rule(pd.DataFrame(self), origin, own)
        # A given policy's later choices assume its own earlier ones, so they cannot fill in.
        policy: dict[tuple[str, ...], Any] = {
            (n,): solution for n in own.others if solution.optimal
        }
        return {**policy, tuple(own.options.domains): Vectorised(rule.choose, ())}


class _Rule:
    def __init__(self, table: pd.DataFrame, origin: Origin, step: ModelChoice) -> None:
        self._origin, self._step = origin, step
        self._domain = step.options.domains[origin.choice.name]
        keys = ["t", *origin.headings.values()]
        needed = [*keys, *(name for name in COLUMNS[:5] if name in origin.found)]
        missing = [name for name in needed if name not in table]
        if missing:
            raise ModelError(f"The table lacks {listing(missing)}. Keep those columns to use it.")
        hidden = origin.found[~origin.shown]
        parts = [part[needed].astype(object) for part in (hidden, table) if len(part)]
        self._rows = pd.concat(parts or [table], ignore_index=True)
        self._numbers = {key: k for k, key in enumerate(zip(*(self._rows[name] for name in keys)))}
        for kind in set(self._rows["kind"]) - set(_KINDS):
            raise ModelError(f"The table has the kind {kind!r}. {suggestion(kind, _KINDS)}")

        if "below" not in needed:
            self._follow_edits(keys)

    def _follow_edits(self, keys: list[str]) -> None:
        """Two kinds have one number in two columns. An edit to either one must count."""
        found, rows = self._origin.found.astype(object), self._rows
        for key, threshold, target in zip(
            zip(*(found[k] for k in keys)), found["threshold"], found["target"]
        ):
            if key not in self._numbers:
                continue
            row = self._numbers[key]
            moved = not _same(rows.at[row, "threshold"], threshold)
            if rows.at[row, "kind"] == "order-up-to" and moved:
                rows.at[row, "kind"] = "(s, S)"
            elif rows.at[row, "kind"] == "reserve" and not _same(rows.at[row, "target"], target):
                rows.at[row, "kind"] = "draw-down"
                if not moved:
                    rows.at[row, "threshold"] = rows.at[row, "target"]

    def choose(self, batch: Batch) -> list[np.ndarray]:
        for name in {self._origin.along, *self._origin.headings} - batch.codes.keys():
            raise ModelError(
                f"The table depends on {name!r}, which this model does not have there."
            )
        examples, which = batch.distinct(list(batch.codes))
        few = batch.take(examples)
        aims = self._aims(few)
        chosen = (
            self._alone(few, aims)
            if len(self._step.options.domains) == 1
            else self._with_others(few, aims)
        )
        return [values.take(which) for values in chosen]

    def _aims(self, batch: Batch) -> np.ndarray:
        """The coordinate of the action that each state aims at."""
        keys = zip(
            [batch.t] * batch.size, *(batch.values(n).tolist() for n in self._origin.headings)
        )
        numbers = np.array([self._numbers.get(key, -1) for key in keys])
        if numbers.min() < 0:
            raise batch.fault(
                int(numbers.argmin()), "the threshold table has no row for this. Add one."
            )
        used, row = np.unique(numbers, return_inverse=True)
        rows, domain = self._rows.iloc[used], batch.domains[self._origin.along]
        x = _coordinates(batch.values(self._origin.along), domain)
        threshold = np.nan_to_num(_coordinates(rows["threshold"], domain), nan=-np.inf)[row]
        first, kind = x <= threshold, rows["kind"].to_numpy(str)[row]
        if "below" in rows:
            below, above = (
                _coordinates(rows[side], self._domain)[row] for side in ("below", "above")
            )
            aims = np.where(first, below, above)
        else:
            target = _coordinates(rows["target"], domain)[row]
            forms = {
                "order-up-to": target - x,
                "(s, S)": np.where(first, target - x, 0),
                "reserve": x - threshold,
                "draw-down": np.where(first, 0, x - target),
            }
            aims = np.maximum(
                np.select([kind == name for name in forms], list(forms.values()), np.nan), 0
            )
        if np.isnan(aims).any():
            raise batch.fault(
                int(np.isnan(aims).argmax()), "the table's row has a gap. Fill it in."
            )
        actions = coordinates(self._domain)[1]
        return actions[nearest(actions, aims)]

    def _alone(self, batch: Batch, aims: np.ndarray) -> list[np.ndarray]:
        order, actions = coordinates(self._domain)
        codes, size = order[nearest(actions, aims)], max(1, _BRANCHES_AT_ONCE // self._domain.size)
        refused = np.flatnonzero(~self._step.allowed(batch, codes))
        for first in range(0, len(refused), size):
            part = refused[first : first + size]
            parent, allowed = np.divmod(np.arange(len(part) * len(order)), len(order))
            kept = self._step.allowed(batch.take(part[parent]), allowed)
            parent, allowed = parent[kept], allowed[kept]
            picked = self._nearest(part[parent], allowed, aims, np.zeros(len(parent)))
            codes[part[parent[picked]]] = allowed[picked]
        return [self._domain.take(codes)]

    def _with_others(self, batch: Batch, aims: np.ndarray) -> list[np.ndarray]:
        """The step's other choices are the best that go with this one."""
        assert batch.t is not None
        choice = self._origin.choice
        layout, options = choice.moment.options, np.zeros(batch.size, np.int64)
        costs = choice.costs(batch.t, positions_from(choice.moment.layout(batch.t), batch))
        state, option = np.nonzero(~np.isnan(costs))
        own = self._domain.locate(choice.domain.take(choice.codes(option))).codes
        picked = self._nearest(state, own, aims, costs[state, option])
        options[state[picked]] = option[picked]
        codes = layout.unravel(options)
        return [layout.domains[name].take(codes[name]) for name in self._step.options.domains]

    def _nearest(
        self, state: np.ndarray, codes: np.ndarray, aims: np.ndarray, costs: np.ndarray
    ) -> np.ndarray:
        """For each state, its entry nearest to the aim; the lower on a tie, then the cheaper."""
        at = _coordinates(self._domain.take(codes), self._domain)
        order = np.lexsort((costs, at, np.abs(at - aims[state]), state))
        return order[np.unique(state[order], return_index=True)[1]]


def _same(cell: Any, original: Any) -> bool:
    gaps = pd.isna(cell), pd.isna(original)
    return all(gaps) if any(gaps) else bool(cell == original)


def _coordinates(values: Any, domain: Domain) -> np.ndarray:
    """Numbers as they are, and labels by their place in the list; NaN for a gap."""
    if isinstance(values, pd.Series):
        values = column(
            [np.nan if gap and domain.numeric else v for v, gap in zip(values, values.isna())]
        )
    if not domain.numeric:
        codes = domain.locate(values).codes
        return np.where(codes < 0, np.nan, codes)
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        raise ModelError("The threshold table has text where it needs a number. Mend it.") from None
