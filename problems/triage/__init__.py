"""Mass-casualty triage: whom to treat next, so that most survive.

This is a planning and research model, not a clinical tool.
"""

from sdp.problems.triage._incident import PatientClass
from sdp.problems.triage._result import TriageResult
from sdp.problems.triage._triage import Triage

__all__ = ["PatientClass", "Triage", "TriageResult"]
