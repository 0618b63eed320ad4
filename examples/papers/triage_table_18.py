"""Herring (2011), Table 18: the eight index rules against the optimum, on 3,456 incidents.

The thesis simulated each rule. Here every value is exact. Run it with

    python examples/papers/triage_table_18.py
"""

import itertools
import math

import pandas as pd

import sdp
from sdp.problems.triage import PatientClass, Triage

RULES = ("sept", "rmu", "reward-rmu", "decay-rmu", "tri", "rtri", "mlds", "rmlds")
DECAY_TIMES = {"0": math.inf, "1/180": 180, "1/60": 60}

# Table 17, with its size (30, 15) read as (30, 10), as Table 19 has it. Times are minutes.
GRID = {
    "decay": list(DECAY_TIMES),
    "counts": [(20, 10), (20, 15), (30, 10), (30, 20)],
    "lifetimes": list(itertools.product([240, 480, 720, 960], [60, 120])),
    "services": list(itertools.product([5, 10, 15], [20, 25, 30])),
    "rewards": list(itertools.product([0.9, 0.98], [0.5, 0.8])),
}

# For each of RULES: the mean and largest gap, and how often it was optimal, all in percent.
PUBLISHED = {
    ("0", "mean"): [1.53, 4.94, 2.62, 2.62, 1.22, 1.53, 1.21, 1.52],
    ("0", "max"): [15.09, 29.22, 20.63, 20.63, 12.38, 15.09, 12.29, 14.43],
    ("1/180", "mean"): [0.01, 30.41, 23.22, 3.83, 0.30, 0.01, 0.26, 0.01],
    ("1/180", "max"): [0.65, 64.22, 57.33, 35.83, 4.04, 0.65, 4.73, 0.65],
    ("1/60", "mean"): [0.00, 48.44, 37.94, 0.72, 0.30, 0.00, 0.27, 0.00],
    ("1/60", "max"): [0.01, 84.36, 79.34, 35.40, 5.62, 0.01, 6.70, 0.01],
    ("0", "pct_optimal"): [31.8, 27.2, 43.1, 43.1, 15.3, 31.8, 17.6, 31.8],
    ("1/180", "pct_optimal"): [84.2, 12.5, 28.5, 81.6, 13.1, 84.2, 15.7, 84.2],
    ("1/60", "pct_optimal"): [98.0, 12.5, 28.5, 97.2, 12.6, 98.0, 15.4, 98.0],
}


def patients(name, count, lifetime, service, reward, decay_time):
    return PatientClass(
        name=name,
        count=count,
        lifetime={"distribution": "exponential", "mean": lifetime},
        service={"distribution": "exponential", "mean": service},
        reward={"initial": reward, "decay_time": decay_time},
    )


def gaps(decay, counts, lifetimes, services, rewards):
    """Each rule's shortfall from the optimum on one incident, in percent."""
    fields = zip(["delayed", "immediate"], counts, lifetimes, services, rewards)
    incident = Triage(classes=[patients(*own, DECAY_TIMES[decay]) for own in fields])
    best = incident.solve().value
    return {rule: 100 * (1 - incident.evaluate(rule).value / best) for rule in RULES}


def run(grid=GRID, workers=None):
    """A row per incident: its parameters and its gaps."""
    return sdp.sweep(gaps, grid, workers=workers)


def summarise(results):
    """The table, with a row per rate of decay, rule and statistic."""
    rows = []
    for decay, block in results.groupby("decay", sort=False):
        for position, rule in enumerate(RULES):
            gap = block[rule]
            exact = {"mean": gap.mean(), "max": gap.max(), "pct_optimal": 100 * (gap < 1e-8).mean()}
            rows += [
                (decay, rule, statistic, PUBLISHED[decay, statistic][position], value)
                for statistic, value in exact.items()
            ]
    return pd.DataFrame(rows, columns=["decay", "rule", "statistic", "published", "exact"])


if __name__ == "__main__":
    results = run()
    print(f"Gaps to the optimum in percent, over {len(results):,} incidents\n")
    print(summarise(results).to_string(index=False, formatters={"exact": "{:.6f}".format}))
