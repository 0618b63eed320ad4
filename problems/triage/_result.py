"""A triage policy with its value, and the ways to read it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from sdp.problems._problem import Result
from sdp.problems.triage._policy import Policy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp.policies._table import Table


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TriageResult(Result):
    _measure: ClassVar[str] = "Expected survivors"

    method: str
    error: float | None = None
    steps: int | None = None
    runs: int | None = None
    _chooser: Policy

    def table(self) -> Table:
        raise NotImplementedError

    def plot(self, ax: Axes | None = None) -> Any:
        raise NotImplementedError
