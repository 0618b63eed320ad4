"""Richardson extrapolation over grids whose step is halved again and again."""

from __future__ import annotations

from itertools import pairwise

import numpy as np


class Halvings:
    """A value, and any figures that go with it, from each grid so far."""

    def __init__(self) -> None:
        self._rows: list[np.ndarray] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, value: float, figures: np.ndarray | tuple[()] = ()) -> None:
        self._rows.append(np.append(value, figures))

    def best(self, *, second_order: bool) -> np.ndarray:
        """The value and then the figures: their limit if the error falls with the step's square."""
        if not second_order:
            return self._rows[-1]
        coarse, fine = self._rows[-2:]
        return fine + (fine - coarse) / 3

    def estimate(self) -> tuple[float, float]:
        """The value and a cautious error, from three or more grids that must show their order."""
        changes = np.diff([row[0] for row in self._rows[-4:]]).tolist()
        quartered = [bool(new) and 3 <= old / new <= 5 for old, new in pairwise(changes)]
        value = float(self.best(second_order=quartered[-1])[0])
        before, last = map(abs, changes[-2:])
        if not quartered[-1]:
            return value, 2 * max(last, before / 4)
        # Once could be chance. Twice, second order has set in, and the correction bounds the rest.
        return value, last / (3 if quartered == [True, True] else 1)
