"""The expected cost of a given schedule."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from tests.problems.appointments.plain import combinations, day, exponential, lognormal, play

LAWS = {
    "exponential": exponential(40),
    "lognormal": lognormal(60, 45),
    "gamma with a pole": {"distribution": "gamma", "shape": 0.6, "scale": 80},
    "weibull": {"distribution": "weibull", "mean": 50, "sd": 20},
    "uniform": {"distribution": "uniform", "low": 21, "high": 83.3},
    "triangular": {"distribution": "triangular", "low": 20, "mode": 33, "high": 110},
    "no variance": stats.pareto(1.2, scale=10),
}


def assert_plays_out(schedule, rows, rel=1e-11, **costs):
    days = play(rows, schedule.starts, schedule.end, **costs)
    close = {"rel": rel, "abs": 1e-10}
    assert schedule.value == pytest.approx(days["cost"].mean(), **close)
    assert schedule.expected_waits == pytest.approx(days["waits"].mean(axis=0), **close)
    assert schedule.wait_chances == pytest.approx((days["waits"] > 1e-9).mean(axis=0), **close)
    assert schedule.expected_idle == pytest.approx(days["idle"].mean(), **close)
    assert schedule.expected_overtime == pytest.approx(days["overtime"].mean(), **close)
    assert schedule.overtime_chance == pytest.approx((days["overtime"] > 1e-9).mean(), **close)


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([None, 0, 12, 40]))
def test_scenarios(seed, n, shift_end):
    rng = np.random.default_rng(seed)
    rows, waits = rng.integers(0, 9, (300, n)), rng.integers(0, 4, n)
    problem = day(scenarios=rows, waits=waits.tolist(), shift_end=shift_end)
    schedule = problem.evaluate(allowances=rng.integers(0, 16, n) / 2)
    assert_plays_out(schedule, rows, waits=waits, shift=shift_end is not None)


@pytest.mark.parametrize("shift_end", [None, 100, 260])
@pytest.mark.parametrize("allowances", [[50, 60, 40], [50.37, 0, 120.01], [500, 500, 500]])
def test_samples_by_convolution_are_exact(shift_end, allowances):
    rng = np.random.default_rng(1)
    samples = [rng.choice(np.arange(1200, 6000), 40, replace=False) / 60 for _ in range(3)]
    schedule = day(samples, shift_end=shift_end).evaluate(allowances=allowances)
    assert schedule.error == 0
    assert_plays_out(schedule, combinations(samples), shift=shift_end is not None)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_samples_off_any_grid_are_within_the_tolerance(tolerance):
    samples = np.random.default_rng(2).lognormal(4, 0.4, (3, 40))
    schedule = day(samples).evaluate("mean", tolerance=tolerance)
    exact = play(combinations(samples), schedule.starts, schedule.end)["cost"].mean()
    assert abs(schedule.value - exact) <= schedule.error <= tolerance * exact


@pytest.mark.parametrize("name", LAWS)
def test_two_cases_against_quadrature(name):
    problem = day([LAWS[name], {"distribution": "gamma", "shape": 3, "scale": 15}])
    first, second = problem.cases[0].duration.law, stats.gamma(3, scale=15)

    def overrun(allowed):
        return 45 * stats.gamma.sf(allowed, 4, scale=15) - allowed * second.sf(allowed)

    def integral(function, low, high):
        return integrate.quad(function, low, high, points=[20, 21, 33, 83.3, 110], epsabs=1e-10)[0]

    wait = first.mean() - 55 + integral(first.cdf, 0, 55)
    # The second case passes on a delay x at the rate P[T > 50 - x], which is 1 beyond 50.
    absorbed = integral(lambda t: first.sf(t) * second.cdf(105 - t), 55, 105)
    overtime = overrun(50) + wait - absorbed
    idle = 105 - first.mean() - 45 + overtime
    schedule = problem.evaluate(allowances=[55, 50])
    assert schedule.value == pytest.approx(idle + 2 * wait + 3 * overtime, rel=1e-6)
    assert schedule.expected_overtime == pytest.approx(overtime, rel=1e-6)
    assert schedule.wait_chances[1] == pytest.approx(first.sf(55), abs=1e-5)


def test_equal_rates_give_the_erlang_law():
    schedule = day([exponential(2)] * 5, shift_end=13).evaluate("no-idle")
    assert schedule.expected_waits == pytest.approx([0, 2, 4, 6, 8], rel=1e-13)
    assert schedule.overtime_chance == pytest.approx(stats.gamma.sf(13, 5, scale=2), rel=1e-13)


def test_rates_far_apart():
    schedule = day([exponential(1e-7), exponential(1e3)]).evaluate(allowances=[0, 1e3])
    assert schedule.overtime_chance == pytest.approx(math.exp(-1) / (1 - 1e-10), rel=1e-13)


@pytest.mark.parametrize("shift_end", [None, 2, 9])
def test_the_grid_agrees_with_the_matrix_exponential(shift_end):
    means = [0.5, 2, 1, 1, 3]
    exact = day([exponential(mean) for mean in means], shift_end=shift_end)
    on_grid = day([stats.gamma(1, scale=mean) for mean in means], shift_end=shift_end)
    for policy in ("mean", "veteran", "optimal"):
        ours, theirs = on_grid.evaluate(policy), exact.evaluate(policy)
        assert ours.error > 0 == theirs.error
        assert ours.value == pytest.approx(theirs.value, rel=1e-6)
        assert ours.starts == pytest.approx(theirs.starts, abs=1e-4)
        assert ours.wait_chances == pytest.approx(theirs.wait_chances, abs=1e-5)


def test_a_mixed_day_against_simulation():
    laws = [12.3, *list(LAWS.values())[:6], [30, 45, 45, 90], stats.poisson(20)]
    problem, rng = day(laws, shift_end=450), np.random.default_rng(3)
    rows = np.array([case.duration.sample(100_000, rng) for case in problem.cases]).T
    schedule = problem.evaluate("mean")
    costs = play(rows, schedule.starts, 450, shift=True)["cost"]
    assert schedule.value == pytest.approx(costs.mean(), abs=3 * stats.sem(costs))


def test_a_late_first_case_leaves_the_room_idle():
    rows = [[3, 4], [5, 1]]
    schedule = day(scenarios=rows, shift_end=9).evaluate({"B": 2, "A": 5})
    assert schedule.order == ("B", "A")
    assert_plays_out(schedule, np.fliplr(rows), shift=True)


def test_a_grid_that_cannot_be_fine_enough_says_so():
    schedule = day([lognormal(50, 1e-5), lognormal(60, 30)]).evaluate("mean", tolerance=1e-10)
    assert "good to about" in schedule.notes[0]
