"""A stage under a fixed policy as a Markov chain, and the linear systems that it leads to."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdp._bellman.following import Followed
from sdp._bellman.operator import Operator

Move = Operator | Followed
_FEW_STATES = 400  # for which a matrix is quicker than iterating
_MOST_LINKS, _MOST_COLUMNS = 3 * 10**7, 4000
_NEGLIGIBLE = 1e-13  # a probability that rounding could have made


class Chain:
    """The chain on the `live` states, which are those with a finite value. Vectors cover just them.

    With T for a backup and P for its slope, it solves x - discount * P x = r. That is tried first
    by BiCGSTAB, which needs only backups. Where that stalls, as on a long cycle, P is written
    out as a sparse matrix and factorised. A state has one row of it, whatever its choices.
    """

    def __init__(self, moves: Sequence[Move], live: np.ndarray, threads: int) -> None:
        self._moves, self._live, self._threads = moves, live, threads
        self._size, self.linear = moves[0].before.size, all(move.linear for move in moves)
        self.direct = len(live) <= _FEW_STATES
        self._factors: tuple[Any, Any] = None, None
        for move in moves:
            if isinstance(move, Followed):
                move.keep()

    @property
    def factor_entries(self) -> int:
        return 0 if self._factors[1] is None else self._factors[1].nnz

    def spread_out(self, vector: np.ndarray, fill: float) -> np.ndarray:
        if len(vector) == self._size:
            return vector
        whole = np.full(self._size, fill)
        whole[self._live] = vector
        return whole

    def _on_live(self, whole: np.ndarray) -> np.ndarray:
        return whole if len(whole) == len(self._live) else whole.take(self._live)

    def _values_after(self, values: np.ndarray) -> list[np.ndarray]:
        """Before the first move, and after each."""
        found = [self.spread_out(values, np.inf)]
        for move in reversed(self._moves):
            found.append(move.backed_up(found[-1], self._threads)[0])
        return found[::-1]

    def back_up(self, values: np.ndarray) -> np.ndarray:
        return self._on_live(self._values_after(values)[0])

    def largest_within(self, values: np.ndarray) -> float:
        """The largest magnitude that a backup of `values` passes through, if far above theirs."""
        between = self._values_after(values)[1:-1] if len(self._moves) > 1 else []
        least = 2 * np.abs(values).max()
        sizes = [np.where(np.isfinite(part), np.abs(part), 0) for part in between]
        if all(size.max() <= least for size in sizes):
            return 0.0
        mass, largest = self.spread_out(np.ones(len(values)), 0), 0.0
        for move, size in zip(self._moves, sizes):  # a penalty that is never paid does not count
            mass = move.push(mass)[0]
            largest = max(largest, size[mass > 0].max(initial=0))
        return largest

    def push(self, mass: np.ndarray) -> np.ndarray:
        mass = self.spread_out(mass, 0)
        for move in self._moves:
            mass = move.push(mass)[0]
        return self._on_live(mass)

    def slope(self, values: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Multiplication by P, at `values`."""
        if not self.linear:
            return self._matrix(values).dot
        costs = self.back_up(np.zeros(len(self._live)))
        largest = np.abs(costs).max() or 1.0

        def times(vector: np.ndarray) -> np.ndarray:
            # Scaled up, the vector loses no digits when the costs are taken off again.
            scale = 2.0 ** min(
                900, math.frexp(largest)[1] - math.frexp(np.abs(vector).max())[1] + 20
            )
            return (self.back_up(vector * scale) - costs) / scale

        return times

    def _matrix(self, values: np.ndarray | None) -> Any:
        """P, or with no `values` the chances of the next state. None if it has too many entries."""
        from scipy import sparse

        count, rows, product = len(self._live), self._live, None
        afters = [None] * len(self._moves) if values is None else self._values_after(values)[1:]
        for move, after in zip(self._moves, afters):
            so_far = count if product is None else product.nnz
            most = max(len(rows) * move.fanout, min(so_far * move.fanout, count * move.after.size))
            if most > _MOST_LINKS and self.linear:
                return self._matrix_by_columns(values)
            parent, position, weight = move.links(rows, after)
            if move is self._moves[-1]:
                shape, places = (len(rows), count), self.spread_out(np.arange(count), 0).astype(int)
                column = places.take(position)
            else:
                ends, column = np.unique(position, return_inverse=True)
                shape, rows = (len(rows), len(ends)), ends
            part = sparse.csr_array((weight, (parent, column)), shape=shape)
            product = part if product is None else product @ part
            if not len(rows):  # every path has stopped
                return sparse.csr_array((count, count))
        return product

    def _matrix_by_columns(self, values: np.ndarray | None) -> Any:
        from scipy import sparse

        if len(self._live) > _MOST_COLUMNS:
            return None
        times = self.push if values is None else self.slope(values)
        lines = sparse.csr_array(np.array([times(unit) for unit in np.eye(len(self._live))]))
        return lines if values is None else lines.T

    def _factorised(self, values: np.ndarray | None, discount: float) -> Any:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        key = values is None, discount
        if self._factors[0] != key or not self.linear:
            matrix, factors = self._matrix(values), None
            if matrix is not None:
                system = sparse.csc_array(sparse.eye_array(len(self._live)) - discount * matrix)
                # Pivots on the diagonal are stable here, and keep a zero that is exact.
                try:
                    factors = splu(system, diag_pivot_thresh=0)
                except (RuntimeError, MemoryError):
                    factors = None
            self._factors = key, factors
        return self._factors[1]

    def solve(
        self,
        values: np.ndarray,
        discount: float,
        residual: np.ndarray,
        accuracy: float,
        up_to_constant: bool,
    ) -> np.ndarray:
        """About the x for which x - discount * P x = `residual`, with P the slope at `values`."""
        if not self.direct:
            times = self.slope(values)

            def left_side(x: np.ndarray) -> np.ndarray:
                # The last term moves the eigenvalue 1 - discount away from zero.
                return x - discount * times(x) + (x[0] if up_to_constant else 0)

            found = _iterated(left_side, residual, accuracy)
            if found is not None:
                return found
        factors = self._factorised(values, min(discount, 1 - 1e-14))
        self.direct = factors is not None
        if factors is not None:
            return factors.solve(residual)
        times, x = self.slope(values), residual
        for _ in range(_iterations(len(x))):  # damped, so that a period does no harm
            x = 0.1 * x + 0.9 * (residual + discount * times(x))
        return x

    def long_run(self, start: np.ndarray) -> np.ndarray | None:
        """The long-run share of stages in each state. None if it could not be found."""
        if not self.direct:
            # Every iterate differs from `start` by something that averages out in the long run.
            passing = _iterated(lambda x: x - self.push(x), start - self.push(start), 1e-13)
            if passing is not None:
                return np.where(start - passing > _NEGLIGIBLE, start - passing, 0)
        # A discounted average keeps the long-run part of a vector, and shrinks all the rest.
        for gap in (1e-5, 1e-10):
            factors, share = self._factorised(None, 1 - gap), start
            for _ in range(0 if factors is None else 100):
                earlier, share = share, gap * factors.solve(share, trans="T")
                if np.abs(share - earlier).sum() < 1e-15 / gap:
                    share = gap * factors.solve(share, trans="T")
                    return np.where(share > _NEGLIGIBLE, share, 0)
        return None


def _iterations(size: int) -> int:
    return 150 + math.isqrt(size)


def _iterated(
    times: Callable[[np.ndarray], np.ndarray], right: np.ndarray, accuracy: float
) -> np.ndarray | None:
    from scipy.sparse.linalg import LinearOperator, bicgstab

    size, scale = len(right), np.linalg.norm(right)
    x, system = np.zeros(size), LinearOperator((size, size), times, dtype=float)
    left, budget = right, _iterations(size)
    for _ in range(3):  # it can break down, or lose track of its residual, and then start afresh
        norm = np.linalg.norm(left)
        if norm <= 10 * accuracy * scale:
            return x
        with np.errstate(all="ignore"):
            step, outcome = bicgstab(
                system, left / norm, rtol=accuracy * scale / norm, maxiter=budget
            )
        if outcome > 0 or not np.isfinite(step).all():
            return None
        x = x + step * norm
        left = right - times(x)
    return x if np.linalg.norm(left) <= max(10 * accuracy, 1e-11) * scale else None
