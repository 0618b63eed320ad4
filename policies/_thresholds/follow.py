"""Following the rows of a threshold table, edited or not, as a policy."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sdp._interface import Batch, Domain, ModelChoice, column, positions_from
from sdp._support.errors import ModelError, listing, suggestion
from sdp.policies._thresholds.levels import LOWERS, RAISES, SETS, Levels, aims_of
from sdp.policies._thresholds.origin import (
    BANDS,
    DOWNWARD,
    KINDS,
    LIMITS,
    STAIRS,
    UPWARD,
    Origin,
    as_typed,
    key_part,
    keys_of,
)
from sdp.policies._thresholds.regret import coordinates, nearest
from sdp.policies._thresholds.subject import measured

_NEEDED = ("kind", "threshold", "target", "upper_threshold", "ceiling", "below", "above")
_OPTIONAL = ("cap", "cap_down", "steps")
_BRANCHES_AT_ONCE = 2**20


class Follower:
    """Makes the choices of `step` as `table` says."""

    def __init__(self, table: pd.DataFrame, origin: Origin, step: ModelChoice) -> None:
        self._origin, self._step, keys = origin, step, origin.keys
        self._domain = step.options.domains[origin.choice.name]
        found = pd.DataFrame(origin.found)
        missing = [name for name in (*keys, *_NEEDED) if name in found and name not in table]
        if missing:
            raise ModelError(f"The table lacks {listing(missing)}. Keep those columns to use it.")
        hidden = found[~origin.shown]
        cells = {
            name: np.concatenate([_cells(hidden, name, keys), _cells(table, name, keys)])
            for name in (*_NEEDED, *_OPTIONAL)
        }
        self._cells, rows = cells, [*keys_of(hidden, keys), *keys_of(table, keys)]
        self._numbers = {key: k for k, key in enumerate(rows)}
        for kind in set(cells["kind"]) - set(KINDS):
            raise ModelError(f"The table has the kind {kind!r}. {suggestion(kind, KINDS)}")
        originals = {key: k for k, key in enumerate(keys_of(found, keys))}
        self._original = np.array([originals.get(key, -1) for key in rows], int)
        self._follow_edits({name: _cells(found, name, keys)[self._original] for name in cells})

    def _follow_edits(self, found: dict[str, np.ndarray]) -> None:
        """Some kinds have one number in two columns. An edit to either one must count."""
        cells, known = self._cells, self._original >= 0
        edited = {name: known & ~_same(cells[name], found[name]) for name in cells}
        kind = cells["kind"]
        self._gap = edited["threshold"] | np.isin(kind, ("(s, S)", BANDS[1]))
        self._gap_down = edited["upper_threshold"] | np.isin(kind, (*DOWNWARD, BANDS[1]))
        reserve = kind == "reserve"
        moved = reserve & edited["target"] & ~edited["threshold"]
        cells["threshold"][moved] = cells["target"][moved]
        kept = reserve & ~edited["target"]
        cells["target"][kept] = cells["threshold"][kept]
        kind[np.isin(kind, STAIRS) & ~pd.isna(cells["threshold"])] = LIMITS[0]
        changed = edited["below"] | edited["above"] | edited["steps"] & ~pd.isna(cells["steps"])
        if np.any(np.isin(kind, STAIRS) & (changed | ~known | edited["kind"])):
            raise ModelError(
                "A row that rises, falls or varies describes the solution, and cannot be edited. "
                "Give it a threshold, to take `below` up to there and `above` beyond."
            )

    def choose(self, batch: Batch) -> list[np.ndarray]:
        along = self._origin.along
        names = {*self._origin.headings, *[along] * isinstance(along, str)} - {"t"}
        for name in names - batch.codes.keys():
            raise ModelError(
                f"The table depends on {name!r}, which this model does not have there."
            )
        examples, which = batch.distinct(list(batch.codes))
        few = batch.take(examples)
        actions = coordinates(self._domain)[1]
        aims = actions[nearest(actions, self._aims(few))]
        decide = self._alone if len(self._step.options.domains) == 1 else self._with_others
        return [values.take(which) for values in decide(few, aims)]

    def _rows(self, batch: Batch) -> tuple[np.ndarray, np.ndarray]:
        """The rows that `batch` needs, and which of them each of its points has."""
        names = list(self._origin.headings)
        examples, which = batch.distinct(names)
        stage = (batch.t,) * ("t" in self._origin.keys)
        columns = [map(key_part, batch.values(name)[examples].tolist()) for name in names]
        keys = [(*stage, *values) for values in zip(*columns)] if names else [stage]
        rows = np.array([self._numbers.get(key, -1) for key in keys])
        if rows.min() < 0:
            place = int(examples[rows.argmin()])
            raise batch.fault(place, "the threshold table has no row for this. Add one.")
        return rows, which

    def _x(self, batch: Batch) -> tuple[np.ndarray, Domain | None]:
        along = self._origin.along
        if callable(along):
            return measured(self._origin.choice, along, batch).astype(float), None
        if along == "t":
            return np.full(batch.size, batch.t, float), None
        domain = self._origin.domain or batch.domains[along]
        return _coordinates(batch.values(along), domain), domain

    def _aims(self, batch: Batch) -> np.ndarray:
        """The value of the choice that each state aims at; for labels, its place in their list."""
        (rows, which), (x, domain) = self._rows(batch), self._x(batch)
        kind = self._cells["kind"][rows]

        def read(name: str, gap: float = np.nan, domain: Domain | None = domain) -> np.ndarray:
            cells = self._cells[name][rows]
            values = np.where(pd.isna(cells), gap, _coordinates(cells, domain))
            if name.endswith("threshold"):  # which must still cover its point, if a file rounded it
                values *= 1 + 1e-13 * np.sign(values)
            return values[which]

        def among(kinds: tuple[str, ...]) -> np.ndarray:
            return np.array([name in kinds for name in kind])[which]

        threshold, limit, stairs = read("threshold", -np.inf), among(LIMITS), among(STAIRS)
        aims = np.full(batch.size, np.nan)
        if limit.any():
            below, above = (read(side, domain=self._domain) for side in ("below", "above"))
            aims[limit] = np.where(x <= threshold, below, above)[limit]
        if stairs.any():
            aims[stairs] = self._stairs(self._original[rows][which][stairs], x[stairs])
        if not np.all(limit | stairs):
            up, down, band, target = among(UPWARD), among(DOWNWARD), among(BANDS), read("target")
            upper = np.where(down, threshold, read("upper_threshold", -np.inf))
            rule = Levels(
                np.where(self._gap[rows][which], threshold, np.inf),
                np.where(down, -np.inf, target),
                read("cap", np.inf),
                np.where(self._gap_down[rows][which], upper, -np.inf),
                np.select([down, band], [target, read("ceiling")], np.inf),
                np.where(down, read("cap", np.inf), read("cap_down", np.inf)),
            )
            moves, sense = rule.moves(x[:, None])[:, 0], self._origin.sense or RAISES
            moves[np.isnan(rule.target) | np.isnan(rule.ceiling)] = np.nan
            for where, usual in ((up, RAISES), (down, LOWERS), (band, sense)):
                aims[where] = aims_of(moves, x, SETS if sense == SETS else usual)[where]
        if np.isnan(aims).any():
            place = int(np.isnan(aims).argmax())
            raise batch.fault(place, "the table's row has a gap or an unknown value. Fill it in.")
        return aims

    def _stairs(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        assert self._origin.stairs is not None
        (ends, aims), listed = self._origin.stairs, self._origin.choice.domain
        aims = aims[np.searchsorted(ends, rows + 1j * np.nan_to_num(x))]
        return aims if listed.numeric else _coordinates(listed.take(aims.astype(int)), self._domain)

    def _alone(self, batch: Batch, aims: np.ndarray) -> list[np.ndarray]:
        order, actions = coordinates(self._domain)
        codes, size = order[nearest(actions, aims)], max(1, _BRANCHES_AT_ONCE // self._domain.size)
        refused = np.flatnonzero(~self._step.allowed(batch, codes))
        for first in range(0, len(refused), size):
            part = refused[first : first + size]
            parent, tried = np.divmod(np.arange(len(part) * len(order)), len(order))
            allowed = self._step.allowed(batch.take(part[parent]), tried)
            states, tried = part[parent[allowed]], tried[allowed]
            picked = self._nearest(states, tried, aims, np.zeros(len(states)))
            codes[states[picked]] = tried[picked]
        return [self._domain.take(codes)]

    def _with_others(self, batch: Batch, aims: np.ndarray) -> list[np.ndarray]:
        """The step's other choices are the best that go with this one."""
        choice, options = self._origin.choice, np.zeros(batch.size, np.int64)
        t, layout = 0 if choice.moment.stationary else batch.t or 0, choice.moment.options
        positions = positions_from(choice.moment.layout(t), batch)
        size = max(1, _BRANCHES_AT_ONCE // layout.size)
        for first in range(0, batch.size, size):
            costs = choice.option_costs(t, positions[first : first + size])
            state, option = np.nonzero(~np.isnan(costs))
            own = self._domain.locate(choice.domain.take(choice.codes(option))).codes
            picked = self._nearest(first + state, own, aims, costs[state, option])
            options[first + state[picked]] = option[picked]
        codes = layout.unravel(options)
        return [layout.domains[name].take(codes[name]) for name in self._step.options.domains]

    def _nearest(
        self, state: np.ndarray, codes: np.ndarray, aims: np.ndarray, costs: np.ndarray
    ) -> np.ndarray:
        """For each state, its entry nearest to the aim; the lower on a tie, then the cheaper."""
        at = _coordinates(self._domain.take(codes), self._domain)
        order = np.lexsort((costs, at, np.abs(at - aims[state]), state))
        return order[np.unique(state[order], return_index=True)[1]]


def _cells(table: pd.DataFrame, name: str, keys: list[str]) -> np.ndarray:
    """A column of the rule as objects, with None for a gap."""
    if name not in table or name in keys:
        return np.full(len(table), None, object)
    cells = np.fromiter(map(as_typed, table[name].tolist()), object, len(table))
    cells[pd.isna(cells)] = None
    return cells


def _same(cells: np.ndarray, originals: np.ndarray) -> np.ndarray:
    """A number may lose its last digits on the way through a file."""
    return np.array(
        [
            abs(a - b) <= 1e-12 * abs(b) if type(a) is type(b) is float and a != b else a == b
            for a, b in zip(cells, originals)
        ],
        bool,
    )


def _coordinates(values: np.ndarray, domain: Domain | None) -> np.ndarray:
    """Numbers as they are, and labels by their place in the list; NaN for a gap."""
    if domain is not None and not domain.numeric:
        codes = domain.locate(column(values.tolist())).codes
        return np.where(codes < 0, np.nan, codes)
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        raise ModelError("The threshold table has text where it needs a number. Mend it.") from None
