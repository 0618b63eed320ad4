"""SciPy's discrete distributions within a compiled function.

Building one takes half a millisecond and asking it a question a tenth of that, however few the
points. So the building is skipped, and a question is asked once about all of its points.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._compiler import graph, machine
from sdp._compiler.columns import Columns
from sdp._compiler.graph import STAGE, Buffer, Node
from sdp._compiler.rewriting import Room
from sdp._functions.arithmetic import c_function
from sdp._functions.symbols import Number, Symbol, Uncompilable, as_number, is_number

# These come straight from ufuncs, so an array gets the same digits as each of its items would.
_ELEMENTWISE, _QUESTIONS = ("binom", "nbinom", "poisson"), ("cdf", "pmf", "sf")
_MOST_POINTS = 2**21
_MOST_TRIALS = 1000  # beyond which a binomial coefficient overflows
LISTED = "a SciPy distribution, which is listed once for each input"


@dataclass(frozen=True, eq=False)
class Unbuilt(Symbol):
    """What `dist(*args, **kwds)` would give, under the names that a frozen distribution has."""

    dist: Any
    args: Sequence[Any]
    kwds: dict[str, Any]

    @property
    def parameters(self) -> list[Any]:
        return [*self.args, *self.kwds.values()]

    def given(self, parameters: Sequence[Any]) -> Unbuilt:
        count = len(self.args)
        return Unbuilt(self.dist, parameters[:count], dict(zip(self.kwds, parameters[count:])))


def is_family(value: Any) -> bool:
    """Whether `value` is one of SciPy's own discrete families, such as `poisson`."""
    discrete = getattr(sys.modules.get("scipy.stats"), "rv_discrete", ())
    ours = type(value).__module__.startswith("scipy.")
    return ours and isinstance(value, discrete) and not hasattr(value, "xk")


def unbuilt(family: Any, args: Sequence[Any], keywords: dict[str, Any]) -> Unbuilt:
    law = Unbuilt(family, args, keywords)
    if not all(map(is_number, law.parameters)):
        raise Uncompilable(f"{family.name} of something other than numbers")
    return law


def is_question(owner: Any, name: str) -> bool:
    """Whether `owner.name(...)` is something that `answer` can work out."""
    if name not in _QUESTIONS:
        return False
    frozen = isinstance(owner, Unbuilt) or type(owner).__name__ == "rv_discrete_frozen"
    family = owner.dist if frozen else owner
    return is_family(family) and family.name in _ELEMENTWISE


def answer(
    owner: Any, name: str, args: Sequence[Any], keywords: dict[str, Any], stages: int
) -> Number:
    """A table of SciPy's answers, over the indices that the arguments depend on."""
    what = f"{name} on too many points, or on something other than numbers"
    if not is_family(owner):
        if len(args) != 1 or keywords:
            raise Uncompilable(what)
        owner, args, keywords = owner.dist, [*args, *owner.args], owner.kwds
    call = unbuilt(owner, args, keywords)
    numbers = [as_number(parameter) for parameter in call.parameters]
    if any(not number.types <= {int, float, np.int64, np.float64} for number in numbers):
        raise Uncompilable(what)  # SciPy would compute in the narrower type
    nodes = [number.node for number in numbers]
    codes = sorted(frozenset().union(*(node.free for node in nodes)), key=lambda node: node.number)
    sizes = [stages if code is STAGE else code.size for code in codes]
    pending = any(node.op == "load" and node.detail.array is None for node in graph.walk(nodes))
    if math.prod(sizes) > _MOST_POINTS or pending or not machine.available():
        raise Uncompilable(what)
    call = call.given(_at_every_point(nodes, codes, sizes))
    try:
        with np.errstate(all="ignore"):
            table = getattr(owner, name)(*call.args, **call.kwds)
    except (TypeError, ArithmeticError):
        raise Uncompilable(what) from None
    place = graph.position([graph.stage(stages) if c is STAGE else c for c in codes], sizes)
    return Number(graph.look_up(table, place), frozenset([np.float64]))


def _at_every_point(nodes: list[Node], codes: list[Node], sizes: list[int]) -> list[np.ndarray]:
    indices, count = [graph.index(size) for size in sizes], math.prod(sizes)
    nodes = graph.replaced(nodes, dict(zip(codes, indices)))
    columns = Columns(indices, nodes, usual_count=count, calls=1, room=Room(0))
    return columns(0, list(np.indices(sizes).reshape(len(sizes), count)), count)


def binomial(law: Unbuilt) -> tuple[Node, Node]:
    """An index over the successes, and its probability. That is NaN for bad parameters."""
    given = dict(zip(("n", "p", "loc"), law.args)) | law.kwds
    once = len(given) == len(law.parameters)
    if law.dist.name != "binom" or given.keys() != {"n", "p"} or not once:
        raise Uncompilable(LISTED)
    trials, chance = as_number(given["n"]).node, graph.to_float(as_number(given["p"]).node)
    if trials.kind != graph.INT or not 0 <= trials.high <= _MOST_TRIALS:
        raise Uncompilable(LISTED)
    size, sound = trials.high + 1, (trials >= 0) & (chance >= 0) & (chance <= 1)
    trials, wins = graph.greater_of(0, trials), graph.index(size)
    ways = graph.look_up(_pascal(size).ravel(), trials * size + wins)
    losses = graph.greater_of(0, trials - wins)
    weight = ways * _power(chance, wins, size) * _power(1 - chance, losses, size)
    return wins, graph.select(sound, weight, graph.NAN)


def _power(base: Node, exponent: Node, size: int) -> Node:
    """From a table of the first `size` powers of each base, if the bases are few."""
    indices = sorted(base.free - {STAGE}, key=lambda node: node.number)
    if graph.extent(indices) * size > _MOST_POINTS:
        return c_function("pow", base, exponent)
    own = [graph.index(index.size) for index in indices] + [graph.index(size)]
    (base,) = graph.replaced([base], dict(zip(indices, own)))
    table = Buffer.tabulating(own, c_function("pow", base, own[-1]))
    return graph.load(table, graph.position([*indices, exponent], [index.size for index in own]))


def _pascal(size: int) -> np.ndarray:
    ways = np.eye(size)
    ways[:, 0] = 1
    for trials in range(2, size):
        ways[trials, 1:trials] = ways[trials - 1, : trials - 1] + ways[trials - 1, 1:trials]
    return ways
