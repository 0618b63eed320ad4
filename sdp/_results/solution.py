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
    """A policy together with its value, at every stage and state.

    `solve`, `evaluate` and `load` return one. The methods about actions refer to the first moment
    of choice in a stage. Where a stage has more, with chance between them, `decision` gives the
    others. With an infinite horizon every stage is alike, and the stage `t` may be left out.

    Examples
    --------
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
        """Give the expected cost or reward from the start of a stage to the end.

        Parameters
        ----------
        t : int, optional
            The stage, up to and including the horizon. Leave it out if the horizon is infinite.
        **state
            Each variable's value. Between a Grid's points, the result is interpolated.

        Returns
        -------
        float
            The value, adjusted for risk if the model has a measure of it. In a model with
            `average`, it is relative to the first state that has a finite value.

        Examples
        --------
        >>> import sdp
        >>> sell = sdp.Decide(
        ...     {"sold": range(3)},
        ...     allowed=lambda stock, sold: sold <= stock,
        ...     reward=lambda sold: [0, 5, 8][sold],
        ...     then={"stock": lambda stock, sold: stock - sold},
        ... )
        >>> best = sdp.solve(sdp.Model(horizon=2, state={"stock": range(3)}, steps=[sell]))
        >>> best.value(0, stock=2), best.value(1, stock=2)
        (10.0, 8.0)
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
        """Give the values of all states.

        Parameters
        ----------
        t : int, optional
            The stage, up to and including the horizon. Leave it out if the horizon is infinite.

        Returns
        -------
        numpy.ndarray
            An array with one dimension per variable, in the order of `state`. It holds NaN where
            `possible` rules a state out.

        Examples
        --------
        >>> import sdp
        >>> sell = sdp.Decide(
        ...     {"sold": range(3)},
        ...     allowed=lambda stock, sold: sold <= stock,
        ...     reward=lambda sold: [0, 5, 8][sold],
        ...     then={"stock": lambda stock, sold: stock - sold},
        ... )
        >>> best = sdp.solve(sdp.Model(horizon=2, state={"stock": range(3)}, steps=[sell]))
        >>> best.values(0).tolist()
        [0.0, 5.0, 10.0]
        """
        record = self._record
        return record.stages.state.in_full(
            record.signed(record.costs_at(t)), np.nan, record.stages.order
        )

    def action(self, t: int | None = None, /, **state: Any) -> dict[str, Any]:
        """Give the choices to make in one state.

        Between the points of a `Grid`, only choices that are allowed at all the neighbouring points
        are considered, and the one with the best interpolated action value is taken.

        Parameters
        ----------
        t : int, optional
            The stage. Leave it out if the horizon is infinite.
        **state
            The value of each state variable, and of any outcome that is seen before choosing.

        Returns
        -------
        dict
            Each choice's value, by name.

        Raises
        ------
        ModelError
            The state is unknown, or has no action because its value is infinite.

        Examples
        --------
        >>> import sdp
        >>> sell = sdp.Decide(
        ...     {"sold": range(3)},
        ...     allowed=lambda stock, sold: sold <= stock,
        ...     reward=lambda sold: [0, 5, 8][sold],
        ...     then={"stock": lambda stock, sold: stock - sold},
        ... )
        >>> best = sdp.solve(sdp.Model(horizon=2, state={"stock": range(3)}, steps=[sell]))
        >>> best.action(0, stock=2), best.action(1, stock=2)
        ({'sold': 1}, {'sold': 2})
        """
        return self.decision().action(t, **state)

    def actions(self, t: int | None = None, /) -> dict[str, np.ma.MaskedArray]:
        """Give the choices to make in all states.

        Parameters
        ----------
        t : int, optional
            The stage. Leave it out if the horizon is infinite.

        Returns
        -------
        dict
            For each choice's name, a masked array with one dimension per variable. It is masked
            where there is no action.

        Examples
        --------
        >>> import sdp
        >>> sell = sdp.Decide(
        ...     {"sold": range(3)},
        ...     allowed=lambda stock, sold: sold <= stock,
        ...     reward=lambda sold: [0, 5, 8][sold],
        ...     then={"stock": lambda stock, sold: stock - sold},
        ... )
        >>> best = sdp.solve(sdp.Model(horizon=2, state={"stock": range(3)}, steps=[sell]))
        >>> best.actions(1)["sold"].tolist()
        [0, 1, 2]
        """
        return self.decision().actions(t)

    def action_values(self, t: int | None = None, /, **state: Any) -> dict[Any, float]:
        """Give the value of making each allowed choice and following the policy afterwards.

        Parameters
        ----------
        t : int, optional
            The stage. Leave it out if the horizon is infinite.
        **state
            The value of each state variable, and of any outcome that is seen before choosing.

        Returns
        -------
        dict
            The values by choice. Where there are several choices, the keys are tuples.

        Examples
        --------
        >>> import sdp
        >>> sell = sdp.Decide(
        ...     {"sold": range(3)},
        ...     allowed=lambda stock, sold: sold <= stock,
        ...     reward=lambda sold: [0, 5, 8][sold],
        ...     then={"stock": lambda stock, sold: stock - sold},
        ... )
        >>> best = sdp.solve(sdp.Model(horizon=2, state={"stock": range(3)}, steps=[sell]))
        >>> best.action_values(0, stock=2)
        {0: 8.0, 1: 10.0, 2: 8.0}
        """
        return self.decision().action_values(t, **state)

    def decision(self, choice: str | None = None) -> Decision:
        """Pick one moment of choice within the stage.

        Parameters
        ----------
        choice : str, optional
            The name of a choice that is made at that moment. By default it is the first moment.

        Returns
        -------
        Decision
            An object with the same methods about actions as this class.

        Examples
        --------
        >>> import sdp
        >>> damage = sdp.Chance({"damage": {2: 0.5, 10: 0.5}})
        >>> fix = sdp.Decide({"fix": [0, 1]}, cost=lambda damage, fix: 8 if fix else damage)
        >>> best = sdp.solve(sdp.Model(horizon=1, state={"car": [1]}, steps=[damage, fix]))
        >>> best.decision("fix").action(0, car=1, damage=10)
        {'fix': 1}
        """
        return Decision(self._record, self._record.run_of(choice))

    def to_frame(self, t: int | None = None) -> pd.DataFrame:
        """List the policy and its values in a table.

        Parameters
        ----------
        t : int, optional
            The one stage to list. By default all stages are listed.

        Returns
        -------
        Table
            A row per stage and state: `t` if the horizon is finite, the variables, the choices and
            `value`.

        Examples
        --------
        >>> import sdp
        >>> sell = sdp.Decide(
        ...     {"sold": range(3)},
        ...     allowed=lambda stock, sold: sold <= stock,
        ...     reward=lambda sold: [0, 5, 8][sold],
        ...     then={"stock": lambda stock, sold: stock - sold},
        ... )
        >>> best = sdp.solve(sdp.Model(horizon=2, state={"stock": range(3)}, steps=[sell]))
        >>> best.to_frame(1)
           t  stock  sold  value
        0  1      0     0    0.0
        1  1      1     1    5.0
        2  1      2     2    8.0
        """
        from sdp._results.frames import value_frame

        return (
            self.decision().to_frame(t)
            if self._record.stages.runs
            else value_frame(self._record, t)
        )

    def distribution(self, stages: int | None = None, /, **start: Any) -> pd.DataFrame:
        """Compute the exact chance of each state at each stage, under the policy.

        Parameters
        ----------
        stages : int, optional
            How many stages to follow. An infinite horizon needs it, and a finite one is followed to
            its end by default.
        **start
            The state at stage 0.

        Returns
        -------
        Table
            The columns `t`, the variables and `probability`. States that cannot occur have no row.
            If a stage's rows sum to less than 1, the rest is the chance that the process has
            stopped.

        Examples
        --------
        >>> import sdp
        >>> walk = sdp.Chance({"up": {0: 0.5, 1: 0.5}}, then={"x": lambda x, up: x + up})
        >>> model = sdp.Model(horizon=2, state={"x": sdp.Clipped(range(2))}, steps=[walk])
        >>> sdp.solve(model).distribution(x=0)
           t  x  probability
        0  0  0         1.00
        1  1  0         0.50
        2  1  1         0.50
        3  2  0         0.25
        4  2  1         0.75
        """
        from sdp._results.frames import distribution_frame

        masses = (mass for mass, _ in propagate(self._record, start, stages))
        return distribution_frame(self._record, enumerate(masses))

    def stationary_distribution(self, /, **start: Any) -> pd.DataFrame:
        """Compute the long-run share of stages that begin in each state.

        The horizon must be infinite. The shares are defined for a periodic chain too, and where the
        long run depends on the start.

        Parameters
        ----------
        **start
            The state at stage 0.

        Returns
        -------
        Table
            The variables and `probability`. States with a share below 1e-13 have no row. If the
            rows sum to less than 1, the rest is the chance that the process stops.

        Examples
        --------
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
        """Compute the chance that a `Clipped` domain clamps the path at least once.

        If it is not negligible, the answer depends on where the domain ends, so widen the domain.

        Parameters
        ----------
        stages : int, optional
            How many stages to follow. An infinite horizon needs it, and a finite one is followed to
            its end by default.
        **start
            The state at stage 0.

        Returns
        -------
        float
            That chance.

        Examples
        --------
        >>> import sdp
        >>> walk = sdp.Chance({"up": {0: 0.5, 1: 0.5}}, then={"x": lambda x, up: x + up})
        >>> model = sdp.Model(horizon=2, state={"x": sdp.Clipped(range(2))}, steps=[walk])
        >>> sdp.solve(model).clamp_probability(x=0)
        0.25
        """
        masses = propagate(self._record, start, stages, drop_clamped=True)
        return float(sum(dropped for _, dropped in masses))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `load` reads without the model.

        If writing fails, any old file of that name stays whole.

        Parameters
        ----------
        path : str or path-like
            Where to write.

        Examples
        --------
        >>> import sdp
        >>> rent = sdp.Model(horizon=12, state={"s": [0]}, steps=[sdp.Chance({}, cost=5)])
        >>> sdp.solve(rent).save("rent.sdp")
        >>> sdp.load("rent.sdp").horizon
        12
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
    """Read a saved solution.

    Reading needs none of the model's code, and runs none.

    Parameters
    ----------
    path : str or path-like
        A file that `Solution.save` wrote, with this release or an earlier one.

    Returns
    -------
    Solution
        The solution as it was saved.

    Examples
    --------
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
