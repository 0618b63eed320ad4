"""Models from other packages' objects. Neither package is imported."""

from __future__ import annotations

import functools
import operator
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sdp._model.model import Model
from sdp._sources.arrays import cost_arrays, from_arrays, sparse_matrix, terminal_function
from sdp._sources.environments import departures
from sdp._sources.explore import Branch, listed_stage
from sdp._sources.horizons import checked_horizon, criterion
from sdp._sources.matrix_model import matrix_model
from sdp._space.domains import Domain
from sdp._support.errors import ModelError


def from_quantecon(
    ddp: Any, horizon: float, *, terminal: Any = None, average: bool = False
) -> Model:
    """Make a model from a `quantecon.markov.DiscreteDP`, with its discount `beta`.

    Parameters
    ----------
    ddp : quantecon.markov.DiscreteDP
        The problem, in either formulation: by state and action, or by pairs of them.
    horizon : int or math.inf
        The number of stages, or `math.inf`.
    terminal : array_like, optional
        The values at a finite horizon, which QuantEcon's `backward_induction` calls `v_term`.
    average : bool, optional
        With an infinite horizon, maximise the long-run reward of a stage. `beta` then plays no
        part.

    Returns
    -------
    Model
        A model with the variable `state` and the choice `action`, numbered as in `ddp`.

    Examples
    --------
    >>> import sdp
    >>> from quantecon.markov import DiscreteDP
    >>> ddp = DiscreteDP([[1.0, 4.0]], [[[1.0], [1.0]]], beta=0.5)
    >>> sdp.solve(sdp.from_quantecon(ddp, horizon=2)).value(0, state=0)
    6.0
    """
    if not all(hasattr(ddp, name) for name in ("R", "Q", "beta", "s_indices", "a_indices")):
        raise ModelError(f"from_quantecon needs a DiscreteDP, not a {type(ddp).__name__}.")
    horizon = checked_horizon(horizon, 0, terminal)
    common = {"horizon": horizon, "discount": 1 if average else ddp.beta, **criterion(average)}
    if ddp.s_indices is None:
        transitions = np.transpose(ddp.Q, (1, 0, 2))
        return from_arrays(transitions, rewards=ddp.R, terminal=terminal, **common)
    from scipy import sparse

    states, actions = ddp.Q.shape[1], int(np.max(ddp.a_indices)) + 1
    rewards = np.full((states, actions), -np.inf)
    rewards[ddp.s_indices, ddp.a_indices] = ddp.R
    row = np.asarray(ddp.a_indices, np.int64) * states + np.asarray(ddp.s_indices, np.int64)
    order = np.argsort(row)
    pairs = sparse.csr_array(ddp.Q)[order]
    starts = pairs.indptr[np.searchsorted(row[order], np.arange(actions * states + 1))]
    rows = sparse.csr_array((pairs.data, pairs.indices, starts), shape=(actions * states, states))
    return matrix_model(
        Domain(range(states)),
        Domain(range(actions)),
        [sparse_matrix(rows, single=rows.dtype == np.float32)],
        cost_arrays(rewards, True, (states, actions), horizon),
        maximise=True,
        terminal=terminal_function(terminal, states),
        **common,
    )


def from_gymnasium(env: Any, horizon: float, *, discount: float = 1) -> Model:
    """Make a model from the table `P` of a toy-text environment.

    Nothing is earned once an episode ends. `ClipReward` is followed, and so is `TransformReward`
    with a lambda of the reward alone. Any other wrapper or option that could make the environment
    differ from its table draws a warning, as does a time limit shorter than the horizon.

    Parameters
    ----------
    env : gymnasium.Env or mapping
        The environment, or just its table.
    horizon : int or math.inf
        The number of stages, or `math.inf`.
    discount : float, optional
        A factor on the next stage's value.

    Returns
    -------
    Model
        A model with the variable `state` and the choice `action`, numbered as in `env`. Where the
        environment does not itself come to rest at the end of an episode, as in Taxi, there is one
        more state, the last, for an episode that is over.

    Examples
    --------
    >>> import gymnasium, sdp
    >>> lake = gymnasium.make("FrozenLake-v1", is_slippery=False)
    >>> sdp.solve(sdp.from_gymnasium(lake, horizon=6)).value(0, state=0)
    1.0
    """
    horizon = checked_horizon(horizon, 0)
    base = getattr(env, "unwrapped", env)
    table: Any = env if isinstance(env, Mapping | list) else getattr(base, "P", None)
    changes, ignored = ([], []) if table is None else departures(env, horizon)

    def paid(reward: Any) -> float:
        return float(functools.reduce(lambda earned, change: change(earned), changes, reward))

    try:
        moves = [
            {
                operator.index(action): [
                    (after, float(p), paid(reward), over)
                    for p, after, reward, over in table[state][action]
                    if p
                ]
                for action in table[state]
            }
            for state in range(len(table))
        ]
    except (TypeError, ValueError, LookupError):
        raise ModelError(
            "from_gymnasium needs P[state][action] = [(probability, next_state, reward, terminated)"
            ", ...], as FrozenLake, Taxi and CliffWalking have. Otherwise, write a Model."
        ) from None
    if ignored:
        warnings.warn(
            f"The model follows the table P, and its values may not be those of playing this "
            f"environment: {'; '.join(ignored)}. Write a Model that includes this, or pass "
            "env.unwrapped.P to confirm that you mean the table.",
            stacklevel=2,
        )
    states = len(moves)
    resting = {
        state
        for state, options in enumerate(moves)
        if all(after == state and not r for found in options.values() for after, _, r, _ in found)
    }
    listed: dict[tuple[int, int], list[Branch]] = {}
    for state, options in enumerate(moves):
        for action, found in options.items():
            if action < 0 or not all(0 <= s < states and s == int(s) for s, *_ in found):
                raise ModelError(
                    f"P[{state}][{action}] is out of range. Number states and actions from 0."
                )
            listed[state, action] = [
                (states if over and after not in resting else after, p, reward)
                for after, p, reward, over in found
            ]
    actions = 1 + max((action for _, action in listed), default=0)
    if any(after == states for found in listed.values() for after, _, _ in found):
        listed.update({(states, action): [(states, 1.0, 0.0)] for action in range(actions)})
        states += 1
    matrix, costs = listed_stage(listed, states, actions)
    return matrix_model(
        Domain(range(states)),
        Domain(range(actions)),
        [matrix],
        [costs],
        maximise=True,
        horizon=horizon,
        discount=discount,
    )
