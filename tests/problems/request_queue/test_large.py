"""What stands in for the optimum where a suite is too large: prices, a table and a lower bound."""

import dataclasses
import itertools
import pickle
import re
import sys

import numpy as np
import pytest
from references import PROBLEMS, example

import sdp
from sdp.problems import RequestQueue, load
from sdp.problems.request_queue._simulation import total_costs
from sdp.problems.request_queue._solvers import bound, fixed_table, priced_rule, prices, study
from sdp.problems.request_queue._solvers.hindsight import least_cost
from sdp.problems.request_queue._solvers.placement import place_each
from sdp.problems.request_queue._solvers.tree import grow

TWO_ROOMS, GREEDY = PROBLEMS / "queue-two-rooms.toml", "greedy+duration"
random_suite = example("papers/queue_random_suites.py")["random_suite"]


def optimum(problem):
    return sdp.solve(problem.model()).value(0, **problem.start())


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(0)
    rooms = [
        {"name": n, "capacity": 4, "idle": rng.uniform(2, 12), "primary": 0.7, "blocking": 4}
        for n in range(23)
    ]
    case = {"name": "case", "hours": 1, "secondary": 6, "deferral": 1}
    return RequestQueue(days=4, cases=[case], rooms=rooms)


@pytest.fixture(scope="module")
def solved(large):
    """With less work than usual, which only makes the targets harder to meet."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(priced_rule, "_MOST_PAIRS", 1000)
        patch.setattr(fixed_table, "_WORK", 5_000_000)
        patch.setattr(fixed_table, "_MOST_RUNS", 2000)
        patch.setitem(bound.EFFORTS, "quick", bound.Effort(5e8, 16))
        return large.solve()


def test_the_hospitals_prices_settle():
    assert prices.find_prices(load(PROBLEMS / "queue-hospital.toml")._suite).settled


def test_settled_prices_do_not_depend_on_the_last_pass(large, monkeypatch):
    usual = prices.find_prices(large._suite)
    monkeypatch.setattr(prices, "_TOLERANCE", 1e-5)
    further = prices.find_prices(large._suite)
    assert further.imbalance < usual.imbalance / 5
    assert usual.value <= further.value < usual.value * 1.002


@pytest.mark.usefixtures("no_table_search")
def test_a_note_says_when_prices_do_not_settle(solved, monkeypatch):
    assert not any("settle" in note for note in solved.notes)
    monkeypatch.setattr(prices, "_WARM_UP", {})
    monkeypatch.setattr(prices, "_MOST_PASSES", 1)
    notes = load(TWO_ROOMS).evaluate("shadow-price").notes
    assert any("did not settle" in note for note in notes)


def test_the_table_costs_what_is_printed_beside_it(large, solved):
    followed = large.evaluate(solved.thresholds)
    assert (solved.table_value, solved.table_stderr) == (followed.value, followed.stderr)
    assert f"thresholds instead: {followed.value:.6g} +/-" in repr(solved)
    rivals = [large.evaluate(name).value for name in large.policies() if "+" in name]
    assert solved.value < solved.table_value <= min(rivals)


@pytest.mark.usefixtures("no_table_search")
def test_a_note_says_when_the_table_beats_the_policy(solved, monkeypatch):
    assert "cheaper than shadow-price" not in " ".join(solved.notes)
    monkeypatch.setattr(study, "shadow_price", lambda suite, _: study.Study(suite).rule(GREEDY))
    assert "cheaper than shadow-price" in " ".join(load(TWO_ROOMS).evaluate("shadow-price").notes)


def test_the_search_comes_close_to_the_best_of_all_tables():
    rooms = [
        {"name": "A", "capacity": 2, "idle": 9, "primary": [0.2, 0.3, 1], "blocking": 7},
        {"name": "B", "capacity": 2, "idle": 1, "primary": [0.6, 0.3, 0.3], "blocking": 2},
    ]
    case = {"name": "case", "hours": 1, "secondary": 0.7, "deferral": 1}
    problem = RequestQueue(days=3, cases=[case], rooms=rooms)
    tables = itertools.product(range(3), repeat=4)  # nothing waits on the first day
    best = min(
        problem.evaluate({"A": [0, a, b, 0], "B": [0, c, d, 0]}).value for a, b, c, d in tables
    )
    assert best - 1e-9 <= problem.evaluate("shadow-price").table_value <= best * 1.005


def test_a_short_queue_is_placed_in_the_cheapest_of_all_ways():
    rng, size, free = np.random.default_rng(0), np.array([1, 2, 3]), np.array([[4, 3, 5]])
    no_blocking, no_tilt, queue = np.zeros((3, 6, 6)), np.zeros((1, 3, 6)), np.array([[2, 2, 1]])
    ways = [[p for p in np.ndindex(3, 3, 3) if sum(p) <= waiting] for waiting in queue[0]]
    ways = np.array(list(itertools.product(*ways))).swapaxes(1, 2)
    ways = ways[(ways @ size <= free).all(axis=1)]
    for _ in range(20):
        deferral, rooms, queues = rng.random(3), 5 * rng.random((3, 6, 1)), rng.random((3, 3, 1))
        state = free, 0 * free, queue, np.zeros(1, int), np.ones(3, bool)
        chosen = place_each(*state, size, deferral, no_blocking, rooms, queues, no_tilt, 10**5)
        placed, each = np.vstack([chosen, ways]), np.arange(3)
        left = queue - placed.sum(axis=1)
        costs = (rooms[each, free - placed @ size, 0] + queues[each, left, 0]).sum(axis=1)
        costs += left @ deferral
        assert costs[0] == pytest.approx(costs[1:].min())


@pytest.mark.parametrize(("mixed", "share"), [(0, 0.93), (1, 0.8)])
@pytest.mark.parametrize("seed", range(4))
def test_the_bound_lies_below_the_optimum_but_not_far(seed, mixed, share):
    problem = random_suite(seed, mixed)
    if seed % 2:
        rooms = [dataclasses.replace(problem.rooms[0], release_day=1), *problem.rooms[1:]]
        problem = dataclasses.replace(problem, rooms=rooms, blocking_weight=0.5)
    suite, best = problem._suite, optimum(problem)
    # The result's own figure is capped at the policy's cost, which could hide a fault here.
    found = bound.lower_bound(suite, prices.find_prices(suite), bound.Effort(5e8, 8), seed)
    assert share * best < found.value <= best


@pytest.mark.parametrize("seed", range(12))
def test_without_chance_no_sampling_error_can_excuse_a_bound_above_the_optimum(seed):
    rng, days, names = np.random.default_rng(seed), 3, ["a", "b"]
    primary, secondary = rng.poisson(0.25, (days, 2, 2)), rng.poisson(0.7, (days, 2))

    def certain(counts):
        return [{int(count): 1} for count in counts]

    cases = [
        {"name": name, "hours": hours, "secondary": certain(counts), "deferral": rng.uniform(0, 3)}
        for name, hours, counts in zip(names, [1 + seed % 2, 3], secondary.T)
    ]
    rooms = [
        {
            "name": number,
            "capacity": 3 + number,
            "idle": rng.uniform(0, 9),
            "primary": dict(zip(names, map(certain, primary[:, number].T))),
            "blocking": dict(zip(names, rng.uniform(0, 9, 2))),
        }
        for number in range(2)
    ]
    problem = RequestQueue(days=days, cases=cases, rooms=rooms)
    found = prices.find_prices(problem._suite)
    arrivals = (np.insert(counts, 0, 0, axis=0) for counts in (primary, secondary))
    tree = grow(problem._suite, found, *arrivals)
    assert least_cost(problem._suite, found, *tree, 5000) <= optimum(problem) + 1e-9


def test_the_bound_is_within_three_percent_on_23_rooms_of_unit_cases(solved):
    assert 0.97 * solved.value < solved.to_dict()["lower_bound"] < solved.value
    assert "99% confidence" in repr(solved)


def test_a_suite_too_large_for_prices_is_bounded_by_its_idle_time():
    rooms = [
        {"name": n, "capacity": 200, "idle": 1 + n, "primary": 0, "blocking": 1} for n in range(20)
    ]
    case = {"name": "case", "hours": 1, "secondary": {1900: 1}, "deferral": 1}
    result = RequestQueue(days=2, cases=[case], rooms=rooms).evaluate("greedy", runs=2)
    assert result.lower_bound == 200  # the hours that no case wants, all in the cheapest room
    assert "idle time alone" in repr(result)


def test_the_bound_flag(cli, monkeypatch):
    monkeypatch.setitem(bound.EFFORTS, "quick", bound.Effort(1e8, 8))
    assert "lower_bound" not in cli("solve", TWO_ROOMS, "--json")[1]
    _, answer, _ = cli("compare", TWO_ROOMS, "--bound", "quick", "--json")
    assert 0 < answer["lower_bound"] < answer["policies"]["optimal"]["value"]
    status, _, errors = cli("solve", TWO_ROOMS, "--bound", "best")
    assert status == 2
    assert "tight" in errors


def test_a_result_keeps_its_policy_through_a_pickle(solved):
    copy = pickle.loads(pickle.dumps(solved))
    assert copy.to_dict() == solved.to_dict()
    assert total_costs(copy._suite, copy._rule.place, 10_000, 0).mean() == solved.value


def test_a_terminal_shows_progress_before_any_work_is_done(large, capsys, monkeypatch):
    large.evaluate("greedy", runs=2, bound="none")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    large.evaluate("greedy", runs=2, bound="none")
    assert re.match(r"\rSimulating the policy +0%", capsys.readouterr().err)
