from ._core.laws import Duration as Duration
from ._core.problem import Result as Result
from ._file import load as load
from .allocation import Allocation as Allocation
from .appointments import Appointments as Appointments
from .request_queue import RequestQueue as RequestQueue
from .triage import Triage as Triage
