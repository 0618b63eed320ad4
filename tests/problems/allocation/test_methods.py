"""The paper's methods and the local search."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, stats

from sdp.problems._core.deadline import Deadline
from sdp.problems.allocation import _rules
from sdp.problems.allocation._solvers import columns as _columns
from sdp.problems.allocation._solvers import highs as _highs
from sdp.problems.allocation._solvers import mrora as _mrora
from tests.problems.allocation import plain
from tests.problems.allocation.plain import build


@given(plain.SEEDS)
def test_lpt_follows_its_definition(seed):
    durations = np.random.default_rng(seed).uniform(30, 400, 12)
    costs = []
    for count in range(1, 13):
        loads = np.zeros(count)
        for duration in sorted(durations, reverse=True):
            loads[loads.argmin()] += duration
        costs.append(count + 0.0083 * np.maximum(loads - 480, 0).sum())
    assert build(durations, overtime=0.0083).evaluate("lpt").value == pytest.approx(min(costs))


def test_mean_value_is_best_on_the_means_and_judged_on_the_scenarios():
    problem = plain.lognormal_day(7, 2)
    on_means = build(scenarios=[problem.scenarios.mean(axis=0)])
    plan = problem.evaluate("mean-value")
    assert plain.cost_function(on_means)(plain.positions(plan)) == plain.optimum(on_means)
    assert plan.value == pytest.approx(plain.cost_function(problem)(plain.positions(plan)))
    assert plan.value > problem.solve().value and not plan.optimal


@given(plain.SEEDS)
def test_l_shaped_agrees_with_brute_force(seed):
    problem = plain.small_problem(seed, robust=False)
    plan = problem.evaluate("l-shaped")
    assert plan.optimal
    assert plan.value == pytest.approx(plain.optimum(problem), rel=1e-9)


@pytest.mark.parametrize(("time", "money"), [(1 / 60, 1e-7), (60, 1e9)])
@pytest.mark.parametrize("policy", ["l-shaped", "mrora", "local-search"])
def test_units_do_not_matter(policy, time, money):
    problem = plain.lognormal_day(6, 1, scenarios=20, overtime=0.0083)
    scaled = build(
        scenarios=problem.scenarios * time,
        session=480 * time,
        room_cost=money,
        overtime=0.0083 * money / time,
    )
    assert scaled.evaluate(policy).value / money == pytest.approx(problem.evaluate(policy).value)


def test_symmetry_breaking_leaves_each_partition_once():
    objective = build([50, 40, 30, 20, 10])._instance.objective
    program = _highs.Assignment(objective, objective.counts, 1)
    seen = []
    while rooms := program.solve(Deadline(60))[0]:
        seen.append(sorted(map(tuple, rooms)))
        chosen = np.concatenate([program.placed[room, j] for j, room in enumerate(rooms)])
        program.require([(chosen, 1)], at_most=4)
        assert len(seen) <= 52
    assert sorted(seen) == sorted(map(sorted, plain.partitions(range(5))))


def relaxed_adversary(problem, rooms):
    """The cost under the paper's linear program 32 to 36, whose dual MRORA uses."""
    low, high = plain.limits_of(problem)
    member = np.array([[block in room for room in rooms] for block in range(len(low))], float)
    gains = np.append(high - low, low @ member - problem.session)
    rows = np.block([[np.eye(len(low)), -member], [np.ones(len(low)), np.zeros(len(rooms))]])
    limits = np.append(np.zeros(len(low)), problem.budget)
    overtime = -optimize.linprog(-gains, rows, limits, bounds=(0, 1)).fun
    return problem.room_cost * (problem.rooms or len(rooms)) + problem.overtime * overtime


@settings(max_examples=20)
@given(plain.SEEDS)
def test_mrora_is_best_against_the_relaxed_adversary(seed):
    problem = plain.small_problem(seed, robust=True, largest=5)
    rooms, claim, bound = _mrora.solve(problem._instance.objective, Deadline(60))
    least = min(relaxed_adversary(problem, rooms) for rooms in plain.plans(problem))
    assert claim == bound == pytest.approx(least)
    assert relaxed_adversary(problem, rooms) == pytest.approx(least)
    assert problem.evaluate(rooms).value <= claim + 1e-9
    # The starting plan is often best already, so try the program by itself too.
    program = _mrora._program(
        problem._instance.objective, problem._instance.objective.counts, least or 1
    )
    rooms, bound, finished = program.solve(Deadline(60))
    assert finished and bound == pytest.approx(least, abs=1e-6)
    assert relaxed_adversary(problem, rooms) == pytest.approx(least)


@pytest.mark.parametrize("overtime", [0.0333, 0.0083])
def test_budget_rule_and_limits_for_normal_durations(overtime):
    law = {"distribution": "normal", "mean": 200, "sd": 30}
    robust = build([law] * 9, overtime=overtime, samples=100_000).robust()
    z, z_90 = stats.norm.ppf([1 - 1 / (480 * overtime), 0.9])
    assert robust.budget == pytest.approx(3 * (z + z_90) / (2 * z_90), abs=0.02)
    assert plain.limits_of(robust)[:, 0] == pytest.approx([200 - 30 * z_90, 200 + 30 * z_90])


def test_budget_rule_gives_none_when_overtime_is_cheaper_than_a_room():
    assert plain.lognormal_day(5, 0, overtime=0.001).robust().budget == 0


def test_given_limits_and_budget_go_to_mrora_under_expected_cost():
    problem = build([(3, 7), (2, 5)], scenarios=[[3, 2], [4, 3]], budget=1, session=9, overtime=1)
    assert len(problem.evaluate("mrora").rooms) == 2
    assert problem.solve().worst_durations is None
    assert "budget affects only mrora" in problem.solve().notes[0]


@pytest.mark.parametrize("robust", [False, True])
@settings(max_examples=30)
@given(plain.SEEDS)
def test_local_search_brackets_the_optimum(robust, seed):
    problem = plain.small_problem(seed, robust=robust)
    plan, best = problem.evaluate("local-search"), problem.solve().value
    assert plan.lower_bound - 1e-9 <= best <= plan.value + 1e-9
    assert plan.value <= problem.evaluate("lpt").value + 1e-9
    assert not plan.optimal or plan.value == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("listed", [3, 1000])
@pytest.mark.parametrize("seed", range(6))
def test_column_generation_from_a_poor_plan(monkeypatch, seed, listed):
    monkeypatch.setattr(_columns, "_LISTED_ROOMS", listed)
    problem = plain.lognormal_day(14, seed, means=(40, 240), overtime=[0.0333, 0.0083][seed % 2])
    objective, best = problem._instance.objective, problem.solve().value
    rooms, bound = _columns.tighten(objective, _rules.best_over_counts(objective), Deadline(60))
    assert 0.99 * best <= bound <= best * (1 + 1e-9)
    if listed == 1000:
        assert objective.cost(rooms) == pytest.approx(best, rel=1e-9)


def test_bound_holds_when_the_listing_runs_out_of_work(monkeypatch):
    monkeypatch.setattr(_columns, "_WORK_PER_CALL", 1000)
    monkeypatch.setattr(_columns, "_WORK_PER_PROGRAM", 0)
    monkeypatch.setattr(_columns._Search, "_nearby", lambda *_: [])
    monkeypatch.setattr(_columns, "_WORK_PER_SECOND", 1000)
    problem = plain.lognormal_day(14, 0)
    plan = problem.evaluate("local-search")
    assert not plan.optimal and plan.lower_bound < problem.solve().value


@pytest.mark.parametrize("seed", range(3))
def test_robust_local_search_comes_close(seed):
    problem = plain.lognormal_day(14, seed, overtime=0.0083).robust(3.5)
    assert problem.evaluate("local-search").value <= 1.01 * problem.solve().value


def test_a_planted_packing_beyond_the_exact_range_is_found():
    rng = np.random.default_rng(0)
    first, second = rng.integers(12, 20, (2, 12)) * 10
    problem = build(rng.permutation([*first, *second, *(480 - first - second)]))
    assert problem.evaluate("lpt").value > 12
    plan = problem.solve()
    assert (plan.value, plan.optimal) == (12, True)


def test_an_unproved_plan_is_not_called_optimal():
    problem = plain.lognormal_day(26, 0, overtime=0.0083).robust(3)
    plan = problem.solve()
    assert (plan.policy, plan.optimal) == ("local-search", False)
    assert 0 < plan.lower_bound < plan.value < problem.evaluate("lpt").value
    assert plan.gap_percent == pytest.approx(100 * (plan.value / plan.lower_bound - 1))
    assert "Not proved optimal" in repr(plan)


@pytest.mark.parametrize("policy", ["optimal", "local-search", "mean-value", "mrora", "l-shaped"])
def test_a_plan_and_its_gap_come_back_when_time_runs_out(policy):
    problem = plain.lognormal_day(14, 1, means=(200, 320), overtime=0.0083)
    plan = problem.evaluate(policy, time_limit=1e-9)
    assert not plan.optimal and plan.gap > 0
    assert plan.lower_bound <= problem.solve(time_limit=math.inf).value <= plan.value
    assert "time limit" in " ".join(plan.notes)


@pytest.mark.parametrize("policy", ["mrora", "l-shaped"])
def test_highs_is_stopped_in_mid_search(policy):
    plan = plain.lognormal_day(40, 1, overtime=0.0083).evaluate(policy, time_limit=0.3)
    assert not plan.optimal and 0 < plan.lower_bound < plan.value
