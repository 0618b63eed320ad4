"""LLVM's assembly for one nest of loops.

A node that depends on the nest's `lane` is a vector, and any other a scalar. Each is computed in
the outermost loop that has its indices. Constants and addresses are read from an array of slots,
so that other parameters, or other sizes, give the same text and are not compiled again.
"""

from __future__ import annotations

import itertools
import math
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sdp._compiler import graph
from sdp._compiler.graph import BOOL, FLOAT, INT, STAGE, TIE, Buffer, Node
from sdp._compiler.planning import Nest, slope

_STORED = {"b1": "i8", "i1": "i8", "i2": "i16", "i4": "i32", "i8": "i64", "f8": "double"}
_BINARY = {"add": "add", "sub": "sub", "mul": "mul", "div": "div", "and": "and", "or": "or"}
_BINARY |= {"bitand": "and", "bitor": "or", "bitxor": "xor"}
_COMPARISONS = {"lt": ("slt", "olt"), "le": ("sle", "ole"), "eq": ("eq", "oeq")}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "ceil": "ceil", "rint": "rint", "sqrt": "sqrt"}
_LAZY = {"when", "load", "chosen", *graph.REDUCTIONS}
_HEAVY = {"call", "div", *graph.REDUCTIONS}


class Value(NamedTuple):
    name: str
    element: str  # its LLVM type, or that of one lane
    width: int  # 1 for a scalar

    @property
    def type(self) -> str:
        return _type(self.element, self.width)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"


class _Scope:
    """The body of a loop over `indices`, or of a branch if there are none."""

    def __init__(self, indices: Sequence[Node] = (), mask: Value | None = None) -> None:
        self.indices, self.mask = frozenset(indices), mask
        self.lines: list[str] = []
        self.values: dict[Any, Value] = {}


def emit(nest: Nest) -> tuple[str, list[Any]]:
    """The text of `run(slots, stage, first, stop)`, and the number or Buffer for each slot.

    It covers `first:stop` of the nest's outermost loop, and returns whether the alarm went off.
    """
    emitter = _Emitter(nest)
    return emitter.text(), list(emitter.slots.values())


def _type(element: str, width: int) -> str:
    return element if width == 1 else f"<{width} x {element}>"


def _element(node: Node) -> str:
    if node.kind != INT:
        return "i1" if node.kind == BOOL else "double"
    return "i32" if graph.storage_type(INT, node.low, node.high) is np.int32 else "i64"


def _literal(number: Any, element: str, width: int = 1) -> Value:
    text = f"0x{struct.pack('>d', number).hex()}" if element == "double" else str(int(number))
    vector = f"<{', '.join([f'{element} {text}'] * width)}>"
    return Value(text if width == 1 else vector, element, width)


class _Emitter:
    def __init__(self, nest: Nest) -> None:
        self._nest, self._lane = nest, nest.lane
        self._width = 1 if nest.lane is None else nest.lane.size
        self._scopes = [_Scope([STAGE])]
        self._names = itertools.count()
        self._declared: dict[str, None] = {}
        self._slopes: dict[Node, Any] = {}
        self.slots: dict[Any, Any] = {}

    def text(self) -> str:
        entry, nest = self._scopes[0], self._nest
        entry.values[STAGE] = self._new("trunc i64 %stage to i32", "i32")
        if self._lane is not None:
            numbers = ", ".join(f"i32 {lane}" for lane in range(self._width))
            entry.values[self._lane] = Value(f"<{numbers}>", "i32", self._width)
        shared, inner = nest.loops[: nest.shared], nest.loops[nest.shared :]

        def outermost(counter: Value, alarms: list[Value]) -> list[Value]:
            for node in reversed(shared):
                code = counter
                if node is not shared[0]:
                    size = self._number(node.size, "i64")
                    code = self._new(f"urem {counter}, {size.name}", "i64")
                    counter = self._new(f"udiv {counter}, {size.name}", "i64")
                self._scopes[-1].values[node] = self._cast(code, _element(node))
            return self._nested(inner, alarms, self._store)

        bounds = Value("%first", "i64", 1), Value("%stop", "i64", 1)
        (alarm,) = self._loop(shared, *bounds, [_literal(0, "i1")], outermost)
        result = self._cast(alarm, "i64")
        head = "define i64 @run(ptr noalias %slots, i64 %stage, i64 %first, i64 %stop) nounwind {"
        return "\n".join([*self._declared, head, *entry.lines, f"ret {result}", "}"])

    def _store(self, alarms: list[Value]) -> list[Value]:
        for buffer, place, node in self._nest.stores:
            value = self._value(node)
            if buffer is None:
                continue
            value = self._cast(value, _STORED[buffer.dtype.str[1:]])
            if self._lane not in place.free or self._slope(place) == (1, True):
                wide = self._wide(value) if self._lane in place.free else value
                self._line(f"store {wide}, {self._address(buffer, self._first(place))}, align 1")
            else:
                for lane, address in enumerate(self._addresses(buffer, place)):
                    self._line(f"store {self._part(value, lane)}, {address}")
        alarm = self._in_any_lane(self._value(self._nest.alarm))
        return [self._new(f"or {alarms[0]}, {alarm.name}", "i1")]

    # Text and structure.

    def _line(self, line: str) -> None:
        self._scopes[-1].lines.append(line)

    def _new(self, instruction: str, element: str, width: int = 1) -> Value:
        value = self._fresh(element, width)
        self._line(f"{value.name} = {instruction}")
        return value

    def _fresh(self, element: str, width: int) -> Value:
        return Value(f"%v{next(self._names)}", element, width)

    def _inside(self, scope: _Scope, body: Callable[[], list[Value]]) -> list[Value]:
        self._scopes.append(scope)
        results = body()
        self._scopes.pop()
        return results

    def _loop(
        self,
        indices: Sequence[Node],
        first: Value,
        stop: Value,
        start: list[Value],
        body: Callable[[Value, list[Value]], list[Value]],
        until: Callable[[list[Value]], Value] | None = None,
    ) -> list[Value]:
        """Carries values from `start` through one or more rounds of `body`."""
        label, scope, counter = f"L{next(self._names)}", _Scope(indices), self._fresh("i64", 1)
        carried = [self._fresh(value.element, value.width) for value in start]

        def one_round() -> list[Value]:
            results = body(counter, carried)
            following = self._new(f"add nsw {counter}, 1", "i64")
            done = self._new(f"icmp eq {following}, {stop.name}", "i1")
            if until is not None:
                done = self._new(f"or {done}, {until(results).name}", "i1")
            return [*results, following, done]

        *results, following, done = self._inside(scope, one_round)
        lines = [f"br label %{label}in", f"{label}in:", f"br label %{label}", f"{label}:"]
        for value, before, after in zip(
            [counter, *carried], [first, *start], [following, *results]
        ):
            sources = f"[{before.name}, %{label}in], [{after.name}, %{label}end]"
            lines.append(f"{value.name} = phi {value.type} {sources}")
        lines += [*scope.lines, f"br label %{label}end", f"{label}end:"]
        lines += [f"br {done}, label %{label}out, label %{label}", f"{label}out:"]
        self._scopes[-1].lines += lines
        return results

    def _nested(
        self,
        indices: Sequence[Node],
        start: list[Value],
        body: Callable[[list[Value]], list[Value]],
        backward: bool = False,
        until: Callable[[list[Value]], Value] | None = None,
    ) -> list[Value]:
        if not indices:
            return body(start)
        node, size = indices[0], self._number(indices[0].size, "i64")

        def one_round(counter: Value, carried: list[Value]) -> list[Value]:
            if backward:
                counter = self._new(f"sub {self._number(node.high, 'i64')}, {counter.name}", "i64")
            self._scopes[-1].values[node] = self._cast(counter, _element(node))
            return self._nested(indices[1:], carried, body, backward, until)

        return self._loop([node], _literal(0, "i64"), size, start, one_round, until)

    def _branch(
        self,
        condition: Value,
        yes: Callable[[], list[Value]],
        no: Callable[[], list[Value]],
    ) -> list[Value]:
        """Runs `yes` if the condition holds in any lane."""
        if condition.name == "1":
            return yes()
        taken, label = self._in_any_lane(condition), f"L{next(self._names)}"
        sides = {"yes": _Scope(mask=condition if condition.width > 1 else None), "no": _Scope()}
        results = [self._inside(scope, body) for scope, body in zip(sides.values(), (yes, no))]
        self._line(f"br {taken}, label %{label}yes, label %{label}no")
        for side, scope in sides.items():
            ending = [f"br label %{label}{side}end", f"{label}{side}end:", f"br label %{label}"]
            self._scopes[-1].lines += [f"{label}{side}:", *scope.lines, *ending]
        self._line(f"{label}:")
        return [
            self._new(f"phi {a.type} [{a.name}, %{label}yesend], [{b.name}, %{label}noend]", *a[1:])
            for a, b in zip(*results)
        ]

    def _at_entry(self, key: Any, make: Callable[[], Value]) -> Value:
        if key not in self._scopes[0].values:
            scopes, self._scopes = self._scopes, self._scopes[:1]
            scopes[0].values[key] = make()
            self._scopes = scopes
        return self._scopes[0].values[key]

    def _slot(self, key: Any, content: Any, element: str) -> Value:
        def read() -> Value:
            self.slots[key, element] = content
            slot = self._new(f"getelementptr i64, ptr %slots, i64 {len(self.slots) - 1}", "ptr")
            whole = "i64" if element == "i32" else element
            return self._cast(self._new(f"load {whole}, {slot}", whole), element)

        return self._at_entry((key, element), read)

    def _number(self, number: Any, element: str, width: int = 1) -> Value:
        if number in (0, 1, -1) or not math.isfinite(number):
            return _literal(number, element, width)
        number = float(number) if element == "double" else number
        scalar = self._slot(number, number, element)
        return scalar if width == 1 else self._at_entry(scalar, lambda: self._wide(scalar))

    # Single instructions.

    def _cast(self, value: Value, element: str) -> Value:
        if value.element == element:
            return value
        if "double" in (value.element, element):
            how = "sitofp" if element == "double" else "fptosi"
        else:
            wider = int(element[1:]) > int(value.element[1:])
            how = "trunc" if not wider else "zext" if value.element == "i1" else "sext"
        return self._new(f"{how} {value} to {_type(element, value.width)}", element, value.width)

    def _wide(self, value: Value) -> Value:
        width, element = self._width, value.element
        if value.width == width:
            return value
        one = self._new(f"insertelement {_type(element, width)} poison, {value}, i32 0", element)
        spread = f"{_type(element, width)} {one.name}, {_type(element, width)} poison"
        return self._new(f"shufflevector {spread}, <{width} x i32> zeroinitializer", element, width)

    def _part(self, value: Value, lane: int) -> Value:
        if value.width == 1:
            return value
        return self._new(f"extractelement {value}, i32 {lane}", value.element)

    def _joined(self, parts: list[Value]) -> Value:
        vector = Value("poison", parts[0].element, len(parts))
        for lane, part in enumerate(parts):
            vector = self._new(f"insertelement {vector}, {part}, i32 {lane}", *vector[1:])
        return vector

    def _lanes_are(self, mask: Value, test: str, bits: int) -> Value:
        packed = self._new(f"bitcast {mask} to i{mask.width}", f"i{mask.width}")
        return self._new(f"icmp {test} {packed}, {bits}", "i1")

    def _in_any_lane(self, mask: Value) -> Value:
        return mask if mask.width == 1 else self._lanes_are(mask, "ne", 0)

    def _select(self, condition: Value, yes: Value, no: Value) -> Value:
        return self._new(f"select {condition}, {yes}, {no}", yes.element, yes.width)

    def _intrinsic(self, name: str, *args: Value) -> Value:
        first = args[0]
        function = f"{first.type} @llvm.{name}.{f'v{first.width}' * (first.width > 1)}f64"
        self._declared[f"declare {function}({', '.join([first.type] * len(args))})"] = None
        return self._new(f"call {function}({', '.join(map(str, args))})", "double", first.width)

    # Nodes.

    def _home(self, node: Node) -> range:
        """The scopes in which `node` may stand: the loop that it needs, and branches in that."""
        scopes, depth = self._scopes, len(self._scopes) - 1
        while depth and scopes[depth].indices.isdisjoint(node.free):
            depth -= 1
        stop = depth + 1
        while stop < len(scopes) and not scopes[stop].indices:
            stop += 1
        return range(depth, stop)

    def _found(self, node: Node, key: Any) -> Value | None:
        for depth in self._home(node):
            if key in self._scopes[depth].values:
                return self._scopes[depth].values[key]
        return None

    def _once(self, node: Node, key: Any, make: Callable[[], Value]) -> Value:
        value = self._found(node, key)
        if value is None:
            scopes, self._scopes = self._scopes, self._scopes[: self._home(node).stop]
            value = self._scopes[-1].values[key] = make()
            self._scopes = scopes
        return value

    def _value(self, root: Node, element: str | None = None, width: int | None = None) -> Value:
        """`root`, as another type or in every lane if that is asked for."""
        if root.op == "constant":
            return self._number(root.detail, element or _element(root), width or 1)
        value = self._found(root, root)
        if value is None:
            # Without recursion, as an unrolled loop of the user's can be very deep.
            for node in graph.walk([root], lambda n: n.op not in _LAZY and not self._found(n, n)):
                if node.op != "constant":
                    value = self._once(node, node, lambda node=node: self._compute(node))  # type: ignore[misc]
        assert value is not None
        shape, found = (element or value.element, width or value.width), value

        def converted() -> Value:
            cast = self._cast(found, shape[0])
            return cast if shape[1] == cast.width else self._wide(cast)

        return value if value[1:] == shape else self._once(root, (root, shape), converted)

    def _compute(self, node: Node) -> Value:
        op, args, element = node.op, node.args, _element(node)
        width = self._width if self._lane in node.free else 1
        if op in _LAZY or op in ("call", "add_to", "select"):
            return getattr(self, f"_emit_{op}")(node, width)
        if op in ("float", "int"):
            return self._cast(self._value(args[0]), element)
        common = max(_element(arg) for arg in (args if op in _COMPARISONS else (node, *args)))
        left, *others = (self._value(arg, common, width) for arg in args)
        floats = common == "double"
        if op in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[op], left)
        if op == "not":
            return self._new(f"xor {left}, {_literal(1, 'i1', width).name}", "i1", width)
        if op in _BINARY:
            result = self._new(
                f"{'f' * floats}{_BINARY[op]} {left}, {others[0].name}", common, width
            )
            return self._cast(result, element)
        right = others[0]
        a, b = (right, left) if op == "min" else (left, right)
        test = f"{'fcmp' if floats else 'icmp'} {_COMPARISONS.get(op, _COMPARISONS['lt'])[floats]}"
        holds = self._new(f"{test} {a}, {b.name}", "i1", width)
        return (
            holds if op in _COMPARISONS else self._cast(self._select(holds, right, left), element)
        )

    def _emit_select(self, node: Node, width: int) -> Value:
        sides = (self._value(arg, _element(node), width) for arg in node.args[1:])
        return self._select(self._value(node.args[0]), *sides)

    def _emit_when(self, node: Node, width: int) -> Value:
        condition, otherwise = self._value(node.args[0]), self._value(node.args[2], "double", width)
        if condition.width > 1 and self._is_light(node.args[1]):
            return self._emit_select(node, width)

        def taken() -> list[Value]:
            value = self._value(node.args[1], "double", width)
            return [value if condition.width == 1 else self._select(condition, value, otherwise)]

        return self._branch(condition, taken, lambda: [otherwise])[0]

    def _is_light(self, root: Node) -> bool:
        """Whether computing `root` costs less than a branch round it would."""
        fresh = graph.walk([root], lambda node: self._found(node, node) is None)
        nodes = [node for node in itertools.islice(fresh, 40) if node.args]
        nodes = [node for node in nodes if self._found(node, node) is None]
        return len(nodes) < 10 and not any(node.op in _HEAVY for node in nodes)

    def _emit_sum(self, node: Node, width: int) -> Value:
        mask, term = node.args

        def one_round(carried: list[Value]) -> list[Value]:
            condition = self._value(mask)

            def added() -> list[Value]:
                if term.op == "mul":
                    factors = (self._value(arg, "double", width) for arg in term.args)
                    result = self._intrinsic("fmuladd", *factors, carried[0])
                else:
                    value = self._value(term, "double", width)
                    result = self._new(f"fadd {carried[0]}, {value.name}", "double", width)
                return [
                    result if condition.width == 1 else self._select(condition, result, *carried)
                ]

            return self._branch(condition, added, lambda: carried)

        return self._nested(node.detail, [_literal(0, "double", width)], one_round)[0]

    def _emit_any(self, node: Node, width: int) -> Value:
        def one_round(carried: list[Value]) -> list[Value]:
            holds = self._value(node.args[0], "i1", width)
            return [self._new(f"or {carried[0]}, {holds.name}", "i1", width)]

        def everywhere(found: list[Value]) -> Value:
            return found[0] if width == 1 else self._lanes_are(found[0], "eq", -1)

        return self._nested(node.detail, [_literal(0, "i1", width)], one_round, until=everywhere)[0]

    def _emit_best(self, node: Node, width: int) -> Value:
        """Going backward lets one pass give a tie to the first. A running sum catches any NaN."""
        mask, value = node.args
        infinity, option = _literal(math.inf, "double", width), graph.position(node.detail)

        def one_round(carried: list[Value]) -> list[Value]:
            condition = self._value(mask)

            def compared() -> list[Value]:
                least, pick, *check = carried
                total = self._value(value, "double", width)
                if condition.width > 1:
                    total = self._select(condition, total, infinity)
                tie = _literal(TIE, "double", width)
                bar = self._intrinsic("fmuladd", tie, self._intrinsic("fabs", least), least)
                ties = self._new(f"fcmp ole {total}, {bar.name}", "i1", width)
                less = self._new(f"fcmp olt {total}, {least.name}", "i1", width)
                return [
                    self._select(less, total, least),
                    self._select(ties, self._value(option, "double", width), pick),
                    *(self._new(f"fadd {part}, {total.name}", "double", width) for part in check),
                ]

            return self._branch(condition, compared, lambda: carried)

        none = _literal(-1, "double", width)
        start = [infinity, none, *[_literal(0, "double", width)] * value.nan]
        least, pick, *check = self._nested(node.detail, start, one_round, backward=True)
        finite = self._new(f"fcmp olt {least}, {infinity.name}", "i1", width)
        chosen = self._cast(self._select(finite, pick, none), "i32")
        self._scopes[-1].values["chosen", node] = chosen
        for part in check:
            spoilt = self._new(f"fcmp uno {part}, {part.name}", "i1", width)
            least = self._select(spoilt, part, least)
        return least

    def _emit_chosen(self, node: Node, width: int) -> Value:
        self._value(node.args[0])
        chosen = self._found(node, ("chosen", node.args[0]))
        assert chosen is not None
        return chosen

    def _emit_call(self, node: Node, width: int) -> Value:
        routine, args = node.detail, [self._value(arg, "double", width) for arg in node.args]
        function = self._slot(routine, routine.address, "ptr")
        if routine.data is None and width == 1:
            return self._new(f"call double {function.name}({', '.join(map(str, args))})", "double")
        spaces = [self._space(("lanes", k), "double", self._width) for k in range(len(args) + 1)]
        for arg, space in zip(args, spaces):
            self._line(f"store {arg}, {space}, align 8")
        if routine.data is None:
            self._call_in_active_lanes(function, spaces)
        else:
            fields = {"args": spaces, "count": [_literal(width, "i64")]}
            fields["steps"] = [_literal(8, "i64")] * len(spaces)
            arrays = [self._array(key, values) for key, values in fields.items()]
            arrays.append(self._slot((routine, "data"), routine.data, "ptr"))
            self._line(f"call void {function.name}({', '.join(map(str, arrays))})")
        return self._new(f"load {_type('double', width)}, {spaces[-1]}, align 8", "double", width)

    def _call_in_active_lanes(self, function: Value, spaces: list[Value]) -> None:
        # What is computed within a branch is used only in the lanes that took it.
        masks = [scope.mask for scope in self._scopes if scope.mask is not None]
        active = masks[-1] if masks else _literal(1, "i1", self._width)
        bits = self._new(f"bitcast {active} to i{self._width}", f"i{self._width}")
        bits = self._new(f"zext {bits} to i64", "i64")
        self._line(f"store {_literal(0, 'double', self._width)}, {spaces[-1]}, align 8")

        def one_lane(lane: Value, _: list[Value]) -> list[Value]:
            def called() -> list[Value]:
                *places, out = (
                    self._new(f"getelementptr double, {s}, {lane}", "ptr") for s in spaces
                )
                args = ", ".join(str(self._new(f"load double, {at}", "double")) for at in places)
                result = self._new(f"call double {function.name}({args})", "double")
                self._line(f"store {result}, {out}")
                return []

            bit = self._cast(self._new(f"lshr {bits}, {lane.name}", "i64"), "i1")
            return self._branch(bit, called, list)

        self._loop([STAGE], _literal(0, "i64"), _literal(self._width, "i64"), [], one_lane)

    def _space(self, key: Any, element: str, count: int) -> Value:
        # NumPy's loops take another path for arrays that touch, so each has room to spare.
        make = f"alloca {element}, i32 {count + 8}, align 32"
        if key not in self._scopes[0].values:
            self._scopes[0].values[key] = space = self._fresh("ptr", 1)
            self._scopes[0].lines.insert(0, f"{space.name} = {make}")
        return self._scopes[0].values[key]

    def _array(self, key: Any, values: list[Value]) -> Value:
        space = self._space(key, "i64", 0)
        for number, value in enumerate(values):
            place = self._new(f"getelementptr i64, {space}, i32 {number}", "ptr")
            self._line(f"store {value}, {place}")
        return space

    # Memory.

    def _slope(self, place: Node) -> Any:
        assert self._lane is not None
        return slope(place, self._lane, self._slopes)

    def _first(self, place: Node) -> Value:
        """The position in the first lane, as a scalar."""
        if self._lane is not None and self._lane in place.free:
            (place,) = graph.replaced([place], {self._lane: graph.constant(0)})
        return self._value(place, "i64")

    def _address(self, buffer: Buffer, place: Value, base: Value | None = None) -> Value:
        base = base or self._slot(buffer, buffer, "ptr")
        return self._new(f"getelementptr {_STORED[buffer.dtype.str[1:]]}, {base}, {place}", "ptr")

    def _addresses(self, buffer: Buffer, place: Node) -> list[Value]:
        step, exact = self._slope(place)
        if exact:
            stride = self._number(step, "i64")
            addresses = [self._address(buffer, self._first(place))]
            while len(addresses) < self._width:
                addresses.append(self._address(buffer, stride, addresses[-1]))
            return addresses
        places = self._value(place)
        return [self._address(buffer, self._part(places, lane)) for lane in range(self._width)]

    def _emit_load(self, node: Node, width: int) -> Value:
        buffer, (place,) = node.detail, node.args
        stored = _STORED[buffer.dtype.str[1:]]

        def side_by_side(first: Value) -> Value:
            address = self._address(buffer, first)
            return self._new(f"load {_type(stored, width)}, {address}, align 1", stored, width)

        def gathered() -> Value:
            addresses = self._addresses(buffer, place)
            return self._joined([self._new(f"load {stored}, {at}", stored) for at in addresses])

        step, exact = (1, True) if width == 1 else self._slope(place)
        if step != 1:
            value = gathered()
        elif exact:
            value = side_by_side(self._first(place))
        else:
            assert self._lane is not None
            places = self._value(place)
            first, lanes = self._part(places, 0), self._value(self._lane, places.element)
            row = self._new(f"add {self._wide(first)}, {lanes.name}", places.element, width)
            apart = self._in_any_lane(self._new(f"icmp ne {places}, {row.name}", "i1", width))
            (value,) = self._branch(apart, lambda: [gathered()], lambda: [side_by_side(first)])
        if node.kind == BOOL:
            return self._new(f"icmp ne {value}, zeroinitializer", "i1", width)
        return value if node.kind == FLOAT else self._cast(value, _element(node))

    def _emit_add_to(self, node: Node, width: int) -> Value:
        address = self._address(node.detail[0], self._value(node.args[0], "i64"))
        held, amount = self._new(f"load double, {address}", "double"), self._value(node.args[1])
        self._line(f"store {self._new(f'fadd {held}, {amount.name}', 'double')}, {address}")
        return _literal(0, "double")
