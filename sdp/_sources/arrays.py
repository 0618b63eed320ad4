"""Models from arrays of transitions and payoffs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdp._functions.arguments import Vectorised
from sdp._model.laws import SINGLE_SUM_TOLERANCE, SUM_TOLERANCE
from sdp._model.model import Model
from sdp._sources.matrix_model import Matrix, matrix_model
from sdp._space.domains import Domain
from sdp._support.errors import ModelError, whole_number

_SHAPES = "Give an (A, S, S) array, a list of A sparse (S, S) matrices, or one of those per stage."


def from_arrays(
    transitions: Any,
    *,
    rewards: Any = None,
    costs: Any = None,
    horizon: int,
    discount: float = 1,
    terminal: Any = None,
) -> Model:
    """A model with the variable `state` in range(S) and the choice `action` in range(A).

    The arrays are copied, and sparse ones stay sparse.

    Args:
        transitions: `transitions[action][state, next_state]`: an (A, S, S) array, or a list of A
            sparse matrices. Or one of those for each stage.
        rewards: (S, A) or (horizon, S, A); minus infinity where an action is not allowed.
        costs: In place of `rewards`; infinity where an action is not allowed.
        horizon: The number of stages.
        discount: A factor on the next stage's value.
        terminal: (S,) values at the horizon; 0 by default.

    >>> import sdp
    >>> stay, swap = [[1, 0], [0, 1]], [[0, 1], [1, 0]]
    >>> model = sdp.from_arrays([stay, swap], rewards=[[1, 0], [3, 0]], horizon=3)
    >>> sdp.solve(model).action(0, state=0)
    {'action': 1}
    """
    if (rewards is None) == (costs is None):
        raise ModelError("from_arrays needs either rewards or costs, and not both.")
    horizon, maximise = whole_number(horizon, "horizon", 0), costs is None
    stages = _stages_of(transitions)
    matrices = {id(stage): _matrix(stage) for stage in {id(s): s for s in stages}.values()}
    shapes = {shape for _, shape in matrices.values()}
    if len(shapes) > 1 or len(stages) not in (1, horizon):
        raise ModelError(
            f"transitions has {len(stages)} stages with (states, actions) {sorted(shapes)}. "
            f"Give one, or {horizon} of one size."
        )
    (shape,) = shapes
    return matrix_model(
        Domain(range(shape[0])),
        Domain(range(shape[1])),
        [matrices[id(stage)][0] for stage in stages],
        cost_arrays(rewards if maximise else costs, maximise, shape, horizon),
        maximise=maximise,
        horizon=horizon,
        discount=discount,
        terminal=terminal_function(terminal, shape[0]),
    )


def cost_arrays(
    payoffs: Any, maximise: bool, shape: tuple[int, int], horizon: int
) -> list[np.ndarray]:
    noun = "rewards" if maximise else "costs"
    costs = np.multiply(_numbers(payoffs, noun), -1.0 if maximise else 1.0, dtype=float, order="C")
    if costs.shape != shape and (costs.shape != (horizon, *shape) or not horizon):
        raise ModelError(
            f"{noun} has shape {costs.shape}, but the transitions have {shape[0]} states and "
            f"{shape[1]} actions. Give shape {shape}, or {(horizon, *shape)} to vary by stage."
        )
    if not costs.min() > -np.inf:
        place = np.argwhere(~(costs > -np.inf))[0]
        where = ", ".join(
            f"{n}={k}" for n, k in zip(("t", "state", "action")[-costs.ndim :], place)
        )
        raise ModelError(
            f"{noun} is {np.asarray(payoffs)[tuple(place)]} at {where}. Give a finite number, or "
            f"{'-inf' if maximise else 'inf'} for an action that is not allowed."
        )
    return [costs] if costs.ndim == 2 else list(costs)


def terminal_function(terminal: Any, states: int) -> Vectorised | None:
    if terminal is None:
        return None
    values = _numbers(terminal, "terminal").astype(float)
    if values.shape != (states,):
        raise ModelError(
            f"terminal has shape {values.shape}. Give one value for each of {states} states."
        )
    return Vectorised(lambda batch: values.take(batch.codes["state"]), ("state",), "terminal")


def sparse_matrix(rows: Any) -> Matrix:
    """From an (A * S, S) matrix in CSR form, whose arrays become the model's own."""
    if rows.nnz and not 0 <= rows.indices.min() <= rows.indices.max() < rows.shape[1]:
        raise ModelError("A sparse matrix has a column index outside its shape. Build it again.")
    return Matrix(
        rows.indptr.astype(np.int64),
        rows.indices.astype(np.int32, copy=False).view(np.uint32),
        _numbers(rows.data, "transitions").astype(float, copy=False),
        tolerance=_tolerance(rows.dtype),
    )


def _is_sparse(given: Any) -> bool:
    return hasattr(given, "tocsr")


def _stages_of(transitions: Any) -> list[Any]:
    depth, inner = 0, transitions
    while not _is_sparse(inner) and isinstance(inner, Sequence | np.ndarray):
        if isinstance(inner, str) or getattr(inner, "ndim", 1) == 0 or len(inner) == 0:
            break
        depth, inner = depth + 1, inner[0]
    depth += 2 * _is_sparse(inner)
    if depth not in (3, 4):
        raise ModelError(f"transitions has {depth} dimensions. {_SHAPES}")
    return [transitions] if depth == 3 else list(transitions)


def _matrix(stage: Any) -> tuple[Matrix, tuple[int, int]]:
    """One stage's transitions, and their (states, actions)."""
    if getattr(stage, "dtype", object) == np.dtype(object) and any(map(_is_sparse, stage)):
        from scipy import sparse

        parts = [sparse.csr_array(part) for part in stage]
        states = parts[0].shape[0]
        for action, part in enumerate(parts):
            if part.shape != (states, states) or not states:
                raise ModelError(
                    f"transitions[{action}] has shape {part.shape}, not {(states, states)}. "
                    + _SHAPES
                )
        rows = sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0].copy()
        return sparse_matrix(rows), (states, len(parts))
    dense = _numbers(stage, "transitions")
    if dense.ndim != 3 or dense.shape[1] != dense.shape[2] or not dense.size:
        swapped = dense.ndim == 3 and dense.shape[0] == dense.shape[2]
        hint = " For (S, A, S), pass transitions.transpose(1, 0, 2)." if swapped else ""
        raise ModelError(f"transitions has shape {dense.shape}. {_SHAPES}{hint}")
    actions, states, _ = dense.shape
    starts, tolerance = np.arange(actions * states + 1) * states, _tolerance(dense.dtype)
    if (
        2 * np.count_nonzero(dense[:, :: max(1, states // 32)])
        < dense[:, :: max(1, states // 32)].size
    ):
        kept = np.flatnonzero(dense)
        successor = (kept % states).astype(np.uint32)
        probability = dense.take(kept).astype(float, copy=False)
        matrix = Matrix(np.searchsorted(kept, starts), successor, probability, tolerance=tolerance)
    else:
        matrix = Matrix(
            starts, None, np.array(dense, float, order="C").ravel(), tolerance=tolerance
        )
    return matrix, (states, actions)


def _tolerance(dtype: np.dtype) -> float:
    return SINGLE_SUM_TOLERANCE if dtype == np.float32 else SUM_TOLERANCE


def _numbers(given: Any, noun: str) -> np.ndarray:
    try:
        array = np.asarray(given)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype.kind == "O":
            return np.array(array.tolist(), float)
    except (ValueError, TypeError):
        pass
    raise ModelError(f"{noun} must be an array of real numbers, with rows of one length.")
