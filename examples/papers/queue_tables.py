"""Herring's Table 11 (thresholds) and Tables 13 to 15 (heuristics), beside the published figures.

Every figure is exact here; the thesis simulated Tables 13 to 15.
"""

from pathlib import Path

import pandas as pd

import sdp
from sdp.problems import RequestQueue

PUBLISHED = Path(__file__).resolve().parents[2] / "tests" / "data" / "herring-tables-13-15.csv"
UNIT_DEMAND = {"early": [2, 1, 0.5, 0.5], "middle": [1, 1, 1, 1], "late": [0.5, 0.5, 1, 2]}
# The thresholds of days 4 to 1, for blocking costs 1 to 7.
TABLE_11 = {
    "early": ["0000", "2100", "3111", "4211", "4211", "4211", "5321"],
    "middle": ["0000", "1111", "2221", "3222", "3322", "4332", "4432"],
    "late": ["0000", "0112", "1222", "2233", "3333", "3343", "4444"],
}
INSTANCE = ["h1", "h2", "r1", "r2", "pattern_type1", "pattern_type2", "release_day"]


def unit_room(demand, blocking):
    """With 8 hours, the room caps no threshold."""
    case = {"name": "case", "hours": 1, "secondary": 1, "deferral": 1, "unscheduled": 0}
    room = {
        "name": "OR",
        "capacity": 8,
        "idle": 0,
        "primary": UNIT_DEMAND[demand],
        "blocking": blocking,
    }
    return RequestQueue(days=4, cases=[case], rooms=[room])


def table_11_row(demand, blocking):
    found = unit_room(demand, blocking).solve().thresholds["OR"][:4]
    return {"computed": "".join(map(str, found)), "published": TABLE_11[demand][blocking - 1]}


def two_type_room(h1, h2, r1, r2, pattern_type1, pattern_type2, release_day, as_tabulated=False):
    cases = [
        {"name": name, "hours": hours, "secondary": 0.5, "deferral": deferral}
        for name, hours, deferral in [("short", 1, h1), ("long", 2, h2)]
    ]
    patterns = {"short": pattern_type1, "long": pattern_type2}
    room = {
        "name": "OR",
        "capacity": 4,
        "idle": 10,
        "primary": {name: [rate / 2 for rate in UNIT_DEMAND[p]] for name, p in patterns.items()},
        "blocking": {"short": r1, "long": r2},
        "release_day": release_day,
    }
    return RequestQueue(days=4, cases=cases, rooms=[room], as_tabulated=as_tabulated)


def percent_above_optimum(policy, **instance):
    free = two_type_room(**instance | {"release_day": 4})
    best = sdp.solve(free.model()).value(0, **free.start())
    cost = two_type_room(**instance, as_tabulated=True).evaluate(policy).value
    return {"exact_pct": 100 * (cost / best - 1)}


def table_11():
    table = sdp.sweep(
        table_11_row, {"demand": list(UNIT_DEMAND), "blocking": range(1, 8)}, workers=1
    )
    return table.pivot(index="blocking", columns="demand", values=["computed", "published"])


def tables_13_to_15():
    cells = pd.read_csv(PUBLISHED)
    found = sdp.sweep(percent_above_optimum, cells[[*INSTANCE, "policy"]].to_dict("records"))
    cells["exact_pct"] = found["exact_pct"]
    miss = (cells["exact_pct"] - cells["published_pct"]).abs()
    return cells.assign(inside_interval=miss <= cells["published_halfwidth"])


if __name__ == "__main__":
    print("Table 11", table_11().to_string(), sep="\n")
    cells = tables_13_to_15()
    print("\nTables 13 to 15: mean percent above the optimum")
    print(cells.groupby(["table", "policy"])[["published_pct", "exact_pct"]].mean().round(1))
    print(
        f"\n{cells['inside_interval'].sum()} of {len(cells)} cells lie in the published intervals."
    )
