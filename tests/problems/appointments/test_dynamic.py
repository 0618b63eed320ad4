"""The myopic recursion."""

import numpy as np
import pytest
from references import PROBLEMS, expected

import sdp
from sdp.problems import load
from tests.problems.appointments.plain import day, exponential, lognormal, recursion

SAMPLES = [[1, 2, 6], [2, 4, 4, 9], [3, 5], [1, 7]]
WAITS = [1, 2, 0.5, 3]


@pytest.mark.parametrize(
    ("file", "value", "tolerance"),
    [(file, *rest) for file, policy, *rest in expected("appointments") if policy == "dynamic"],
)
def test_the_grid_model_reproduces_proposition_5_2(file, value, tolerance):
    problem = load(PROBLEMS / file)
    solution, policy = sdp.solve(problem.model()), problem.evaluate("dynamic")
    assert solution.value(0, late=0) == pytest.approx(value, rel=tolerance)
    late = np.array(solution.state["late"])
    for t, level in enumerate([2 / 3, 2 / 3, 3 / 4]):
        quantile, delay = problem.cases[t].duration.law.ppf(level), np.maximum(late, 0)
        chosen = np.asarray(solution.actions(t)["allowance"])
        assert chosen == pytest.approx(quantile + delay, abs=late[1] - late[0])
        assert solution.values(t) == pytest.approx(solution.value(t, late=0) + 2 * delay)
        assert policy.allowance("ABC"[t], late=7) == pytest.approx(quantile + 7)


@pytest.mark.parametrize("shift_end", [None, 0, 5, 16, 60])
def test_against_a_plain_recursion(shift_end):
    problem = day(SAMPLES, waits=WAITS, shift_end=shift_end)
    exact = recursion(SAMPLES, 1, WAITS, 3, shift_end)
    start = {"late": 0} if shift_end is None else {"late": 0, "clock": 0}
    assert sdp.solve(problem.model()).value(0, **start) == pytest.approx(exact, rel=1e-12)
    assert problem.evaluate("dynamic").value == pytest.approx(exact, rel=1e-12)
    assert exact <= problem.solve().value


def test_following_the_policy_costs_its_value():
    policy = day(SAMPLES[:3], shift_end=11).evaluate("dynamic")

    def cost(i, booked, free):
        start = max(booked, free)
        ends = start + np.array(SAMPLES[i])
        if i == 2:
            return 2 * (start - booked) + 3 * np.maximum(ends - 11, 0).mean()
        due = booked + policy.allowance("AB"[i], late=free - booked, clock=start)
        later = [max(due - end, 0) + cost(i + 1, due, end) for end in ends]
        return 2 * (start - booked) + np.mean(later)

    assert cost(0, 0, 0) == pytest.approx(policy.value)


def test_with_two_cases_and_a_shift_end_there_is_nothing_to_learn():
    problem = day([lognormal(60, 50), exponential(40)], shift_end=110)
    policy, best = problem.evaluate("dynamic"), problem.solve()
    assert abs(policy.value - best.value) <= policy.error < 1e-3 * best.value
    assert policy.allowance("A", clock=0) == pytest.approx(best.allowances[0], abs=1)
    assert "grid of step" in policy.notes[-1]


def test_table_and_map():
    policy = day([[10, 40, 70], [20, 60]], waiting=1).evaluate("dynamic")
    table = policy.table().set_index("case")
    assert table[["late 0", "late 10"]].to_numpy().tolist() == [[40, 50], [60, 70]]
    assert policy.plot().images[0].get_array()[:, 0].tolist() == [40, 60]

    timed = day([[10, 40, 70]] * 3, shift_end="10:00", opening="8:00").evaluate("dynamic")
    second = timed.table().query("case == 'B'").set_index("starts")["late 0"]
    assert second["08:00"] == timed.allowance("B", clock="08:00") == 40
    assert second["10:00"] == 10
    assert timed.plot().get_xlabel() == "When the case starts"


def test_one_case_with_a_shift_end():
    policy = day([[2, 8]], shift_end=5).evaluate("dynamic")
    assert (policy.value, len(policy.table())) == (4.5, 0)
    assert "4.5" in repr(policy)
    assert not policy.plot().images


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: day(scenarios=[[1, 2]]).evaluate("dynamic"), "independent"),
        (lambda: day(scenarios=[[1, 2]]).model(), "independent"),
        (lambda: day(SAMPLES).model(step=1e-9), "larger"),
        (lambda: day([exponential(1)], idle=0).model(), "unlimited"),
        (lambda: day(SAMPLES, shift_end=9).evaluate("dynamic").allowance("B"), "Give clock"),
        (lambda: day(SAMPLES, shift_end=9).evaluate("dynamic").allowance("D", clock=1), "the last"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sdp.ModelError, match=message):
        call()
