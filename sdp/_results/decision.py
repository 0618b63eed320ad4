"""What a solution does at one moment of choice within a stage."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._compiler.graph import TIE
from sdp._lowering.spreading import GRID_REMEDY
from sdp._results.record import Record
from sdp._space.domains import Domain
from sdp._space.layout import Layout
from sdp._space.points import positions_of
from sdp._support.display import Described
from sdp._support.errors import ModelError, assignments, listing

if TYPE_CHECKING:
    import pandas as pd

_MOST_PATHS = 5 * 10**6


class Decision(Described):
    """One moment of choice within a stage, as `Solution.decision` returns it.

    It covers `Decide` steps that follow one another with no chance between them. Its state is the
    model's as it stands at that moment, together with any earlier choice or outcome of the stage
    that is yet to be read.

    Examples
    --------
    >>> import sdp
    >>> steps = [
    ...     sdp.Decide({"insure": [False, True]}, cost=lambda insure: 3 * insure),
    ...     sdp.Chance({"damage": {0: 0.5, 10: 0.5}}),
    ...     sdp.Decide(
    ...         {"repair": [False, True]},
    ...         cost=lambda insure, damage, repair: 8 * (not insure) if repair else damage,
    ...     ),
    ... ]
    >>> best = sdp.solve(sdp.Model(horizon=1, state={"car": [1]}, steps=steps))
    >>> best.decision("repair").action(0, car=1, insure=True, damage=10)
    {'repair': True}
    """

    def __init__(self, record: Record, run: range) -> None:
        self._record, self._run = record, run
        self._domains, self._variables = record.domains(run), record.variables(run.start)

    def action(self, t: int | None = None, /, **state: Any) -> dict[str, Any]:
        """Give the choices to make in one state.

        Parameters
        ----------
        t : int, optional
            The stage. Leave it out if the horizon is infinite.
        **state
            The value of each state variable at this moment, and of each earlier choice or outcome
            of the stage that is yet to be read.

        Returns
        -------
        dict
            Each choice's value, by name.

        Examples
        --------
        >>> import sdp
        >>> damage = sdp.Chance({"damage": {2: 0.5, 10: 0.5}})
        >>> fix = sdp.Decide({"fix": [0, 1]}, cost=lambda damage, fix: 8 if fix else damage)
        >>> best = sdp.solve(sdp.Model(horizon=1, state={"car": [1]}, steps=[damage, fix]))
        >>> choice = best.decision("fix")
        >>> choice.action(0, car=1, damage=2)
        {'fix': 0}
        """
        stage = self._record.stage(t)
        positions, _ = positions_of(self._layout(stage), state)
        if len(positions) > 1:
            return self._between_points(stage, state)
        chosen = self._record.codes(stage, self._run, positions)
        if min(codes[0] for codes in chosen.values()) < 0:
            raise self._no_action(stage, state)
        return {name: self._domains[name].item(codes[0]) for name, codes in chosen.items()}

    def action_values(self, t: int | None = None, /, **state: Any) -> dict[Any, float]:
        """Give the value of making each allowed choice and following the policy afterwards.

        Parameters
        ----------
        t : int, optional
            The stage. Leave it out if the horizon is infinite.
        **state
            The value of each state variable at this moment, and of each earlier choice or outcome
            of the stage that is yet to be read.

        Returns
        -------
        dict
            The values by choice, counted from this moment on. Where there are several choices, the
            keys are tuples.

        Examples
        --------
        >>> import sdp
        >>> damage = sdp.Chance({"damage": {2: 0.5, 10: 0.5}})
        >>> fix = sdp.Decide({"fix": [0, 1]}, cost=lambda damage, fix: 8 if fix else damage)
        >>> best = sdp.solve(sdp.Model(horizon=1, state={"car": [1]}, steps=[damage, fix]))
        >>> choice = best.decision("fix")
        >>> choice.action_values(0, car=1, damage=2)
        {0: 2.0, 1: 8.0}
        """
        record, t = self._record, self._record.stage(t)
        positions, weights = positions_of(self._layout(t), state)
        origin, options, totals = self._every_path(t, positions)
        chosen = record.named(self._run, options)
        columns = [self._domains[name].take(codes).tolist() for name, codes in chosen.items()]
        shares: dict[Any, list[float]] = {}
        keys = zip(*columns) if len(columns) > 1 else columns[0]
        for key, total in zip(keys, record.signed(totals * weights[origin]).tolist()):
            shares.setdefault(key, []).append(total)
        return {key: sum(parts) for key, parts in shares.items() if len(parts) == len(positions)}

    def actions(self, t: int | None = None, /) -> dict[str, np.ma.MaskedArray]:
        """Give the choices to make in all states.

        Parameters
        ----------
        t : int, optional
            The stage. Leave it out if the horizon is infinite.

        Returns
        -------
        dict
            For each choice's name, a masked array. It has a dimension for each state variable, and
            then for each earlier choice or outcome that is yet to be read.

        Examples
        --------
        >>> import sdp
        >>> damage = sdp.Chance({"damage": {2: 0.5, 10: 0.5}})
        >>> fix = sdp.Decide({"fix": [0, 1]}, cost=lambda damage, fix: 8 if fix else damage)
        >>> best = sdp.solve(sdp.Model(horizon=1, state={"car": [1]}, steps=[damage, fix]))
        >>> choice = best.decision("fix")
        >>> choice.actions(0)["fix"].tolist()
        [[0, 1]]
        """
        arrays, t = {}, self._record.stage(t)
        for name, flat in self._record.codes(t, self._run).items():
            codes = self._layout(t).in_full(flat, -1, self._variables)
            arrays[name] = np.ma.array(
                self._domains[name].take(np.maximum(codes, 0)), mask=codes < 0
            )
        return arrays

    def to_frame(self, t: int | None = None) -> pd.DataFrame:
        """List the choices and their values in a table.

        Parameters
        ----------
        t : int, optional
            The one stage to list. By default all stages are listed.

        Returns
        -------
        Table
            A row per stage and state, with the choices and `value`.

        Examples
        --------
        >>> import sdp
        >>> damage = sdp.Chance({"damage": {2: 0.5, 10: 0.5}})
        >>> fix = sdp.Decide({"fix": [0, 1]}, cost=lambda damage, fix: 8 if fix else damage)
        >>> best = sdp.solve(sdp.Model(horizon=1, state={"car": [1]}, steps=[damage, fix]))
        >>> choice = best.decision("fix")
        >>> choice.to_frame()
           t  car  damage  fix  value
        0  0    1       2    0    2.0
        1  0    1      10    1    8.0
        """
        from sdp._results.frames import decision_frame

        return decision_frame(self._record, self._run, t)

    def _layout(self, t: int) -> Layout:
        return self._record.stages.layout(t, self._run.start)

    def _every_path(
        self, t: int, positions: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """For each allowed combination of choices: its state, its options and its cost to go."""
        record, last = self._record, self._record.operator(t, self._run[-1])
        after = record.values_before(t, self._run[-1] + last.steps)
        origin, cost, options = (
            np.arange(len(positions)),
            np.zeros(len(positions)),
            list[np.ndarray](),
        )
        codes = self._layout(t).unravel(positions)
        for step in (record.operator(t, place) for place in self._run):
            count = step.options.size
            if options and len(origin) * count > _MOST_PATHS:
                raise ModelError(
                    "There are too many combinations of choices to list. Ask for the action alone."
                )
            parent, option = np.divmod(np.arange(len(origin) * count), count)
            allowed = step.pairs({n: c.take(parent) for n, c in codes.items()}, option).allowed
            parent, option = parent[allowed], option[allowed]
            codes = {name: column.take(parent) for name, column in codes.items()}
            origin, cost, *options = (column.take(parent) for column in (origin, cost, *options))
            options.append(option)
            pairs = step.pairs(codes, option)
            if step is not last:
                own, _, moved = pairs.advance()
                cost, codes = cost + own, {**codes, **step.options.unravel(option), **moved}
        totals = cost + pairs.totals(after)
        return origin, options, np.where(totals > -np.inf, totals, np.inf)

    def _between_points(self, t: int, state: dict[str, Any]) -> dict[str, Any]:
        """The best by interpolated action values, or a given policy's at the nearest point."""
        values = self.action_values(t, **state)
        if self._record.optimal:
            sign = -1 if self._record.stages.maximise else 1
            least = min((sign * value for value in values.values()), default=np.inf)
            keys = [
                key for key, value in values.items() if sign * value <= least + TIE * abs(least)
            ]
            keys = keys if least < np.inf else []
        else:
            positions, weights = positions_of(self._layout(t), state)
            chosen = self._record.codes(
                t, self._run, positions[np.argsort(-weights, kind="stable")]
            )
            rows = [row for row in zip(*chosen.values()) if min(row) >= 0]
            picks = [tuple(map(Domain.item, self._domains.values(), row)) for row in rows]
            keys = [key for key in (p if len(p) > 1 else p[0] for p in picks) if key in values]
        if not keys:
            raise ModelError(
                f"There is no action at {self._where(t, state)}: no choice is open at "
                "all the neighbouring points of the Grid. Ask at one of them, or add a point here."
            )
        return dict(zip(self._domains, keys[0] if len(self._domains) > 1 else keys[:1]))

    def _where(self, t: int, state: dict[str, Any]) -> str:
        return assignments(state if self._record.stages.stationary else {"t": t, **state})

    def _no_action(self, t: int, state: dict[str, Any]) -> ModelError:
        head = f"There is no action at {self._where(t, state)}: "
        cause = "nothing is allowed there, or every choice can lead to a state where nothing is"
        if not any(domain.interpolates for domain in self._layout(t).domains.values()):
            return ModelError(f"{head}{cause}. Check `allowed`.")
        return ModelError(
            f"{head}its value is infinite. Next to an infinite point of a Grid, interpolation "
            f"makes it so. {GRID_REMEDY} Otherwise {cause}."
        )

    def _facts(self) -> list[tuple[str, str]]:
        given = ["t"] * (not self._record.stages.stationary) + self._variables
        return [("choices", listing(self._domains)), ("given", listing(given))]
