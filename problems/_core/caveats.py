"""What appointments and allocation both warn of: turnover left out, and units that differ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sdp.problems._core.laws import Duration

WITHOUT_TURNOVER = "with no turnover between cases"
NO_TURNOVER = (
    "Turnover between cases is left out, so the chance of overtime is too low unless the log's "
    'durations include it. Set turnover to its minutes, to "log", or to 0 if there is none.'
)


def lacks_turnover(durations: Sequence[object], turnover: Duration | None) -> bool:
    """Whether several cases come from a log, and nothing is said of the time between them."""
    logged = [law for law in durations if isinstance(law, Duration) and law.unit is not None]
    several = len(durations) > 1 or any(law.parts for law in logged)
    return turnover is None and bool(logged) and several


def unit_notes(field: str, length: float | None, means: np.ndarray) -> tuple[str, ...]:
    """A note if a session of this `length` is far too short or long for the mean durations."""
    typical = float(np.median(means))
    if (
        length
        and typical
        and (typical > 4 * length or length > max(40 * means.max(), 3 * means.sum()))
    ):
        return (
            f"The units seem to differ: {field} is {length:g}, and a typical duration is "
            f"{typical:.4g}. Use one unit of time throughout; a log's durations are minutes.",
        )
    return ()
