"""From a hospital's settings and a list of cases to the day's rooms, order and start times."""

from sdp.problems.day_plans._planning import plan_day
from sdp.problems.day_plans._result import DayPlan

__all__ = ["DayPlan", "plan_day"]
