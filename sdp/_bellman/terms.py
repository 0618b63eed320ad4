"""The Bellman equation of some steps, as an expression.

A fault is NaN in a cost. Landing between the points of a Grid is one more draw, of the neighbour.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sdp._compiler import graph
from sdp._compiler.graph import FALSE, NAN, TRUE, ZERO, Node
from sdp._compiler.rewriting import assuming
from sdp._functions.arithmetic import c_function
from sdp._model.risk import CVaR, Entropic, Risk

ONE = graph.constant(1.0)


class Draw(NamedTuple):
    """One or more outcomes with a joint law. A `weight` times `scale` is a probability."""

    indices: tuple[Node, ...]
    weight: Node
    scale: Node = ONE
    failed: Node = FALSE  # where the law is not sound

    @property
    def happens(self) -> Node:
        return self.weight > 0

    def mean(self, value: Node) -> Node:
        if value.free.isdisjoint(self.indices):
            return value
        *outer, inner = self.indices
        total = graph.total(inner, self.happens, self.weight * value)
        for index in reversed(outer):
            total = graph.total(index, TRUE, total)
        return total * self.scale


@dataclass
class StepTerms:
    """What one step does, in terms of the loop's indices."""

    choices: tuple[Node, ...] = ()
    allowed: Node = TRUE  # also where that function fails, so that its fault is seen
    draws: list[Draw] = field(default_factory=list)
    cost: Node = ZERO
    failed: Node = FALSE  # in anything but the cost and the laws
    impossible: Node = FALSE  # where it lands; unlike `failed`, it is averaged with the value there
    stop: Node = FALSE
    discount: Node = ONE
    clamped: Node = FALSE
    moved: dict[str, Node] = field(default_factory=dict)  # new codes; the lower within a Grid
    corners: list[Draw] = field(default_factory=list)
    risk: Risk | None = None

    @property
    def own_cost(self) -> Node:
        """Of a Decide."""
        return graph.select(assuming(self.allowed, self.failed), NAN, self.cost)


def cost_to_go(steps: Sequence[StepTerms], after: Node) -> Node:
    """The value before the steps, or if the first decides, that of each of its choices."""
    value = after
    for step in reversed(steps):
        value = graph.select(step.impossible, NAN, value)
        if step.risk is not None:
            value = _at_risk(step.risk, step.draws, _plus(step.cost, _later(step, value)))
        elif step.discount is ONE and step.stop is FALSE:
            later = _mean(_by_effect(step), value)
            value = _plus(_mean_cost(step.draws, step.cost), later)
        else:
            value = _plus(_mean_cost(step.draws, step.cost), _mean(step.draws, _later(step, value)))
        parts = graph.walk([step.failed], lambda node: node.op == "or")
        faults = [part for part in parts if part.op != "or"]
        for draw in reversed(step.draws):
            for number, fault in enumerate(faults):
                if not fault.free.isdisjoint(draw.indices):
                    faults[number] = graph.exists(draw.indices, draw.happens & fault)
            faults.append(draw.failed)
        failed = functools.reduce(operator.or_, faults)
        value = graph.select(assuming(steps[0].allowed, failed), NAN, value)
    return value


def landing(steps: Sequence[StepTerms], after: Node, dropped: Node | None) -> Node:
    """The mean of `after` where the steps end, or of `dropped` on a path that is clamped."""
    value = after
    for step in reversed(steps):
        if step.stop is FALSE and (dropped is None or step.clamped is FALSE):
            value = _mean(_by_effect(step), value)
            continue
        value = _mean(step.corners, value)
        value = value if dropped is None else graph.select(step.clamped, dropped, value)
        value = _mean(step.draws, graph.when(~step.stop, value))
    return value


def paths(steps: Sequence[StepTerms], discounted: bool) -> Node:
    """The weight of each combination of all the draws."""
    weight = ONE
    for step in reversed(steps):
        for draw in reversed(step.corners):
            weight = graph.select(draw.happens, draw.weight * weight, 0.0)
        weight = graph.select(step.stop, 0.0, weight * step.discount if discounted else weight)
        for draw in reversed(step.draws):
            weight = graph.select(draw.happens, draw.weight * draw.scale * weight, 0.0)
    return weight


def _plus(left: Node, right: Node) -> Node:
    return right if left is ZERO else left + right


def _later(step: StepTerms, value: Node) -> Node:
    return graph.when(~step.stop & (step.discount > 0), _mean(step.corners, value) * step.discount)


def _mean(draws: Sequence[Draw], value: Node) -> Node:
    for draw in reversed(draws):
        value = draw.mean(value)
    return value


def effects(step: StepTerms) -> list[list[Draw]]:
    """The draws, in groups that neither depend on one another nor move the same variable."""
    draws = [*step.draws, *step.corners]
    groups = [{number} for number in range(len(draws))]
    weights = (draw.weight.free.union(draw.indices) for draw in draws)
    for free in [*weights, *(code.free for code in step.moved.values())]:
        linked = [g for g in groups if any(not free.isdisjoint(draws[k].indices) for k in g)]
        groups = [g for g in groups if g not in linked] + [set().union(*linked)] * bool(linked)
    return [[draws[k] for k in sorted(group)] for group in sorted(groups, key=min)]


def _by_effect(step: StepTerms) -> list[Draw]:
    """An order in which the mean over one group sees the others only through their results."""
    return [draw for group in effects(step) for draw in group]


def _mean_cost(draws: Sequence[Draw], cost: Node) -> Node:
    """A sum of parts that read different outcomes is averaged part by part."""

    def read(node: Node) -> list[bool]:
        return [not node.free.isdisjoint(draw.indices) for draw in draws]

    if sum(read(cost)) > 1 and cost.args:
        first, last = cost.args[0], cost.args[-1]
        if cost.op == "float" and first.op in ("add", "sub", "mul"):
            cost = graph.apply(first.op, *map(graph.to_float, first.args))
            first, last = cost.args[0], cost.args[-1]
        if cost.op in ("add", "sub") and _splits(cost, read):
            return graph.apply(cost.op, _mean_cost(draws, first), _mean_cost(draws, last))
        for factor, rest in ((first, last), (last, first)) if cost.op == "mul" else ():
            if not any(read(factor)) and math.isfinite(factor.high - factor.low):
                return _mean_cost(draws, rest) * factor
    return _mean(draws, cost)


def _splits(cost: Node, read: Callable[[Node], list[bool]]) -> bool:
    parts = graph.walk(
        [cost], lambda node: node.op in ("add", "sub", "float") or _scales(node, read)
    )
    leaves = (n for n in parts if n.op not in ("add", "sub", "float") and not _scales(n, read))
    return all(read(leaf) != read(cost) for leaf in leaves)


def _scales(node: Node, read: Callable[[Node], list[bool]]) -> bool:
    return node.op == "mul" and not all(any(read(arg)) for arg in node.args)


def _at_risk(risk: Risk, draws: Sequence[Draw], total: Node) -> Node:
    indices = [index for draw in draws for index in draw.indices]
    if total.free.isdisjoint(indices):
        return total
    happens = functools.reduce(operator.and_, (draw.happens for draw in draws))
    # A fault is minus infinity, which the worst case would hide.
    spoilt = graph.exists(indices, happens & ~(total > -math.inf))
    worst = -graph.least(indices, happens, -total)
    if isinstance(risk, Entropic):
        exponent = (total - worst) * float(risk.aversion)
        below, whole = (_mean(draws, c_function(name, exponent)) for name in ("expm1", "exp"))
        # The first form keeps its digits for a small aversion, the second for a large.
        logarithm = graph.when(below > -0.5, c_function("log1p", below), ZERO)
        logarithm = logarithm + graph.when(~(below > -0.5), c_function("log", whole), ZERO)
        value = worst + logarithm / float(risk.aversion)
    elif isinstance(risk, CVaR):
        # Rockafellar and Uryasev's form: the least over z of z + E max(total - z, 0) / tail.
        twins = {index: graph.index(index.size) for index in indices}
        level, reached = graph.replaced([total, happens], twins)
        excess = _mean(draws, graph.greater_of(total - level, 0.0))
        tail = graph.least(list(twins.values()), reached, level + excess / float(risk.tail))
        value = tail * float(risk.weight)
        value = value if risk.weight == 1 else value + _mean(draws, total) * (1.0 - risk.weight)
    else:
        value = worst
    infinite = graph.exists(indices, happens & graph.equal(total, math.inf))
    return graph.select(spoilt, NAN, graph.when(~infinite, value, graph.INFINITY))
