"""The model against its definition, and the theorems on random instances."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from references import PROBLEMS, example

import sdp
from sdp.problems import RequestQueue, load
from tests.problems.request_queue.plain import optimum

seeds = st.integers(0, 10**6)
SHAPES = [
    ([1], [3]),
    ([1], [2, 1]),
    ([2, 1], [3]),
    ([1, 2], [2, 2]),
    ([1, 2, 3], [4]),
    ([2, 4, 1], [5]),
]


@pytest.mark.parametrize(("lengths", "capacities"), SHAPES, ids=str)
@pytest.mark.parametrize("scale", [1, 0.5, 0.1])
def test_the_model_with_its_capped_queue_matches_the_uncapped_definition(
    lengths, capacities, scale
):
    rng, days = np.random.default_rng([*lengths, int(10 * scale)]), 2 + (len(lengths) == 1)
    weight, names = rng.choice([0, 0.4, 1]), [f"k{k}" for k in lengths]

    def laws():
        return [rng.dirichlet([1] * (2 + (len(lengths) == 1))).tolist() for _ in lengths]

    secondary, deferral = laws(), rng.uniform(0, 2, (len(lengths), days + 1))
    rooms = [
        {
            "idle": rng.uniform(0, 9),
            "primary": laws(),
            "blocking": rng.uniform(0, 9, (len(lengths), days + 1)),
            "release": int(rng.integers(1, days + 1)),
        }
        for _ in capacities
    ]
    problem = RequestQueue(
        days=days,
        blocking_weight=weight,
        cases=[
            {
                "name": name,
                "hours": d * scale,
                "secondary": {"probabilities": law},
                "deferral": h[:0:-1],
                "unscheduled": h[0],
            }
            for name, d, law, h in zip(names, lengths, secondary, deferral)
        ],
        rooms=[
            {
                "name": s,
                "capacity": capacity * scale,
                "idle": room["idle"] / scale,
                "primary": {
                    name: dict(enumerate(law)) for name, law in zip(names, room["primary"])
                },
                "blocking": dict(zip(names, room["blocking"][:, :0:-1])),
                "release_day": room["release"],
            }
            for s, (capacity, room) in enumerate(zip(capacities, rooms))
        ],
    )
    plain = optimum(days, lengths, secondary, deferral, rooms, weight)
    value = plain(days, tuple(capacities), (0,) * len(rooms), (0,) * len(lengths))
    for separate in (True, False):
        best = sdp.solve(problem.model(separate=separate))
        assert best.value(0, **problem.start(separate=separate)) == pytest.approx(value, abs=1e-10)


def unit_suite(seed, rooms, secondary=None):
    """Blocking never gets dearer toward the day of surgery."""
    rng, days = np.random.default_rng(seed), 4
    case = {
        "name": "case",
        "hours": 1,
        "secondary": rng.uniform(0, 2, days) if secondary is None else secondary,
        "deferral": rng.uniform(0.1, 2, days),
    }
    listed = [
        {
            "name": s,
            "capacity": int(rng.integers(1, 5)),
            "idle": rng.uniform(0, 10),
            "primary": rng.uniform(0, 2, days),
            "blocking": np.sort(rng.uniform(0.5, 9, days))[::-1],
        }
        for s in range(rooms)
    ]
    return RequestQueue(days=days, cases=[case], rooms=listed)


@given(seeds)
def test_theorem_3_1_thresholds_are_optimal_in_every_state(seed):
    problem = unit_suite(seed, 1)
    best, rule = problem.solve().solution, problem.evaluate("smart+duration").solution
    for t in range(5):
        np.testing.assert_allclose(rule.values(t), best.values(t), atol=1e-10)


@settings(max_examples=10)
@given(seeds)
def test_lemma_4_3_with_an_endless_queue_the_rooms_separate(seed):
    problem = unit_suite(seed, 3, secondary={12: 1})
    alone = [dataclasses.replace(problem, rooms=[room]).solve().value for room in problem.rooms]
    assert problem.solve().value == pytest.approx(sum(alone), abs=1e-10)
    assert problem.evaluate("slowest-ascent").value == pytest.approx(sum(alone), abs=1e-10)


@settings(max_examples=10)
@given(seeds)
def test_held_hours_separate_out_with_unit_cases(seed):
    problem = unit_suite(seed, 2)
    lean, full = (sdp.solve(problem.model(separate=separate)) for separate in (True, False))
    for t in range(5):
        values = full.values(t)  # queue, free_1, held_1, free_2, held_2
        np.testing.assert_allclose(values[:, :, 0, :, 0], lean.values(t), atol=1e-10)
        assert np.nanmax(np.ptp(values - lean.values(t)[:, :, None, :, None], axis=0)) < 1e-10


@pytest.mark.parametrize("file", ["queue-general.toml", "queue-two-rooms.toml"])
def test_both_simulators_agree_with_exact_values(file):
    problem = load(PROBLEMS / file)
    exact, runs = (problem.evaluate("smart+threshold-first", runs=runs) for runs in (None, 40_000))
    assert abs(runs.value - exact.value) < 4 * runs.stderr
    engine = sdp.simulate(problem.model(), exact.solution, start=problem.start(), seed=0)
    assert abs(engine.mean - exact.value) < 4 * engine.stderr


@pytest.mark.usefixtures("no_table_search")
@pytest.mark.parametrize("mixed", [False, True])
def test_shadow_price_is_within_one_percent(mixed):
    gaps = example("papers/queue_random_suites.py")["gaps"]
    for seed in range(3):
        assert -1e-9 < gaps(seed, mixed)["shadow-price"] < 1
