"""Triage: Table 18, the solvers for general rewards and laws, and a large Markov incident.

No other package solves these, so each answer is checked against another method instead.

Run: python benchmarks/triage.py
"""

import csv
import runpy
import time
from pathlib import Path

from _measure import in_new_process, report, timed

import sdp
from sdp.problems import Triage

ROOT = Path(__file__).resolve().parent.parent
UNEVEN = [
    {"initial": 0.9, "final": 0.7, "decay_time": 180},
    {"initial": 0.8, "final": 0.4, "decay_time": 60},
]


def law(family, mean, **more):
    return {"distribution": family, "mean": mean, **more}


def exponentials(*means):
    return [law("exponential", mean) for mean in means]


def incident(counts, services, lifetimes, rewards):
    keys = ["name", "count", "service", "lifetime", "reward"]
    rows = zip("abc", counts, services, lifetimes, rewards)
    return Triage(classes=[dict(zip(keys, row)) for row in rows])


def general_rewards():
    return incident((30, 20), exponentials(10, 20), exponentials(480, 60), UNEVEN)


def general_laws():
    services = [law("lognormal", 10, sd=5), law("lognormal", 20, sd=10)]
    lifetimes = [law("weibull", 480, sd=300), law("weibull", 60, sd=35)]
    return incident((30, 20), services, lifetimes, UNEVEN)


def three_classes(count):
    rewards = [{"initial": initial, "decay_time": 180} for initial in (0.98, 0.9, 0.8)]
    return incident([count] * 3, exponentials(5, 10, 20), exponentials(480, 120, 60), rewards)


def solve_three_classes(count, as_model):
    start = time.perf_counter()
    problem = three_classes(count)
    if as_model:
        value = sdp.solve(problem.model()).value(0, waiting_1=count, waiting_2=count, serving=-1)
    else:
        value = problem.solve().value
    return time.perf_counter() - start, value


def table_18():
    script = runpy.run_path(str(ROOT / "examples" / "papers" / "triage_table_18.py"))
    seconds, results = timed(script["run"], repeats=1)
    found = script["summarise"](results).set_index(["decay", "rule", "statistic"])["exact"]
    with open(ROOT / "tests" / "data" / "herring-table-18.csv", encoding="utf-8") as stream:
        worst = max(
            abs(found[row["decay"], row["rule"], row["statistic"]] - float(row["exact"]))
            for row in csv.DictReader(stream)
        )
    report(f"Table 18, {len(results):,} incidents", f"{seconds:.1f} s", "60 s", seconds < 60)
    report("  furthest from the reference", f"{worst:.1e}", "1e-4", worst < 1e-4)


def timed_solver(title, build, target):
    seconds, best = timed(lambda: build().solve())
    report(f"(30, 20), {title}", f"{seconds:.3f} s", f"{target} s", seconds < target)
    off = abs(best.value - build().solve(tolerance=5e-6).value)
    report("  error", f"{off:.1e}", f"its estimate, {best.error:.1e}", off <= best.error)
    seconds, simulated = timed(lambda: build().simulate(best, runs=100_000), repeats=1)
    spread = abs(simulated.value - best.value) / simulated.stderr
    report("  100,000 simulated runs", f"{seconds:.1f} s")
    report("  their distance from it", f"{spread:.1f} standard errors", "4", spread < 4)


def large_markov():
    values, times = [], []
    for title, as_model in [("solve()", False), ("sdp.solve(model())", True)]:
        (seconds, value), megabytes = in_new_process(solve_three_classes, 100, as_model)
        measured = f"{seconds:.2f} s, {megabytes:.0f} MB"
        met = seconds < 10 and megabytes < 1000
        report(f"Three classes of 100, {title}", measured, "10 s, 1 GB", met)
        values.append(value)
        times.append(seconds)
    ratio = times[1] / times[0]
    report("  the second over the first", f"{ratio:.2g} times", "3", ratio <= 3)
    special, general = (timed(lambda m=m: solve_three_classes(100, m))[0] for m in (False, True))
    report("  repeated in one process", f"{special:.3f} s and {general:.3f} s")
    apart = abs(values[0] / values[1] - 1)
    report("  their relative difference", f"{apart:.0e}", "1e-12", apart < 1e-12)


if __name__ == "__main__":
    three_classes(2).compare(["tri"])  # Compile, or load the compiled code, before any timing.
    table_18()
    timed_solver("general rewards", general_rewards, 0.5)
    timed_solver("general laws", general_laws, 5)
    large_markov()
