"""What a solution does at one moment of choice within a stage."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._bellman.kernels import TIE
from sdp._bellman.walk import Chooser, batches_of, walk
from sdp._space.batch import Batch
from sdp._space.domains import Domain
from sdp._space.layout import Layout
from sdp._space.points import positions_of, stage_number
from sdp._support.display import Described
from sdp._support.errors import ModelError, assignments, listing

if TYPE_CHECKING:
    import pandas as pd

    from sdp._results.solution import Solution


class Decision(Described):
    """The choices of Decide steps that follow one another with no chance between them.

    Its state is the model's as it stands at that moment, together with any earlier choice or
    outcome of the stage that is yet to be read. `Solution.decision` returns one.
    """

    def __init__(self, solution: Solution, run: range) -> None:
        self._solution, self._run, self._stages = solution, run, solution._stages
        steps = self._stages[0][run.start : run.stop]
        self._domains = {name: d for step in steps for name, d in step.options.domains.items()}
        known = self._stages.order
        self._variables = [*known, *(name for name in self._layout(0).domains if name not in known)]

    def action(self, t: int, /, **state: Any) -> dict[str, Any]:
        """The choices to make, by name."""
        positions, _ = positions_of(self._layout(t), state)
        if len(positions) > 1:
            return self._between_points(t, state)
        chosen = self._codes(t, positions)
        if min(codes[0] for codes in chosen.values()) < 0:
            raise _no_action(t, state)
        return {name: self._domains[name].item(codes[0]) for name, codes in chosen.items()}

    def action_values(self, t: int, /, **state: Any) -> dict[Any, float]:
        """For each allowed choice, the value of making it and following the policy afterwards.

        The keys are the choice's values, or tuples where there are several choices.
        """
        layout, stage = self._layout(t), self._stages[t]
        positions, weights = positions_of(layout, state)
        after = self._solution._values_before(t, self._run.stop)
        landing = walk(stage, self._run, layout.batch(positions, self._stages.scope, t))
        chosen = self._named(t, landing.options)
        columns = [self._domains[name].take(codes).tolist() for name, codes in chosen.items()]
        totals = self._solution._signed(landing.totals(after) * weights[landing.origin])
        shares: dict[Any, list[float]] = {}
        for key, total in zip(zip(*columns) if len(columns) > 1 else columns[0], totals.tolist()):
            shares.setdefault(key, []).append(total)
        return {key: sum(parts) for key, parts in shares.items() if len(parts) == len(positions)}

    def actions(self, t: int, /) -> dict[str, np.ma.MaskedArray]:
        """Each choice as an array with one dimension per variable, masked where there is none."""
        arrays = {}
        for name, flat in self._codes(t).items():
            codes = self._layout(t).in_full(flat, -1, self._variables)
            arrays[name] = np.ma.array(
                self._domains[name].take(np.maximum(codes, 0)), mask=codes < 0
            )
        return arrays

    def to_frame(self, t: int | None = None) -> pd.DataFrame:
        """A row per state, at one stage or all: `t`, the variables, the choices and `value`."""
        from sdp._results.frames import decision_frame

        return decision_frame(self, t)

    def _layout(self, t: int) -> Layout:
        t = stage_number(t, self._stages.horizon - 1, "an action")
        return self._stages[t][self._run.start].before

    def _place_of(self, choice: str) -> int:
        return next(k for k in self._run if choice in self._stages[0][k].options.domains)

    def _codes(self, t: int, positions: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Each choice's codes at `positions`, or in every state; -1 for no action."""
        layout, stored = self._layout(t), self._solution._choices[t]
        if len(self._run) == 1 or not self._solution._stepwise:
            taken = slice(None) if positions is None else positions
            return self._named(t, [stored[place][taken] for place in self._run])
        return self._named(t, self._walked(t, layout, positions))

    def _walked(self, t: int, layout: Layout, positions: np.ndarray | None) -> list[np.ndarray]:
        """Each step's options by starting state, from a policy that is stored step by step."""
        stage, done = self._stages[t], 0
        count = layout.size if positions is None else len(positions)
        options = [np.full(count, -1, stage[place].choice_type) for place in self._run]
        for part, batch in batches_of(layout, self._stages.scope, t, positions):
            landing = walk(stage, self._run, batch, self._chooser(t))
            for whole, found in zip(options, landing.options):
                whole[done + landing.origin] = found
            done += len(part)
        return options

    def _chooser(self, t: int) -> Chooser:
        stage, stored = self._stages[t], self._solution._choices[t]

        def choose(place: int, batch: Batch) -> np.ndarray:
            if self._solution._stepwise or place == self._run.start:
                batch.notes["at"] = stage[place].before.ravel(batch.codes, batch.size)
            return stored[place].take(batch.notes["at"])

        return choose

    def _named(self, t: int, options: list[np.ndarray]) -> dict[str, np.ndarray]:
        return {
            name: codes
            for place, flat in zip(self._run, options)
            for name, codes in named_codes(self._stages[t][place].options, flat).items()
        }

    def _between_points(self, t: int, state: dict[str, Any]) -> dict[str, Any]:
        """The best by interpolated action values, or a given policy's at the nearest point."""
        values = self.action_values(t, **state)
        if self._solution.optimal:
            sign = -1 if self._stages.maximise else 1
            least = min((sign * value for value in values.values()), default=np.inf)
            keys = [
                key for key, value in values.items() if sign * value <= least + TIE * abs(least)
            ]
            keys = keys if least < np.inf else []
        else:
            positions, weights = positions_of(self._layout(t), state)
            chosen = self._codes(t, positions[np.argsort(-weights, kind="stable")])
            rows = [row for row in zip(*chosen.values()) if min(row) >= 0]
            picks = [tuple(map(Domain.item, self._domains.values(), row)) for row in rows]
            keys = [key for key in (p if len(p) > 1 else p[0] for p in picks) if key in values]
        if not keys:
            raise ModelError(
                f"There is no action at {assignments({'t': t, **state})}: no choice is open at "
                "all the neighbouring points of the Grid. Ask at one of them, or add a point here."
            )
        return dict(zip(self._domains, keys[0] if len(self._domains) > 1 else keys[:1]))

    def _facts(self) -> list[tuple[str, str]]:
        return [("choices", listing(self._domains)), ("given", listing(["t", *self._variables]))]


def named_codes(layout: Layout, options: np.ndarray) -> dict[str, np.ndarray]:
    """A step's flat options as each choice's codes, with -1 kept."""
    if len(layout.axes) == 1:
        return layout.unravel(options)
    named = layout.unravel(np.maximum(options, 0))
    return {name: np.where(options < 0, -1, codes) for name, codes in named.items()}


def _no_action(t: int, state: dict[str, Any]) -> ModelError:
    return ModelError(
        f"There is no action at {assignments({'t': t, **state})}: nothing is allowed there, or "
        "every choice can lead to a state where nothing is. Check `allowed`."
    )
