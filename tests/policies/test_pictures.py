import io

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import textbook

import sdp
from sdp.policies import (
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


def machine(size=5):
    return sdp.Model(
        horizon=2,
        state={"wear": range(size), "price": range(size)},
        possible=lambda wear, price: wear + price < 2 * size - 2,
        steps=[
            sdp.Decide(
                {"act": ["_keep", r"$\new$"]},
                cost=lambda t, wear, price, act: wear if act == "_keep" else price + t,
            )
        ],
    )


def cells(ax):
    return ax.collections[0].get_array()


def test_a_map_shows_each_action_under_its_own_label():
    best = sdp.solve(machine())
    ax = policy_map(best, x="price", y="wear", overlay=thresholds(best, "wear"))
    ax.figure.savefig(io.BytesIO())  # mathtext would fail on \new
    wear, price = np.indices((5, 5))
    assert np.ma.allequal(cells(ax), wear > price)
    assert np.argwhere(cells(ax).mask).tolist() == [[4, 4]]
    labels = [text.get_text().strip() for text in ax.get_legend().get_texts()]
    assert labels == ["_keep", r"\$\new\$", "threshold"]
    assert len(ax.texts) == 24
    assert ax.lines[0].get_ydata()[:8:2].tolist() == [0.5, 1.5, 2.5, 3.5]


def test_panels_share_one_scale():
    best, keep = sdp.solve(machine()), sdp.evaluate(machine(), lambda: "_keep")
    axes = policy_map({"best": best, "keep": keep}, "price", "wear", at={"t": [0, 1]})
    assert [ax.get_title() for ax in axes] == ["best, t=0", "best, t=1", "keep, t=0", "keep, t=1"]
    assert len({(ax.collections[0].norm.vmin, ax.collections[0].norm.vmax) for ax in axes}) == 1
    assert not cells(axes[2]).any()


def test_a_large_map_has_no_text_in_its_cells():
    ax = policy_map(sdp.solve(machine(500)), "price", "wear")
    assert cells(ax).shape == (500, 500)
    assert not ax.texts


def test_value_and_regret_maps():
    best, keep = sdp.solve(machine()), sdp.evaluate(machine(), lambda: "_keep")
    wear, price = np.indices((5, 5))
    assert np.ma.allequal(cells(value_map(keep, "price", "wear")), 2 * wear)
    regret = cells(regret_map(keep, best, "price", "wear", at={"t": 1}))
    assert np.ma.allequal(regret, np.maximum(wear - price - 1, 0))


def test_a_map_asks_for_the_variables_that_it_depends_on():
    best = sdp.solve(machine())
    with pytest.raises(sdp.ModelError, match=r"depends on price.*at=\{'price': 0\}"):
        policy_map(best, "t", "wear")
    with pytest.raises(sdp.ModelError, match="Choose from: t, wear, price"):
        policy_map(best, "t", "age")


def test_a_slider_redraws_the_map():
    slider, problem, picture = policy_slider(sdp.solve(machine()), "price", "wear").children
    first = bytes(picture.value)
    slider.value = 1
    assert bytes(picture.value) != first
    assert not problem.value


def test_the_graph_holds_the_whole_problem():
    graph, value = to_graph(textbook.puterman(), start={"stock": 0}), {}
    for node in reversed(list(nx.topological_sort(graph))):
        edges = graph.out_edges(node, data=True)
        totals = [edge["probability"] * (edge["reward"] + value[to]) for _, to, edge in edges]
        value[node] = max(totals) if graph.nodes[node]["kind"] == "decide" else sum(totals)
    assert value[graph.graph["start"]] == 67 / 16


def test_a_policy_is_drawn_as_a_tree():
    model = textbook.puterman()
    ax = decision_tree(model, sdp.solve(model), start={"stock": 0}, stages=1)
    labels = {text.get_text() for text in ax.texts}
    assert {"order=3", "demand=1 (0.5)", "stock=0: 4.188"} <= labels
    assert "order=0" not in labels
    with pytest.raises(sdp.ModelError, match=r"leaves.*fewer `stages`"):
        decision_tree(model, start={"stock": 0})


def solved(choices, cost, horizon=1, **state):
    return sdp.solve(
        sdp.Model(horizon=horizon, state=state, steps=[sdp.Decide(choices, cost=cost)])
    )


def shop():
    return solved({"order": range(9)}, lambda t, x, order: abs(x + order - 3 - t), 3, x=range(6))


def test_amounts_are_coloured_by_value_with_round_ticks():
    grid = 40 * np.linspace(0, 1, 100) ** 2.5
    ax = policy_map(solved({"save": grid}, lambda a, save: abs(a - save), a=grid), "t", "a")
    assert cells(ax)[:, 0].tolist() == grid.tolist()
    ax.figure.canvas.draw()
    assert ax.figure.axes[-1].get_yticks().tolist() == list(range(0, 45, 5))


def test_signed_amounts_diverge_from_a_neutral_zero():
    best = solved({"u": range(-9, 30)}, lambda x, u: abs(u - x), x=range(-3, 30))
    mesh = policy_map(best, "t", "x").collections[0]
    (low, zero, high) = mesh.to_rgba(np.array([-3, 0, 29]))[:, :3]
    assert np.ptp(zero) < 0.01 < 1 - zero[0] and low[2] > low[0] and high[0] > high[2]
    assert not mesh.get_linewidth().any()


@pytest.mark.parametrize("given", [False, True])
def test_several_choices_can_each_be_read(given):
    best = solved(
        {"fast": range(15), "slow": range(4)},
        lambda x, y, fast, slow: abs(fast - x // 4) + abs(slow - y // 10),
        x=range(60),
        y=range(40),
    )
    own = plt.subplots(layout="constrained")[1] if given else None
    ax = policy_map(best, "x", "y", ax=own)
    ax.figure.canvas.draw()
    fast, slow = (other for other in ax.figure.axes if other.get_xlabel() == "x")
    y, x = np.indices((40, 60))
    assert ax is fast and np.array_equal([cells(fast), cells(slow)], [x // 4, y // 10])
    assert not fast.bbox.overlaps(slow.bbox)
    both = policy_map(best, "x", "y", choice=["slow", lambda fast, slow: fast + slow])
    assert np.array_equal([*map(cells, both)], [y // 10, x // 4 + y // 10])


def test_a_function_is_matched_by_name_or_given_the_action():
    best = shop()
    x, t = np.indices((6, 3))
    orders = np.maximum(3 + t - x, 0)
    for choice, wanted in [
        (lambda t, x, order: x + order - t, x + orders - t),
        (lambda order: order == 0, orders == 0),
        (lambda action: 2 * action["order"], 2 * orders),
        (lambda x: x["order"], orders),
        (lambda order: sum(order.values()), orders),
    ]:
        assert np.array_equal(cells(policy_map(best, "t", "x", choice=choice)), wanted)
    for choice in (lambda x, ordr: x + ordr, lambda ordr: ordr + 1, lambda ordr: ordr == 0):
        with pytest.raises(sdp.ModelError, match=r"'ordr'.*Did you mean 'order'"):
            policy_map(best, "t", "x", choice=choice)


def seats():
    sell = sdp.Decide(
        {"accept": [0, 1]},
        allowed=lambda seats, accept: accept <= seats,
        reward=lambda fare, accept: fare * accept,
        then={"seats": lambda seats, accept: seats - accept},
    )
    fare = sdp.Chance({"fare": lambda t: {100: 1 - t / 4, 200: t / 4}})
    return sdp.solve(sdp.Model(horizon=4, state={"seats": range(5)}, steps=[fare, sell]))


def test_an_outcome_that_is_absent_at_a_stage_is_blank():
    best = seats()
    ax = policy_map(best, "t", "seats", at={"fare": 200}, overlay=thresholds(best, "seats"))
    assert cells(ax).mask.tolist() == [[True, False, False, False]] * 5
    assert np.nanmin(ax.lines[0].get_xdata()) == 0.5
    with pytest.raises(sdp.ModelError, match=r"fare=300 is not in its domain.*100, 200"):
        policy_map(best, "t", "seats", at={"fare": 300})
    with pytest.raises(sdp.ModelError, match=r"no stage t=4.*0 to 3"):
        policy_map(best, "fare", "seats", at={"t": 4})


def test_a_start_blanks_what_cannot_be_reached_and_the_overlay_there():
    best, start = seats(), {"seats": 4}
    left, t = np.indices((5, 5))
    for ax in (
        value_map(best, "t", "seats", start=start),
        regret_map(best, best, "t", "seats", start=start),
    ):
        assert np.array_equal(cells(ax).mask, left < 4 - t)
    table = thresholds(best, "seats").assign(threshold=1)
    ax = policy_map(best, "t", "seats", {"fare": 100}, start=start, overlay=table)
    assert np.array_equal(cells(ax).mask, (left < 4 - t)[:, :4])
    drawn = ax.lines[0].get_xydata()
    assert np.unique(drawn[~np.isnan(drawn[:, 0])], axis=0).tolist() == [
        [1.5, 1.5],
        [2.5, 1.5],
        [3.5, 1.5],
    ]


def test_the_threshold_of_a_function_is_overlaid_between_its_two_sides():
    best = solved({"a": range(4)}, lambda x, y, a: abs(x + y + a - 2), x=range(3), y=range(3))
    ax = policy_map(best, "x", "y", overlay=thresholds(best, lambda x, y: x + y))
    middles = ax.lines[0].get_xydata().reshape(-1, 3, 2)[:, :2].mean(axis=1)
    assert sorted(middles.tolist()) == [[0, 1.5], [0.5, 1], [1, 0.5], [1.5, 0]]


def test_a_curve_has_a_line_for_each_value():
    ax = policy_curve(shop(), "x", by="t", choice=lambda x, order: x + order)
    assert [line.get_ydata().tolist() for line in ax.lines] == [
        [max(x, 3 + t) for x in range(6)] for t in range(3)
    ]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0", "1", "2"]
    ax = policy_curve(sdp.solve(machine()), "wear", at={"price": [1, 2]}, by="price")
    ax.figure.savefig(io.BytesIO())
    assert [line.get_ydata().tolist() for line in ax.lines] == [[0, 0, 1, 1, 1], [0, 0, 0, 1, 1]]
    with pytest.raises(sdp.ModelError, match="depends on price"):
        policy_curve(sdp.solve(machine()), "wear")
    with pytest.raises(sdp.ModelError, match="no variable 'cost'"):
        policy_curve(shop(), "x", by="cost")


def test_thresholds_are_drawn_against_the_stage_or_the_variable_that_they_depend_on():
    ax = threshold_plot(thresholds(shop(), "x"))
    assert [line.get_ydata().tolist() for line in ax.lines] == [[3, 4, 5]]
    assert ax.get_ylabel() == "x (target)"
    ax = threshold_plot(thresholds(shop(), "x").assign(kind="(s, S)", threshold=1))
    assert [line.get_ydata().tolist() for line in ax.lines] == [[1, 1, 1], [3, 4, 5]]
    table = thresholds(sdp.solve(machine()), "wear").query("price < 3")
    assert [line.get_ydata().tolist() for line in threshold_plot(table).lines] == [
        [price, price + 1] for price in range(3)
    ]
    ax = threshold_plot(table.query("t == 1"))
    assert (ax.get_xlabel(), ax.lines[0].get_ydata().tolist()) == ("price", [1, 2, 3])
    stairs = solved({"a": [10, 20, 30]}, lambda x, a: abs(a - x), x=range(40))
    with pytest.raises(sdp.ModelError, match=r"no threshold.*policy_curve"):
        threshold_plot(thresholds(stairs, "x"))
