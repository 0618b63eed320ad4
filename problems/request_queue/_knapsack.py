"""The best cases for each amount of time in one room."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdp._support.kernel import kernel

Array = Any


@kernel
def fill_knapsack(queue: Array, size: Array, order: Array, worth: Array, best: Array) -> None:
    """best[i, u]: the most worth in exactly u units from the first i types of `order`.

    worth[k, n] is that of n cases of type k.
    """
    best[:] = -np.inf
    best[0, 0] = 0.0
    for i in range(len(order)):
        k = order[i]
        for count in range(min(queue[k], (best.shape[1] - 1) // size[k]) + 1):
            for units in range(count * size[k], best.shape[1]):
                total = best[i, units - count * size[k]] + worth[k, count]
                best[i + 1, units] = max(best[i + 1, units], total)


@kernel
def unpack_knapsack(
    size: Array, order: Array, worth: Array, best: Array, units: int, cases: Array
) -> None:
    """The cases behind best[-1, units], with the fewest of the last type in `order`, and so on."""
    for i in range(len(order) - 1, -1, -1):
        k, count = order[i], 0
        while best[i, units - count * size[k]] + worth[k, count] < best[i + 1, units]:
            count += 1
        cases[k] = count
        units -= count * size[k]
