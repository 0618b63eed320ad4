"""Input checks, large incidents, tables, maps and the command line."""

import math
import pickle
import runpy

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from references import PROBLEMS, ROOT
from scipy import stats

from sdp import ModelError
from sdp.problems import Triage, load
from sdp.problems.triage._solvers import exact
from sdp.problems.triage._solvers import simulation as _simulation
from tests.problems.triage import plain
from tests.problems.triage.plain import Simple, exponential, incident, simple_incident

FIGURE_15 = [Simple(30, 15, 960, 0.9, 0, 180), Simple(20, 20, 60, 0.8, 0, 180)]
UNEVEN = [Simple(2, 10, 100, 0.9, 0.2, 15), Simple(1, 12, 40, 0.7, 0.7, 60)]
LARGE = [Simple(900, mean, 20 * mean, 0.9, 0, math.inf) for mean in (1, 2, 3)]
GOOD = {"name": "red", "count": 2, "service": 5, "lifetime": 50, "reward": 0.9}


@pytest.fixture(autouse=True)
def _two_gigabytes(monkeypatch):
    """Whether an incident is too large must not depend on the machine that runs the tests."""
    monkeypatch.setattr(exact, "default_memory", lambda: 2e9)


def test_the_size_limit_follows_the_machines_memory(monkeypatch):
    problem = simple_incident(FIGURE_15)
    needed = 31 * 21 * 2 * 8
    monkeypatch.setattr(exact, "default_memory", lambda: needed)
    assert problem.solve().optimal
    monkeypatch.setattr(exact, "default_memory", lambda: needed - 1)
    with pytest.raises(ModelError, match="651 states, too many"):
        problem.solve()


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("count", -1, "0 or more"),
        ("count", 2.5, "whole number"),
        ("service", 0, "more than 0"),
        ("service", exponential(-3), "mean must be more than 0"),
        ("lifetime", exponential(0), "mean must be more than 0"),
        ("lifetime", [0, 0], "more than 0"),
        ("reward", 90, "at most 1"),
        ("reward", math.nan, "finite"),
        ("reward", [0.9, 0.5], "times = "),
        ("reward", {"initial": 0.5, "final": 0.6, "decay_time": 9}, "rises from initial"),
        ("reward", {"initial": 0.5, "decay_time": 0}, "decay_time must be more than 0"),
        ("reward", {"initial": 0.5}, "lacks the key 'decay_time'"),
        ("reward", {"times": [0, 5, 9], "values": [1, 0.5, 0.6]}, "rises from 0.5 at time 5 to"),
        ("reward", {"times": [0, 9, 5], "values": [1, 0.5, 0.4]}, "must increase"),
        ("reward", {"times": [0, 5, 5, 5], "values": [1, 1, 0.5, 0.4]}, "must increase"),
        ("reward", {"times": [5, 9], "values": [1, 0.5]}, "start at 0"),
        ("reward", {"times": [0, 9], "values": [1]}, "same length"),
        ("reward", lambda t: 0.5 + 0.1 * math.cos(t / 5), "rises"),
        ("reward", lambda t: 1 - t / 20, "0 or more"),
        ("reward", lambda t: 1 / t, "ZeroDivisionError.* at time 0"),
    ],
)
def test_a_bad_field_is_named_with_its_class(field, value, message):
    with pytest.raises(ModelError, match=f"class 'red': {field}.*{message}"):
        Triage(classes=[{**GOOD, field: value}])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: Triage(classes=[]), "one or more"),
        (lambda p: Triage(classes=[GOOD, GOOD]), "two are named"),
        (lambda p: Triage(classes=[{**GOOD, "name": "t"}]), "stands for the time"),
        (lambda p: p.evaluate("fpi+trii"), r"Did you mean 'fpi\+tri'"),
        (lambda p: p.solve(tolerance=0), "tolerance"),
        (lambda p: p.solve(method="markov"), "choose from: ode, general"),
        (lambda p: p.simulate("tri", runs=1), "runs"),
        (lambda p: p.model(), "not a Markov model"),
        (lambda p: p.solve().action(0, a=1), "missing: b"),
        (lambda p: p.solve().action(0, a=3, b=1), "class 'a' must be at most 2"),
        (lambda p: p.solve().action(0, a=0, b=0), "Nobody waits"),
        (lambda p: p.solve().action(-1, a=1, b=1), "t must be 0 or more"),
        (lambda p: p.solve().thresholds("c"), "along: 'c' is unknown"),
        (lambda p: p.solve().thresholds(at={"t": []}), "no value"),
        (lambda p: p.solve().policy_map("a", "a"), "two different"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(ModelError, match=message):
        call(simple_incident(UNEVEN))


def test_a_class_with_no_patients_changes_nothing():
    rows = [(0, stats.gamma(2), 5, lambda t: 1 / (1 + t)), (3, exponential(5), exponential(9), 0.9)]
    result = incident(*rows).solve()
    assert (result.value, result.method) == (incident(rows[1]).solve().value, "markov")
    assert result.action(0, a=0, b=2) == "b"


def test_an_incident_with_nobody():
    problem = incident((0, 5, 50), (0, 3, 20))
    assert set(problem.compare()["value"]) == {0}
    assert problem.simulate("tri", runs=2).value == 0
    assert problem.solve().table().empty
    assert "Patients: 0" in repr(problem.solve())


def test_too_many_states_points_to_the_rules():
    for problem in (simple_incident(LARGE), incident(*[(10**30, stats.gamma(2), 50)] * 3)):
        with pytest.raises(ModelError, match=r"too many.*rule.*simulation"):
            problem.solve()
    with pytest.raises(ModelError, match="too many"):
        incident(*[(130, stats.gamma(2), 500)] * 3).solve()


def test_a_large_incident_is_simulated():
    problem = simple_incident(LARGE)
    table = problem.compare(["sept", "fpi+rtri"], runs=3)
    assert not table["optimal"].any() and table["stderr"].gt(0).all()
    assert "too many states" in " ".join(table.attrs["notes"])
    assert "counts up to" in repr(problem.simulate("sept", runs=2))
    with pytest.raises(ModelError, match="too many"):
        problem.evaluate("sept", method="markov")


def test_compare_takes_rules_by_label():
    problem = simple_incident(UNEVEN)
    table = problem.compare({"a first": lambda waiting: "a", "b first": lambda waiting: "b"})
    values = table.set_index("policy")["value"]
    assert values["a first"] == problem.evaluate("sept").value != values["b first"]
    assert table["policy"][0] == "optimal" and (table["gap"] >= 0).all()
    twice = problem.compare([lambda waiting: "a", lambda waiting: "b"])
    assert set(twice["policy"]) == {"optimal", "own rule", "own rule (2)"}


def test_the_switching_curve_matches_a_plain_recursion():
    choose = plain.markov(FIGURE_15, "optimal")[1]
    table = simple_incident(FIGURE_15).solve().thresholds(at={"b": range(1, 21)})
    assert table["exact"].all() and set(table["kind"]) == {"switching curve"}
    assert (set(table["below"]), set(table["above"])) == ({"b"}, {"a"})
    wanted = [max(a for a in range(31) if choose((a, b)) == 1) for b in range(1, 21)]
    assert table["threshold"].tolist() == wanted


def test_the_curve_moves_with_time_as_scipy_finds():
    best, times = simple_incident(UNEVEN).solve(), [0, 10, 40, 1000]
    worth = [plain.ode(UNEVEN, start=t) for t in times]
    wanted = ["ab"[max(own, key=own.get)] for own in worth]
    assert [best.action(t, a=2, b=1) for t in times] == wanted
    (row,) = best.thresholds("t", at={"t": times, "a": 2, "b": 1}).itertuples()
    assert [row.below if t <= row.threshold else row.above for t in times] == wanted
    assert row.below != row.above


def test_a_row_that_no_threshold_fits_says_where():
    result = simple_incident(FIGURE_15).evaluate(lambda waiting: "b" if waiting["a"] == 5 else "a")
    row = result.thresholds(at={"b": 3}).iloc[0]
    assert not row["exact"] and "a=5" in row["fails_at"]


def cells(ax):
    return np.ma.filled(ax.collections[0].get_array(), np.nan)


def test_the_map_shows_the_choices():
    choose = plain.markov(FIGURE_15, "tri")[1]
    ax = simple_incident(FIGURE_15).evaluate("tri").plot()
    wanted = [[choose((a, b)) if a or b else np.nan for a in range(31)] for b in range(21)]
    np.testing.assert_array_equal(cells(ax), wanted)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a waiting", "b waiting")


def test_states_past_a_deadline_are_blank():
    best = incident((2, 4, 100), (2, 5, 20)).solve()
    early, late = best.policy_map(at={"t": [0, 20]})
    assert [early.get_title(), late.get_title()] == ["t = 0", "t = 20"]
    assert np.isnan(cells(late)[1:]).all() and not np.isnan(cells(early)[1:]).any()
    with pytest.raises(ModelError, match="'b' can still be alive"):
        best.action(20, a=1, b=1)


def test_names_stay_text():
    names = ["=1+1", r"$\bad$ <b>", "kind"]
    best = Triage(classes=[{**GOOD, "name": name} for name in names]).solve()
    best.policy_map(x="t", at={"t": [0, 5]}).figure.canvas.draw()
    best.policy_map(x="kind", y=names[0]).figure.canvas.draw()
    assert ",=1+1" not in best.table().to_csv()
    assert "<b>" not in best._repr_html_()
    assert "kind_" in best.table()


def test_problems_and_results_can_go_to_other_processes():
    problem = incident((2, 5, stats.gamma(2, scale=9), lambda t: 1 / (1 + t)), (2, 3, 40))
    best = pickle.loads(pickle.dumps(problem.solve()))
    assert pickle.loads(pickle.dumps(problem)).evaluate(best).value == pytest.approx(best.value)


def test_the_figures_of_the_thesis():
    script = runpy.run_path(str(ROOT / "examples" / "papers" / "triage_figures.py"))
    shares = [np.nanmean(cells(ax)[1:, 1:]) for ax in script["figure_15"]().axes]
    # From always treating the immediate class to almost never, as decay quickens.
    assert shares[0] == 1 > shares[1] > 0.05 > shares[2] > 0


def test_solve_on_the_command_line(cli, tmp_path):
    file, picture, sheet = (
        PROBLEMS / "triage-general-laws.toml",
        tmp_path / "a.png",
        tmp_path / "a.csv",
    )
    status, answer, _ = cli(
        "solve", file, "--json", "--tolerance", 1e-3, "--plot", picture, "--csv", sheet
    )
    assert (status, answer["optimal"], answer["method"]) == (0, True, "general")
    assert 0 < answer["error"] <= 1e-3 * answer["value"]
    assert answer["first"] == load(file).solve(tolerance=1e-2).action(0, delayed=12, immediate=8)
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert pd.read_csv(sheet)["t"].nunique() == 4


def test_evaluate_and_compare_on_the_command_line(cli):
    file = PROBLEMS / "triage-constant.toml"
    _, text, _ = cli("evaluate", file, "--policy", "TRI")
    assert "Expected survivors: 16.03658" in text and "not a clinical tool" in text
    _, simulated, _ = cli("evaluate", file, "--policy", "tri", "--runs", 2000, "--json")
    assert abs(simulated["value"] - 16.0365870249) < 4 * simulated["stderr"]
    _, ranking, _ = cli("compare", file, "--json")
    assert set(ranking["policies"]) == set(load(file).policies())
    assert ranking["policies"]["tri"]["gap_percent"] == pytest.approx(5.614, abs=1e-3)
    status, _, message = cli("evaluate", file, "--policy", "fastest")
    assert status == 2 and "sept" in message


def test_evaluate_falls_back_on_simulation(monkeypatch):
    monkeypatch.setattr(_simulation, "USUAL_RUNS", 40)
    result = simple_incident(LARGE).evaluate("sept")
    assert (result.method, result.runs) == ("simulation", 40)
    assert result.stderr > 0 and "simulated" in result.notes[0]


def test_classes_may_take_the_names_that_the_tables_use():
    best = Triage(classes=[{**GOOD, "name": name} for name in ("a", "time", "treat")]).solve()
    assert list(best.table().columns[:4]) == ["t", "time", "treat", "kind"]
    assert best.policy_map("time", "treat").get_xlabel() == "time waiting"


def test_a_plain_priority_is_said_in_one_sentence_and_a_plot_says_what_it_is_not():
    quickest = simple_incident(FIGURE_15).evaluate("sept")
    assert repr(quickest).endswith("\n\nTreat 'a', then 'b', whatever the counts.")
    assert "threshold" in repr(simple_incident(FIGURE_15).solve())
    assert "not a clinical tool" in quickest.plot().figure.get_supxlabel()
    own = Figure().subplots()
    assert any("not a clinical tool" in text.get_text() for text in quickest.plot(own).texts)
