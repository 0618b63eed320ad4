import io

import networkx as nx
import numpy as np
import pytest
import textbook

import sdp
from sdp.policies import (
    decision_tree,
    policy_map,
    policy_slider,
    regret_map,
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
