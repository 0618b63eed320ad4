"""The cost of shadow-price, its fixed table and its bound, on made-up hospitals of many kinds.

Run: python benchmarks/queue_hospitals.py [HOSPITALS]
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np

from sdp.problems import RequestQueue, load

HOSPITAL = Path(__file__).parent.parent / "examples" / "problems" / "queue-hospital.toml"


def varied(rooms=range(23), demand=1.0, deferral=1.0, blocking=1.0, idle=1.0):
    """The example's rooms of these numbers, with its arrivals and costs scaled."""
    example = load(HOSPITAL)

    def scaled(by_case, factor):
        return {name: np.multiply(value, factor).tolist() for name, value in by_case.items()}

    cases = [
        dataclasses.replace(
            case,
            secondary=case.secondary * demand * len(rooms) / len(example.rooms),
            deferral=case.deferral * deferral,
        )
        for case in example.cases
    ]
    chosen = [
        dataclasses.replace(
            room,
            name=number,
            idle=room.idle * idle,
            primary=scaled(room.primary, demand),
            blocking=scaled(room.blocking, blocking),
        )
        for number, room in enumerate([example.rooms[index] for index in rooms], start=1)
    ]
    return dataclasses.replace(example, cases=cases, rooms=chosen)


def random_hospital(seed):
    """6 to 40 rooms, 80% to 125% of the demand, and each cost from a third to three times."""
    rng = np.random.default_rng(seed)
    rooms = rng.integers(23, size=rng.integers(6, 41))
    return varied(rooms, rng.uniform(0.8, 1.25), *3 ** rng.uniform(-1, 1, 3))


def unit_hospital():
    """23 rooms of 4 unit cases over 4 days, each with its own idle cost."""
    room = {"capacity": 4, "primary": 0.7, "blocking": 4}
    idle = np.random.default_rng(0).uniform(2, 12, 23)
    return RequestQueue(
        days=4,
        cases=[{"name": "case", "hours": 1, "secondary": 6, "deferral": 1}],
        rooms=[{"name": number, "idle": cost, **room} for number, cost in enumerate(idle)],
    )


def hospitals(count):
    yield "unit cases", unit_hospital()
    yield "the example", varied()
    yield "deferral doubled", varied(deferral=2)
    for seed in range(count):
        yield f"seed {seed}", random_hospital(seed)


if __name__ == "__main__":
    for title, problem in hospitals(int(sys.argv[1]) if len(sys.argv) > 1 else 10):
        result = problem.evaluate("shadow-price")
        simple = problem.evaluate("smart+threshold-first")
        print(
            f"{title}, {len(problem.rooms)} rooms: shadow-price {result.value:.1f} "
            f"(standard error {result.stderr:.1f}), its table {result.table_value:.1f}, "
            f"smart+threshold-first {simple.value:.1f}, bound {result.lower_bound:.1f}",
            *(note for note in result.notes if "did not settle" in note),
            flush=True,
        )
