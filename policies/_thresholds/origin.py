"""What a threshold table was made from, and the words that it is written in."""

from __future__ import annotations

import pickle
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdp._interface import Domain
from sdp._support.frame import Table
from sdp.policies._thresholds.regret import Choice

LIMITS = ("control limit", "switching curve", "constant")
UPWARD = ("order-up-to", "capped order-up-to", "(s, S)")
DOWNWARD = ("reserve", "draw-down")
BANDS = ("band", "two-sided (s, S)")
STAIRS = ("varies", "rises", "falls")
KINDS = (*LIMITS, *UPWARD, *DOWNWARD, *BANDS, *STAIRS)
_GUARDED = re.compile(r"'\s*[=+\-@]")


def as_typed(cell: Any) -> Any:
    """`cell` without the apostrophe that `to_csv` puts before text that looks like a formula."""
    return cell[1:] if isinstance(cell, str) and _GUARDED.match(cell) else cell


def key_part(cell: Any) -> Any:
    """What `cell` is looked up by. A number may lose its last digits on the way through a file."""
    if not isinstance(cell, float):
        return as_typed(cell)
    # Round as a spreadsheet does first, so that a number and its copy then round alike.
    return float(format(float(f"{cell:.15g}"), ".13g"))


def keys_of(table: pd.DataFrame, keys: list[str]) -> list[tuple[Any, ...]]:
    columns = (map(key_part, table[key].tolist()) for key in keys)
    return list(zip(*columns)) if keys else [()] * len(table)


@dataclass(frozen=True, eq=False)
class Origin:
    """A pickle from the first release lacks the fields that have defaults."""

    choice: Choice
    along: Any  # a name, or a function
    headings: dict[str, str]  # the column of each variable that the threshold depends on
    found: pd.DataFrame  # every row, before any edit
    shown: np.ndarray  # false for the rows left out because none of their states counts
    failures: Table
    sense: str | None = None  # how the choice moves x, in a rule about levels
    domain: Domain | None = None  # of `along`
    repairs: Table | None = None
    steps: Table | None = None
    stairs: tuple[np.ndarray, np.ndarray] | None = None  # each run's row + 1j * end, and its aim

    @property
    def keys(self) -> list[str]:
        """The columns that tell the rows apart."""
        return ["t"] * ("t" in self.found) + list(self.headings.values())

    def __getstate__(self) -> dict[str, Any]:
        if not callable(self.along):
            return vars(self)
        import cloudpickle  # pickle cannot hold a lambda

        return vars(self) | {"along": cloudpickle.dumps(self.along)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self.along, bytes):
            vars(self)["along"] = pickle.loads(self.along)
