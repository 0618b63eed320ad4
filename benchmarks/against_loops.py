"""sdp beside the serial Numba loop that a researcher would write instead.

Each side has a new process, which has imported its libraries and done nothing else. Its first
call compiles what it needs. Figures are medians, and memory is the whole process's peak.
"""

import statistics
import sys
import time

import _more_loops
import loops
import numpy as np
from _measure import in_new_process, report, timed

import sdp

MODELS = [
    loops.pricing,
    loops.battery,
    loops.savings,
    loops.perishable,
    loops.lost_sales,
    _more_loops.reservoir,
    _more_loops.two_queues,
    _more_loops.two_suppliers,
]
PROCESSES = 3


def measure(make, side):
    """The seconds of a first and of a repeated call, and the value."""
    model, start, loop = make()
    solve = sdp.solve
    work = {
        "sdp": lambda: solve(model).value(0, **start),
        "one thread": lambda: solve(model, threads=1).value(0, **start),
        "loop": loop,
    }[side]
    first, value = timed(work, 1)
    return first, timed(work, 1 if first > 5 else 3)[0], value


def compare(make):
    runs = {side: [] for side in ("sdp", "one thread", "loop")}
    for _ in range(PROCESSES):
        for side, found in runs.items():
            figures, megabytes = in_new_process(measure, make, side)
            found.append((*figures, megabytes))
            np.testing.assert_allclose(figures[2], runs["sdp"][0][2], rtol=1e-10)
    ours, serial, theirs = (np.median(found, axis=0) for found in runs.values())
    first, again = theirs[:2] / ours[:2]
    for title, k, ratio in [("first", 0, first), ("repeated", 1, again)]:
        measured = f"{ours[k]:.3g} s, the loop {theirs[k]:.3g} s; {ratio:.3g} times as fast"
        report(f"{make.__name__}, {title}", measured, "1", ratio >= 1)
    report("  on one thread", f"{serial[1]:.3g} s; {theirs[1] / serial[1]:.3g} times as fast")
    report("  memory", f"{ours[3]:.0f} MB, the loop {theirs[3]:.0f} MB")
    if make is loops.lost_sales:
        met = again >= 5 and ours[3] < 500
        report("  together", f"{again:.3g} times in {ours[3]:.0f} MB", "5 times, 500 MB", met)
    return again


def independent_outcomes():
    models = [_more_loops.car_rental(split) for split in (False, True)]
    for model in models:
        sdp.solve(model)
    (whole, best), (split, same) = (timed(lambda m=model: sdp.solve(m)) for model in models)
    np.testing.assert_allclose(best.values(0), same.values(0), rtol=1e-10)
    report("Car rental, four outcomes in one step", f"{whole:.3g} s; split by hand {split:.3g} s")


def many_pairs(points):
    """Every state may choose every other, at a cost that reads both."""
    move = sdp.Decide(
        {"goal": range(points)},
        cost=lambda x, goal: 0.001 * (x - goal) ** 2 + (x * goal) % 7,
        then={"x": lambda goal: goal},
    )
    start = time.perf_counter()
    model = sdp.Model(horizon=3, state={"x": range(points)}, steps=[move])
    best = sdp.solve(model)
    seconds, x, goals = time.perf_counter() - start, points // 3, np.arange(points)
    by_hand = np.min(0.001 * (x - goals) ** 2 + (x * goals) % 7 + best.values(1))
    np.testing.assert_allclose(best.value(0, x=x), by_hand, rtol=1e-12)
    return seconds


def memory_by_pairs():
    for points in (10_000, 40_000):
        seconds, megabytes = in_new_process(many_pairs, points)
        title = f"{points**2:,} state-action pairs, 3 stages"
        report(title, f"{seconds:.2g} s, {megabytes:.0f} MB")


if __name__ == "__main__":
    ratios = [compare(make) for make in MODELS if make.__name__ in sys.argv or not sys.argv[1:]]
    mean = statistics.geometric_mean(ratios)
    report("Geometric mean of the repeated solves", f"{mean:.3g} times", "2", mean >= 2)
    independent_outcomes()
    memory_by_pairs()
