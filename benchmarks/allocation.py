"""Blocks to rooms on made-up days with 1,000 scenarios: python benchmarks/allocation.py

Times are for `solve()` once the kernels are compiled, and include judging the plan on
20,000 fresh scenarios.
"""

import argparse

import numpy as np
from _measure import in_new_process, report, timed
from scipy import optimize, sparse

from sdp.problems import Allocation

SESSION = 480
OVERTIMES = (0.0333, 0.0083)


def day(size, overtime, means=(60, 300)):
    rng = np.random.default_rng(size)
    blocks = [
        {"name": i, "duration": {"distribution": "lognormal", "mean": mean, "sd": mean * spread}}
        for i, (mean, spread) in enumerate(
            zip(rng.uniform(*means, size), rng.uniform(0.15, 0.45, size))
        )
    ]
    return Allocation(session=SESSION, room_cost=1, overtime=overtime, blocks=blocks)


def extensive_form(durations, overtime, rooms, time_limit):
    """HiGHS on equations 12 to 16, with 7 and rooms opened in order. Gives its cost and bound."""
    size, scenarios = durations.shape
    each_room = sparse.identity(rooms)
    # Variables: opened[room], placed[room, block], overtime[room, scenario].
    matrix = sparse.bmat(
        [
            [None, sparse.hstack([sparse.identity(size)] * rooms), None],
            [-sparse.kron(each_room, np.ones((size, 1))), sparse.identity(rooms * size), None],
            [sparse.eye(rooms - 1, rooms, 1) - sparse.eye(rooms - 1, rooms), None, None],
            [
                -SESSION * sparse.kron(each_room, np.ones((scenarios, 1))),
                sparse.kron(each_room, durations.T),
                -sparse.identity(rooms * scenarios),
            ],
        ]
    )
    assigned = np.arange(matrix.shape[0]) < size
    widths = [rooms, rooms * size, rooms * scenarios]
    upper = [np.ones(rooms), np.triu(np.ones((rooms, size))).ravel(), np.full(widths[2], np.inf)]
    result = optimize.milp(
        np.repeat([1, 0, overtime / scenarios], widths),
        constraints=optimize.LinearConstraint(matrix, np.where(assigned, 1, -np.inf), assigned),
        integrality=np.repeat([1, 1, 0], widths),
        bounds=optimize.Bounds(0, np.concatenate(upper)),
        options={"time_limit": time_limit},
    )
    return (np.inf, 0) if result.x is None else (result.fun, result.mip_dual_bound)


def beside_highs(overtime, time_limit):
    seconds, plan = timed(lambda: day(15, overtime).solve(), repeats=5)
    met = plan.optimal and seconds < 0.2
    report(f"15 blocks, overtime {overtime}", f"{seconds:.3f} s", "exact in 0.2 s", met)
    durations = day(15, overtime)._instance.objective.durations
    # HiGHS is spared all but one more room than the optimum needs.
    arguments = (durations, overtime, len(plan.rooms) + 1, time_limit)
    peer_seconds, (cost, bound) = timed(lambda: extensive_form(*arguments), repeats=1)
    assert bound - 1e-6 <= plan.value <= cost + 1e-6, "HiGHS contradicts the optimum"
    above, below = 100 * (cost / plan.value - 1), 100 * (1 - bound / plan.value)
    report(
        "  HiGHS on the extensive form",
        f"after {peer_seconds:.0f} s ({peer_seconds / seconds:.0f} times as long) its plan is "
        f"{above:.1f}% above the optimum and its bound {below:.1f}% below",
    )


def twenty_blocks(overtime):
    day(6, overtime).solve()
    seconds, plan = timed(lambda: day(20, overtime).solve())
    return seconds, plan.optimal


def outcome(seconds, plan):
    return f"{seconds:.2f} s, " + ("optimal" if plan.optimal else f"gap {plan.gap_percent:.2f}%")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--highs-seconds", type=float, default=60)
    time_limit = parser.parse_args().highs_seconds
    warm_up = day(8, OVERTIMES[1])
    warm_up.solve(), warm_up.evaluate("local-search"), warm_up.robust(2).solve()
    for overtime in OVERTIMES:
        beside_highs(overtime, time_limit)
        (seconds, exact), peak = in_new_process(twenty_blocks, overtime)
        met = exact and seconds < 5 and peak < 1000
        measured = f"{seconds:.2f} s, {peak:.0f} MB"
        report(f"20 blocks, overtime {overtime}", measured, "exact in 5 s and 1 GB", met)
        for means in [(60, 300), (40, 200), (30, 120)]:
            seconds, plan = timed(day(60, overtime, means).solve, repeats=1)
            what = f"60 blocks of {means[0]} to {means[1]} minutes, overtime {overtime}"
            report(what, outcome(seconds, plan), "10 s", seconds < 10)
        for budget in (2, 4, 6, 4.5):
            seconds, plan = timed(day(15, overtime).robust(budget).solve)
            what = f"Robust, 15 blocks, budget {budget}, overtime {overtime}"
            report(what, outcome(seconds, plan), "exact in 2 s", plan.optimal and seconds < 2)
        seconds, plan = timed(day(60, overtime).robust(6).solve, repeats=1)
        report(f"Robust, 60 blocks, budget 6, overtime {overtime}", outcome(seconds, plan))


if __name__ == "__main__":
    main()
