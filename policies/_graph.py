"""The states that a model, or a policy, can reach, as a NetworkX graph."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np

from sdp._model.model import Model
from sdp._model.states import carried, decisions
from sdp._results.solution import Solution
from sdp._solvers.policy import Policy
from sdp._solvers.solve import checked
from sdp._space.batch import Batch, Scope
from sdp._space.domains import Domain, Located, column
from sdp._space.points import locate_state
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
    """What can follow `start`: under any choices, or under `policy`.

    A node is `(t, step, values)`, with the attributes `t`, `state` and `kind`: `"decide"`,
    `"chance"` or `"end"`. At the start of a stage it also has `value`, if the policy is a Solution.
    An edge has `choices` or `outcomes`, its `probability`, and its `cost` or `reward`. The first
    node is `graph.graph["start"]`. With `stages`, only that many are followed.
    """
    located = locate_state(checked(model)._state, start)
    if any(found.fraction is not None and found.fraction[0] for found in located.values()):
        raise ModelError("start lies between the points of a Grid. Start from one of the points.")
    last = (
        model.horizon if stages is None else min(model.horizon, whole_number(stages, "stages", 0))
    )
    builder = _Builder(model, policy, last, whole_number(max_edges, "max_edges", 1))
    first = builder.node(0, 0, {n: model._state[n].item(f.codes[0]) for n, f in located.items()})
    builder.graph.graph["start"], frontier = first, [first]
    runs = {run.start: run for run in decisions(model._steps)}
    for t in range(last):
        for place, step in enumerate(model._steps):
            if place in runs or not step.decides:
                frontier = builder.expand(frontier, t, runs.get(place, range(place, place + 1)))
    return builder.graph


class _Builder:
    def __init__(self, model: Model, policy: Any, last: int, most: int) -> None:
        self._model, self._last, self._most, self._edges = model, last, most, 0
        self._policy = None if policy is None else Policy(model, policy)
        self._solution = policy if isinstance(policy, Solution) else None
        self._scope, self._carried = Scope(model._params), carried(model)
        self.graph = nx.MultiDiGraph()

    def node(self, t: int, place: int, point: dict[str, Any]) -> _Node:
        if place == len(self._model._steps):
            t, place = t + 1, 0
        state = {name: point[name] for name in (*self._model._state, *sorted(self._carried[place]))}
        node = t, place, tuple(state.values())
        if node not in self.graph:
            kind = "decide" if self._model._steps[place].decides else "chance"
            self.graph.add_node(node, t=t, kind="end" if t == self._last else kind, state=state)
            if self._solution is not None and place == 0 and t < len(self._solution._costs):
                self.graph.nodes[node]["value"] = self._solution.value(t, **state)
        return node

    def expand(self, frontier: list[_Node], t: int, run: range) -> list[_Node]:
        reached: dict[_Node, None] = {}
        for first in range(0, len(frontier), _POINTS_AT_ONCE):
            nodes = frontier[first : first + _POINTS_AT_ONCE]
            for origin, point, attributes in self._branches(self._batch(nodes, t), run):
                target = self.node(t, run.stop, point)
                self.graph.add_edge(nodes[origin], target, **attributes)
                reached[target] = None
                self._edges += 1
        return list(reached)

    def _batch(self, nodes: list[_Node], t: int) -> Batch:
        batch, states = (
            Batch(self._scope, t, len(nodes)),
            [self.graph.nodes[n]["state"] for n in nodes],
        )
        for name in states[0]:
            values = [state[name] for state in states]
            domain = self._model._state.get(name) or Domain(list(dict.fromkeys(values)))
            batch.set(name, domain, domain.locate(column(values)).codes)
        return batch

    def _branches(
        self, batch: Batch, run: range
    ) -> Iterator[tuple[int, dict[str, Any], dict[str, Any]]]:
        model, names = self._model, list[str]()
        batch.notes = {" origin": np.arange(batch.size), " cost": np.zeros(batch.size)}
        probability, located = None, {}
        for place in run:
            step = model._steps[place]
            batch.where = step.label
            if step.decides and self._policy is not None:
                self._policy.apply(place, batch)
            else:
                batch, _, probability = step.branch(batch)
            if self._edges + batch.size > self._most:
                raise ModelError(
                    f"The graph has more than {self._most:,} edges. Follow a policy or fewer "
                    "`stages`, or raise max_edges."
                )
            batch.notes[" cost"] = batch.notes[" cost"] + step.costs(batch)
            located, names = step.destinations(batch), names + list(step.names)
            for name, found in located.items():
                batch.set(name, model._state.get(name) or model._scratch[name], found.codes)
        for k in range(batch.size):
            point, cost = batch.point(k), batch.notes[" cost"].item(k)
            common = {
                "choices" if step.decides else "outcomes": {name: point[name] for name in names}
            }
            common |= {"reward": 0.0 - cost} if model.maximise else {"cost": cost}
            chance = 1.0 if probability is None else probability.item(k)
            for corner, weight in _corners(located, batch, k):
                yield (
                    batch.notes[" origin"][k],
                    point | corner,
                    {**common, "probability": chance * weight},
                )


def _corners(
    located: dict[str, Located], batch: Batch, k: int
) -> Iterator[tuple[dict[str, Any], float]]:
    """The neighbouring points of any Grid variables, with their weights."""
    sides = {
        name: [
            (batch.domains[name].item(codes[k] + up), abs(1 - up - fraction.item(k)))
            for up in (0, 1)
        ]
        for name, (codes, fraction, _) in located.items()
        if fraction is not None and fraction[k]
    }
    for corner in itertools.product(*sides.values()):
        yield dict(zip(sides, (value for value, _ in corner))), math.prod(w for _, w in corner)
