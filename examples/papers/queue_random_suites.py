"""How far the request queue's heuristics lie above the optimum, on made-up random suites.

Every value is exact. Run it with the first of 50 seeds, 0 by default.
"""

import sys

import numpy as np

import sdp
from sdp.problems import RequestQueue


def random_suite(seed, mixed):
    """2 to 4 rooms of unit cases, or 2 rooms of one- and two-hour cases. Idle costs differ."""
    rng = np.random.default_rng([seed, mixed])
    days, lengths = int(rng.integers(3, 6)), [1, 2] if mixed else [1]
    capacities = rng.integers(3, 5 if mixed else 6, 2 if mixed else rng.integers(2, 5))
    cases = [
        {
            "name": f"{hours} h",
            "hours": hours,
            "secondary": rng.uniform(0.1, 0.5) * capacities.sum() / (days * sum(lengths)),
            "deferral": hours * rng.uniform(0.5, 1.5),
        }
        for hours in lengths
    ]

    def primary(capacity):
        return list(rng.uniform(0.4, 1.1) * capacity / sum(lengths) * rng.dirichlet([2] * days))

    rooms = [
        {
            "name": f"OR {number}",
            "capacity": int(capacity),
            "idle": rng.uniform(1, 15),
            "primary": {case["name"]: primary(capacity) for case in cases},
            "blocking": {case["name"]: case["hours"] * rng.uniform(1.5, 7) for case in cases},
        }
        for number, capacity in enumerate(capacities, start=1)
    ]
    return RequestQueue(days=days, cases=cases, rooms=rooms)


def gaps(seed, mixed):
    problem = random_suite(seed, int(mixed))
    best = sdp.solve(problem.model()).value(0, **problem.start())
    rival = "smart+threshold-first" if mixed else "slowest-ascent"
    return {
        name: 100 * (problem.evaluate(name).value / best - 1) for name in (rival, "shadow-price")
    }


def beyond_1(percent):
    return (percent > 1).sum() if percent.notna().any() else np.nan


if __name__ == "__main__":
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    table = sdp.sweep(gaps, {"mixed": [False, True], "seed": range(first, first + 50)})
    print("Percent above the optimum")
    summary = table.drop(columns=["seed", "error"]).groupby("mixed").agg(["mean", "max", beyond_1])
    print(summary.round(2).to_string(na_rep=""))
