import dataclasses

import pandas as pd
import pytest
from references import PROBLEMS
from scipy import stats

import sdp
from sdp.problems import RequestQueue, load
from sdp.problems.request_queue._plots import plot_release_days
from sdp.problems.request_queue._solvers import priced_rule, study

ONE_ROOM, GENERAL = PROBLEMS / "queue-one-room.toml", PROBLEMS / "queue-general.toml"


def with_room(problem, **fields):
    return dataclasses.replace(problem, rooms=[dataclasses.replace(problem.rooms[0], **fields)])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("idle = 8", "idel = 8", ["'idel'", "'idle'"]),
        ("secondary = 0.25", "secondary = -1", ["'long': secondary", "0 or more"]),
        ("deferral = 2", "deferral = [1, 2]", ["'long': deferral", "2 values", "3 days"]),
        ("hours = 2", "hours = 4", ["'long'", "longer than every room", "OR 1: 3"]),
        ("long = 6", "lung = 6", ["'lung'", "short, long"]),
        (", long = 6", "", ["'OR 1'", "lacks the case 'long'"]),
        ("release_day = 1", "release_day = 4", ["'OR 1': release_day", "from 3"]),
        ("hours = 2", "hours = 1.0137", ["common step"]),
        ("blocking_weight = 0.5", "blocking_weight = 2", ["blocking_weight", "at most 1"]),
        ("secondary = 0.5", "secondary = { probabilities = [0.5, 0.4] }", ["secondary", "0.9"]),
    ],
)
def test_a_bad_field_is_named(old, new, words, cli, tmp_path):
    (tmp_path / "bad.toml").write_text(GENERAL.read_text().replace(old, new))
    status, output, errors = cli("solve", tmp_path / "bad.toml")
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert all(word in errors for word in words), errors


def test_an_unknown_or_unfit_policy_lists_the_choices(cli):
    for name in ("smartest", "slowest-ascent"):
        status, _, errors = cli("evaluate", GENERAL, "--policy", name)
        assert status == 2
        assert name in errors
        assert "smart+ratios" in errors


def test_laws_in_a_file_and_from_scipy_agree():
    problem = load(ONE_ROOM)
    for described, law in [
        (1.5, stats.poisson(1.5)),
        ({"distribution": "binomial", "n": 4, "p": 0.3}, stats.binom(4, 0.3)),
        ({"distribution": "negative-binomial", "mean": 2, "sd": 2}, stats.nbinom(2, 0.5)),
    ]:
        values = [with_room(problem, primary=given).solve().value for given in (described, law)]
        assert values[0] == pytest.approx(values[1], rel=1e-10)


@pytest.mark.parametrize(
    "series",
    [
        pd.Series([0.5, 0.3, 0.2]),
        pd.Series({0: 0.4, 1: 0.3, 2: 0.2, 5: 0.1}),
        pd.Series([0, 0, 1, 2, 3]).value_counts(normalize=True, sort=False),
    ],
)
def test_a_series_of_chances_is_a_law(series):
    laws = (series, series.to_dict())
    values = [with_room(load(ONE_ROOM), primary=law).solve().value for law in laws]
    assert values[0] == values[1]


def test_other_series_go_by_day_or_by_case_and_a_doubtful_one_is_refused():
    one_room, general = load(ONE_ROOM), load(GENERAL)
    by_day = with_room(one_room, primary=pd.Series([1, 2, 0.5, 0.5]))
    assert by_day.solve().value == pytest.approx(2.10010947071)
    costs = {"long": 9, "short": 1}
    by_case = [with_room(general, blocking=c).solve().value for c in (costs, pd.Series(costs))]
    assert by_case[0] == by_case[1]
    with pytest.raises(sdp.ModelError, match=r"primary is a Series.*tolist.*to_dict"):
        with_room(one_room, primary=pd.Series([0.4, 0.3, 0.2, 0.1]))


def test_compare_ranks_every_policy(cli, tmp_path):
    _, answer, _ = cli(
        "compare", GENERAL, "--json", "--csv", tmp_path / "all.csv", "--plot", tmp_path / "all.png"
    )
    assert sorted(answer["policies"]) == sorted(load(GENERAL).policies())
    assert list(answer["policies"])[:2] == ["optimal", "shadow-price"]
    assert len((tmp_path / "all.csv").read_text().splitlines()) == 1 + 14


@pytest.mark.usefixtures("no_table_search")
def test_a_suite_too_large_to_solve_gets_a_simulated_heuristic(monkeypatch):
    monkeypatch.setattr(priced_rule, "_MOST_PAIRS", 500)
    monkeypatch.setattr(study, "_SCREENING_WORK", 0)
    problem = load(GENERAL)
    rooms = [dataclasses.replace(problem.rooms[s % 2], name=s) for s in range(12)]
    large = dataclasses.replace(problem, rooms=rooms)
    answer = large.solve(runs=500, bound="none").to_dict()
    assert (answer["optimal"], answer["policy"]) == (False, "shadow-price")
    assert answer["stderr"] > 0
    assert "too large to solve exactly" in answer["notes"][0]
    assert answer["thresholds"]["0"][:2] == [3, 3]  # before its release day
    with pytest.raises(sdp.ModelError, match="too large"):
        large.evaluate("optimal")


def test_todays_decision(cli):
    _, answer, _ = cli("decide", ONE_ROOM, "--day", 2, "--free", 4, "--queue", 50, "--json")
    assert answer["place"] == {"OR 1": {"case": 3}}
    result = load(GENERAL).solve()
    table = result.decide(0, free={"OR 1": 3, "or 2": 1}, queue={"long": 5, "short": 1})
    assert table.values.tolist() == [["OR 1", 1, 1, 0], ["OR 2", 0, 0, 1]]
    with pytest.raises(sdp.ModelError, match=r"'OR 2'.*at most its capacity"):
        result.decide(1, free=[0, 3], held=1, queue=0)


def test_a_mistyped_decision_is_refused_before_solving(cli, monkeypatch):
    monkeypatch.setattr(RequestQueue, "solve", lambda *_, **__: pytest.fail("it solved first"))
    status, _, errors = cli("decide", GENERAL, "--day", 2, "--free", 3, "--queue", 1, 1)
    assert status == 2
    assert "free lists 1 values" in errors


def test_release_days_match_solving_each(cli):
    problem = load(ONE_ROOM)
    _, answer, _ = cli("release-days", ONE_ROOM, "--json")
    for day in range(5):
        value = with_room(problem, release_day=day).solve().value
        assert answer["release_days"][str(day)]["value"] == pytest.approx(value)
    simulated = problem.release_days("OR 1", runs=20_000).iloc[-1]
    assert abs(simulated["value"] - answer["release_days"]["0"]["value"]) < 4 * simulated["stderr"]


def test_the_release_day_plot_names_its_room_and_starts_at_zero():
    table = load(ONE_ROOM).release_days("or 1")
    ax = plot_release_days(table)
    assert ax.get_title() == "Cost of each release day for OR 1"
    assert ax.get_ylim()[0] == 0
    assert [bar.get_height() for bar in ax.patches] == table["value"].tolist()


def test_reserved_hours_are_never_called_held(cli):
    printed = cli("solve", GENERAL)[1]
    assert "hours to reserve" in printed
    assert not {"hold", "held"} & set(printed.split())


def test_own_thresholds():
    problem = load(ONE_ROOM)
    assert problem.evaluate({"OR 1": [0] * 5}).value == pytest.approx(2.59254654756)
    assert problem.evaluate({"OR 1": [2, 3, 1, 1, 0]}).value == pytest.approx(2.10010947071)


def test_a_sample_path_keeps_its_books():
    path = load(ONE_ROOM).solve().sample_path(seed=3)
    today, tomorrow = path.iloc[:-1].reset_index(), path.iloc[1:].reset_index()
    fit = today["free"] - today["placed"] - tomorrow["free"]
    joined = today["primary"] - fit + today["secondary"]
    assert (tomorrow["queue"] == today["queue"] - today["placed"] + joined).all()
    assert (today["cost"] == today["deferred"] + 3 * today["blocked"]).all()
    assert path["placed"].sum() > 0
