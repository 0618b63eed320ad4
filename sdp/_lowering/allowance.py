"""The memory budget: what a solve must have, and what is left over for tables."""

from __future__ import annotations

from sdp._space.layout import Layout
from sdp._support.errors import ModelError, listing
from sdp._support.memory import count_text, default_memory, in_units

_WORKING_ARRAYS = 3  # before a step, after it, and the kernels' tiles
_MOST_FOR_TABLES = 4 * 10**9
_MOST_FOR_PAST_TABLES = 128 * 10**6  # tables of single stages, kept to answer questions quickly
_LEAST_FOR_LOOPS = 200 * 10**6
_BYTES_PER_BATCH = 8 * 10**6
_MOST_POINTS = 2**32  # tables number successors in 32 bits
_ADVICE = (
    "Use fewer or narrower variables, rule combinations out with `possible`, or raise `memory`. "
    "sdp.simulate runs a rule on a model of any size."
)


class Allowance:
    """Bytes for one solve."""

    def __init__(self, memory: float | None) -> None:
        if memory is not None and (not isinstance(memory, int | float) or not memory > 0):
            raise ModelError(f"memory must be a number of bytes, such as 2e9, not {memory!r}.")
        self._total = default_memory() if memory is None else memory
        self._for_tables = self._free = 0.0
        self._past = 0

    def reserve(self, state: Layout, widest: int, values: int, policy: int) -> None:
        """Set aside the bytes of the solution and of the working arrays, or refuse the model."""
        needed = values + policy + _WORKING_ARRAYS * 8 * widest
        if needed > self._total or widest >= _MOST_POINTS:
            leaner = needed - values + 8 * state.size <= self._total and widest < _MOST_POINTS
            sizes = " x ".join(f"{axis.size:,} ({listing(axis.names)})" for axis in state.axes[:12])
            sizes += " x ..." if len(state.axes) > 12 else ""
            carried = f" Within a stage, what later steps read makes that {count_text(widest)}."
            raise ModelError(
                f"The model is too large. It has {count_text(state.size)} states: {sizes}."
                f"{carried if widest > state.size else ''} That needs {in_units(needed)}, and the "
                f"budget is {in_units(self._total)}. "
                + ("Pass keep_values=False, or raise `memory`." if leaner else _ADVICE)
            )
        taken = self._for_tables - self._free
        self._for_tables = min((self._total - needed) / 2, _MOST_FOR_TABLES)
        self._free = self._for_tables - taken

    def require_array(self, layout: Layout, label: str) -> None:
        if _WORKING_ARRAYS * 8 * layout.size > self._total or layout.size >= _MOST_POINTS:
            raise ModelError(
                f"The model is too large: after {label} there are {count_text(layout.size)} "
                f"combinations of {listing(layout.domains)}. {_ADVICE}"
            )

    def could_hold(self, size: int) -> bool:
        """Whether there is room to work on value arrays of `size`."""
        return 2 * _WORKING_ARRAYS * 8 * size <= self._total and size < _MOST_POINTS

    def for_loops(self, states: int) -> float:
        """The bytes that generated loops may fill with tables. They grow with the states alone."""
        size = min(self._free / 2, _LEAST_FOR_LOOPS + 16 * states)
        self._free -= size
        return size

    def batches_per_block(self, most: int) -> int:
        return max(1, min(most, int(self._for_tables // _BYTES_PER_BATCH)))

    def take(self, size: int) -> bool:
        """Whether a table of `size` bytes may be kept."""
        fits = size <= self._free
        self._free -= size * fits
        return fits

    def spare(self, size: int) -> bool:
        """Whether a table that the solve has finished with may stay. If not, its bytes return."""
        stays = self._past + size <= min(_MOST_FOR_PAST_TABLES, self._for_tables / 4)
        self._past += size * stays
        self._free += size * (not stays)
        return stays
