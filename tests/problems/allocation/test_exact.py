"""The exact solvers against brute force, reference values and counterexamples to the paper."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from references import PROBLEMS, expected

from sdp.problems import load
from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation import _rules
from sdp.problems.allocation._solvers import robust as _robust
from sdp.problems.allocation._solvers import subsets as _subsets
from tests.problems.allocation import plain
from tests.problems.allocation.plain import build


@pytest.mark.parametrize(("file", "policy", "value", "tolerance"), expected("allocation"))
def test_reference_values(file, policy, value, tolerance):
    assert load(PROBLEMS / file).evaluate(policy).value == pytest.approx(value, rel=tolerance)


@pytest.mark.parametrize("robust", [False, True])
@settings(max_examples=40)
@given(plain.SEEDS)
def test_solve_agrees_with_brute_force(robust, seed):
    problem = plain.small_problem(seed, robust=robust)
    plan = problem.solve()
    assert plan.optimal and plan.gap == 0
    assert plan.value == pytest.approx(plain.optimum(problem), rel=1e-12)
    assert plan.value == pytest.approx(plain.cost_function(problem)(plain.positions(plan)))
    assert sorted(sum(plain.positions(plan), ())) == list(range(len(problem.blocks)))
    assert len(plan.rooms) == (problem.rooms or len(plan.rooms))
    assert len(plan.rooms) <= (problem.max_rooms or math.inf)


@pytest.mark.parametrize("robust", [False, True])
@settings(max_examples=40)
@given(plain.SEEDS)
def test_exact_programs_need_no_good_start(robust, seed):
    problem = plain.small_problem(seed, robust=robust)
    objective = problem._instance.objective
    count = objective.counts[seed % len(objective.counts)]
    start = [[block] for block in range(count - 1)] + [list(range(count - 1, objective.size))]
    if robust:
        rooms = _robust.solve(objective, start, Deadline(60)).rooms
    else:
        rooms = _subsets.solve(objective, start, Deadline(60))
    cost = plain.cost_function(problem)(list(map(tuple, rooms)))
    assert cost == pytest.approx(plain.optimum(problem), rel=1e-12)


@pytest.mark.parametrize("robust", [False, True])
@settings(max_examples=40)
@given(plain.SEEDS)
def test_quick_bounds_hold_for_every_number_of_rooms(robust, seed):
    problem = plain.small_problem(seed, robust=robust, largest=7)
    cost, floors = plain.cost_function(problem), problem._instance.objective.floors
    for rooms in plain.plans(problem):
        assert floors.get(len(rooms), 0) <= cost(rooms) + 1e-9


@settings(max_examples=40)
@given(plain.SEEDS)
def test_worst_durations_are_within_budget_and_cause_the_worst_case(seed):
    problem = plain.small_problem(seed, robust=True, largest=7)
    plans = plain.plans(problem)
    rooms = plans[seed % len(plans)]
    plan = problem.evaluate(rooms)
    assert plan.value == pytest.approx(plain.cost_function(problem)(rooms), rel=1e-12)
    low, high = plain.limits_of(problem)
    durations = np.array(list(plan.worst_durations.values()))
    assert np.all((low <= durations) & (durations <= high))
    assert ((durations - low)[high > low] / (high - low)[high > low]).sum() <= problem.budget + 1e-9
    overtime = sum(max(durations[list(room)].sum() - 480, 0) for room in rooms)
    rent = problem.room_cost * len(plan.rooms)
    assert plan.value == pytest.approx(rent + problem.overtime * overtime)


def test_no_budget_and_a_full_one_are_fixed_problems():
    rng = np.random.default_rng(3)
    low = rng.uniform(60, 250, 13)
    high = low + rng.uniform(10, 120, 13)
    for budget, durations in [(0, low), (13, high), (99.5, high)]:
        robust = build(list(zip(low, high)), budget=budget, overtime=0.0083).solve()
        assert robust.value == pytest.approx(build(durations, overtime=0.0083).solve().value)


def test_identical_blocks_do_not_swamp_the_robust_search():
    # Rooms of four are 80 under the session at their lows, and each raised block adds 60.
    plan = build([(100, 160)] * 16, budget=5, overtime=0.004).solve()
    assert plan.optimal
    assert plan.value == pytest.approx(4 + 0.004 * (4 * 60 - 80))


def test_ties_go_to_even_loads():
    # LPT runs over here. Two rooms can take 480 and 440, or 460 each.
    plan = build([230, 230, 160, 150, 130, 20]).solve()
    assert plan.table()["mean_load"].tolist() == [460, 460]


def test_many_scenarios_are_summed_in_pieces():
    problem = plain.lognormal_day(6, 0, scenarios=20_000)
    assert problem.solve().value == pytest.approx(plain.optimum(problem), rel=1e-12)


@pytest.mark.parametrize("policy", ["optimal", "local-search", "lpt", "mrora", "l-shaped"])
class TestThePapersBoundsOnRooms:
    def test_proposition_1_asks_for_too_many(self, policy):
        plan = build([2, 2, 2], session=3, room_cost=2.5, overtime=1).evaluate(policy)
        assert (len(plan.rooms), plan.value) == (1, 5.5)
        assert len(plan.rooms) < math.ceil(6 / (3 + 2.5))

    def test_proposition_2_allows_none(self, policy):
        plan = build([200], overtime=1 / 30).evaluate(policy)
        assert (len(plan.rooms), plan.value) == (1, 1)
        assert len(plan.rooms) > math.floor(2 * 200 / (480 + 30))


def test_proposition_3_fails_as_lpt_is_not_within_13_twelfths():
    problem = load(PROBLEMS / "allocation-fixed.toml")
    assert problem.evaluate("lpt").value / problem.solve().value == 3 / 2


def test_lpt_keeps_the_first_plan_without_overtime():
    # The paper's loop starts at two rooms, and stops at three without recording them.
    plan = build([300, 300, 300]).evaluate("lpt")
    assert (len(plan.rooms), plan.value) == (3, 3)


def test_proposition_6_fails_as_mrora_is_not_exact():
    problem = build([(3, 7), (2, 5)], budget=1, session=9, overtime=1)
    best, mrora = problem.solve(), problem.evaluate("mrora")
    assert (len(best.rooms), best.value) == (1, 1)
    assert (len(mrora.rooms), mrora.value, mrora.optimal) == (2, 2, False)


@pytest.mark.parametrize(
    ("durations", "fields", "value", "rooms"),
    [
        ([600, 100, 100], {}, 2 + 120 * 0.0333, 2),
        ([600], {}, 1 + 120 * 0.0333, 1),
        ([400] * 4, {"overtime": 0.001}, 1 + 1.12, 1),
        ([400] * 4, {"max_rooms": 2}, 2 + 640 * 0.0333, 2),
        ([100] * 4, {"max_rooms": 3}, 1, 1),
        ([100] * 4, {"rooms": 3}, 3, 3),
        ([100] * 2, {"rooms": 5}, 5, 5),
        ([0, 0, 0], {"rooms": 2}, 2, 2),
    ],
)
def test_edge_cases_under_every_policy(durations, fields, value, rooms):
    problem = build(durations, **fields)
    for policy in problem.policies():
        plan = problem.evaluate(policy)
        assert (plan.value, len(plan.rooms)) == (pytest.approx(value), rooms)
        assert sum(map(bool, plan.rooms)) == min(rooms, len(durations))


def test_exact_programs_stop_at_the_deadline():
    problem = plain.lognormal_day(12, 0, overtime=0.0083)
    start = _rules.best_over_counts(problem._instance.objective)
    assert _subsets.solve(problem._instance.objective, start, Deadline(0)) is None
    assert not _robust.solve(problem.robust(3)._instance.objective, start, Deadline(0)).proved
