"""One room's day: the order of its cases and their appointment times."""

from sdp.problems.appointments._inputs import Case
from sdp.problems.appointments._problem import Appointments
from sdp.problems.appointments._result import Schedule
from sdp.problems.appointments._solvers.dynamic import DynamicPolicy

__all__ = ["Appointments", "Case", "DynamicPolicy", "Schedule"]
