"""Tables 1 to 4 of Denton, Miller, Balasubramanian and Huschka (2010), on MADE-UP instances.

The paper's durations are not public, so only the pattern of its figures can be compared. Each
entry is the optimal expected cost over that of a method's plan: 1 is optimal.
"""

import argparse
import dataclasses
import functools
import itertools

import numpy as np
import pandas as pd

import sdp
from sdp.problems import Allocation

BUDGETS = (2, 4, 6)
METHODS = ["mean-value", "lpt", *(f"mrora {budget}" for budget in BUDGETS)]
# (blocks, overtime cost) -> the paper's row of means, in the order of its tables.
PUBLISHED_MEANS = {
    (15, 0.0333): (0.894, 0.919, 0.895, 0.925, 0.922),
    (15, 0.0083): (0.988, 0.993, 0.916, 0.951, 0.933),
    (10, 0.0333): (0.884, 0.892, 0.873, 0.880, 0.825),
    (10, 0.0083): (0.982, 0.992, 0.927, 0.881, 0.803),
}


def made_up_day(blocks, overtime, instance):
    """Lognormal blocks with means of 1 to 5 hours and coefficients of variation of 0.2 to 0.5."""
    rng = np.random.default_rng([blocks, instance])
    means = rng.uniform(60, 300, blocks)
    laws = [
        {"distribution": "lognormal", "mean": mean, "sd": sd}
        for mean, sd in zip(means, means * rng.uniform(0.2, 0.5, blocks))
    ]
    return Allocation(
        session=480,
        room_cost=1,
        overtime=overtime,
        blocks=[{"name": number, "duration": law} for number, law in enumerate(laws, start=1)],
        samples=1000,
        seed=instance,
    )


def ratios(blocks, overtime, instance, time_limit=20):
    """One row of a table, and how many of its MRORA programs ran out of time."""
    day = made_up_day(blocks, overtime, instance)
    best = day.solve(runs=2)
    plans = [day.evaluate(policy, runs=2) for policy in METHODS[:2]]
    plans += [
        dataclasses.replace(day, budget=budget).evaluate("mrora", time_limit=time_limit, runs=2)
        for budget in BUDGETS
    ]
    row = {method: best.value / plan.value for method, plan in zip(METHODS, plans)}
    return {**row, "cut short": sum(plan.gap is not None for plan in plans)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=10, help="rows per table")
    parser.add_argument("--time-limit", type=float, default=20, help="seconds per MRORA program")
    arguments = parser.parse_args()
    grid = [
        {"blocks": blocks, "overtime": overtime, "instance": instance}
        for (blocks, overtime), instance in itertools.product(
            PUBLISHED_MEANS, range(1, arguments.instances + 1)
        )
    ]
    results = sdp.sweep(functools.partial(ratios, time_limit=arguments.time_limit), grid)
    print(__doc__)
    tables = results.groupby(["blocks", "overtime"], sort=False)
    for number, ((blocks, overtime), rows) in enumerate(tables, start=1):
        table = rows.set_index("instance")[METHODS]
        table = pd.concat([table, table.agg(["mean", "std", "max", "min"])])
        table.loc["paper's mean (its own data)"] = PUBLISHED_MEANS[blocks, overtime]
        print(f"Table {number}, made-up instances: {blocks} blocks, overtime cost {overtime}")
        print(table.to_string(float_format="{:.3f}".format, na_rep=""))
        if cut_short := rows["cut short"].sum():
            print(f"{cut_short} MRORA programs ran out of time; their best plans so far are used.")
        print()


if __name__ == "__main__":
    main()
