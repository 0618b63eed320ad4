"""The request queue at the edge of what can be solved exactly, and at a hospital's size."""

import statistics
import time
from pathlib import Path

import _jobs as jobs
from _measure import in_new_process, report

from sdp.problems import RequestQueue, load

HOSPITAL = Path(__file__).parent.parent / "examples" / "problems" / "queue-hospital.toml"


def four_lengths():
    cases = [{"name": f"{h} h", "hours": h, "secondary": 0.3, "deferral": h} for h in (1, 2, 3, 4)]
    blocking = {case["name"]: 3 * case["hours"] for case in cases}
    room = {"name": "OR", "capacity": 8, "idle": 5, "primary": 0.2, "blocking": blocking}
    return RequestQueue(days=4, cases=cases, rooms=[room])


def solve(make, arguments):
    start = time.perf_counter()
    result = make(*arguments).solve()
    return time.perf_counter() - start, result.value, result.optimal


if __name__ == "__main__":
    for title, make, arguments, limit, exact in [
        ("8 rooms of 4 unit cases", jobs.queue_problem, (8, 4), 30, True),
        ("6 rooms of 8 unit cases", jobs.queue_problem, (6, 8), 30, True),
        ("One room of 8 hours, 4 lengths", four_lengths, (), 10, True),
        ("The hospital, 10,000 runs", load, (HOSPITAL,), 30, False),
    ]:
        results, peaks = zip(*(in_new_process(solve, make, arguments) for _ in range(3)))
        seconds, (_, value, optimal) = statistics.median(r[0] for r in results), results[0]
        met = seconds < limit and max(peaks) < 4000 and optimal == exact
        measured = f"{seconds:.1f} s, {statistics.median(peaks):.0f} MB, cost {value:.10g}"
        report(title, measured, f"{limit} s and 4 GB", met)
