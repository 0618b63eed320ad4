"""The surgical request queue: when to give a room's free hours to waiting cases (Herring, 2011)."""

from sdp._support.moved import redirect_old_pickles
from sdp.problems.request_queue._inputs import Case, Room
from sdp.problems.request_queue._problem import RequestQueue
from sdp.problems.request_queue._result import QueueResult

__all__ = ["Case", "QueueResult", "RequestQueue", "Room"]

redirect_old_pickles(__name__, {"_priced_rule": "_solvers.priced_rule", "_placement": "_knapsack"})
