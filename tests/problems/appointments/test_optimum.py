"""Optimal start times and orders, and the rules of thumb."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sdp import ModelError
from tests.problems.appointments.plain import (
    combinations,
    day,
    exponential,
    linear_program,
    lognormal,
    play,
)

COSTS = st.sampled_from([0, 0.1, 1, 3, 50])


@given(st.integers(0, 10**6), COSTS, COSTS, st.sampled_from([None, 0.5, 1.1]))
@pytest.mark.parametrize("rounding", [15, 5, 1e-9])
def test_scenarios_give_the_optimum_of_the_linear_program(rounding, seed, idle, overtime, shift):
    rng = np.random.default_rng(seed)
    n, count = rng.integers(1, 8), rng.choice([1, 3, 40])
    rows = rounding * np.round(rng.lognormal(4, 0.5, (count, n)) / rounding)
    waits, shift_end = rng.choice([0, 1, 2, 9], n).tolist(), shift and round(60 * n * shift)
    best = day(
        scenarios=rows, idle=idle, waits=waits, overtime=overtime, shift_end=shift_end
    ).solve()
    assert best.optimal
    least = linear_program(rows, idle, waits, overtime, shift_end)
    assert best.value == pytest.approx(least, rel=1e-9, abs=1e-8)


def test_tied_scenarios_give_round_start_times():
    rows = 15 * np.random.default_rng(0).integers(1, 9, (30, 6))
    assert not (day(scenarios=rows).solve().allowances % 15).any()


def test_samples_by_convolution_give_the_optimum_of_their_combinations():
    samples = [np.random.default_rng(seed).choice(200, 40, replace=False) for seed in range(3)]
    by_grid = day(samples, shift_end=330).solve()
    listed = day(scenarios=combinations(samples), shift_end=330).solve()
    assert by_grid.optimal
    assert by_grid.value == pytest.approx(listed.value, rel=1e-11)


def test_one_case_is_a_newsvendor():
    law = stats.lognorm(0.5, scale=60)
    best = day([law]).solve()
    assert best.allowances == pytest.approx([law.ppf(0.75)], rel=1e-6)
    assert best.overtime_chance == pytest.approx(0.25, abs=1e-6)
    assert day([exponential(2)], shift_end=3).solve().value == pytest.approx(6 * math.exp(-1.5))


def test_a_grid_with_nothing_to_choose():
    overtime = 3 * 2 * math.exp(-1.5)
    law = stats.gamma(1, scale=2)
    assert day([law], shift_end=3).solve().value == pytest.approx(overtime, rel=1e-6)
    assert day([4, law], shift_end=7).solve().value == pytest.approx(overtime, rel=1e-6)


def test_no_small_change_improves_a_mixed_day():
    problem = day([20, lognormal(60, 30), 15, [30, 50, 55], stats.uniform(10, 40)])
    best = problem.solve()
    assert best.optimal
    for moved, change in itertools.product(range(5), (-0.5, 0.5)):
        allowances = best.allowances + change * (np.arange(5) == moved)
        assert problem.evaluate(allowances=allowances).value > best.value


@given(st.integers(0, 10**6), st.sampled_from([None, 30]), st.sampled_from([6, 10]))
def test_slots_give_the_cheapest_schedule_on_them(seed, shift_end, slot):
    rows = np.random.default_rng(seed).uniform(1, 17, (12, 3))
    best = day(scenarios=rows, shift_end=shift_end, slot=slot).solve()
    cheapest = min(
        play(rows, [0, b, c], shift_end or end, shift=bool(shift_end))["cost"].mean()
        for b, c, end in itertools.combinations_with_replacement(range(0, 61, slot), 3)
    )
    assert best.optimal
    assert not (best.starts % slot).any()
    assert best.value == pytest.approx(cheapest, rel=1e-9)
    assert best.unrounded_value == pytest.approx(linear_program(rows, shift_end=shift_end))


def test_rules_round_start_times_and_not_allowances():
    schedule = day([12, 12, 12, 12], slot=5).evaluate("mean")
    assert schedule.starts.tolist() == [0, 10, 25, 35]
    assert (schedule.value, schedule.unrounded_value) == (2 * (2 + 1) + 1 + 3, 0)


@pytest.mark.parametrize("seed", range(3))
def test_best_order_of_scenarios(seed):
    rng = np.random.default_rng(seed)
    rows, waits = 5 * rng.integers(1, 20, (8, 4)), rng.integers(1, 5, 4)
    best = day(scenarios=rows, waits=waits.tolist(), order="best").solve()
    orders = map(list, itertools.permutations(range(4)))
    least = min(linear_program(rows[:, order], waits=waits[order]) for order in orders)
    assert (best.optimal, best.order_search) == (True, "exhaustive")
    assert best.value == pytest.approx(least, rel=1e-9)


@pytest.mark.parametrize("fields", [{}, {"shift_end": 250}, {"slot": 30}])
def test_best_order_on_a_grid(fields, monkeypatch):
    # Starting from a poor order shows that the coarse grids dismiss no better one.
    monkeypatch.setattr(
        "sdp.problems.appointments._solvers.orders._local_search", lambda *_: (0, 1, 2, 3)
    )
    laws = [lognormal(40, 50), lognormal(90, 21), lognormal(60, 20), lognormal(70, 20)]
    least = min(day(order, **fields).solve().value for order in itertools.permutations(laws))
    assert day(laws, order="best", **fields).solve().value == pytest.approx(least, rel=2e-6)


def test_a_large_day_gets_a_local_search_and_says_so():
    problem = day([exponential(mean) for mean in (3, 1, 4, 1.5, 9, 2, 6, 5)], overtime=100)
    table = problem.compare_orders().set_index("order")
    assert table.loc["best", "value"] < 0.999 * table.drop("best")["value"].min()
    assert not table["optimal"].any()
    assert any("local search" in note for note in table.attrs["notes"])


def test_like_cases_count_once_so_a_longer_list_is_searched_in_full():
    problem = day([exponential(2), exponential(1)] * 4, order="best")
    assert problem.solve().order_search == "exhaustive"
    assert problem.solve(exhaustive=False).order_search == "local"


@pytest.mark.parametrize(
    ("order", "names"),
    [("given", "ABC"), ("mean", "CAB"), ("variance", "BAC"), ("newsvendor", "BCA")],
)
def test_orders_by_index(order, names):
    laws = [[10, 30], [40, 42], [1] * 9 + [60]]
    assert "".join(day(laws, idle=3, waiting=1, order=order).evaluate("mean").order) == names


def test_an_overrun_is_priced_at_the_next_patients_waiting_cost():
    problem = day([exponential(1), exponential(1)], waits=[7, 4])
    assert problem.evaluate("myopic").allowances == pytest.approx(np.log([5, 4]))
    assert problem.newsvendor_indices() == pytest.approx({"A": math.log(5), "B": math.log(8)})


def test_veteran():
    gammas = [stats.gamma(shape, scale=10) for shape in (2, 3, 4)]
    ends = stats.gamma.ppf([2 / 3, 2 / 3, 3 / 4], [2, 5, 9], scale=10)
    assert day(gammas).evaluate("veteran").allowances.cumsum() == pytest.approx(ends, rel=1e-6)
    assert day([[1, 2, 9], [1, 5]]).evaluate("veteran").allowances.tolist() == [2, 8]
    assert (
        day([exponential(1)] * 2, waiting=99, overtime=0.01).evaluate("veteran").allowances[1] == 0
    )


@pytest.mark.parametrize(("waiting", "cheaper"), [(1, "veteran"), (30, "myopic")])
def test_hybrid(waiting, cheaper):
    values = day([exponential(1)] * 3, waiting=waiting).compare().set_index("policy")["value"]
    assert values["hybrid"] == values[cheaper] < values[["myopic", "veteran"]].max()


def test_zero_variance():
    best = day([30, lognormal(45.5, 0), 0, 20], order="best").solve()
    assert (best.value, best.overtime_chance, best.optimal) == (0, 0, True)
    assert day([0, 0]).solve().value == 0


def test_more_work_than_the_shift_holds():
    best = day([200, 300, 100], shift_end=480).solve()
    assert (best.starts.tolist(), best.value, best.overtime_chance) == ([0, 200, 500], 360, 1)


def test_a_long_shift_with_free_idle_time_is_a_plateau():
    laws = [stats.triang(1 / 3, 68, 206), stats.uniform(14, 23), exponential(19)]
    best = day(laws, idle=0, waits=[2, 20, 1], overtime=20, shift_end=1200).solve()
    assert best.optimal
    assert best.value < 1e-6


def test_zero_costs():
    laws = [exponential(1), exponential(1)]
    assert day(laws, waiting=0).solve().allowances == pytest.approx([0, stats.gamma.ppf(0.75, 2)])
    assert day(laws, waiting=0, overtime=0).solve().value == pytest.approx(0, abs=1e-12)
    assert day(laws, idle=0, waiting=0, overtime=0).solve().value == 0
    assert day(laws, idle=0, shift_end=3).solve().optimal
    assert day([[1, 4], stats.uniform(0, 2)], idle=0).solve().allowances.tolist() == [4, 2]
    assert day([laws[0], 3], idle=0, overtime=0, order="best").solve().order == ("B", "A")


@pytest.mark.parametrize("fields", [{}, {"order": "best"}, {"shift_end": 5, "overtime": 0}])
def test_an_unbounded_optimum_gets_a_message(fields):
    with pytest.raises(ModelError, match=r"no optimal schedule.*'A'.*Give idle a cost"):
        day([exponential(1), exponential(2)], idle=0, **fields).solve()


def test_compare_leaves_out_what_is_unbounded():
    table = day([exponential(1), 2], idle=0).compare()
    assert set(table["policy"]) == {"mean", "no-idle"}
    assert any(note.startswith("myopic is left out") for note in table.attrs["notes"])
    with pytest.raises(ModelError, match="no optimal schedule"):
        day([exponential(1), 2], idle=0, order="best").compare()


@pytest.mark.parametrize("order", ["given", "best"])
def test_an_optimiser_that_has_not_converged_says_so(order):
    problem = day([lognormal(60, 30), lognormal(50, 10), [20, 70]], order=order)
    stopped = problem.solve(time_limit=0)
    assert not stopped.optimal
    assert any("not converged" in note for note in stopped.notes)
    assert stopped.value > problem.solve().value
