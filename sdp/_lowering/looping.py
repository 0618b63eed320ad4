"""From some steps of a model to the expressions of a generated loop."""

from __future__ import annotations

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sdp._bellman.loop_operator import Frame, Loop
from sdp._bellman.terms import Draw, StepTerms
from sdp._compiler import graph
from sdp._compiler.graph import FALSE, NAN, TRUE, Node
from sdp._compiler.rewriting import Room, assuming
from sdp._functions.arguments import AnyFunction, Function
from sdp._functions.calls import call_for_numbers, call_for_stop, call_for_truth
from sdp._functions.expressions import traced, traced_law, traced_number, value_at
from sdp._functions.symbols import Uncompilable, is_symbolic
from sdp._lowering.carrying import Carrying
from sdp._lowering.in_python import Arguments, LawTable, PythonTables
from sdp._lowering.locating import Place, locate
from sdp._model.laws import NEGATIVE_TOLERANCE, SUM_TOLERANCE, sum_tolerance
from sdp._model.outcomes import Computed, Fixed, Source, encode
from sdp._model.spec import Spec
from sdp._model.transitions import Move, Step, located_by
from sdp._space.batch import Batch, Scope
from sdp._space.domains import Domain
from sdp._space.layout import Axis

_LARGEST_LOOKUP = 2**25
_FEW_LAWS = 1000  # which Python lists sooner than they could be compiled
_Result = TypeVar("_Result")


@dataclass
class _Variable:
    """A name within the loop. A law's value that is computed there has neither domain nor code."""

    domain: Domain | None
    code: Node | None
    symbol: Any = None
    slot: tuple[Node, Any] | None = None  # its place and extent in a layout, if they vary by stage

    @cached_property
    def value(self) -> Any:
        return self.symbol if self.code is None else value_at(self.domain, self.code)  # type: ignore[arg-type]


class LoopBuilder:
    """Raises `Uncompilable` if the steps at `places` can only be tabulated.

    Attributes:
        in_python: For each step, why each of its functions that is not compiled is not.
    """

    def __init__(
        self, spec: Spec, places: range, carrying: Carrying, scope: Scope, room: Room, calls: int
    ) -> None:
        self._spec, self._carrying, self._scope = spec, carrying, scope
        self.tables, self.in_python = PythonTables(scope, room), dict[int, dict[str, str]]()
        steps, self._t = spec.steps[places.start : places.stop], graph.stage(spec.stages)
        self._known = {"t": _Variable(Domain(range(spec.stages)), self._t)}
        self._doubtful = carrying.conditional.intersection(carrying.names[places.start])
        self._on_axis: dict[tuple[str, ...], tuple[Node, int]] = {}
        self._mask = TRUE  # where the functions of the present step are called
        self._distinct = TRUE
        indices = self._enter(places.start, frozenset().union(*(s.reads | s.writes for s in steps)))
        before, terms = self._position(places.start), []
        for self._place, self._step in zip(places, steps):
            terms.append(self._terms(self._step))
        sizes = carrying.largest(places.start), carrying.largest(places.stop)
        frame = Frame(
            tuple(indices.values()),
            tuple(indices),
            before,
            self._position(places.stop),
            sizes,
            self._distinct,
        )
        self.loop = Loop(frame, terms, calls, room, self.tables.fill)

    def _enter(self, place: int, touched: frozenset[str]) -> dict[tuple[str, ...], Node]:
        """An index for each axis. Neighbours that no step touches share one."""
        indices: dict[tuple[str, ...], Node] = {}
        for name, domain in self._carrying.domains(0, place).items():
            by_stage = self._carrying.by_stage.get(name) or ([domain] if domain else [])
            if not by_stage:
                raise Uncompilable(f"{name}, whose values only a table of its step can tell")
            indices[name,] = index = graph.index(max(domain.size for domain in by_stage))
            self._known[name] = self._carried(by_stage, index)

        def is_touched(axis: Axis) -> bool:
            return not touched.isdisjoint(axis.names)

        for used, run in itertools.groupby(self._carrying.state.axes, is_touched):
            for axes in [[axis] for axis in run] if used else [list(run)]:
                names = tuple(name for axis in axes for name in axis.names)
                indices[names] = index = graph.index(math.prod(axis.size for axis in axes))
                self._on_axis[names] = index, index.size
                if used:
                    shared = axes[0].members is not None
                    parts = axes[0].split(np.arange(index.size)) if shared else ()
                    codes = [graph.look_up(part, index) for part in parts] or [index]
                    self._known.update(zip(names, map(_Variable, axes[0].domains, codes)))
        return indices

    def _carried(self, by_stage: list[Domain], index: Node) -> _Variable:
        if len(set(by_stage)) == 1:
            return _Variable(by_stage[0], index)
        # At a stage with fewer values, the last is worked out more than once.
        count = graph.look_up([domain.size for domain in by_stage], self._t)
        slot, self._distinct = graph.lesser_of(index, count - 1), self._distinct & (index < count)
        values = [d.item(min(k, d.size - 1)) for d in by_stage for k in range(index.size)]
        (whole,), (codes,) = encode(values, ("",))
        return _Variable(
            whole, graph.look_up(codes, self._t * index.size + slot), slot=(slot, count)
        )

    def _position(self, place: int) -> Node:
        parts = []
        for variable in (self._known[name] for name in self._carrying.names[place]):
            assert variable.domain is not None and variable.code is not None
            parts.append(variable.slot or (variable.code, variable.domain.size))
        parts += self._on_axis.values()
        return graph.position([code for code, _ in parts], [size for _, size in parts])

    def _terms(self, step: Step) -> StepTerms:
        terms = StepTerms(risk=step.risk)
        if step.decides:
            terms.choices = tuple(graph.index(size) for size in step.options.shape)
            self._known.update(
                zip(step.names, map(_Variable, step.options.domains.values(), terms.choices))
            )
            if step.weigh is not None:
                allowed, terms.failed = self._truth(step.weigh)
                terms.allowed = self._mask = allowed | terms.failed
        else:
            terms.draws = self._draws(step)
        if step.payoff is not None:
            cost, failed = self._number(step.payoff)
            terms.cost = -cost if step.maximise else cost
            if len(terms.draws) > 1:
                terms.failed = terms.failed | failed
            else:
                terms.cost = graph.select(assuming(self._mask, failed), NAN, terms.cost)
        if step.stop is not None:
            terms.stop, failed = self._truth(step.stop, call_for_stop)
            terms.failed, self._mask = terms.failed | failed, self._mask & ~terms.stop
        later = self._move(step, terms)
        terms.failed = terms.failed | (~terms.stop & later if step.stop else later)
        return terms

    def _move(self, step: Step, terms: StepTerms) -> Node:
        """Applies the discount and `then`, and gives where they fail."""
        failed = FALSE
        if step.discount is not None:
            terms.discount, failed = self._number(step.discount)
            failed = failed | ~((terms.discount >= 0) & (terms.discount < math.inf))
        places = [pair for move in step.moves for pair in zip(move.names, self._places(move))]
        for name, (code, fraction, clamped, outside) in places:
            domain, terms.moved[name] = self._spec.domain_of(name), code
            terms.clamped, failed = terms.clamped | clamped, failed | outside
            if fraction is not None and fraction.high > 0:
                side = graph.index(2)
                terms.corners.append(Draw((side,), graph.select(side > 0, fraction, 1 - fraction)))
                code = graph.lesser_of(domain.size - 1, code + side)
                self._mask = self._mask & terms.corners[-1].happens
            self._known[name] = _Variable(domain, code)
            self._doubtful -= {name}
        for axis in self._carrying.state.holding(step.writes).axes:
            codes = [self._code(name) for name in axis.names]
            sizes = [domain.size for domain in axis.domains]
            on_axis = graph.position(codes, sizes)
            if axis.members is not None:
                if math.prod(sizes) > _LARGEST_LOOKUP:
                    raise Uncompilable("`possible` over too many combinations")
                on_axis = graph.look_up(axis.lookup, on_axis)
                if len(terms.draws) > 1 and step.discount is None and step.stop is None:
                    terms.impossible |= on_axis < 0  # which leaves the outcomes free to separate
                else:
                    failed |= on_axis < 0
                on_axis = graph.greater_of(0, on_axis)
                terms.moved.update(zip(axis.names, codes))
            self._on_axis[axis.names] = on_axis, axis.size
        return failed

    def _code(self, name: str) -> Node:
        code = self._known[name].code
        assert code is not None
        return code

    # Functions: compiled if they can be, and otherwise tabulated by Python.

    def _values(self, function: AnyFunction) -> dict[str, Any]:
        return {name: self._known[name].value for name in function.reads if name in self._known}

    def _either(
        self,
        function: AnyFunction,
        compiled: Callable[[], _Result],
        tabulated: Callable[[Arguments], _Result],
    ) -> _Result:
        try:
            return compiled()
        except Uncompilable as reason:
            self.in_python.setdefault(self._place, {})[function.role] = str(reason)
            return tabulated(self._arguments(function))

    def _arguments(self, function: AnyFunction) -> Arguments:
        names = [name for name in function.reads if name in self._known]
        uncertain = any(self._known[name].code is None or name in self._doubtful for name in names)
        if uncertain or not isinstance(function, Function):
            raise Uncompilable("a function that stays in Python, on inputs that cannot be listed")
        variables: Mapping[str, Any] = {n: (self._known[n].domain, self._code(n)) for n in names}
        return Arguments.of(variables, self._mask)

    def _number(
        self, function: AnyFunction, listed: list[np.ndarray] | None = None
    ) -> tuple[Node, Node]:
        def compiled() -> tuple[Node, Node]:
            node, failed = traced_number(function, self._values(function), self._scope)
            return graph.to_float(node), failed

        def compute(batch: Batch) -> list[np.ndarray]:
            numbers = call_for_numbers(function, batch)
            (listed if listed is not None else []).append(numbers)
            return [numbers]

        def tabulated(arguments: Arguments) -> tuple[Node, Node]:
            column = float, -math.inf, math.inf
            return self.tables.add(arguments, self._step.label, compute, [column])[0], FALSE

        return self._either(function, compiled, tabulated)

    def _truth(
        self, function: AnyFunction, call: Callable[..., np.ndarray] = call_for_truth
    ) -> tuple[Node, Node]:
        def compiled() -> tuple[Node, Node]:
            node, failed = traced_number(function, self._values(function), self._scope)
            if node.kind == graph.BOOL:
                return node, failed
            if call is call_for_stop and node.kind == graph.FLOAT:
                failed |= (node > 0) & (node < 1)
            return ~graph.equal(node, 0), failed | ~graph.equal(node, node)

        def tabulated(arguments: Arguments) -> tuple[Node, Node]:
            def compute(batch: Batch) -> list[np.ndarray]:
                return [call(function, batch)]

            return self.tables.add(arguments, self._step.label, compute, [(bool, False, True)])[
                0
            ], FALSE

        return self._either(function, compiled, tabulated)

    def _places(self, move: Move) -> list[Place]:
        def compiled() -> list[Place]:
            values, names = self._values(move.function), move.names if move.grouped else None
            parts, failed = traced(move.function, values, self._scope, names)
            first, *others = map(locate, move.domains, parts)
            return [first._replace(failed=first.failed | failed), *others]

        def compute(batch: Batch) -> list[np.ndarray]:
            return [
                part
                for found in located_by(move, batch).values()
                for part in found
                if part is not None
            ]

        def tabulated(arguments: Arguments) -> list[Place]:
            columns: list[tuple[type, Any, Any]] = []
            for domain in move.domains:
                columns.append((graph.storage_type(graph.INT, 0, domain.size), 0, domain.size - 1))
                columns += [(float, 0.0, 1.0)] * domain.interpolates + [
                    (bool, False, True)
                ] * domain.clamps
            nodes = iter(self.tables.add(arguments, self._step.label, compute, columns))
            return [
                Place(
                    next(nodes),
                    next(nodes) if d.interpolates else None,
                    next(nodes) if d.clamps else FALSE,
                )
                for d in move.domains
            ]

        return self._either(move.function, compiled, tabulated)

    # Laws.

    def _draws(self, step: Step) -> list[Draw]:
        draws = []
        for source in step.sources:
            draws.append(self._draw(source))
            self._mask = self._mask & draws[-1].happens
        if step.weigh is None:
            return draws
        listed: list[np.ndarray] = []
        share, failed = self._number(step.weigh, listed)
        # `probability` joins the outcomes that it is the law of, or reads, and those before them.
        bare = [
            isinstance(source, Fixed) and source.probabilities is None for source in step.sources
        ]
        dependent = any(not set(step.names).isdisjoint(source.reads) for source in step.sources)
        joins = [
            is_bare or dependent or not set(source.names).isdisjoint(step.weigh.reads)
            for source, is_bare in zip(step.sources, bare)
        ]
        joined, others = (
            list(itertools.compress(draws, joins)),
            [d for d, j in zip(draws, joins) if not j],
        )
        self._mask = self._mask & (share > 0)
        tolerance = graph.constant(SUM_TOLERANCE)
        if step.weigh.role in self.in_python.get(self._place, ()):
            tolerance = self.tables.number(lambda: sum_tolerance(np.concatenate([[0.0], *listed])))
        factors = _factors(share, joined) if all(bare) and failed is FALSE else None
        if factors is not None:
            return _normalised(
                [(draw.indices, factor) for draw, factor in zip(joined, factors)], tolerance
            )
        weight = graph.select(failed | (share < -NEGATIVE_TOLERANCE), NAN, share)
        for draw in reversed(joined):
            weight = graph.select(draw.happens, weight * draw.weight * draw.scale, 0.0)
            weight = graph.select(draw.failed, NAN, weight)
        indices = tuple(index for draw in joined for index in draw.indices)
        return [*others, *_normalised([(indices, weight)], tolerance)]

    def _draw(self, source: Source) -> Draw:
        if isinstance(source, Fixed):
            index = graph.index(source.count)
            codes = [graph.look_up(part, index) for part in source.codes or ()] or [index]
            self._known.update(zip(source.names, map(_Variable, source.domains, codes)))
            certain = source.probabilities is None
            return Draw(
                (index,),
                graph.constant(1.0) if certain else graph.look_up(source.probabilities, index),
            )
        if not isinstance(source, Computed):
            raise Uncompilable("arrays")
        carried = [name for name in source.names if name in self._carrying.names[self._place + 1]]
        known = [self._known[name].domain for name in source.reads if name in self._known]
        if carried or (all(known) and math.prod(d.size for d in known if d) <= _FEW_LAWS):
            return self._listed_law(source, self._arguments(source.function), carried)
        return self._either(
            source.function,
            lambda: self._traced_law(source),
            lambda given: self._listed_law(source, given, []),
        )

    def _listed_law(self, source: Computed, arguments: Arguments, carried: Iterable[str]) -> Draw:
        table = LawTable(source, arguments, self._scope, self._step.label, self.tables)
        index = graph.index(table.weights.shape[1])
        for number, (name, domain) in enumerate(zip(source.names, table.domains)):
            self._known[name] = variable = _Variable(domain, table.at(table.codes[number], index))
            if name in carried:
                by_stage = self._carrying.by_stage.setdefault(
                    name, table.by_stage(number, self._spec.stages)
                )
                slots = table.slots(number, by_stage)
                count = graph.look_up([own.size for own in by_stage], self._t)
                variable.slot = graph.lesser_of(table.at(slots, index), count - 1), count
        return Draw((index,), table.at(table.weights, index))

    def _traced_law(self, source: Computed) -> Draw:
        index, keys, chosen, weight = traced_law(
            source.function, self._values(source.function), self._scope, source.names
        )
        if is_symbolic(tuple(keys)):
            self._known.update(
                zip(source.names, (_Variable(None, None, value) for value in chosen))
            )
        else:
            for name, domain, codes in zip(source.names, *encode(keys, source.names)):
                self._known[name] = _Variable(domain, graph.look_up(codes, index))
        weight = graph.select(weight < -NEGATIVE_TOLERANCE, NAN, weight)
        return _normalised([((index,), weight)], graph.constant(SUM_TOLERANCE))[0]


def _normalised(parts: Sequence[tuple[tuple[Node, ...], Node]], tolerance: Node) -> list[Draw]:
    """Independent draws, whose weights have a product that must sum to 1 over all of them."""
    totals = []
    for indices, weight in parts:
        for index in reversed(indices):
            weight = graph.total(index, TRUE, weight)
        totals.append(weight)
    wrong = ~(abs(functools.reduce(operator.mul, totals) - 1) <= tolerance)
    return [Draw(*part, graph.constant(1.0) / total, wrong) for part, total in zip(parts, totals)]


def _factors(share: Node, draws: Sequence[Draw]) -> list[Node] | None:
    """`share` as a product with a factor for each draw, if it is written as one."""
    factors, pending = [graph.constant(1.0)] * len(draws), [share]
    while pending and len(draws) > 1:
        node = pending.pop()
        read = [k for k, draw in enumerate(draws) if not node.free.isdisjoint(draw.indices)]
        if len(read) > 1 and node.op == "mul":
            pending += node.args
        elif len(read) > 1 or node.low < 0:
            return None
        else:
            factors[max(read, default=0)] *= node
    return factors if len(draws) > 1 else None
