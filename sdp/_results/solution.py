"""A policy with its exact value."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._lowering.spreading import GRID_REMEDY
from sdp._results import storage
from sdp._results.decision import Decision
from sdp._results.distribution import long_run, propagate
from sdp._results.record import Record
from sdp._space.points import positions_of
from sdp._support.display import Described
from sdp._support.errors import ModelError, assignments, listing, warn

if TYPE_CHECKING:
    import pandas as pd


class Solution(Described):
    """What `solve`, `evaluate` and `load` return.

    The methods about actions refer to the first moment of choice in a stage. Where a stage has
    more, with chance between them, `decision` gives the others. With an infinite horizon every
    stage is alike, and the stage `t` may be left out.

    Example:
        >>> import sdp
        >>> machine = sdp.Model(
        ...     horizon=3,
        ...     state={"worn": [False, True]},
        ...     steps=[
        ...         sdp.Decide(
        ...             {"mend": [False, True]},
        ...             cost=lambda mend: 3 * mend,
        ...             then={"worn": lambda worn, mend: worn and not mend},
        ...         ),
        ...         sdp.Chance(
        ...             {"wears": {True: 0.25, False: 0.75}},
        ...             cost=lambda worn: 2 * worn,
        ...             then={"worn": lambda worn, wears: worn or wears},
        ...         ),
        ...     ],
        ... )
        >>> best = sdp.solve(machine)
        >>> best.value(0, worn=True), best.action(0, worn=True), best.action(2, worn=True)
        (4.25, {'mend': True}, {'mend': False})
        >>> best.action_values(0, worn=True)
        {False: 5.5, True: 4.25}
        >>> best.distribution(worn=False).query("t == 3")["probability"].tolist()
        [0.5625, 0.4375]
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def horizon(self) -> Any:
        """The number of stages, or `math.inf`."""
        return self._record.stages.horizon

    @property
    def maximise(self) -> bool:
        """Whether the values are rewards."""
        return self._record.stages.maximise

    @property
    def optimal(self) -> bool:
        """Whether this came from `solve`."""
        return self._record.optimal

    @property
    def gain(self) -> float | None:
        """The long-run average cost or reward of a stage. None unless the model has `average`."""
        return None if self._record.gain is None else float(self._record.signed(self._record.gain))

    @property
    def error(self) -> float:
        """A proved bound on the error of every value, or of `gain`. 0 for a finite horizon."""
        return self._record.error

    @property
    def state(self) -> Mapping[str, Sequence[Any]]:
        """Each state variable's values, in the order of the dimensions of `values`."""
        stages = self._record.stages
        return {name: stages.state.domains[name].listed() for name in stages.order}

    def value(self, t: int | None = None, /, **state: Any) -> float:
        """The expected cost or reward from the start of a stage to the end.

        Args:
            t: The stage, up to and including the horizon.
            **state: Each variable's value. Between a Grid's points, the result is interpolated.

        Returns:
            The value. In an average model it is relative to that of the first state.
        """
        positions, weights = positions_of(self._record.stages.state, state)
        costs = self._record.costs_at(t)[positions]
        if costs.min() < costs.max() == np.inf:
            warn(
                f"The value at {assignments(state)} is infinite only because it lies between a "
                f"finite and an infinite point of a Grid. {GRID_REMEDY}"
            )
        return float(self._record.signed(costs @ weights))

    def values(self, t: int | None = None, /) -> np.ndarray:
        """The values of all states.

        Args:
            t: The stage, up to and including the horizon.

        Returns:
            An array with one dimension per variable; NaN where `possible` rules a state out.
        """
        record = self._record
        return record.stages.state.in_full(
            record.signed(record.costs_at(t)), np.nan, record.stages.order
        )

    def action(self, t: int | None = None, /, **state: Any) -> dict[str, Any]:
        """The choices to make.

        Between a Grid's points, it is the best by interpolated action values, of the choices that
        are allowed at all the neighbouring points.

        Args:
            t: The stage.
            **state: Each variable's value, and that of any outcome that is seen before choosing.

        Returns:
            Each choice's value, by name.
        """
        return self.decision().action(t, **state)

    def actions(self, t: int | None = None, /) -> dict[str, np.ma.MaskedArray]:
        """The choices to make in all states.

        Args:
            t: The stage.

        Returns:
            For each choice, an array like `values`, masked where there is no action.
        """
        return self.decision().actions(t)

    def action_values(self, t: int | None = None, /, **state: Any) -> dict[Any, float]:
        """For each allowed choice, the value of making it and following the policy afterwards.

        Args:
            t: The stage.
            **state: As for `action`.

        Returns:
            The values by choice. Where there are several choices, the keys are tuples.
        """
        return self.decision().action_values(t, **state)

    def decision(self, choice: str | None = None) -> Decision:
        """One moment of choice in the stage.

        Args:
            choice: The name of a choice that is made then; by default the first.

        Returns:
            A `Decision`, with the same methods about actions as this class.
        """
        return Decision(self._record, self._record.run_of(choice))

    def to_frame(self, t: int | None = None) -> pd.DataFrame:
        """The policy and its values as a table.

        Args:
            t: One stage; by default all.

        Returns:
            A row per stage and state: `t` if the horizon is finite, the variables, the choices
            and `value`.
        """
        from sdp._results.frames import value_frame

        return (
            self.decision().to_frame(t)
            if self._record.stages.runs
            else value_frame(self._record, t)
        )

    def distribution(self, stages: int | None = None, /, **start: Any) -> pd.DataFrame:
        """The exact chance of each state at each stage.

        Args:
            stages: How many stages to follow. By default all, if the horizon is finite.
            **start: The state at stage 0.

        Returns:
            The columns `t`, the variables and `probability`. States that cannot occur have no
            row, and what a stage's rows lack of 1 is the chance that the process has stopped.
        """
        from sdp._results.frames import distribution_frame

        masses = (mass for mass, _ in propagate(self._record, start, stages))
        return distribution_frame(self._record, enumerate(masses))

    def stationary_distribution(self, /, **start: Any) -> pd.DataFrame:
        """The long-run share of stages that begin in each state, for an infinite horizon.

        It is defined for a periodic chain too, and where the long run depends on the start.

        Args:
            **start: The state at stage 0.

        Returns:
            The variables and `probability`. States with a share below 1e-13 have no row, and what
            the rows lack of 1 is the chance that the process stops.

        Example:
            >>> import math, sdp
            >>> turn = sdp.Chance({}, then={"side": lambda side: 1 - side})
            >>> sides = {"side": [0, 1]}
            >>> clock = sdp.Model(horizon=math.inf, discount=0.9, state=sides, steps=[turn])
            >>> sdp.solve(clock).stationary_distribution(side=0)["probability"].round(9).tolist()
            [0.5, 0.5]
        """
        from sdp._results.frames import distribution_frame

        return distribution_frame(self._record, [(None, long_run(self._record, start))])

    def clamp_probability(self, stages: int | None = None, /, **start: Any) -> float:
        """The chance that a `Clipped` domain clamps the path at least once.

        If it is not negligible, the answer depends on where the domain ends: widen it.

        Args:
            stages: As for `distribution`.
            **start: The state at stage 0.

        Returns:
            That chance.
        """
        masses = propagate(self._record, start, stages, drop_clamped=True)
        return float(sum(dropped for _, dropped in masses))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `sdp.load` reads without the model. A failure leaves the old file.

        Args:
            path: Where to write.
        """
        storage.save(self._record, path)

    def __reduce__(self) -> tuple[Any, ...]:
        # A model's lambdas cannot be pickled, and the saved form does without them.
        return from_bytes, (storage.to_bytes(self._record),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Solution:
        return self

    def _facts(self) -> list[tuple[str, str]]:
        record, goal = self._record, "reward" if self.maximise else "cost"
        stages, state = record.stages, record.stages.state
        first = record.signed(record.costs[0][np.isfinite(record.costs[0])])
        at = "" if stages.stationary else " at t=0"
        facts = [("policy", "optimal" if self.optimal else "given"), ("horizon", str(self.horizon))]
        facts += [(name, repr(state.domains[name])) for name in stages.order]
        facts.append(("states", f"{state.size:,}"))
        choices = [name for run in stages.runs for name in record.domains(run)]
        facts.append(("choices", listing(choices) or "none"))
        if self.gain is not None:
            facts.append((f"average {goal}", f"{self.gain:.8g}"))
        elif len(first):
            facts.append((goal + at, f"{first.min():.8g} to {first.max():.8g}"))
        if len(first) < state.size:
            facts.append(("infinite" + at, f"{state.size - len(first):,} states"))
        return facts + [("error", f"at most {self.error:.2g}")] * stages.stationary


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a saved solution. It needs none of the model's code, and runs none.

    Args:
        path: A file that `Solution.save` wrote, with this release or an earlier one.

    Returns:
        The `Solution`.

    Example:
        >>> import sdp
        >>> rent = sdp.Model(horizon=12, state={"s": [0]}, steps=[sdp.Chance({}, cost=5)])
        >>> sdp.solve(rent).save("rent.sdp")
        >>> sdp.load("rent.sdp").value(0, s=0)
        60.0
    """
    return Solution(storage.load(path))


def from_bytes(content: bytes) -> Solution:
    """Pickles name this function, so it must stay here."""
    return Solution(storage.from_bytes(content))


def record_of(solution: Any) -> Record:
    if not isinstance(solution, Solution):
        raise ModelError(
            f"Expected a Solution, not a {type(solution).__name__}. "
            "Get one from sdp.solve(model) or sdp.evaluate(model, policy)."
        )
    return vars(solution)["_record"]
