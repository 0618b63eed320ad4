"""Turnover between a room's cases, against every plan and every combination of turnovers."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from sdp.problems import Allocation
from sdp.problems._core.deadline import NEVER
from sdp.problems.allocation._solvers.apart import kept_apart


def problem(durations=None, **fields):
    durations = durations or [None] * len(fields["scenarios"][0])
    blocks = [{"name": at, "duration": law} for at, law in enumerate(durations)]
    return Allocation(
        **{"session": 100, "room_cost": 30, "overtime": 1, "blocks": blocks, **fields}
    )


def plans(blocks):
    if not blocks:
        yield []
        return
    for plan in plans(blocks[1:]):
        for at in range(len(plan) + 1):
            yield [*plan[:at], [blocks[0], *(plan[at] if at < len(plan) else [])], *plan[at + 1 :]]


def loads(room, rows, gaps):
    between = [sum(own) for own in itertools.product(gaps, repeat=len(room) - 1)]
    return np.add.outer(np.array(rows)[:, room].sum(axis=1), between)


def cost(plan, rows, gaps):
    return sum(30 + np.maximum(loads(room, rows, gaps) - 100, 0).mean() for room in plan)


@given(
    st.lists(st.lists(st.integers(0, 80), min_size=5, max_size=5), min_size=1, max_size=3),
    st.lists(st.integers(0, 50), min_size=1, max_size=3),
)
def test_against_every_plan(rows, gaps):
    day = problem(scenarios=rows, turnover=gaps)
    least = min(cost(plan, rows, gaps) for plan in plans(range(5)))
    best = day.solve()
    assert (best.value, best.optimal) == (pytest.approx(least), True)
    for found in (best, day.evaluate("local-search"), day.evaluate("lpt")):
        rooms = [list(map(int, room)) for room in found.rooms]
        assert found.value == pytest.approx(cost(rooms, rows, gaps))
        assert (found.lower_bound or 0) <= least + 1e-7
        each = [loads(room, rows, gaps) for room in rooms]
        assert found.table()["mean_load"].tolist() == pytest.approx([x.mean() for x in each])
        assert found.table()["overtime_chance"].tolist() == pytest.approx(
            [(x > 100).mean() for x in each]
        )
        idle = sum(np.maximum(100 - x, 0).mean() for x in each)
        assert found.expected_times()["expected_idle"] == pytest.approx(idle)


def test_every_policy_counts_turnover():
    rows, gaps = [[45, 45, 20, 30], [50, 40, 35, 30]], [0, 30]
    table = problem(scenarios=rows, turnover=gaps).compare()
    assert table["value"].min() == pytest.approx(min(cost(p, rows, gaps) for p in plans(range(4))))
    assert table["value"].tolist() == pytest.approx(
        (30 * table["rooms"] + table["expected_overtime"]).tolist()
    )


def test_a_continuous_turnover_against_a_closed_form():
    plan = problem([20, 20, 20], turnover=stats.gamma(2, scale=10), rooms=1).solve()
    both = stats.gamma(4, scale=10)
    assert plan.value == pytest.approx(30 + integrate.quad(both.sf, 40, np.inf)[0], rel=1e-6)
    assert plan.table()["overtime_chance"][0] == pytest.approx(both.sf(40), abs=1e-4)


def test_the_worst_case():
    plan = problem(
        [{"low": 30, "high": 60}, {"low": 40, "high": 50}], budget=1, turnover=10
    ).solve()
    assert (plan.value, plan.worst_durations) == (40, {"0": 60, "1": 40})
    assert plan.table().iloc[0, 2:].tolist() == [80, 110, 110, 10]
    assert plan.expected_times() == {"worst_case_idle": 0, "worst_case_overtime": 10}


@given(st.lists(st.integers(5, 90), min_size=3, max_size=8), st.data())
def test_rivals_end_in_different_rooms(durations, data):
    blocks = list(range(len(durations)))
    rivals = [data.draw(st.sets(st.sampled_from(blocks), max_size=3)) for _ in range(2)]
    rooms = kept_apart(problem(durations, max_rooms=3)._instance.objective, [blocks], rivals, NEVER)
    assert sorted(itertools.chain(*rooms)) == blocks
    assert len(rooms) <= 3
    assert all(len(group.intersection(room)) <= 1 for group in rivals for room in rooms)


@pytest.mark.parametrize(("session", "duration"), [(8, 115), (480, 2.5)])
def test_units_that_differ_are_pointed_out(session, duration):
    assert "units seem to differ" in problem([duration] * 4, session=session).solve().notes[0]
    assert problem([115] * 4, session=480).solve().notes == ()


def test_the_plot_quotes_the_fresh_cost_and_cuts_no_name():
    names = ["Joints", "Laparoscopic cholecystectomy with cholangiogram"]
    blocks = [{"name": name, "duration": law} for name, law in zip(names, [[400, 500], [5, 15]])]
    plan = Allocation(session=480, room_cost=900, overtime=6, blocks=blocks).solve()
    ax = plan.plot()
    assert f"{plan.fresh_value:.5g} on fresh scenarios" in ax.get_title()
    assert [text.get_text().replace("\xa0", " ") for text in ax.texts] == [
        "Joints",
        "[1]",
        f"[1] {names[1]}",
    ]
    assert "unit of time" in ax.get_xlabel()
