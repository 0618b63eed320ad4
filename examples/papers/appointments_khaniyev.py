"""Khaniyev (2014), chapter 6: how far three rules fall short of the optimal allowances.

Prints Tables 6.2 to 6.4 and 6.6 to 6.8, then Table 6.9. The thesis does not list the random rates
behind Table 6.9, so these are drawn afresh and agree with it only within sampling error.
"""

import argparse
import itertools

import numpy as np
import pandas as pd

import sdp
from sdp.problems.appointments import Appointments, Case

RULES = {"Expectation": "mean", "Myopic": "myopic", "Veteran": "veteran"}
COSTS = ["idle", "waiting", "overtime"]
# Tables 6.1 and 6.5.
RATES = {
    2: [(0.1, 0.11), (0.1, 2), (1.99, 2)],
    3: [
        (0.1, 0.11, 0.12),
        (0.1, 0.11, 1),
        (0.1, 0.11, 2),
        (0.1, 1, 1.01),
        (0.1, 1, 2),
        (0.1, 1.99, 2),
        (1, 1.01, 1.02),
        (1, 1.01, 2),
        (1, 1.99, 2),
        (1.98, 1.99, 2),
    ],
}
PUBLISHED_MEANS = {
    "Expectation": {2: 0.41, 3: 0.40, 4: 0.41, 5: 0.43, 6: 0.46},
    "Myopic": {2: 0.04, 3: 0.10, 4: 0.18, 5: 0.22, 6: 0.30},
    "Veteran": {2: 0.02, 3: 0.04, 4: 0.08, 5: 0.09, 6: 0.13},
}


def case(number, rate):
    return Case(name=str(number), duration={"distribution": "exponential", "mean": 1 / rate})


def problem(rates, idle, waiting, overtime):
    """Exponential cases, shortest first."""
    cases = [case(number, rate) for number, rate in enumerate(rates, start=1)]
    return Appointments(cases=cases, idle=idle, waiting=waiting, overtime=overtime, order="mean")


def deviations(rates, idle, waiting, overtime):
    """Each rule's cost above the optimum, as a fraction of it."""
    day = problem(rates, idle, waiting, overtime)
    best = day.solve().value
    return {rule: day.evaluate(policy).value / best - 1 for rule, policy in RULES.items()}


def grid(rate_sets, levels):
    return [
        {"rates": rates, **dict(zip(COSTS, costs))}
        for rates in rate_sets
        for costs in itertools.product(levels, repeat=3)
    ]


def random_grid(n, sets=100):
    rates = np.random.default_rng(n).uniform(0.1, 2, (sets, n))
    return grid(map(tuple, rates.tolist()), [1, 5, 10])


def study(instances):
    # A few hundred instances take less time than starting the workers does.
    return sdp.sweep(deviations, instances, workers=None if len(instances) > 1000 else 1)


def small_tables(n):
    """The mean (AD) and the largest (MD) deviation over the rate sets, by costs."""
    results = study(grid(RATES[n], [0.1, 1, 10]))
    table = results.groupby(COSTS)[list(RULES)].agg(["mean", "max"])
    return table.rename(columns={"mean": "AD", "max": "MD"})


def table_6_9(sets):
    rows = []
    for n in range(2, 7):
        results = study(random_grid(n, sets))
        for rule, published in PUBLISHED_MEANS.items():
            rows.append((rule, n, published[n], results[rule].mean(), results[rule].max()))
    columns = ["rule", "n", "published mean", "mean", "largest"]
    return pd.DataFrame(rows, columns=columns).set_index(["rule", "n"]).sort_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=10, help="random rate sets; the thesis has 100")
    sets = parser.parse_args().sets
    for n in RATES:
        print(f"{n} cases\n{small_tables(n).round(2).to_string()}\n")
    print(f"Table 6.9, on {sets} rate sets\n{table_6_9(sets).round(2).to_string()}")
