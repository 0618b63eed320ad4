"""Mass-casualty triage: whom to treat next, so that most survive.

This is a planning and research model, not a clinical tool.
"""

from sdp._support.moved import redirect_old_pickles
from sdp.problems.triage._inputs import PatientClass
from sdp.problems.triage._problem import Triage
from sdp.problems.triage._result import TriageResult

__all__ = ["PatientClass", "Triage", "TriageResult"]

redirect_old_pickles(
    __name__,
    {
        "_triage": "_problem",
        "_incident": "_inputs",
        "_exact": "_solvers.exact",
        "_lookahead": "_solvers.lookahead",
        "_plans": "_solvers.plans",
        "_sweeps": "_solvers.sweeps",
        "_times": "_solvers.times",
    },
)
