"""Models from other packages' objects. Neither package is imported."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdp._model.model import Model
from sdp._sources.arrays import cost_arrays, from_arrays, sparse_matrix, terminal_function
from sdp._sources.explore import Branch, listed_stage
from sdp._sources.matrix_model import matrix_model
from sdp._space.domains import Domain
from sdp._support.errors import ModelError


def from_quantecon(ddp: Any, horizon: int, *, terminal: Any = None) -> Model:
    """A model from a `quantecon.markov.DiscreteDP`, in either formulation, with its discount.

    `terminal` is the `v_term` of QuantEcon's `backward_induction`.
    """
    if not all(hasattr(ddp, name) for name in ("R", "Q", "beta", "s_indices", "a_indices")):
        raise ModelError(f"from_quantecon needs a DiscreteDP, not a {type(ddp).__name__}.")
    if ddp.s_indices is None:
        transitions = np.transpose(ddp.Q, (1, 0, 2))
        return from_arrays(
            transitions, rewards=ddp.R, horizon=horizon, discount=ddp.beta, terminal=terminal
        )
    from scipy import sparse

    states, actions = ddp.Q.shape[1], int(np.max(ddp.a_indices)) + 1
    rewards = np.full((states, actions), -np.inf)
    rewards[ddp.s_indices, ddp.a_indices] = ddp.R
    row = np.asarray(ddp.a_indices, np.int64) * states + ddp.s_indices
    order = np.argsort(row)
    pairs = sparse.csr_array(ddp.Q)[order]
    starts = pairs.indptr[np.searchsorted(row[order], np.arange(actions * states + 1))]
    rows = sparse.csr_array((pairs.data, pairs.indices, starts), shape=(actions * states, states))
    return matrix_model(
        Domain(range(states)),
        Domain(range(actions)),
        [sparse_matrix(rows)],
        cost_arrays(rewards, True, (states, actions), horizon),
        maximise=True,
        horizon=horizon,
        discount=ddp.beta,
        terminal=terminal_function(terminal, states),
    )


def from_gymnasium(env: Any, horizon: int, *, discount: float = 1) -> Model:
    """A model from a toy-text environment's table `P`, numbering states and actions as it does.

    Nothing is earned once an episode ends. Where the environment does not itself come to rest
    there, as in Taxi, the model has one more state, the last, for an episode that is over.
    """
    table: Any = getattr(getattr(env, "unwrapped", env), "P", None)
    try:
        moves = [
            {
                action: [
                    (after, p, reward, over) for p, after, reward, over in table[state][action] if p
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
    states = len(moves)
    resting = {
        state
        for state, options in enumerate(moves)
        if all(after == state and not r for found in options.values() for after, _, r, _ in found)
    }
    listed: dict[tuple[int, int], list[Branch]] = {}
    for state, options in enumerate(moves):
        for action, found in options.items():
            if action < 0 or not all(0 <= after < states for after, *_ in found):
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
