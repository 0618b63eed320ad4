"""A model whose transitions are matrices: a Decide over `action`, then a Chance of `next_state`.

The matrices already are the tables, so no function is called to solve it.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sdp._bellman.table import Table
from sdp._bellman.table_operator import StepTable
from sdp._functions.arguments import Vectorised
from sdp._model.laws import NEGATIVE_TOLERANCE, SUM_TOLERANCE
from sdp._model.model import Model, spec_of, with_spec
from sdp._model.outcomes import Branches, Source, entries_of
from sdp._model.steps import Chance, Decide
from sdp._space.batch import Batch
from sdp._space.domains import Domain
from sdp._space.layout import Layout
from sdp._support.errors import ModelError, assignments
from sdp._support.kernel import kernel


@dataclasses.dataclass(frozen=True, eq=False)
class Matrix:
    """The next state's law. Row r = action * S + state has entries `starts[r]:starts[r + 1]`."""

    starts: np.ndarray  # (A * S + 1,) int64
    successor: np.ndarray | None  # (entries,) uint32; None for a dense matrix
    probability: np.ndarray  # (entries,) float64, ours to scale
    payoff: np.ndarray | None = None  # (entries,) where it depends on the next state
    tolerance: float = SUM_TOLERANCE

    @cached_property
    def totals(self) -> np.ndarray:
        """Each row's sum as given. Taking it scales the rows that are within rounding of 1."""
        return _normalise(self.starts, self.probability, self.tolerance)

    def table(self, sign: float) -> Table:
        rows = len(self.starts) - 1
        cost = np.zeros(rows)
        if self.payoff is not None:
            row = np.repeat(np.arange(rows), np.diff(self.starts))
            cost += np.bincount(row, sign * self.payoff * self.probability, rows)
        return Table(0, self.starts, cost, self.successor, self.probability)


@kernel(fastmath={"reassoc"})
def _normalise(starts: Any, probability: Any, tolerance: float) -> Any:
    totals = np.empty(len(starts) - 1)
    for row in range(len(totals)):
        entries = probability[starts[row] : starts[row + 1]]
        total, negatives = 0.0, 0
        for k in range(len(entries)):
            total += entries[k]
            negatives += entries[k] < -NEGATIVE_TOLERANCE
        totals[row] = np.nan if negatives else total
        # A row that is wrong is either refused or never used, so it is blanked.
        valid = abs(totals[row] - 1) <= tolerance
        for k in range(len(entries)):
            entries[k] = max(entries[k], 0.0) / total if valid else 0.0
    return totals


@kernel
def _allowed_entries(costs: Any) -> Any:
    states, actions = costs.shape
    starts, count = np.zeros(states + 1, np.int64), np.count_nonzero(costs < np.inf)
    cost, successor = np.empty(count), np.empty(count, np.uint32)
    option, entry = np.empty(count, np.int32), 0
    for state in range(states):
        for action in range(actions):
            if costs[state, action] < np.inf:
                cost[entry], option[entry] = costs[state, action], action
                successor[entry] = action * states + state
                entry += 1
        starts[state + 1] = entry
    return starts, cost, successor, option


class _NextState(Source):
    names, reads = ("next_state",), ("state", "action")

    def __init__(self, states: Domain, matrices: Sequence[Matrix]) -> None:
        self.domains, self._states, self._matrices = (states,), states, matrices

    def branch(self, batch: Batch) -> Branches:
        matrix, size = _at(self._matrices, batch.t), self._states.size
        parent, entry = entries_of(
            matrix.starts, batch.codes["action"] * size + batch.codes["state"]
        )
        branches = batch.take(parent)
        codes = entry % size if matrix.successor is None else matrix.successor.take(entry)
        branches.set("next_state", self._states, codes.astype(np.int64))
        if matrix.payoff is not None:
            branches.notes["payoff"] = matrix.payoff.take(entry)
        return Branches(branches, parent, matrix.probability.take(entry))

    def fanout(self, batch: Batch) -> int | None:
        matrix = _at(self._matrices, batch.t)
        return self._states.size if matrix.successor is None else None


class _ReadyTables:
    """The two tables of each stage, made when first asked for."""

    def __init__(
        self, model: Model, matrices: Sequence[Matrix], costs: Sequence[np.ndarray]
    ) -> None:
        self._spec, self._matrices, self._costs = spec_of(model), matrices, costs
        self._made: dict[Any, StepTable] = {}

    def __call__(self, t: int, state: Layout) -> list[StepTable]:
        decide, chance = self._spec.steps
        pairs = Layout([*decide.options.axes, *state.axes])
        key, matrix = t if len(self._costs) > 1 else 0, _at(self._matrices, t)
        if key not in self._made:
            starts, cost, successor, option = _allowed_entries(self._costs[key])
            self._made[key] = StepTable(
                decide.label,
                before=state,
                after=pairs,
                rows=state,
                options=decide.options,
                blocks=[Table(0, starts, cost, successor, option=option)],
            )
        if matrix not in self._made:
            table = matrix.table(-1 if self._spec.maximise else 1)
            self._made[matrix] = StepTable(
                chance.label, before=pairs, after=state, rows=pairs, blocks=[table]
            )
        return [self._made[key], self._made[matrix]]


def matrix_model(
    states: Domain,
    actions: Domain,
    matrices: Sequence[Matrix],
    costs: Sequence[np.ndarray],
    *,
    maximise: bool,
    horizon: Any,
    discount: float,
    terminal: Any = None,
    average: bool = False,
) -> Model:
    """`matrices` and `costs` hold one item, or one per stage.

    Costs are (S, A), with rewards negated, and infinite where an action is not allowed.
    """
    timed = max(len(matrices), len(costs)) > 1
    for t in range(horizon if timed else 1):
        _check_rows(_at(matrices, t), _at(costs, t), states, actions, t if timed else None)
    sign, payoff = (-1.0, "reward") if maximise else (1.0, "cost")

    def cost_of(batch: Batch) -> np.ndarray:
        return _at(costs, batch.t)[batch.codes["state"], batch.codes["action"]]

    reads = ("t", "state", "action") if timed else ("state", "action")
    on_choice: dict[str, Any] = {
        "allowed": Vectorised(lambda batch: cost_of(batch) < np.inf, reads),
        payoff: Vectorised(lambda batch: sign * cost_of(batch), reads),
    }
    on_outcome: dict[str, Any] = {
        "then": {"state": Vectorised(lambda batch: batch.values("next_state"), ("next_state",))}
    }
    if matrices[0].payoff is not None:
        on_outcome[payoff] = Vectorised(lambda batch: batch.notes["payoff"], reads)
    at_end: dict[str, Any] = {f"terminal_{payoff}": terminal}
    model = Model(
        horizon=horizon,
        state={"state": states},
        steps=[
            Decide({"action": actions}, **on_choice),
            Chance({"next_state": _NextState(states, matrices)}, **on_outcome),
        ],
        discount=discount,
        average=average,
        **at_end,
    )
    return with_spec(model, ready_tables=_ReadyTables(model, matrices, costs))


def _check_rows(
    matrix: Matrix, costs: np.ndarray, states: Domain, actions: Domain, t: int | None
) -> None:
    totals = matrix.totals.reshape(actions.size, states.size).T
    wrong = ~(np.abs(totals - 1) <= matrix.tolerance) & (costs < np.inf)
    if wrong.any():
        state, action = np.argwhere(wrong)[0]
        place = {"state": states.item(state), "action": actions.item(action)}
        total = totals[state, action]
        fault = "include a negative number or NaN" if np.isnan(total) else f"sum to {total:.10g}"
        raise ModelError(
            f"At {assignments(place if t is None else {'t': t, **place})}: the probabilities "
            f"{fault}. They must be 0 or more and sum to 1, wherever the action is allowed."
        )


def _at(items: Sequence[Any], t: int | None) -> Any:
    return items[t or 0] if len(items) > 1 else items[0]
