"""The states that a model, or a policy, can reach, as a NetworkX graph."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import networkx as nx

from sdp import Model, Solution
from sdp._interface import Edge, Unfolding, Values, checked_start
from sdp._support.errors import ModelError, whole_number

_Node = tuple[int, int, tuple[Any, ...]]
_POINTS_AT_ONCE = 256


def to_graph(
    model: Model,
    policy: Any = None,
    *,
    start: Mapping[str, Any],
    stages: int | None = None,
    max_edges: int = 200_000,
) -> nx.MultiDiGraph:
    """Make a NetworkX graph of all that can follow a state.

    Parameters
    ----------
    model : Model
        The model to unfold.
    policy : Solution, ThresholdTable, callable or mapping, optional
        The policy to follow, in any form that `evaluate` takes. By default every allowed choice is
        followed.
    start : mapping
        The value of each state variable at stage 0.
    stages : int, optional
        How many stages to follow. By default all are followed, and those of an infinite horizon are
        folded into one, so that the graph can have cycles and every `t` is 0.
    max_edges : int, optional
        The most edges to make before giving up with an error. It is 200,000 by default.

    Returns
    -------
    networkx.MultiDiGraph
        A graph whose nodes are `(t, step, values)`, and whose first node is `graph.graph["start"]`.
        A node has the attributes `t`, `state` and `kind`, which is `"decide"`, `"chance"` or
        `"end"`. At the start of a stage it also has `value`, if the policy is a `Solution`. Where
        the process stops, it goes to an end with an empty state. An edge has its `choices` or
        `outcomes`, its `probability`, and its `cost` or `reward`.

    Examples
    --------
    >>> import sdp
    >>> toss = sdp.Chance({"up": {0: 0.5, 1: 0.5}}, then={"x": lambda x, up: x + up})
    >>> model = sdp.Model(horizon=2, state={"x": sdp.Clipped(range(3))}, steps=[toss])
    >>> graph = to_graph(model, start={"x": 0})
    >>> graph.number_of_nodes(), graph.number_of_edges()
    (6, 6)
    """
    checked_start(model, start)
    last = (
        model.horizon if stages is None else min(model.horizon, whole_number(stages, "stages", 0))
    )
    builder = _Builder(model, policy, last, whole_number(max_edges, "max_edges", 1))
    first = builder.node(0, 0, builder.unfolding.first(start))
    builder.graph.graph["start"], frontier = first, [first]
    t = 0
    while frontier and t < last:
        for move in builder.unfolding.moves:
            frontier = builder.expand(frontier, t, move)
        t += last < math.inf
    return builder.graph


class _Builder:
    def __init__(self, model: Model, policy: Any, last: float, most: int) -> None:
        self._model, self._last, self._most, self._edges = model, last, most, 0
        self.unfolding, self.graph = Unfolding(model, policy), nx.MultiDiGraph()
        self._values = Values(policy) if isinstance(policy, Solution) else None
        self._decides = {move.start: self.unfolding.decides(move) for move in self.unfolding.moves}

    def node(self, t: int, place: int, state: dict[str, Any] | None) -> _Node:
        if state is None:
            self.graph.add_node((t, place, ()), t=t, kind="end", state={})
            return t, place, ()
        if place == len(self._model.steps):
            t, place = t + (self._last < math.inf), 0
        node = t, place, tuple(state.values())
        if node not in self.graph:
            kind = "decide" if self._decides[place] else "chance"
            self.graph.add_node(node, t=t, kind="end" if t == self._last else kind, state=state)
            if self._values is not None and place == 0 and self._values.kept(t):
                self.graph.nodes[node]["value"] = self._values.solution.value(t, **state)
        return node

    def expand(self, frontier: list[_Node], t: int, move: range) -> list[_Node]:
        """Add what follows `frontier`, and return the nodes that are new."""
        reached: list[_Node] = []
        for first in range(0, len(frontier), _POINTS_AT_ONCE):
            nodes = frontier[first : first + _POINTS_AT_ONCE]
            states = [self.graph.nodes[node]["state"] for node in nodes]
            edges = self.unfolding.edges(t, move, states, self._most - self._edges)
            if edges is None:
                raise ModelError(
                    f"The graph has more than {self._most:,} edges. Follow a policy or fewer "
                    "`stages`, or raise max_edges."
                )
            for edge in edges:
                known = len(self.graph)
                target = self.node(t, move.stop, edge.state)
                self.graph.add_edge(nodes[edge.origin], target, **self._attributes(edge, move))
                if edge.state is not None and len(self.graph) > known:
                    reached.append(target)
            self._edges += len(edges)
        return reached

    def _attributes(self, edge: Edge, move: range) -> dict[str, Any]:
        events = {"choices" if self._decides[move.start] else "outcomes": edge.events}
        payoff = {"reward": 0.0 - edge.cost} if self._model.maximise else {"cost": edge.cost}
        return {**events, **payoff, "probability": edge.probability}
