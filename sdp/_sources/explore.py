"""A model from a start state and a successor function, over whatever states can be reached."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from sdp._functions.arguments import Constant, Function, resolve
from sdp._model.laws import as_law, is_law, sum_tolerance
from sdp._model.model import Model
from sdp._model.steps import Payoff
from sdp._sources.horizons import checked_horizon, criterion, varies_by_stage
from sdp._sources.matrix_model import Matrix, matrix_model
from sdp._space.domains import Domain
from sdp._space.exact_numbers import as_float
from sdp._support.errors import ModelError, assignments, whole_number
from sdp._support.memory import default_memory

Branch = tuple[int, float, float]  # next state, probability, payoff
Listed = dict[tuple[int, int], list[Branch]]  # by state and action


def explore(
    start: Hashable,
    successors: Callable[..., Mapping[Any, Any]],
    *,
    horizon: float,
    cost: Payoff = None,
    reward: Payoff = None,
    terminal_cost: Payoff = None,
    terminal_reward: Payoff = None,
    discount: float = 1,
    max_states: int = 200_000,
    average: bool = False,
) -> Model:
    """Make a model of the states that can be reached from a start.

    A state has a value from the first stage at which it can be reached; before that it may have no
    action. If a function reads `t`, it has one only at the stages at which it can be reached. With
    an infinite horizon, the search goes on until no new state appears.

    Parameters
    ----------
    start : hashable
        The state at stage 0.
    successors : callable
        A function of `state`, and of `t` if need be, that returns
        `{action: {next_state: probability}}`. A state with no action has infinite cost, so give a
        final state one that stays put. A law may also be a pandas Series or a SciPy discrete
        distribution.
    horizon : int or math.inf
        The number of stages, or `math.inf`. No function may then read `t`.
    cost : callable or float, optional
        A function of any of `t`, `state`, `action` and `next_state`.
    reward : callable or float, optional
        A reward to maximise, in place of `cost`.
    terminal_cost : callable or float, optional
        A function of `state`, for a finite horizon.
    terminal_reward : callable or float, optional
        A reward, in place of `terminal_cost`.
    discount : float, optional
        A factor on the next stage's value.
    max_states : int, optional
        The search ends with an error if it finds more states than this. It is 200,000 by default.
    average : bool, optional
        With an infinite horizon, optimise the long-run payoff of a stage.

    Returns
    -------
    Model
        A model with the variable `state` and the choice `action`, which take any hashable values.

    Examples
    --------
    >>> import sdp
    >>> def moves(state):
    ...     return {"wait": {state: 1}, "toss": {state + "H": 0.5, state + "T": 0.5}}
    >>> game = sdp.explore("", moves, horizon=3, terminal_reward=lambda state: state.count("H"))
    >>> sdp.solve(game).value(0, state="")
    1.5
    """
    maximise = reward is not None or terminal_reward is not None
    if maximise and (cost is not None or terminal_cost is not None):
        raise ModelError(
            "The model has both costs and rewards. Use one: a cost is a negative reward."
        )
    terminal = terminal_reward if maximise else terminal_cost
    horizon = checked_horizon(horizon, 1, terminal)
    payoff = reward if maximise else cost
    search = _Search(successors, payoff, maximise, whole_number(max_states, "max_states", 1))
    if search.timed and horizon == math.inf:
        raise varies_by_stage(f"{search.timed} reads t")
    search.number(start, {})
    stages: list[Listed] = []
    frontier, opened = [0], [1]
    for t in itertools.count() if horizon == math.inf else range(horizon):
        known = len(search.states)
        stages.append(search.expand(t, frontier))
        if search.timed:
            frontier = list({after: 0 for found in stages[-1].values() for after, _, _ in found})
        else:
            frontier = list(range(known, len(search.states)))
            opened.append(len(search.states))
            if not frontier:
                break
    states, actions = len(search.states), max(len(search.actions), 1)
    if 40 * states * actions * (horizon if frontier else 1) > default_memory():
        raise ModelError(
            f"{states:,} states by {actions:,} different actions do not fit in memory. "
            "Let states share their actions' names, or shorten the horizon."
        )
    if search.timed:
        matrices, costs = zip(*(listed_stage(listed, states, actions) for listed in stages))
    else:
        merged = {key: found for listed in stages for key, found in listed.items()}
        matrix, allowed = listed_stage(merged, states, actions)
        matrices, costs = (matrix,), (allowed,)
        if frontier:
            # A state met too early could reach the search's edge, and get a wrong value.
            number = np.arange(states)[:, None]
            costs = tuple(np.where(number < opened[t], allowed, np.inf) for t in range(horizon))
    return matrix_model(
        Domain(list(search.states)),
        Domain(list(search.actions) or [None]),
        matrices,
        costs,
        maximise=maximise,
        horizon=horizon,
        discount=discount,
        terminal=terminal,
        **criterion(average),
    )


class _Search:
    def __init__(self, successors: Any, payoff: Payoff, maximise: bool, most: int) -> None:
        known = ["t", "state", "action", "next_state"]
        self._successors = resolve(successors, "successors", known[:2])
        self._payoff = resolve(payoff or 0.0, "reward" if maximise else "cost", known)
        self._forbidden, self._most = math.inf if maximise else -math.inf, most
        # The role of a function that reads t, if one does.
        self.timed = next((f.role for f in (self._successors, self._payoff) if "t" in f.reads), "")
        self.states: dict[Hashable, int] = {}
        self.actions: dict[Hashable, int] = {}
        self._in_order: list[Hashable] = []

    def number(self, state: Hashable, place: dict[str, Any]) -> int:
        try:
            number = self.states.setdefault(state, len(self.states))
        except TypeError:
            raise ModelError(
                f"The state {state!r} is not hashable. Use tuples, not lists."
            ) from None
        if number == len(self._in_order):
            self._in_order.append(state)
        if number >= self._most:
            raise ModelError(
                f"explore stopped at {self._most:,} states, in stage t={place['t']}. "
                "Raise max_states, shorten the horizon, or keep less in the state and bound it."
            )
        return number

    def expand(self, t: int, frontier: list[int]) -> Listed:
        listed: Listed = {}
        for number in frontier:
            origin = {"t": t, "state": self._in_order[number]}
            options = _call(self._successors, origin)
            if not isinstance(options, Mapping) or not all(map(is_law, options.values())):
                raise ModelError(
                    f"At {assignments(origin)}: successors gave {options!r}. "
                    "Return {action: {next_state: probability}}."
                )
            for action, given in options.items():
                place = {**origin, "action": action}
                try:
                    law = as_law(given)
                except ModelError as error:
                    raise ModelError(f"At {assignments(place)}: the law {error}") from None
                listed[number, self.actions.setdefault(action, len(self.actions))] = [
                    (self.number(after, place), p, self._paid({**place, "next_state": after}))
                    for after, p in zip(law.values, law.probabilities.tolist())
                ]
        return listed

    def _paid(self, place: dict[str, Any]) -> float:
        paid = _call(self._payoff, place)
        number = as_float(paid)
        if (
            math.isnan(number)
            or number == self._forbidden
            or (math.isinf(number) and paid != number)
        ):
            raise ModelError(
                f"At {assignments(place)}: {self._payoff.role} gave {paid!r}. "
                "Return a finite number."
            )
        return number


def _call(function: Any, place: dict[str, Any]) -> Any:
    assert isinstance(function, Function)
    arguments = [s.value if isinstance(s, Constant) else place[str(s)] for s in function.sources]
    try:
        return function.positional(*arguments)
    except Exception as error:
        raise ModelError(
            f"At {assignments(place)}: {function.role} raised {type(error).__name__}: {error}. "
            "Mend the function."
        ) from error


def listed_stage(listed: Listed, states: int, actions: int) -> tuple[Matrix, np.ndarray]:
    """The matrix of `listed` moves, and (S, A) costs that are infinite where there are none."""
    costs, counts = np.full((states, actions), np.inf), np.zeros(actions * states + 1, np.int64)
    branches = []
    for state, action in sorted(listed, key=lambda pair: pair[::-1]):
        costs[state, action] = 0
        counts[action * states + state + 1] = len(listed[state, action])
        branches += listed[state, action]
    successor, probability, payoff = np.array(branches, float).reshape(-1, 3).T.copy()
    if np.isnan(payoff).any():
        raise ModelError("A reward is NaN. Give a number for every transition.")
    starts, tolerance = np.cumsum(counts), sum_tolerance(probability)
    return Matrix(starts, successor.astype(np.uint32), probability, payoff, tolerance), costs
