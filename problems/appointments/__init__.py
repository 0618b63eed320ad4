"""One room's day: the order of its cases and their appointment times."""

from sdp._support.moved import redirect_old_pickles
from sdp.problems.appointments._inputs import Case
from sdp.problems.appointments._problem import Appointments
from sdp.problems.appointments._result import DynamicPolicy, Schedule

__all__ = ["Appointments", "Case", "DynamicPolicy", "Schedule"]

redirect_old_pickles(
    __name__,
    {
        "_appointments": "_problem",
        "_case": "_inputs",
        "_schedule": "_result",
        "_dynamic": "_result",
        "_exponential": "_evaluators.exponential",
        "_lattice": "_evaluators.lattice",
        "_scenarios": "_evaluators.scenarios",
    },
)
