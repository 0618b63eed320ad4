"""From a log of past cases to the durations and arrival rates that the problems take."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sdp.problems.case_logs._arrivals import ArrivalRates, arrival_rates
    from sdp.problems.case_logs._log import CaseLog, read_log

__all__ = ["ArrivalRates", "CaseLog", "arrival_rates", "read_log"]


def __getattr__(name: str) -> Any:
    # Every `sdp` command loads this package, and most of them have no use for pandas.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "_log" if name in ("CaseLog", "read_log") else "_arrivals"
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return __all__
