"""What the solvers and the simulator ask of a policy, and a user's function as one."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from sdp._support.errors import ModelError, listing
from sdp.problems.triage._inputs import Incident

# Scores this close, relatively, are a tie, which goes to the class listed last.
TIED = 1e-12
NOBODY = -1
# Compiled work returns to Python about this often, so that Ctrl-C is heard.
SLICE_SECONDS = 0.05


class Policy(ABC):
    """A way to choose the next class.

    Attributes
    ----------
    stationary
        Whether the choice ignores the time.
    seconds
        A rough cost of one choice, by which work is budgeted.
    """

    def __init__(self, incident: Incident, *, stationary: bool, seconds: float) -> None:
        self.incident = incident
        self.stationary = stationary
        self.seconds = seconds

    @abstractmethod
    def choose(self, waiting: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The class to treat, or NOBODY, for each row of counts (B, K) at its time (B,)."""

    def choose_from(self, waiting: np.ndarray, time: float) -> np.ndarray:
        """`choose` at one time, also for counts that the incident is unlikely to have by then."""
        return self.choose(waiting, np.full(len(waiting), float(time)))


class UserRule(Policy):
    """`function(waiting)` or `function(waiting, t)`, asked only where there is a choice."""

    def __init__(self, incident: Incident, function: Callable[..., Any]) -> None:
        super().__init__(incident, stationary=not _reads_time(function), seconds=2e-6)
        self._function = function

    def choose(self, waiting: np.ndarray, times: np.ndarray) -> np.ndarray:
        present = waiting > 0
        choices = np.where(present.any(axis=1), present.argmax(axis=1), NOBODY)
        rows = np.flatnonzero(present.sum(axis=1) > 1)
        nobody = {group.name: 0 for group in self.incident.listed}
        columns = {group.name: column for column, group in enumerate(self.incident.classes)}
        for row, counts, time in zip(rows.tolist(), waiting[rows].tolist(), times[rows].tolist()):
            named = {**nobody, **dict(zip(columns, counts))}
            arguments = (named,) if self.stationary else (named, time)
            try:
                name = self._function(*arguments)
            except Exception as error:
                raise ModelError(
                    f"The rule raised {error!r} {self._place(named, time)}. It must return the "
                    "name of a class for any counts."
                ) from error
            column = columns.get(name) if isinstance(name, str) else None
            if column is None or not counts[column]:
                options = [repr(option) for option, count in zip(columns, counts) if count]
                raise ModelError(
                    f"The rule returned {name!r} {self._place(named, time)}. Return the name of "
                    f"a class that has a patient waiting: {listing(options)}."
                )
            choices[row] = column
        return choices

    def _place(self, named: dict[str, int], time: float) -> str:
        return f"for waiting={named}" + ("" if self.stationary else f" at t={time:g}")


def _reads_time(function: Callable[..., Any]) -> bool:
    """A second argument is the time, unless it has a default and another name."""
    try:
        signature = inspect.signature(function)
        names = list(signature.parameters)
        if len(names) < 2 or names[1] not in ("t", "time"):
            try:
                signature.bind(None)
                return False
            except TypeError:
                pass
        signature.bind(None, None)
    except (TypeError, ValueError):
        raise ModelError(
            "A rule must take (waiting) or (waiting, t), where waiting maps each class's name to "
            "its count, and return the name of the class to treat."
        ) from None
    return True
