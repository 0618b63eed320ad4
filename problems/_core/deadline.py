"""Time limits on searches."""

from __future__ import annotations

import math
import time


class Deadline:
    """The moment at which a method must hand back what it has."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = time.monotonic() + seconds

    @property
    def remaining(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self._end

    def why_stopped(self) -> str:
        """The end of a sentence about a method that did not finish."""
        if self.passed:
            return f"the time limit of {self.seconds:g} s ran out. A longer one may do better"
        return "it reached the limit of what it can do at this size"


NEVER = Deadline(math.inf)
