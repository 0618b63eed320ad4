"""A policy with its exact value."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._bellman.backup import back_up, discounted
from sdp._bellman.walk import follow
from sdp._lowering.stages import Stages
from sdp._model.states import decisions
from sdp._results.decision import Decision, named_codes
from sdp._results.distribution import propagate
from sdp._space.batch import Batch
from sdp._space.domains import Domain
from sdp._space.points import positions_from, positions_of, stage_number
from sdp._support.display import Described
from sdp._support.errors import ModelError, listing, suggestion
from sdp._support.threads import thread_count

if TYPE_CHECKING:
    import pandas as pd


class Solution(Described):
    """What `solve`, `evaluate` and `load` return.

    The methods about actions refer to the first moment of choice in a stage. Where a stage has
    more, with chance between them, `decision` gives the others.
    """

    def __init__(
        self,
        stages: Stages,
        costs: np.ndarray,
        choices: list[dict[int, np.ndarray]],
        *,
        optimal: bool,
        stepwise: bool,
    ) -> None:
        self._stages = stages
        self._costs = costs  # (horizon + 1, states), or (1, states); rewards are negated
        # Options by stage and step: over the states just before that step if `stepwise`, and
        # otherwise over those at the start of its decision.
        self._choices = choices
        self._optimal, self._stepwise = optimal, stepwise
        self._views: list[Decision] = []
        self._within: tuple[int, int, np.ndarray] | None = None

    @property
    def horizon(self) -> int:
        return self._stages.horizon

    @property
    def maximise(self) -> bool:
        """Whether the values are rewards."""
        return self._stages.maximise

    @property
    def optimal(self) -> bool:
        """Whether this came from `solve`."""
        return self._optimal

    @property
    def state(self) -> Mapping[str, Sequence[Any]]:
        """Each state variable's values, in the order of the dimensions of `values`."""
        return {name: self._stages.state.domains[name].listed() for name in self._stages.order}

    def value(self, t: int, /, **state: Any) -> float:
        """The expected cost or reward from the start of stage `t` to the end."""
        positions, weights = positions_of(self._stages.state, state)
        return float(self._signed(self._costs_at(t)[positions] @ weights))

    def values(self, t: int, /) -> np.ndarray:
        """The values at stage `t`, with one dimension per variable; NaN where not possible."""
        stages = self._stages
        return stages.state.in_full(self._signed(self._costs_at(t)), np.nan, stages.order)

    def action(self, t: int, /, **state: Any) -> dict[str, Any]:
        """The choices to make, by name.

        Between a Grid's points, it is the best by interpolated action values, of the choices that
        are allowed at all the neighbouring points.
        """
        return self.decision().action(t, **state)

    def actions(self, t: int, /) -> dict[str, np.ma.MaskedArray]:
        """Each choice as an array like `values`, masked where there is no action."""
        return self.decision().actions(t)

    def action_values(self, t: int, /, **state: Any) -> dict[Any, float]:
        """For each allowed choice, the value of making it and following the policy afterwards.

        The keys are the choice's values, or tuples where there are several choices.
        """
        return self.decision().action_values(t, **state)

    def decision(self, choice: str | None = None) -> Decision:
        """The moment at which `choice` is made; by default the first."""
        views = self._decisions()
        if not views:
            raise ModelError("There are no actions: the model has no Decide step, or no stage.")
        for view in views:
            if choice is None or choice in view._domains:
                return view
        known = [name for view in views for name in view._domains]
        raise ModelError(f"There is no choice {choice!r}. {suggestion(choice, known)}")

    def to_frame(self, t: int | None = None) -> pd.DataFrame:
        """A row per state, at one stage or all: `t`, the variables, the choices and `value`."""
        from sdp._results.frames import value_frame

        return self.decision().to_frame(t) if self._decisions() else value_frame(self, t)

    def distribution(self, /, **start: Any) -> pd.DataFrame:
        """The exact chance of each state at each stage, from `start` at stage 0.

        The columns are `t`, the variables and `probability`. States that cannot occur have no row.
        """
        from sdp._results.frames import distribution_frame

        return distribution_frame(self, (mass for mass, _ in propagate(self, start)))

    def clamp_probability(self, /, **start: Any) -> float:
        """The chance that a `Clipped` domain clamps the path from `start` at least once.

        If it is not negligible, the answer depends on where the domain ends: widen it.
        """
        return float(sum(dropped for _, dropped in propagate(self, start, drop_clamped=True)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `sdp.load` reads without the model. A failure leaves the old file."""
        from sdp._results.storage import save

        save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        # A model's lambdas cannot be pickled, and the saved form does without them.
        from sdp._results.storage import from_bytes, to_bytes

        return from_bytes, (to_bytes(self),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Solution:
        return self

    def _signed(self, costs: Any) -> Any:
        return 0.0 - costs if self._stages.maximise else costs + 0.0

    def _costs_at(self, t: int) -> np.ndarray:
        t = stage_number(t, self.horizon, "a value")
        if t >= len(self._costs):
            raise ModelError(
                f"This needs the values of stage {t}, and only those of stage 0 were kept. "
                "Solve again without keep_values=False."
            )
        return self._costs[t]

    def _decisions(self) -> list[Decision]:
        if not self._views and self.horizon:
            self._views = [Decision(self, run) for run in decisions(self._stages[0])]
        return self._views

    def _values_before(self, t: int, place: int) -> np.ndarray:
        """The costs to go just before a step of stage `t`, worked back from the next stage's."""
        if place == 0:
            return self._costs_at(t)
        within = self._within
        if within is not None and within[:2] == (t, place):
            return within[2]
        stage, scope = self._stages[t], self._stages.scope
        after = discounted(self._costs_at(t + 1), self._stages.discount)
        ends = {view._run[-1]: view for view in self._decisions()}
        for later in range(len(stage) - 1, place - 1, -1):
            if self._optimal or not stage[later].decides:
                after = back_up(stage[later], after, thread_count(None))[0]
            elif later in ends:
                view = ends[later]
                after = follow(stage, view._run, t, scope, view._chooser(t), after)[0]
        self._within = t, place, after
        return after

    def _choices_for(
        self, name: str, batch: Batch, alone: bool
    ) -> dict[str, tuple[Domain, np.ndarray]]:
        """For the states of another model: the decision that includes `name`, or just its step."""
        assert batch.t is not None
        view, t = self.decision(name), batch.t
        if alone:
            stage, place = self._stages[t], view._place_of(name)
            options = self._choices[t][place].take(positions_from(stage[place].before, batch))
            chosen = named_codes(stage[place].options, options)
        else:
            chosen = view._codes(t, positions_from(view._layout(t), batch))
        return {other: (view._domains[other], codes) for other, codes in chosen.items()}

    def _facts(self) -> list[tuple[str, str]]:
        state, goal = self._stages.state, "reward" if self.maximise else "cost"
        first = self._signed(self._costs[0][np.isfinite(self._costs[0])])
        facts = [("policy", "optimal" if self._optimal else "given")]
        facts.append(("horizon", str(self.horizon)))
        facts += [(name, repr(state.domains[name])) for name in self._stages.order]
        facts.append(("states", f"{state.size:,}"))
        choices = [name for view in self._decisions() for name in view._domains]
        facts.append(("choices", listing(choices) or "none"))
        if len(first):
            facts.append((f"{goal} at t=0", f"{first.min():.8g} to {first.max():.8g}"))
        if len(first) < state.size:
            facts.append(("infinite at t=0", f"{state.size - len(first):,} states"))
        return facts
