"""Tables, comparisons, pictures and graphs for infinite horizons, stops and risk."""

import math

import networkx as nx
import numpy as np
import pytest

import sdp
from sdp.policies import (
    compare,
    decision_tree,
    policy_curve,
    policy_map,
    policy_slider,
    regret_map,
    threshold_plot,
    thresholds,
    to_graph,
    value_map,
)

START = {"x": 3, "price": 1}
GOALS = {
    "discounted": {"discount": 0.9},
    "until a stop": {"stop": lambda d: d == 4},
    "average": {"average": True},
    "risk": {"discount": 0.9, "risk": sdp.CVaR(0.3)},
    "finite, with risk and a stop": {
        "horizon": 3,
        "risk": sdp.Entropic(0.1),
        "stop": lambda d: d == 4,
    },
}


def shop(stop=None, risk=None, horizon=math.inf, **goal):
    order = sdp.Decide(
        {"order": range(13)},
        allowed=lambda x, order: x + order <= 12,
        cost=lambda price, order: 5 + price * order if order else 0,
        then={"x": lambda x, order: x + order},
    )
    sell = sdp.Chance(
        {"d": {0: 0.2, 1: 0.3, 2: 0.3, 4: 0.2}},
        cost=lambda x, d: max(x - d, 9 * (d - x)),
        then={"x": lambda x, d: max(x - d, 0)},
        stop=stop,
        risk=risk,
    )
    quote = sdp.Chance({"new": {1: 0.5, 2: 0.5}}, then={"price": lambda new: new})
    state = {"x": range(13), "price": [1, 2]}
    return sdp.Model(horizon=horizon, state=state, steps=[order, sell, quote], **goal)


@pytest.fixture(scope="module", params=GOALS)
def solved(request, tmp_path_factory):
    """A model, its solution, and that solution after it was saved and loaded."""
    model, path = shop(**GOALS[request.param]), tmp_path_factory.mktemp("saved") / "shop.sdp"
    best = sdp.solve(model)
    best.save(path)
    return model, best, sdp.load(path)


def cells(ax):
    return ax.collections[0].get_array()


def test_the_table_is_the_policy(solved):
    model, best, loaded = solved
    orders, endless = best.actions(0)["order"], model.horizon == math.inf
    rules = [[np.flatnonzero(own).max(), own[0]] for own in orders.T]
    given = sdp.evaluate(model, best)
    for solution, start in ((best, None), (loaded, None), (loaded, START), (given, None)):
        table = thresholds(solution, "x", start=start, by="price")
        assert table[["threshold", "target"]].values.tolist()[:2] == rules
        assert table["exact"].all()
        assert list(table)[: 2 - endless] == ["t", "price"][endless:]
        assert str(table).split()[0] == ("price" if endless else "t")
        np.testing.assert_allclose(sdp.evaluate(model, table).values(0), best.values(0), atol=1e-8)
    options = {"start": START, "runs": 20, "seed": 0, "stages": 9 if endless else None}
    runs = [sdp.simulate(model, policy, **options) for policy in (table, best)]
    assert np.array_equal(runs[0].totals, runs[1].totals)


def test_a_comparison_reports_values_or_gains(solved):
    model, best, loaded = solved
    never = sdp.evaluate(model, {"order": 0})
    low, high = (s.gain if model.average else s.value(0, **START) for s in (best, never))
    rows = compare(model, {"never": {"order": 0}, "optimal": thresholds(loaded, "x")}, start=START)
    assert rows["policy"].tolist() == ["optimal", "never"]
    assert rows["value"].tolist() == pytest.approx([low, high])
    assert rows["gap"].tolist() == [0, pytest.approx(high - low)]


def test_the_pictures_show_the_solution(solved):
    model, best, loaded = solved
    orders, table = best.actions(0)["order"], thresholds(loaded, "x", by="price")
    endless = model.horizon == math.inf
    policy = policy_map(loaded, "x", "price", overlay=table)
    assert np.array_equal(cells(policy), orders.T) and policy.lines
    values = value_map(loaded, "x", "price")
    np.testing.assert_allclose(cells(values), best.values(0).T)
    risky = any(step.risk for step in model.steps[1:])
    measure = "risk-adjusted" if risky else "relative" if model.average else "expected"
    assert values.figure.axes[-1].get_ylabel() == f"{measure} cost"
    curves = policy_curve(loaded, "x", by="price")
    assert [line.get_ydata().tolist() for line in curves.lines] == orders.T.tolist()
    assert {ax.get_title() for ax in (policy, values, curves)} == {"" if endless else "t=0"}
    levels = threshold_plot(table)
    assert levels.get_xlabel() == ("price" if endless else "t")
    assert levels.lines[0].get_ydata()[0] == table["threshold"][0]
    never = sdp.evaluate(model, {"order": 0})
    if model.average:
        with pytest.raises(sdp.ModelError, match="Use compare"):
            regret_map(never, loaded, "x", "price")
    else:
        regret = cells(regret_map(never, loaded, "x", "price"))
        np.testing.assert_allclose(regret, (never.values(0) - best.values(0)).T, atol=1e-8)


def test_a_graph_follows_the_policy_and_has_cycles_only_for_ever(solved):
    model, best, loaded = solved
    graph = to_graph(model, loaded, start=START)
    assert nx.is_directed_acyclic_graph(graph) == (model.horizon < math.inf)
    for node, facts in graph.nodes(data=True):
        edges = [edge for *_, edge in graph.out_edges(node, data=True)]
        assert sum(e["probability"] for e in edges) == pytest.approx(int(facts["kind"] != "end"))
        if facts["kind"] == "decide":
            assert edges[0]["choices"] == best.action(facts["t"], **facts["state"])
            assert facts["value"] == best.value(facts["t"], **facts["state"])
    words = [text.get_text() for text in decision_tree(model, loaded, start=START, stages=1).texts]
    assert f"x=3, price=1: {best.value(0, **START):.4g}" in words
    assert words.count("stop") == (model.steps[1].stop is not None)


def test_a_simulated_average_is_for_one_stage():
    model = shop(average=True)
    best = sdp.solve(model)
    (row,) = compare(model, {"best": best}, start=START, runs=40, stages=300).itertuples()
    assert abs(row.value - best.gain) < 4 * row.stderr < 0.05 * best.gain


def test_a_start_that_cannot_go_on_has_no_finite_average():
    step = sdp.Decide({"go": [1]}, allowed=lambda x: x > 0, cost=2)
    model = sdp.Model(horizon=math.inf, average=True, state={"x": [0, 1]}, steps=[step])
    best = sdp.solve(model)
    values = [compare(model, {"optimal": best}, start={"x": x})["value"][0] for x in (0, 1)]
    assert values == [math.inf, pytest.approx(2)]


def test_the_error_of_an_infinite_horizon_is_not_a_gap_or_a_regret():
    model = shop(discount=0.999999)
    best = sdp.solve(model)
    same = sdp.evaluate(model, best, tolerance=1e-7)
    assert not cells(regret_map(same, best, "x", "price")).any()
    assert compare(model, {"optimal": same}, start=START)["gap"].tolist() == [0]


def test_a_tie_is_found_where_the_relative_value_is_zero():
    # A round of two stages costs as much as staying twice, but for rounding.
    step = sdp.Decide(
        {"leave": [True, False]},
        allowed=lambda x, leave: not (x and leave),
        cost=lambda x, leave: 1024 + 0.1 * (x - leave),
        then={"x": lambda leave: int(leave)},
    )
    best = sdp.solve(sdp.Model(horizon=math.inf, average=True, state={"x": [0, 1]}, steps=[step]))
    assert thresholds(best, "x")["kind"].tolist() == ["constant"]


def test_a_discount_near_one_does_not_make_a_small_loss_a_tie():
    step = sdp.Decide({"go": [0, 1]}, cost=lambda x, go: 10 + 0.001 * go * (x - 1.5))
    draw = sdp.Chance({"new": dict.fromkeys(range(4), 0.25)}, then={"x": lambda new: new})
    model = sdp.Model(
        horizon=math.inf, discount=1 - 1e-6, state={"x": range(4)}, steps=[step, draw]
    )
    table = thresholds(sdp.solve(model), "x")
    assert table[["threshold", "below", "above"]].values.tolist() == [[1, 1, 0]]
    assert "ties" not in table


def test_a_rough_solve_is_pointed_out():
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.full(450, 0.01), (2, 450))
    model = sdp.from_arrays(chances, costs=rng.random((450, 2)), horizon=math.inf, discount=0.99)
    with pytest.warns(RuntimeWarning, match="only known to within.*smaller tolerance"):
        thresholds(sdp.solve(model, tolerance=0.3), "state")


def test_a_choice_that_stops_can_have_a_level():
    cut = sdp.Decide(
        {"cut": range(13)},
        allowed=lambda x, cut: cut <= x,
        reward=lambda cut: cut,
        stop=lambda x, cut: cut == x,
        then={"x": lambda x, cut: x - cut},
    )
    grow = sdp.Chance({}, then={"x": lambda x: min(x + min(x, 3), 12)})
    wood = sdp.Model(horizon=math.inf, discount=0.9, state={"x": range(13)}, steps=[cut, grow])
    table = thresholds(sdp.solve(wood), "x")
    assert table[["kind", "threshold", "exact"]].values.tolist() == [["reserve", 3, True]]


def test_for_ever_a_start_blanks_only_what_no_number_of_stages_reaches():
    step = sdp.Decide({"up": [0, 2]}, cost=lambda up: up, then={"x": lambda x, up: min(x + up, 9)})
    state = {"x": range(10), "y": range(2)}
    best = sdp.solve(sdp.Model(horizon=math.inf, discount=0.5, state=state, steps=[step]))
    shown = ~cells(policy_map(best, "x", "y", start={"x": 3, "y": 1})).mask
    assert np.argwhere(shown).tolist() == [[1, 3], [1, 5], [1, 7], [1, 9]]


def test_a_stationary_solution_has_no_stage_to_ask_about():
    model = shop(discount=0.9)
    best = sdp.solve(model)
    assert len(policy_slider(best, "x", "price").children) == 2  # the message and the picture
    finite = thresholds(sdp.solve(shop(horizon=2)), "x")
    for call, message in (
        (lambda: thresholds(best, "t"), "no variable 't'"),
        (lambda: thresholds(best, "x", stages=0), "Leave out stages"),
        (lambda: policy_map(best, "t", "x"), "all stages are alike.*policy_curve"),
        (lambda: policy_curve(best, "x", by="t"), "all stages are alike"),
        (lambda: decision_tree(model, best, start=START), "stages="),
        (lambda: compare(model, {"best": best}, start=START, runs=5), "stages="),
        (lambda: sdp.evaluate(model, finite), "table is for a finite horizon"),
    ):
        with pytest.raises(sdp.ModelError, match=message):
            call()


def test_a_single_rule_is_drawn_as_level_lines():
    table = thresholds(sdp.solve(shop(discount=0.9)), "x", by=[])
    heights = [line.get_ydata().tolist() for line in threshold_plot(table).lines]
    assert heights == [[table[name][0]] * 2 for name in ("threshold", "target")]


def test_a_stationary_table_serves_at_every_stage_of_a_finite_horizon():
    best = sdp.solve(shop(discount=0.9))
    followed = sdp.evaluate(shop(horizon=3), thresholds(best, "x"))
    assert np.array_equal(followed.actions(2)["order"], best.actions()["order"])
