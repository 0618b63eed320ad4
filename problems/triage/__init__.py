"""Mass-casualty triage: whom to treat next, so that most survive.

This is a planning and research model, not a clinical tool.
"""

from sdp.problems.triage._inputs import PatientClass
from sdp.problems.triage._problem import Triage
from sdp.problems.triage._result import TriageResult

__all__ = ["PatientClass", "Triage", "TriageResult"]
