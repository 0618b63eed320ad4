"""Herring (2011), Table 21: rules under unevenly decaying rewards, against the true optimum.

The thesis could measure each rule only against the best of the ten, by simulation. This gives that
gap without simulation, and the gap to the optimum. Run it with

    python examples/papers/triage_table_21.py [--sample N | --all] [--seed N]
"""

import argparse
import itertools
import random

import pandas as pd

import sdp
from sdp.problems import Triage

# The mean and the largest gap to the best rule, in percent.
PUBLISHED = {
    "sept": (0.41, 11.16),
    "rmu": (9.05, 39.17),
    "decay-rmu": (4.27, 20.08),
    "tri": (0.38, 8.38),
    "rtri": (0.41, 11.16),
    "mlds": (0.37, 8.29),
    "rmlds": (0.42, 11.15),
    "fpi+decay-rmu": (0.31, 7.16),
    "fpi+tri": (0.36, 4.80),
    "fpi+rtri": (0.20, 2.39),
}
DECAY_TIMES = (180, 60)

# Table 17, with its size (30, 15) read as (30, 10), as Table 19 has it. Times are minutes.
GRID = {
    "counts": [(20, 10), (20, 15), (30, 10), (30, 20)],
    "lifetimes": list(itertools.product([240, 480, 720, 960], [60, 120])),
    "services": list(itertools.product([5, 10, 15], [20, 25, 30])),
    "rewards": list(
        itertools.product(
            [(0.9, 0.7), (0.98, 0.9), (0.98, 0.7)],
            [(0.5, 0.4), (0.5, 0.2), (0.8, 0.6), (0.8, 0.4), (0.8, 0.2)],
        )
    ),
}


def survivors(counts, lifetimes, services, rewards):
    """The expected survivors of one incident, under the optimal policy and under each rule."""
    incident = Triage(
        classes=[
            {
                "name": name,
                "count": count,
                "lifetime": {"distribution": "exponential", "mean": lifetime},
                "service": {"distribution": "exponential", "mean": service},
                "reward": {"initial": initial, "final": final, "decay_time": decay_time},
            }
            for name, count, lifetime, service, (initial, final), decay_time in zip(
                ["delayed", "immediate"], counts, lifetimes, services, rewards, DECAY_TIMES
            )
        ]
    )
    return {policy: incident.evaluate(policy).value for policy in ["optimal", *PUBLISHED]}


def run(sample=None, seed=0, workers=None):
    """A row per incident, for all 4,320 or a sample: its parameters and its values."""
    instances = [dict(zip(GRID, values)) for values in itertools.product(*GRID.values())]
    if sample is not None:
        instances = random.Random(seed).sample(instances, min(sample, len(instances)))
    return sdp.sweep(survivors, instances, workers=workers)


def summarise(results):
    """The table, with a row per rule. `stderr` is that of the mean before it, over incidents."""
    values = results[list(PUBLISHED)]
    to_best = 100 * (1 - values.div(values.max(axis=1), axis=0))
    to_optimum = 100 * (1 - values.div(results["optimal"], axis=0))
    published = pd.DataFrame(PUBLISHED, index=["mean", "max"]).T

    def statistics(gaps):
        return pd.DataFrame({"mean": gaps.mean(), "stderr": gaps.sem(), "max": gaps.max()})

    return pd.concat(
        {
            "published, to best rule": published,
            "to best rule": statistics(to_best),
            "to optimum": statistics(to_optimum),
        },
        axis=1,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sample", type=int, default=40, metavar="N", help="incidents to draw")
    parser.add_argument("--all", action="store_true", help="all 4,320 incidents")
    parser.add_argument("--seed", type=int, default=0, metavar="N")
    arguments = parser.parse_args()
    if arguments.sample < 1:
        parser.error("--sample must be 1 or more")
    results = run(None if arguments.all else arguments.sample, arguments.seed)
    print(f"Gaps in percent, over {len(results):,} incidents\n")
    print(summarise(results).to_string(float_format="{:.2f}".format))
