"""Arrays as users hold them: lists, np.matrix, masked, sparse or pandas, and of any dtype."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sdp._support.errors import ModelError

_DEEPEST = 5  # one more than any argument has, so that a list that holds itself ends


def is_sparse(given: Any) -> bool:
    return hasattr(given, "tocsr")


def dimensions(given: Any) -> int:
    """Those of nested lists and arrays together, judged by the first item at each level."""
    depth = 0
    while depth < _DEEPEST and _is_nested(given) and len(given):
        depth, given = depth + 1, _items(given)[0]
    return depth + getattr(given, "ndim", 0)


def has_sparse_parts(given: Any) -> bool:
    return any(map(is_sparse, _arrays_in(given)))


def has_float32_parts(given: Any) -> bool:
    """Asked before the parts are joined, which would widen them."""
    return any(
        np.dtype(np.float32) in list(part.dtypes)
        if hasattr(part, "columns")
        else getattr(part, "dtype", None) == np.float32
        for part in _arrays_in(given)
    )


def dense(given: Any, noun: str, blank: float | None = None) -> np.ndarray:
    """A plain array of real numbers, which may share the user's memory.

    NumPy would drop a mask in silence. Here it may hide only `blank`, as it then changes nothing.
    """
    for part in _arrays_in(given):
        if np.ma.is_masked(part) and not np.all(part.data[part.mask] == blank):
            example = "a number" if blank is None else blank
            raise ModelError(
                f"{noun} has masked entries. Say what they stand for, with .filled({example})."
            )
    try:
        array = np.asarray(_written_out(given) if has_sparse_parts(given) else given)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype.kind == "O":
            return np.array(array.tolist(), float)
    except (ValueError, TypeError, OverflowError):
        pass
    raise ModelError(f"{noun} must be an array of real numbers, with rows of one length.")


def stacked_rows(given: Any, noun: str, blank: float) -> tuple[Any, tuple[int, ...]]:
    """Sparse (A, S, S) data as our own (A * S, S) float matrix in CSR form, and its shape."""
    from scipy import sparse

    if is_sparse(given):
        parts, shape = [given.reshape((-1, given.shape[-1]))], given.shape
    else:
        parts = [part if is_sparse(part) else dense(part, noun, blank) for part in given]
        shape = (len(parts), *parts[0].shape)
    for action, part in enumerate(parts):
        if part.ndim != 2 or part.shape != parts[0].shape:
            raise ModelError(
                f"{noun}[{action}] has shape {part.shape}. Give one (S, S) matrix for each action."
            )
        if part.dtype.kind not in "biuf":
            raise ModelError(f"{noun} must hold real numbers, not {part.dtype}.")
    parts = [sparse.csr_array(part.astype(float, copy=not is_sparse(part))) for part in parts]
    return sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0].copy(), shape


def require_square_labels(given: Any, noun: str) -> None:
    """A DataFrame is read by position, which is wrong if its columns are in another order."""
    for part in _arrays_in(given):
        if hasattr(part, "columns") and list(part.index) != list(part.columns):
            raise ModelError(
                f"{noun} has a DataFrame whose rows and columns are labelled differently. List "
                "the same states in the same order in both, or pass its .to_numpy()."
            )


def _is_nested(given: Any) -> bool:
    if isinstance(given, np.ndarray):
        return given.dtype == object and given.ndim > 0
    return isinstance(given, Sequence) and not isinstance(given, str | bytes)


def _items(nested: Any) -> Any:
    # A row of an np.matrix is again a matrix, however often one is taken.
    return np.asarray(nested) if isinstance(nested, np.ndarray) else nested


def _arrays_in(given: Any, depth: int = 0) -> Iterator[Any]:
    """`given`, and all that it holds at any depth, apart from plain numbers."""
    yield given
    if depth < _DEEPEST and _is_nested(given):
        items = _items(given)
        kinds = set(map(type, items))
        if all(issubclass(kind, int | float | np.number) for kind in kinds):
            if np.float32 in kinds:
                yield np.float32(0)
        else:
            for item in items:
                yield from _arrays_in(item, depth + 1)


def _written_out(given: Any) -> Any:
    if is_sparse(given):
        return given.toarray()
    return [_written_out(item) for item in _items(given)] if _is_nested(given) else given
