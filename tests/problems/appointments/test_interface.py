"""Files, the clock, the command line, pictures and bad input."""

import dataclasses
import datetime
import pickle

import pandas as pd
import pytest
from references import PROBLEMS
from scipy import stats

from sdp import ModelError
from sdp.problems import Appointments, load
from tests.problems.appointments.plain import day, exponential

SCENARIOS = PROBLEMS / "appointments-scenarios.toml"
TODAY = """
problem = "appointments"
idle = 1
waiting = 2
overtime = 3
opening = 07:30:00
shift_end = "9:00 am"
slot = 5
cases = [
  { name = "=Hip $1$", duration = { samples = [40, 60] }, start = "08:00" },
  { name = "Knee", duration = 33, start = "07:30" },
]
"""


@pytest.fixture
def today(tmp_path):
    path = tmp_path / "today.toml"
    path.write_text(TODAY)
    return path


def test_solve(cli, today, tmp_path):
    table, picture = tmp_path / "day.csv", tmp_path / "day.png"
    status, answer, _ = cli("solve", today, "--json", "--csv", table, "--plot", picture)
    assert (status, answer["optimal"], answer["order_search"]) == (0, True, "exhaustive")
    assert (answer["times"], answer["overtime_chance"]) == (["07:30", "08:05"], 0.5)
    assert (answer["value"], answer["unrounded_value"]) == (2 + 3 * 2.5, 3 * 1.5)
    assert pd.read_csv(table)["case"].tolist() == ["Knee", "'=Hip $1$"]
    assert picture.stat().st_size > 0
    assert "Chance of running past 09:00: 50.0%" in cli("solve", today)[1]


def test_the_schedule_run_today(cli, today):
    _, answer, _ = cli("evaluate", today, "--policy", "current", "--json")
    assert (answer["value"], answer["expected_waits"]) == (2 * 3 + 3 * 1.5, [0, 3])
    assert cli("compare", today, "--json")[1]["policies"]["current"]["gap"] == 1


def test_compare_lists_what_applies(cli):
    policies = cli("compare", SCENARIOS, "--json")[1]["policies"]
    assert set(policies) == {"optimal", "mean", "myopic", "veteran", "hybrid", "no-idle"}
    assert policies["no-idle"]["gap"] == 10.5 - 5.75


def test_dynamic_from_the_command_line(cli, today):
    status, answer, _ = cli("evaluate", today, "--policy", "dynamic", "--json")
    assert (status, answer["value"], answer["allowances"][0]["late 0"]) == (0, 4.5, 33)


def test_a_schedule_can_be_tried_on_other_durations():
    best = day([[2, 4], 3]).solve()
    assert day([[2, 4], 3]).evaluate(best).value == best.value
    assert day([5, 3]).evaluate(best).value == 2 + 3


def test_the_planned_end_of_a_given_schedule():
    problem = day([2, [1, 5]])
    assert problem.evaluate({"A": 0, "B": 2}, planned_end=7).value == 2
    assumed = problem.evaluate({"A": 0, "B": 2})
    assert (assumed.end, "mean duration" in assumed.notes[0]) == (5, True)


@pytest.mark.parametrize(
    ("fields", "times"),
    [
        ({"opening": "23:00", "unit": "hours"}, ["23:00", "00:30 +1d"]),
        ({"opening": "1 PM"}, ["13:00", "13:02"]),
        ({"opening": "12:05 a.m.", "unit": "seconds"}, ["00:05:00", "00:05:02"]),
        ({"opening": datetime.time(7, 59)}, ["07:59", "08:01"]),
    ],
)
def test_the_clock(fields, times):
    assert day([1.5, 1], **fields).solve().table()["time"].tolist() == times


def test_a_night_shift():
    assert day([300], opening="22:00", shift_end="02:00").solve().expected_overtime == 60


def test_scenario_columns_are_matched_by_name():
    frame = pd.DataFrame({"B": [1], "A": [7]})
    assert day([None, None], scenarios=frame).solve().allowances.tolist() == [7, 1]


def test_problems_and_results_can_be_copied():
    problem = load(SCENARIOS)
    assert dataclasses.replace(problem, order="given").solve().value == 5.75
    assert pickle.loads(pickle.dumps(problem.solve())).table().equals(problem.solve().table())


def test_gantt_chart(today):
    ax = load(today).solve().plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Knee", r"=Hip \$1\$"]
    assert [(bar.get_x(), bar.get_width()) for bar in ax.patches] == [(0, 35), (35, 55)]
    under_way, right = ax.images[1].get_array()[0], ax.get_xlim()[1]
    at = [under_way[int(time / right * len(under_way))] for time in (30, 50, 85)]
    assert at == pytest.approx([0, 1, 0.5], abs=0.02)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: day([1, stats.pareto(0.9)]), "case 'B'.*no finite mean"),
        (lambda: day([stats.cauchy(50)]), "case 'A'.*no finite mean"),
        (lambda: day([stats.norm(30, 20)]), "case 'A'.*negative"),
        (lambda: day([1, None]), "case 'B' has no duration"),
        (lambda: day([1], scenarios=[[1]]), "case 'A'.*scenarios too"),
        (lambda: day(scenarios=[[1, 2], [3]]), "row 2"),
        (lambda: day([]), "one or more"),
        (lambda: day([1] * 101), "limit"),
        (lambda: day([1], idle=-1), "idle must be 0 or more"),
        (lambda: day([1], waits=[-1]), "case 'A': waiting"),
        (lambda: day([1], order="varience"), "Did you mean 'variance'"),
        (lambda: day([1], slot=0), "slot must be more than 0"),
        (lambda: day([1], opening=7.3), "opening must be a time of day"),
        (lambda: day([1], opening="25:00"), "opening must be a time of day"),
        (lambda: day([1], shift_end="15:30"), "needs one such as opening"),
        (lambda: day([1], opening="7:30", shift_end="3:30"), "24-hour clock"),
        (lambda: day([1], shift_end=5, planned_end=5), "planned_end is for"),
        (lambda: day([1e200, [1, 2]]), "units"),
        (lambda: day([1]).solve(tolerance=0), "tolerance"),
        (lambda: day([1]).evaluate("myopc"), "Did you mean 'myopic'"),
        (lambda: day([1]).evaluate("current"), "Give each case its start"),
        (lambda: day([1]).evaluate([1]), "allowances="),
        (lambda: day([1]).evaluate(), "either a policy"),
        (lambda: day([1]).evaluate("mean", planned_end=3), "mapping"),
        (lambda: day([1, 2]).evaluate(allowances=[1]), "list of 2"),
        (lambda: day([1, 2]).evaluate(allowances=[1, -1]), "case 'B': allowance"),
        (lambda: day([1, 2]).evaluate({"A": 0}), "case 'B' has no start"),
        (lambda: day([1]).evaluate({"Z": 0}), "no case 'Z'"),
        (lambda: day([1]).evaluate({"A": 4}, planned_end=2), "before the last"),
        (lambda: day([exponential(1)], idle=0).evaluate("veteran"), "case 'A' unlimited"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ModelError, match=message):
        call()


def test_two_cases_cannot_share_a_name():
    with pytest.raises(ModelError, match="two are named 'A'"):
        Appointments(cases=[{"name": "A", "duration": 1}] * 2, idle=1, waiting=1, overtime=1)
