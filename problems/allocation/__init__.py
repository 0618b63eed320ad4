"""Splitting surgery blocks among identical rooms, after Denton, Miller, Balasubramanian and
Huschka (2010).

A plan partitions the blocks into rooms. With durations d it costs

    sum over rooms S of  room_cost + overtime * max(0, sum of d[i] over S - session),

and the problem is to minimise that for fixed d (DORA), its mean over scenarios (SORA), or its
maximum over low <= d <= high with sum (d - low) / (high - low) <= budget (the robust problem).
"""

from sdp._support.moved import redirect_old_pickles
from sdp.problems.allocation._inputs import Block
from sdp.problems.allocation._problem import Allocation
from sdp.problems.allocation._result import RoomPlan

__all__ = ["Allocation", "Block", "RoomPlan"]

redirect_old_pickles(
    __name__,
    {"_allocation": "_problem", "_blocks": "_inputs", "_objective": "_model", "_plan": "_result"},
)
