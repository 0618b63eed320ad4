"""From a log of past cases to the durations and arrival rates that the problems take."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sdp._support.lazy import on_first_use

if TYPE_CHECKING:
    from sdp.problems.case_logs._arrivals import ArrivalRates, arrival_rates
    from sdp.problems.case_logs._log import CaseLog, read_log

__all__ = ["ArrivalRates", "CaseLog", "arrival_rates", "read_log"]

# Every `sdp` command loads this package, and most of them have no use for pandas.
__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "ArrivalRates": "_arrivals",
        "arrival_rates": "_arrivals",
        "CaseLog": "_log",
        "read_log": "_log",
    },
)
