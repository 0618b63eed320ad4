"""One room's day: the order of its cases and their appointment times."""

from sdp.problems.appointments._appointments import Appointments
from sdp.problems.appointments._case import Case
from sdp.problems.appointments._dynamic import DynamicPolicy
from sdp.problems.appointments._schedule import Schedule

__all__ = ["Appointments", "Case", "DynamicPolicy", "Schedule"]
