"""Following a model from given states, one decision or chance at a time, with no tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sdp._model.model import Model, spec_of
from sdp._model.states import decisions
from sdp._solvers.policy import Policy
from sdp._space.batch import Batch
from sdp._space.domains import Domain, Located, column
from sdp._space.points import locate_state
from sdp._support.errors import ModelError


class Edge(NamedTuple):
    origin: int  # which of the states asked about
    events: dict[str, Any]  # the choices or outcomes
    probability: float
    cost: float  # rewards are negated
    state: dict[str, Any] | None  # None where the process stops


class Unfolding:
    """A model under any choices, or under `policy`.

    Attributes:
        moves: The places in a stage that each decision or Chance step covers, in order.
    """

    def __init__(self, model: Model, policy: Any = None) -> None:
        self._spec = spec = spec_of(model)
        self._scope = spec.new_scope()
        self._policy = None if policy is None else Policy(model, policy)
        chances = [range(k, k + 1) for k, step in enumerate(spec.steps) if not step.decides]
        self.moves = sorted([*decisions(spec.steps), *chances], key=lambda move: move.start)

    def decides(self, move: range) -> bool:
        return self._spec.steps[move.start].decides

    def first(self, start: Mapping[str, Any]) -> dict[str, Any]:
        """`start` as the model's own values."""
        located = locate_state(self._spec.state, start)
        if any(found.fraction is not None and found.fraction[0] for found in located.values()):
            raise ModelError(
                "start lies between the points of a Grid. Start from one of the points."
            )
        return {name: self._spec.state[name].item(f.codes[0]) for name, f in located.items()}

    def edges(
        self, t: int, move: range, states: Sequence[Mapping[str, Any]], most: int
    ) -> list[Edge] | None:
        """All that can follow `states` in one move; None if that is more than `most` branches."""
        spec, names, batch = self._spec, list[str](), self._batch(t, states)
        batch.notes = {" origin": np.arange(batch.size), " cost": np.zeros(batch.size)}
        located: dict[str, Located] = {}
        edges: list[Edge] = []
        for place in move:
            step = spec.steps[place]
            batch.where = step.label
            if step.decides and self._policy is not None:
                self._policy.apply(place, batch)
            else:
                batch, _, probability = step.branch(batch)
                if probability is not None:
                    batch.notes[" chance"] = probability
            if batch.size > most:
                return None
            batch.notes[" cost"] = batch.notes[" cost"] + step.costs(batch)
            names, going = names + list(step.names), step.going_on(batch)
            if going is not None:
                edges += [
                    _edge(batch, k, names) for k in np.delete(np.arange(batch.size), going).tolist()
                ]
                batch = batch.take(going)
            located = step.destinations(batch)
            for name, found in located.items():
                batch.set(name, spec.domain_of(name), found.codes)
        kept = [*spec.state, *sorted(spec.carried[move.stop])]
        for k in range(batch.size):
            edge, point = _edge(batch, k, names), batch.point(k)
            for corner, weight in _corners(located, batch, k):
                state = {name: corner.get(name, point[name]) for name in kept}
                edges.append(edge._replace(probability=edge.probability * weight, state=state))
        return edges

    def _batch(self, t: int, states: Sequence[Mapping[str, Any]]) -> Batch:
        batch = Batch(self._scope, t, len(states))
        for name in states[0]:
            values = [state[name] for state in states]
            domain = self._spec.state.get(name) or Domain(list(dict.fromkeys(values)))
            batch.set(name, domain, domain.locate(column(values)).codes)
        return batch


def _edge(batch: Batch, k: int, names: list[str]) -> Edge:
    events = {name: batch.domains[name].item(batch.codes[name][k]) for name in names}
    chance = batch.notes[" chance"].item(k) if " chance" in batch.notes else 1.0
    return Edge(batch.notes[" origin"].item(k), events, chance, batch.notes[" cost"].item(k), None)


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
