"""Models from arrays of transitions and payoffs."""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from sdp._functions.arguments import Vectorised
from sdp._model.laws import SINGLE_SUM_TOLERANCE, SUM_TOLERANCE
from sdp._model.model import Model
from sdp._sources.horizons import checked_horizon, criterion, varies_by_stage
from sdp._sources.matrix_model import Matrix, matrix_model
from sdp._sources.user_arrays import (
    dense,
    dimensions,
    has_float32_parts,
    has_sparse_parts,
    is_sparse,
    require_square_labels,
    stacked_rows,
)
from sdp._space.domains import Domain
from sdp._support.errors import ModelError

_SHAPES = "Give an (A, S, S) array, a list of A sparse (S, S) matrices, or one of those per stage."


def from_arrays(
    transitions: Any,
    *,
    rewards: Any = None,
    costs: Any = None,
    transition_rewards: Any = None,
    transition_costs: Any = None,
    horizon: float,
    discount: float = 1,
    terminal: Any = None,
    average: bool = False,
) -> Model:
    """Make a model from arrays, for S states and A actions.

    The arrays are copied, and sparse ones stay sparse.

    Parameters
    ----------
    transitions : array_like or list
        The probabilities `transitions[action][state, next_state]`, as an (A, S, S) array or a list
        of A sparse matrices. It may also hold one of those for each stage.
    rewards : array_like, optional
        An array of shape (S, A) or (horizon, S, A), or (S,) if rewards depend on the state alone.
        Minus infinity marks an action that is not allowed.
    costs : array_like, optional
        Costs to minimise, in place of `rewards`. Infinity marks an action that is not allowed.
    transition_rewards : array_like or list, optional
        Rewards that depend on the next state too, in any form that `transitions` takes. They are
        added to `rewards`, if both are given. An entry counts only where its transition can happen,
        and there minus infinity rules the action out.
    transition_costs : array_like or list, optional
        Costs that depend on the next state too, in place of `transition_rewards`.
    horizon : int or math.inf
        The number of stages, or `math.inf`.
    discount : float, optional
        A factor on the next stage's value.
    terminal : array_like, optional
        The S values at a finite horizon. They are 0 by default.
    average : bool, optional
        With an infinite horizon, optimise the long-run payoff of a stage.

    Returns
    -------
    Model
        A model with the variable `state` in range(S) and the choice `action` in range(A).

    Examples
    --------
    >>> import sdp
    >>> stay, swap = [[1, 0], [0, 1]], [[0, 1], [1, 0]]
    >>> model = sdp.from_arrays([stay, swap], rewards=[[1, 0], [3, 0]], horizon=3)
    >>> sdp.solve(model).action(0, state=0)
    {'action': 1}
    """
    maximise = rewards is not None or transition_rewards is not None
    if maximise == (costs is not None or transition_costs is not None):
        raise ModelError("from_arrays needs either rewards or costs, and not both.")
    noun, by_action, by_transition = (
        ("rewards", rewards, transition_rewards) if maximise else ("costs", costs, transition_costs)
    )
    horizon = checked_horizon(horizon, 0, terminal)
    stages = _stages_of(transitions, "transitions", horizon)
    read = {key: _matrix(stage) for key, stage in {id(stage): stage for stage in stages}.items()}
    shapes = {shape for _, shape in read.values()}
    if len(shapes) > 1:
        raise ModelError(
            f"transitions has stages with (states, actions) {sorted(shapes)}. Give them one size."
        )
    (shape,) = shapes
    matrices = [read[id(stage)][0] for stage in stages]
    stage_costs = cost_arrays(
        np.zeros(shape) if by_action is None else by_action, maximise, shape, horizon
    )
    if by_transition is not None:
        matrices, stage_costs = _with_payoffs(
            matrices,
            stage_costs,
            _stages_of(by_transition, f"transition_{noun}", horizon),
            maximise,
        )
    elif len(stages) == 1 and len(stage_costs) == shape[0] == shape[1] > 1:
        warnings.warn(
            f"{noun} has shape {(horizon, *shape)} and is read as [stage, state, action]. If it "
            f"is [action, state, next state], as in pymdptoolbox, pass it as transition_{noun}. "
            "To confirm that it varies by stage, give [transitions] * horizon.",
            stacklevel=2,
        )
    return matrix_model(
        Domain(range(shape[0])),
        Domain(range(shape[1])),
        matrices,
        stage_costs,
        maximise=maximise,
        horizon=horizon,
        discount=discount,
        terminal=terminal_function(terminal, shape[0]),
        **criterion(average),
    )


def cost_arrays(
    payoffs: Any, maximise: bool, shape: tuple[int, int], horizon: float
) -> list[np.ndarray]:
    """One (S, A) array, or one for each stage, with rewards negated."""
    noun, sign = ("rewards", -1.0) if maximise else ("costs", 1.0)
    states, actions = shape
    by_next_state = f"Give payoffs by [action, state, next state] as transition_{noun}."
    if dimensions(payoffs) == 3 and has_sparse_parts(payoffs):
        # Looked at first, since S by S numbers may not fit in memory.
        first = payoffs if is_sparse(payoffs) else payoffs[0]
        if np.shape(first)[-2:] != shape:
            raise ModelError(f"{noun} has matrices that are not of shape {shape}. {by_next_state}")
    costs = np.multiply(dense(payoffs, noun, sign * np.inf), sign, dtype=float, order="C")
    if costs.shape == (states,):
        costs = np.repeat(costs[:, None], actions, axis=1)
    if costs.shape != shape and (costs.shape != (horizon, *shape) or not horizon):
        could_be_by_next_state = costs.shape == (actions, states, states)
        if horizon == math.inf and costs.shape[1:] == shape and not could_be_by_next_state:
            raise varies_by_stage(f"{noun} is given for {len(costs)} stages")
        by_stage = f", or {(horizon, *shape)} to vary by stage" if horizon < math.inf else ""
        raise ModelError(
            f"{noun} has shape {costs.shape}, but the transitions have {states} states and "
            f"{actions} actions. Give shape {shape}{by_stage}."
            + f" {by_next_state}"
            * could_be_by_next_state
        )
    if not costs.min() > -np.inf:
        place = np.argwhere(~(costs > -np.inf))[0]
        where = ", ".join(
            f"{n}={k}" for n, k in zip(("t", "state", "action")[-costs.ndim :], place)
        )
        raise _not_finite(noun, sign * costs[tuple(place)], where, sign)
    return [costs] if costs.ndim == 2 else list(costs)


def _not_finite(noun: str, payoff: float, where: str, sign: float) -> ModelError:
    return ModelError(
        f"{noun} is {payoff} at {where}. Give a finite number, or {sign * np.inf} for an action "
        "that is not allowed."
    )


def terminal_function(terminal: Any, states: int) -> Vectorised | None:
    if terminal is None:
        return None
    values = dense(terminal, "terminal").astype(float)
    if values.shape not in ((states,), (states, 1), (1, states)):  # an np.matrix is never flat
        raise ModelError(
            f"terminal has shape {values.shape}. Give one value for each of {states} states."
        )
    return Vectorised(lambda batch: values.take(batch.codes["state"]), ("state",), "terminal")


def sparse_matrix(rows: Any, single: bool) -> Matrix:
    """From an (A * S, S) matrix in CSR form, whose arrays become the model's own."""
    if rows.nnz and not 0 <= rows.indices.min() <= rows.indices.max() < rows.shape[1]:
        raise ModelError("A sparse matrix has a column index outside its shape. Build it again.")
    return Matrix(
        rows.indptr.astype(np.int64),
        rows.indices.astype(np.int32, copy=False).view(np.uint32),
        dense(rows.data, "transitions").astype(float, copy=False),
        tolerance=SINGLE_SUM_TOLERANCE if single else SUM_TOLERANCE,
    )


def _stages_of(given: Any, noun: str, horizon: float) -> list[Any]:
    """(A, S, S) data: one for all stages, or one for each."""
    depth = dimensions(given)
    if depth not in (3, 4) or (depth == 4 and is_sparse(given)):
        raise ModelError(f"{noun} has {depth} dimensions. {_SHAPES}")
    stages = [given] if depth == 3 else list(given)
    if len(stages) > 1 and horizon == math.inf:
        raise varies_by_stage(f"{noun} is given for {len(stages)} stages")
    if not stages or len(stages) not in (1, horizon):
        raise ModelError(f"{noun} has {len(stages)} stages. Give one, or {horizon} of one size.")
    return stages


def _rows(stage: Any, noun: str, blank: float) -> tuple[Any, tuple[int, int]]:
    """One stage's (A, S, S) data, as it is or as (A * S, S) sparse rows; and (S, A)."""
    require_square_labels(stage, noun)
    if has_sparse_parts(stage):
        data, shape = stacked_rows(stage, noun, blank)
    else:
        data = dense(stage, noun, blank)
        shape = data.shape
    if len(shape) != 3 or shape[1] != shape[2] or 0 in shape:
        swapped = len(shape) == 3 and shape[0] == shape[2]
        hint = f" For (S, A, S), pass {noun}.transpose(1, 0, 2)." if swapped else ""
        raise ModelError(f"{noun} has shape {shape}. {_SHAPES}{hint}")
    return data, (shape[1], shape[0])


def _matrix(stage: Any) -> tuple[Matrix, tuple[int, int]]:
    """One stage's transitions, and their (states, actions)."""
    data, (states, actions) = _rows(stage, "transitions", 0)
    single = has_float32_parts(stage)
    if is_sparse(data):
        return sparse_matrix(data, single), (states, actions)
    starts, successor = np.arange(actions * states + 1) * states, None
    sample = data[:, :: max(1, states // 32)]
    if 2 * np.count_nonzero(sample) < sample.size:
        kept = np.flatnonzero(data)
        starts, successor = np.searchsorted(kept, starts), (kept % states).astype(np.uint32)
        probability = data.take(kept).astype(float, copy=False)
    else:
        probability = np.array(data, float, order="C").ravel()
    tolerance = SINGLE_SUM_TOLERANCE if single else SUM_TOLERANCE
    return Matrix(starts, successor, probability, tolerance=tolerance), (states, actions)


def _with_payoffs(
    matrices: list[Matrix], costs: list[np.ndarray], payoffs: list[Any], maximise: bool
) -> tuple[list[Matrix], list[np.ndarray]]:
    """Matrices with a payoff on each entry, and costs that forbid what risks an infinite one."""
    noun, sign = ("transition_rewards", -1.0) if maximise else ("transition_costs", 1.0)
    states, actions = costs[0].shape
    count = max(len(matrices), len(payoffs))
    allowed = np.isfinite(np.array(costs))
    paid, forbidden = [], np.zeros((count, states, actions), bool)
    for t in range(count):
        if t < len(payoffs):
            data, shape = _rows(payoffs[t], noun, 0)
        if shape != (states, actions):
            raise ModelError(
                f"{noun} has shape {(shape[1], shape[0], shape[0])}. Give it the shape of the "
                f"transitions, {(actions, states, states)}."
            )
        matrix = matrices[t % len(matrices)]
        row, after, payoff = _at_entries(data, matrix, states)
        odd = np.flatnonzero(~np.isfinite(payoff))
        action, state = np.divmod(row[odd], states)
        in_use = allowed[t] if len(allowed) == count else allowed.any(axis=0)
        wrong = (payoff[odd] != sign * np.inf) & in_use[state, action]
        if wrong.any():
            k = wrong.argmax()
            where = f"action={action[k]}, state={state[k]}, next_state={after[odd[k]]}"
            raise _not_finite(noun, payoff[odd[k]], f"t={t}, " * (count > 1) + where, sign)
        forbidden[t, state, action], payoff[odd] = True, 0
        paid.append(dataclasses.replace(matrix, payoff=payoff))
    return paid, list(np.where(forbidden, np.inf, costs)) if forbidden.any() else costs


def _at_entries(data: Any, matrix: Matrix, states: int) -> tuple[np.ndarray, ...]:
    """For each entry of `matrix`: its row, its next state, and its payoff if it can happen."""
    row = np.repeat(np.arange(len(matrix.starts) - 1), np.diff(matrix.starts))
    after = np.arange(len(row)) % states if matrix.successor is None else matrix.successor
    if not len(row):
        return row, after, np.zeros(0)
    found = data[row, after] if is_sparse(data) else data[row // states, row % states, after]
    return row, after, np.where(matrix.probability > 0, np.asarray(found, float).ravel(), 0.0)
