"""What the other ways into a model share about a horizon that may be infinite."""

from __future__ import annotations

import math
import numbers
from typing import Any

from sdp._support.errors import ModelError, whole_number


def checked_horizon(horizon: Any, least: int, terminal: Any = None) -> Any:
    """A whole number of stages, or math.inf."""
    if not (isinstance(horizon, numbers.Real) and horizon == math.inf):
        return whole_number(horizon, "horizon", least)
    if terminal is not None:
        raise ModelError(
            "An infinite horizon has no last stage, so terminal values are never reached. "
            "Leave them out, or give a finite horizon."
        )
    return math.inf


def varies_by_stage(cause: str) -> ModelError:
    return ModelError(
        f"{cause}, but with an infinite horizon every stage is the same. Make what varies, such "
        "as the season, part of the state, or give a finite horizon."
    )


def criterion(average: bool) -> dict[str, Any]:
    """The arguments for `matrix_model` that choose the long-run average."""
    return {"average": True} if average else {}
