"""Sampling, reports, the command line, the hand-over to appointments, and bad input."""

import math

import numpy as np
import pandas as pd
import pytest
from references import PROBLEMS
from scipy import stats

from sdp import ModelError
from sdp.problems import Allocation, Appointments, load
from tests.problems.allocation import plain
from tests.problems.allocation.plain import build

NORMAL = {"distribution": "normal", "mean": 230, "sd": 30}


def test_fresh_cost_and_room_figures_match_the_normal_loss_function():
    plan = build([NORMAL] * 4, rooms=2).solve(runs=200_000)
    sd = 30 * math.sqrt(2)
    z = 20 / sd
    overtime = sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    assert abs(plan.fresh_value - (2 + 2 * 0.0333 * overtime)) < 4 * plan.fresh_stderr
    table = plan.table()
    assert table["expected_overtime"].tolist() == pytest.approx([overtime] * 2, rel=0.02)
    assert table["overtime_chance"].tolist() == pytest.approx([stats.norm.sf(z)] * 2, abs=0.005)


def test_fresh_interval_covers_the_truth_though_the_sample_flatters():
    problem = build([{"distribution": "exponential", "mean": 200}] * 6, rooms=3, samples=5)
    plans = [problem.solve(seed=seed, runs=2000) for seed in range(60)]

    def overtime(size):
        return 200 * size * stats.gamma.sf(2.4, size + 1) - 480 * stats.gamma.sf(2.4, size)

    truths = [3 + 0.0333 * sum(overtime(len(room)) for room in plan.rooms) for plan in plans]
    intervals = np.array([plan.fresh_interval for plan in plans])
    assert np.sum((intervals[:, 0] < truths) & (truths < intervals[:, 1])) >= 52
    assert np.mean([plan.value for plan in plans]) < 0.9 * np.mean(truths)


def test_a_seed_fixes_the_draws():
    def values(problem, **options):
        plan = problem.solve(runs=1000, **options)
        return plan.value, plan.fresh_value

    first = values(build([NORMAL] * 4, seed=7))
    assert first == values(build([NORMAL] * 4), seed=7) != values(build([NORMAL] * 4))
    assert first[0] != first[1]


def test_room_figures_for_given_scenarios():
    plan = load(PROBLEMS / "allocation-scenarios.toml").evaluate([["B", "A"], list("CDEF")])
    # The loads are 510, 610, 590, 480 and 625, 740, 690, 670.
    assert plan.table().to_dict("list") == {
        "room": [1, 2],
        "blocks": ["A, B", "C, D, E, F"],
        "mean_load": [547.5, 681.25],
        "expected_overtime": [67.5, 201.25],
        "overtime_chance": [0.75, 1],
    }
    assert (plan.policy, plan.optimal, plan.stderr, plan.fresh_value) == (
        "given",
        False,
        None,
        None,
    )


def test_rounding_is_not_overtime():
    assert build([0.1, 0.2], session=0.3).solve().table()["overtime_chance"].tolist() == [0]


def test_a_plan_is_judged_again_by_another_problem():
    problem = plain.lognormal_day(6, 0)
    plan, robust = problem.solve(), problem.robust(2)
    worst = robust.evaluate(plan)
    assert (worst.policy, worst.optimal, worst.rooms) == ("given", False, plan.rooms)
    assert worst.value == pytest.approx(plain.cost_function(robust)(plain.positions(plan)))


def test_a_data_frame_of_scenarios_is_matched_by_name():
    frame = pd.DataFrame({"1": [10, 20], "0": [1, 2]})
    assert build([None, None], scenarios=frame).scenarios.tolist() == [[1, 10], [2, 20]]


def test_compare_ranks_the_plan_in_use():
    table = build([240, 240, 160, 160, 160], plan=[[0], [1], [2, 3], [4]]).compare()
    assert table["policy"].iloc[0] == "optimal"
    assert table.set_index("policy").loc["given", ["value", "gap", "rooms"]].tolist() == [4, 2, 4]
    assert table["optimal"].tolist() == (table["value"] == 2).tolist()


def test_compare_without_a_proof_gives_a_bound():
    table = plain.lognormal_day(14, 1).compare(time_limit=1e-9)
    assert "optimal" not in table["policy"].tolist() and not table["optimal"].any()
    assert (table["lower_bound"] < table["value"]).all()


@pytest.mark.parametrize("kind", ["fixed", "scenarios", "robust", "sampled"])
def test_command_line(cli, tmp_path, kind):
    file = PROBLEMS / f"allocation-{kind}.toml"
    picture, sheet = tmp_path / "loads.png", tmp_path / "rooms.csv"
    status, solved, _ = cli("solve", file, "--json", "--plot", picture, "--csv", sheet)
    assert status == 0 and solved["optimal"] and picture.stat().st_size > 5000
    assert pd.read_csv(sheet)["blocks"].tolist() == [", ".join(room) for room in solved["rooms"]]
    assert ("fresh_interval" in solved) == ("stderr" in solved) == (kind == "sampled")
    assert ("worst_durations" in solved) == (kind == "robust")
    lpt = cli("evaluate", file, "--policy", "LPT", "--json")[1]
    policies = cli("compare", file, "--json", "--time-limit", 0.5)[1]["policies"]
    assert policies["lpt"]["gap"] == pytest.approx(lpt["value"] - solved["value"])
    assert solved["rooms"][0][0] in cli("solve", file)[1]


def test_the_picture_shows_each_block_and_keeps_names_as_text():
    blocks = [{"name": r"$\bad{$", "duration": 300}, {"name": "=A1", "duration": 170}]
    plan = Allocation(session=480, room_cost=1, overtime=1, blocks=blocks).solve()
    ax = plan.plot()
    ax.figure.canvas.draw()
    assert [(bar.get_x(), bar.get_width()) for bar in ax.patches] == [(0, 300), (300, 170)]


def test_a_room_goes_to_appointments_with_its_scenarios():
    plan = load(PROBLEMS / "allocation-scenarios.toml").solve()
    assert plan.rooms[0] == ("A", "F")
    day = plan.appointments(1, idle=0.002, waiting=0.001)
    direct = Appointments(
        idle=0.002,
        waiting=0.001,
        overtime=0.0083,
        shift_end=480,
        cases=[{"name": "A"}, {"name": "F"}],
        scenarios=[[300, 95], [420, 80], [260, 130], [280, 100]],
    )
    assert day.solve().value == pytest.approx(direct.solve().value)
    # If waiting is free, all come at the start, and the overtime is the allocation's.
    free = plan.appointments(1, idle=1, waiting=0, overtime=1).solve()
    assert free.value == pytest.approx(plan.table()["expected_overtime"][0])


def test_a_block_from_a_log_is_handed_over_case_by_case(tmp_path):
    (tmp_path / "log.csv").write_text("what,minutes\nHip,100\nHip,140\nKnee,50\nKnee,70\n")
    (tmp_path / "day.toml").write_text(
        'problem = "allocation"\nsession = 480\nroom_cost = 1\novertime = 0.01\n'
        'blocks = [{ name = "Ortho", duration = { procedures = ["Hip", "Knee", "Hip"] } }]\n'
        '[log]\npath = "log.csv"\nprocedure = "what"\nduration = "minutes"\n'
    )
    day = load(tmp_path / "day.toml").solve().appointments(1, idle=1, waiting=1)
    assert [(case.name, case.duration.mean) for case in day.cases] == [
        ("Ortho: Hip (1)", 120),
        ("Ortho: Knee", 60),
        ("Ortho: Hip (2)", 120),
    ]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: build(scenarios=[[1, 2], [3]]), "scenarios: row 2 must have 2"),
        (lambda: build(scenarios=[[1, 2], [3, -4]]), "row 2, block '1'"),
        (lambda: build([NORMAL], scenarios=500), "samples = 500"),
        (lambda: build([5], scenarios=[[1]]), "block '0' has a duration"),
        (lambda: build([5, None]), "block '1' has no duration"),
        (lambda: build([5, (9, 3)], budget=1), r"block '1'.*low \(9\) is above high \(3\)"),
        (lambda: build([{"low": 3}], budget=1), "block '0'.*lacks the key 'high'"),
        (lambda: build([(3, 9)], budget=-1), "budget must be 0 or more"),
        (lambda: build([(3, 9)]), "need a budget"),
        (lambda: build([]), "blocks must be a list of one or more"),
        (lambda: build([1] * 501), "limit of 500"),
        (lambda: build([1e200]), "too large"),
        (lambda: build([(0, 1e299)], budget=1), "too large"),
        (lambda: build([1], session=0), "session must be more than 0"),
        (lambda: build([1], overtime=math.nan), "overtime must be a finite"),
        (lambda: build([1], rooms=0), "rooms must be 1 or more"),
        (lambda: build([1], max_rooms=1.5), "max_rooms must be a whole"),
        (lambda: build([1], rooms=1, max_rooms=2), "only one"),
        (lambda: build([NORMAL], samples=10**12), "samples: .* too much memory"),
        (lambda: build([NORMAL]).solve(runs=10**12), "runs: .* too much memory"),
        (lambda: build([1]).solve(time_limit=-1), "time_limit must be more than 0"),
        (lambda: build([1]).evaluate("ltp"), "Did you mean 'lpt'"),
        (lambda: build([(1, 2)], budget=1).evaluate("l-shaped"), "needs scenarios"),
        (lambda: build([1, 2], plan=[[0]]), "plan leaves out '1'"),
        (lambda: build([1, 2]).evaluate([[0, 1], [1]]), "'1' twice"),
        (lambda: build([1, 2]).evaluate([[0, "x"]]), "room 1: 'x' is unknown"),
        (lambda: build([1, 2]).evaluate(["0", "1"]), "list of rooms"),
        (lambda: build([1, 2], max_rooms=1).evaluate([[0], [1]]), "max_rooms is 1"),
        (lambda: build([1]).solve().appointments(0, idle=1, waiting=1), "room must be 1 or more"),
        (lambda: build([1], rooms=2).solve().appointments(2, idle=1, waiting=1), "no blocks"),
        (lambda: build([(1, 2)], budget=1).solve().appointments(1, idle=1, waiting=1), "limits"),
    ],
)
def test_bad_input_names_its_cause(attempt, message):
    with pytest.raises(ModelError, match=message):
        attempt()
