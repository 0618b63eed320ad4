"""Turnover, fixed places in the order, and the times behind a cost."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from sdp import ModelError
from sdp.problems import Appointments
from tests.problems.appointments import plain
from tests.problems.appointments.plain import day, exponential, lognormal

SAMPLES = st.lists(st.integers(1, 12), min_size=1, max_size=2)


def held(samples, gaps):
    """Every combination of how long the cases hold the room: all but the last with a turnover."""
    n = len(samples)
    rows = plain.combinations([*samples, *[gaps] * (n - 1)])
    rows[:, : n - 1] += rows[:, n:]
    return rows[:, :n]


@given(st.lists(SAMPLES, min_size=2, max_size=3), SAMPLES, st.sampled_from([None, 20]))
def test_the_best_order_and_times_against_a_linear_program(samples, gaps, shift_end):
    best = day(samples, turnover=gaps, shift_end=shift_end, order="best").solve()
    least = min(
        plain.linear_program(held(order, gaps), shift_end=shift_end)
        for order in itertools.permutations(samples)
    )
    assert best.value == pytest.approx(least, abs=1e-7)
    rows = held([samples[ord(name) - 65] for name in best.order], gaps)
    played = plain.play(rows, best.starts, best.end, shift=shift_end is not None)
    wanted = [played["waits"].sum(axis=1).mean(), played["idle"].mean(), played["overtime"].mean()]
    assert list(best.expected_times().values()) == pytest.approx(wanted, abs=1e-7)


def test_many_samples_take_the_grid():
    samples, gaps = [[30, 41, 55], [20, 26, 70], [44, 45], [10, 35]], list(range(10, 20))
    found = day(samples, turnover=gaps, shift_end=190).evaluate(allowances=[50, 45, 60])
    played = plain.play(held(samples, gaps), [0, 50, 95, 155], 190, shift=True)
    assert found.value == pytest.approx(played["cost"].mean(), rel=1e-10)


@pytest.mark.parametrize(
    ("first", "turnover", "both"),
    [
        (exponential(40), 15, stats.expon(15, 40)),
        (15, exponential(40), stats.expon(15, 40)),
        (stats.gamma(3, scale=10), stats.gamma(2, scale=10), stats.gamma(5, scale=10)),
    ],
)
def test_continuous_laws_against_a_closed_form(first, turnover, both):
    best = day([first, 30], turnover=turnover, overtime=0, shift_end=500).solve()
    due = both.ppf(2 / 3)
    early = integrate.quad(both.cdf, both.support()[0], due)[0]
    assert best.value == pytest.approx(early + 2 * (both.mean() - due + early), rel=2e-6)
    assert best.starts[1] == pytest.approx(due, rel=1e-4)
    assert best.optimal


def test_joint_scenarios():
    rows = [[30, 50, 20], [60, 80, 25]]
    exact = day(scenarios=rows, turnover=[5, 25]).solve()
    wanted = plain.linear_program(np.vstack([held([[x] for x in row], [5, 25]) for row in rows]))
    assert (exact.value, exact.optimal) == (pytest.approx(wanted), True)
    drawn = day(scenarios=rows, turnover=stats.uniform(5, 20)).solve()
    fine = np.vstack([held([[x] for x in row], np.arange(5.1, 25, 0.2)) for row in rows])
    played = plain.play(fine, drawn.starts, drawn.end)["cost"]
    assert drawn.value == pytest.approx(played.mean(), abs=4 * played.std() / 50_000**0.5)
    assert not drawn.optimal
    assert "drawn at random" in drawn.notes[0]


@settings(max_examples=6)
@given(st.lists(SAMPLES, min_size=2, max_size=3), st.sampled_from([None, 9, 20, 200]))
def test_the_dynamic_policy_and_the_times_behind_each_cost(samples, shift_end):
    table = day(samples, turnover=[1, 3], shift_end=shift_end).compare().set_index("policy")
    with_gaps = [[x + gap for x in own for gap in (1, 3)] for own in samples[:-1]]
    wanted = plain.recursion([*with_gaps, samples[-1]], 1, [2] * 3, 3, shift_end)
    assert table.loc["dynamic", "value"] == pytest.approx(wanted)
    times = table[["expected_idle", "expected_waiting", "expected_overtime"]]
    assert (times @ [1, 2, 3]).tolist() == pytest.approx(table["value"].tolist(), abs=1e-7)
    assert any("dynamic can cost less than optimal because" in n for n in table.attrs["notes"])


@pytest.mark.parametrize("shift_end", [None, 150])
def test_the_times_of_the_dynamic_policy_for_continuous_laws(shift_end):
    found = day([lognormal(60, 25)] * 3, shift_end=shift_end).evaluate("dynamic")
    assert np.dot(list(found.expected_times().values()), [2, 1, 3]) == pytest.approx(
        found.value, rel=1e-4
    )


@given(
    st.permutations([{"position": "first"}, {"position": "last"}, {}, {}]),
    st.lists(st.sampled_from([None, "X", "Y"]), min_size=4, max_size=4),
)
@settings(max_examples=12)
def test_fixed_places_and_surgeons_against_every_order(places, surgeons):
    samples = [[10, 50], [20, 25], [5, 70], [30]]
    first, last = (places.index({"position": end}) for end in ("first", "last"))
    surgeons[last] = None if surgeons[last] == surgeons[first] else surgeons[last]
    cases = [
        {"name": at, "duration": law, "surgeon": surgeon, **place}
        for at, (law, surgeon, place) in enumerate(zip(samples, surgeons, places))
    ]

    def allowed(order):
        runs = [name for name, _ in itertools.groupby(surgeons[at] for at in order) if name]
        return (order[0], order[-1]) == (first, last) and len(runs) == len(set(runs))

    orders = list(filter(allowed, itertools.permutations(range(4))))
    least = min(
        plain.linear_program(plain.combinations([samples[at] for at in order])) for order in orders
    )
    fields = {"idle": 1, "waiting": 2, "overtime": 3, "cases": cases}
    assert Appointments(**fields).solve().value == pytest.approx(least)
    for rule in ("given", "variance", "best"):
        order = Appointments(order=rule, **fields).solve(exhaustive=False).order
        assert tuple(map(int, order)) in orders


def test_bad_places_and_turnover():
    cases = [{"name": name, "duration": 5, "position": "First"} for name in "AB"]
    with pytest.raises(ModelError, match="Only one case can be first, not 'A', 'B'"):
        Appointments(idle=1, waiting=1, overtime=1, cases=cases)
    for turnover, message in [(-5, "turnover must be 0 or more"), ("log", r"Add a \[log\] table")]:
        with pytest.raises(ModelError, match=message):
            day([5, 5], turnover=turnover)


def test_times_of_day_without_a_colon():
    for given_as in ("1530", "15.30", "15h30"):
        with pytest.raises(ModelError, match='write "15:30"'):
            day([300, 300], opening="07:30", shift_end=given_as)
    with pytest.raises(ModelError, match='such as "07:45"'):
        day([300], opening=745)
    assert 'write "15:30"' in day([300, 300], opening="07:30", shift_end=1530).solve().notes[0]
    assert "units seem to differ" in day([300, 300], shift_end=8).solve().notes[0]


def test_what_is_printed_does_not_mislead():
    late = day([495, 60], shift_end=480).solve()
    assert "-15" not in repr(late)
    assert "'B' is booked 15 minutes after" in repr(late)
    unproved = day([[10, 50], [20, 25], [5, 70]], order="best").solve(exhaustive=False)
    assert repr(unproved).startswith("Policy: best found")
    assert unproved.plot().get_title().startswith("Best found")
