"""A small model drawn as a decision tree."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
from matplotlib.axes import Axes

from sdp import Model
from sdp._support.errors import ModelError
from sdp._support.figures import PALETTE, axes_or_new, literal
from sdp.policies._graph import to_graph
from sdp.policies._names import label_text

_MOST_LEAVES, _MOST_LEVELS = 80, 12
_MARKS = {"decide": ("s", PALETTE[0]), "chance": ("o", PALETTE[1]), "end": ("<", PALETTE[2])}


def decision_tree(
    model: Model,
    policy: Any = None,
    *,
    start: Mapping[str, Any],
    stages: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a small model as a decision tree.

    A square is a decision, a circle is a chance event, and a triangle ends a path. If the policy is
    a `Solution`, the state at the start of each stage is labelled with its value.

    Parameters
    ----------
    model : Model
        The model to draw.
    policy : Solution, ThresholdTable, callable or mapping, optional
        The policy to follow, in any form that `evaluate` takes. By default every allowed choice is
        drawn.
    start : mapping
        The value of each state variable at stage 0.
    stages : int, optional
        How many stages to draw. By default all are drawn. An infinite horizon needs it, unless no
        state can recur.
    ax : Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Raises
    ------
    ModelError
        The tree has more than 80 leaves or 12 levels. Use `to_graph` for a larger one.

    Examples
    --------
    >>> import sdp
    >>> bet = sdp.Decide({"bet": [0, 5]})
    >>> toss = sdp.Chance({"win": {1: 0.6, -1: 0.4}}, reward=lambda bet, win: bet * win)
    >>> model = sdp.Model(horizon=1, state={"x": [0]}, steps=[bet, toss])
    >>> ax = decision_tree(model, sdp.solve(model), start={"x": 0})
    >>> "bet=5" in [text.get_text() for text in ax.texts]
    True
    """
    graph = to_graph(model, policy, start=start, stages=stages)
    if not nx.is_directed_acyclic_graph(graph):
        raise ModelError("The horizon is infinite, so say how many stages to draw: stages=.")
    root, leaves = graph.graph["start"], dict[Any, int]()
    for node in reversed(list(nx.topological_sort(graph))):
        leaves[node] = sum(leaves[target] for _, target in graph.out_edges(node)) or 1
    levels = nx.dag_longest_path_length(graph)
    if leaves[root] > _MOST_LEAVES or levels > _MOST_LEVELS:
        raise ModelError(
            f"The tree has {leaves[root]:,} leaves on {levels} levels, and a drawing holds "
            f"{_MOST_LEAVES} on {_MOST_LEVELS}. Pass a policy or fewer `stages`, or use to_graph."
        )
    ax = axes_or_new(ax, (2.2 + 2.5 * levels, 0.7 + 0.46 * leaves[root]))
    _draw(ax, graph, root, 0, itertools.count())
    ax.set(xlim=(-0.45, levels + 0.75), ylim=(leaves[root] - 0.3, -0.8))
    ax.set_axis_off()
    return ax


def _draw(ax: Axes, graph: nx.MultiDiGraph, node: Any, level: int, rows: Iterator[int]) -> float:
    """Draw the subtree at `node`, and return the height of its root."""
    edges = list(graph.out_edges(node, data=True))
    heights = [_draw(ax, graph, target, level + 1, rows) for _, target, _ in edges]
    height = (heights[0] + heights[-1]) / 2 if heights else next(rows)
    for (_, _, edge), end in zip(edges, heights):
        ax.plot([level, level + 0.2, level + 1], [height, end, end], color="0.6", linewidth=1)
        words = _words(edge.get("choices") or edge.get("outcomes") or {})
        chance = f" ({edge['probability']:.3g})" if edge["probability"] < 1 else ""
        _note(ax, words + chance, (level + 0.22, end), (0, 2), ha="left", va="bottom")
        for payoff in edge.keys() & {"cost", "reward"}:
            if edge[payoff]:
                text = f"{payoff} {edge[payoff]:.4g}"
                _note(ax, text, (level + 0.22, end), (0, -2), ha="left", va="top", color="0.4")
    facts = graph.nodes[node]
    marker, colour = _MARKS[facts["kind"]]
    ax.plot(level, height, marker=marker, color=colour, markersize=9)
    if node[1] == 0 or not facts["state"]:
        text = (_words(facts["state"]) or "stop") + (
            f": {facts['value']:.4g}" if "value" in facts else ""
        )
        place = {"ha": "right", "va": "top"} if edges else {"ha": "left", "va": "center"}
        _note(ax, text, (level, height), (-6, -3) if edges else (8, 0), color=PALETTE[0], **place)
    return height


def _words(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={label_text(value)}" for name, value in values.items())


def _note(ax: Axes, text: str, at: Any, shift: tuple[int, int], **style: Any) -> None:
    ax.annotate(literal(text), at, shift, textcoords="offset points", fontsize=8, **style)
