"""Python's operators, indexing and iteration, on values that may be symbols."""

from __future__ import annotations

import collections
import enum
import functools
import inspect
import operator
import types
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdp._compiler import graph
from sdp._compiler.graph import FALSE, FLOAT, TRUE, Buffer, Node
from sdp._functions import arithmetic, distributions
from sdp._functions.symbols import (
    BOOLS,
    EXACT,
    INTEGERS,
    NUMBERS,
    Entries,
    Local,
    Number,
    Pick,
    Row,
    Symbol,
    Uncompilable,
    all_of,
    any_of,
    as_number,
    boolean,
    cases_of,
    combined,
    described,
    either,
    is_number,
    is_symbolic,
    picked,
)

UNSET = object()
_SEQUENCES = (tuple, list, range, str, np.ndarray)
_VIEWS: tuple[type, ...] = type({}.keys()), type({}.values()), type({}.items())
_MAPPINGS = (dict, types.MappingProxyType, collections.OrderedDict, collections.Counter)
_PLAIN = {*NUMBERS, *_SEQUENCES, *_VIEWS, *_MAPPINGS, set, frozenset, slice, type(None)}
_INDEXERS = {"at": "_AtIndexer", "iat": "_iAtIndexer", "iloc": "_iLocIndexer", "loc": "_LocIndexer"}
_LONGEST_CHAIN = 64  # of comparisons, one for each item
_LARGEST_EXPONENT = 1100


class Raises(Exception):
    """Python raises on this path, at every point."""


class Unmergeable(Exception):
    """Two paths hold values that no one symbol can stand for."""


@dataclass(frozen=True, eq=False)
class Sometimes(Symbol):
    """A variable that only some paths have set."""

    condition: Node
    value: Any


@dataclass(frozen=True, eq=False)
class Method(Symbol):
    owner: Any
    name: str


@dataclass(eq=False)
class Stream(Symbol):
    """What can be looped over once. `item(k)` gives an item and where there is one, or None."""

    item: Callable[[int], tuple[Any, Node] | None]
    # A generator runs whole when its first item is asked for, so nothing may happen in between.
    runs_ahead: bool = False
    used: bool = False


def is_plain(value: Any) -> bool:
    """Whether operators on `value` are known to be pure."""
    if isinstance(value, Pick):
        return all(map(is_plain, value.items))
    if type(value) in _PLAIN or isinstance(value, Symbol | np.number | enum.Enum):
        return True
    named_tuple = isinstance(value, tuple) and hasattr(value, "_fields")
    return named_tuple or _is_pandas(value, "DataFrame", "Series", *_INDEXERS.values())


def _is_pandas(value: Any, *kinds: str) -> bool:
    return type(value).__name__ in kinds and type(value).__module__.partition(".")[0] == "pandas"


@dataclass
class Operations:
    """Runs operations on one path through a function.

    Attributes:
        stages: How many values `t` can have.
        path: The conditions that lead here.
        heap: The content of each `Local` on this path.
        failed: The points, on any path so far, that Python must decide about.
    """

    arrays: dict[int, tuple[np.ndarray, Buffer]]
    stages: int
    path: tuple[Node, ...] = ()
    heap: dict[Local, Any] = field(default_factory=dict)
    failed: Node = FALSE

    def fail(self, condition: Node) -> None:
        if condition is not FALSE:
            self.failed = self.failed | (all_of(self.path) & condition)

    def new_list(self, items: Any) -> Local:
        self.heap[made := Local()] = tuple(items)
        return made

    def change(self, target: Any, items: Any) -> None:
        if not isinstance(target, Local) or target.frozen:
            raise Uncompilable(f"a change to {described(target)} that is not surely its own")
        self.heap[target] = tuple(items)

    def by_cases(self, function: Callable[..., Any], *operands: Any, what: str) -> Any:
        """Has Python itself work out a pure function, for each case of the operands."""
        operands = tuple(map(self._opened, operands))
        if not any(map(is_symbolic, operands)):
            try:
                with np.errstate(all="ignore"):
                    return function(*operands)
            except Exception:
                raise Raises from None
        cases = combined(operands, function)
        if cases is None:
            raise Uncompilable(what)
        return self.pick(cases.code, cases.items)

    def _opened(self, value: Any) -> Any:
        if not isinstance(value, Local):
            return value
        items = tuple(map(self._opened, self.heap[value]))
        return (
            (combined(items, lambda *parts: list(parts)) or value)
            if is_symbolic(items)
            else list(items)
        )

    def pick(self, code: Node, items: Sequence[Any]) -> Any:
        if len(items) > 16 * _LONGEST_CHAIN or not any(map(is_symbolic, items)):
            value, failed = picked(code, items)
            self.fail(failed)
            return value
        value = items[-1]
        for number in reversed(range(len(items) - 1)):
            value = self.choose(graph.equal(code, number), items[number], value)
        return value

    def choose(self, condition: Node, yes: Any, no: Any) -> Any:
        try:
            return self.merged(condition, yes, no, (self.heap, self.heap), self.heap)
        except Unmergeable:
            raise Uncompilable(f"what may be {described(yes)} or {described(no)}") from None

    def merged(self, condition: Node, yes: Any, no: Any, heaps: Any, heap: dict[Local, Any]) -> Any:
        """One value for two paths, whose lists are in `heaps`. A list for both goes in `heap`."""
        if yes is no or condition is TRUE:
            return yes
        if condition is FALSE:
            return no
        merge = functools.partial(self.merged, condition, heaps=heaps, heap=heap)
        if any(side is UNSET or isinstance(side, Sometimes) for side in (yes, no)):
            (a_is_set, a), (b_is_set, b) = map(_where_set, (yes, no))
            value = b if a is UNSET else a if b is UNSET else merge(a, b)
            return Sometimes(graph.select(condition, a_is_set, b_is_set), value)
        if is_number(yes) and is_number(no):
            same = not is_symbolic((yes, no)) and type(yes) is type(no) and repr(yes) == repr(no)
            return yes if same else either(condition, as_number(yes), as_number(no))
        if type(yes) is type(no) is tuple and len(yes) == len(no):
            return tuple(map(merge, yes, no))
        if isinstance(yes, Local) and isinstance(no, Local):
            if len(heaps[0][yes]) != len(heaps[1][no]):
                raise Unmergeable
            heap[both := Local()] = merge(heaps[0][yes], heaps[1][no])
            yes.frozen = no.frozen = both.frozen = True
            return both
        if {type(yes), type(no)} in ({Entries}, {Entries, dict}):
            sides = (yes, condition), (no, ~condition)
            return Entries(
                tuple((k, v, there & on) for d, on in sides for k, v, there in pairs_of(d))
            )
        first, second = cases_of(yes), cases_of(no)
        if first is None or second is None or not is_plain(yes) or not is_plain(no):
            raise Unmergeable
        code = graph.select(condition, first.code, second.code + len(first.items))
        return Pick(code, [*first.items, *second.items])

    def truth(self, value: Any) -> Node:
        if isinstance(value, Number):
            return arithmetic.is_true(value)
        if isinstance(value, Local) or type(value) is tuple:
            return graph.constant(bool(self.items(value)))
        if not is_plain(value):
            raise Uncompilable(f"the truth of {described(value)}")
        return as_number(self.by_cases(bool, value, what=f"the truth of {described(value)}")).node

    def binary(self, function: Any, left: Any, right: Any, in_place: bool = False) -> Any:
        what = f"{function.__name__} on {described(left)} and {described(right)}"
        if in_place and not is_number(left) and type(left) not in (tuple, str):
            if not isinstance(left, Local) or function is not operator.add:
                raise Uncompilable(f"a change to {described(left)}")
            self.change(left, [*self.heap[left], *self.items(right)])
            return left
        if is_number(left) and is_number(right) and is_symbolic((left, right)):
            try:
                return arithmetic.binary(function, as_number(left), as_number(right), self.fail)
            except Uncompilable as reason:
                what = reason.args[0]
        kinds = {list if isinstance(side, Local) else type(side) for side in (left, right)}
        if kinds in ({tuple}, {list}) and function is operator.add:
            joined = (*self.items(left), *self.items(right))
            return joined if kinds == {tuple} else self.new_list(joined)
        if (
            kinds == {tuple}
            and function in (operator.eq, operator.ne)
            and is_symbolic((left, right))
        ):
            pairs = zip(left, right) if len(left) == len(right) else [(0, 1)]
            same = all_of(self._equals(*pair) for pair in pairs)
            return boolean(same if function is operator.eq else ~same)
        if isinstance(left, Local) and function is operator.mul and type(right) is int:
            return self.new_list(self.heap[left] * min(right, 2**16))
        if function not in (operator.eq, operator.ne) and not (is_plain(left) and is_plain(right)):
            raise Uncompilable(what)
        if is_symbolic((left, right)) and _may_be_huge(function, left, right):
            raise Uncompilable(what)
        return self.by_cases(function, left, right, what=what)

    def _equals(self, left: Any, right: Any) -> Node:
        """As containers compare their items. For them, one NaN is equal to itself."""
        for side in (left, right):
            if is_number(side) and (node := as_number(side).node).nan:
                self.fail(~graph.equal(node, node))
        return self.truth(self.binary(operator.eq, left, right))

    def unary(self, function: Any, value: Any) -> Any:
        if isinstance(value, Number):
            return arithmetic.unary(function, value, self.fail)
        if not is_plain(value):
            raise Uncompilable(f"{function.__name__} on {described(value)}")
        return self.by_cases(function, value, what=f"{function.__name__} on {described(value)}")

    def contains(self, container: Any, item: Any) -> Any:
        if type(container) is range and isinstance(item, Number) and item.node.kind != FLOAT:
            ends = as_number(container.start).node, as_number(container.stop).node
            offset, step = graph.to_int(item.node) - ends[0], container.step
            on_step = graph.equal(graph.remainder(offset, abs(step)), 0)
            return boolean(on_step & (offset / step >= 0) & (offset / step < len(container)))
        listed = isinstance(container, Local) or type(container) in (tuple, list, set, frozenset)
        if listed and is_symbolic((container, item)):
            items = self.items(container)
            hashable = is_number(item) or type(container) not in (set, frozenset)
            if len(items) <= _LONGEST_CHAIN and hashable:
                return boolean(any_of(self._equals(item, other) for other in items))
        if not is_plain(container):
            raise Uncompilable(f"`in` on {described(container)}")
        return self.by_cases(
            operator.contains, container, item, what=f"`in` on {described(container)}"
        )

    def identical(self, left: Any, right: Any) -> Any:
        def single(value: Any) -> bool:
            unique = isinstance(value, bool | enum.Enum | type | types.BuiltinFunctionType)
            return value is None or unique

        if not (single(left) or single(right)):
            raise Uncompilable("`is`, other than with None")
        for one, other in ((left, right), (right, left)):
            if other is None and is_symbolic(one) and not isinstance(one, Pick):
                return False
        return self.by_cases(operator.is_, left, right, what="`is` on a number")

    def _place(self, key: Any, size: int, kinds: frozenset[type]) -> Node:
        """A position in a sequence, which may count from the end."""
        number = as_number(key)
        if not number.types <= kinds:
            raise Uncompilable("an index that may not be an integer")
        node = graph.to_int(number.node)
        self.fail((node < -size) | (node >= size))
        return graph.clip(graph.select(node < 0, node + size, node), 0, size - 1)

    def getitem(self, owner: Any, key: Any) -> Any:
        if isinstance(owner, Entries):
            return self._look_up(owner, key)
        if isinstance(owner, Local) or type(owner) in (tuple, list, range):
            items = self.heap[owner] if isinstance(owner, Local) else owner
            if isinstance(key, Number) and 0 < len(items) <= 2**22:
                return self.pick(self._place(key, len(items), INTEGERS | {bool}), items)
            if not is_symbolic(key):
                found = self.by_cases(lambda key: items[key], key, what="")
                fresh = isinstance(key, slice) and type(owner) not in (tuple, range)
                return self.new_list(found) if fresh else found
        if isinstance(owner, Row) or (type(owner) is np.ndarray and is_symbolic(key)):
            row = owner if isinstance(owner, Row) else Row(owner, ())
            keys, shape = key if type(key) is tuple else (key,), row.array.shape[len(row.codes) :]
            usable = row.array.size and row.array.dtype.type in NUMBERS and len(keys) <= len(shape)
            if usable and all(is_number(k) and not as_number(k).types & BOOLS for k in keys):
                codes = (self._place(k, size, INTEGERS) for k, size in zip(keys, shape))
                return self._element(Row(row.array, (*row.codes, *codes)))
        if not is_plain(owner):
            raise Uncompilable(f"indexing {described(owner)}")
        what = f"indexing {described(owner)} by {described(key)} with too many cases"
        return self.by_cases(operator.getitem, owner, key, what=what)

    def _element(self, row: Row) -> Row | Number:
        array = row.array
        if len(row.codes) < array.ndim:
            return row
        if id(array) not in self.arrays:
            self.arrays[id(array)] = array, Buffer.holding(array)
        node = graph.load(self.arrays[id(array)][1], graph.position(row.codes, array.shape))
        if node.kind == graph.INT and max(-node.low, node.high) > EXACT:
            raise Uncompilable("an integer above 2**52")
        return Number(node, frozenset([array.dtype.type]))

    def _look_up(self, entries: Entries, key: Any) -> Any:
        value, found = UNSET, FALSE
        for other, item, present in entries.pairs:
            matches = present & self._equals(key, other)
            value = item if value is UNSET else self.choose(matches, item, value)
            found = found | matches
        self.fail(~found)
        return value

    def setitem(self, owner: Any, key: Any, value: Any) -> None:
        if not isinstance(owner, Local) or not is_number(key) or not self.heap[owner]:
            raise Uncompilable(f"setting an item of {described(owner)}")
        items = self.heap[owner]
        place = self._place(key, len(items), INTEGERS | {bool})
        self.change(
            owner, [self.choose(graph.equal(place, k), value, x) for k, x in enumerate(items)]
        )

    def attribute(self, owner: Any, name: str) -> Any:
        if isinstance(owner, Pick):
            values = [self.attribute(item, name) for item in owner.items]
            methods = all(isinstance(value, Method) for value in values)
            return Method(owner, name) if methods else self.pick(owner.code, values)
        if isinstance(owner, types.ModuleType) and name in vars(owner):
            return vars(owner)[name]
        if type(owner) is np.ndarray and name in ("shape", "size", "ndim", "T"):
            return getattr(owner, name)
        if isinstance(owner, enum.Enum) and name in ("name", "value"):
            return getattr(owner, name)
        if _is_pandas(owner, "DataFrame", "Series"):
            if inspect.isfunction(getattr(type(owner), name, None)):
                return Method(owner, name)
            if name in (*_INDEXERS, "shape", "size", "values") or not hasattr(type(owner), name):
                return self.by_cases(lambda: getattr(owner, name), what="")
        asks = distributions.is_question(owner, name)
        if asks or isinstance(owner, Symbol) or type(owner) in _PLAIN:
            return Method(owner, name)
        found = inspect.getattr_static(owner, name, UNSET)
        stored = isinstance(found, types.MemberDescriptorType) or name in getattr(
            owner, "_fields", ()
        )
        ordinary = not isinstance(type(owner).__getattribute__, types.FunctionType)
        if (
            ordinary
            and found is not UNSET
            and (stored or not hasattr(found, "__get__") or inspect.isfunction(found))
        ):
            return self.by_cases(lambda: getattr(owner, name), what="")
        raise Uncompilable(f"the attribute {name} of {described(owner)}")

    def stream(self, value: Any) -> Stream:
        """What a `for` over `value` sees."""
        if isinstance(value, Stream):
            if value.used:
                raise Uncompilable("an iterator more than once")
            value.used = True
            return Stream(value.item, value.runs_ahead)
        fixed = None if isinstance(value, Local) else self.items(value)

        def item(number: int) -> tuple[Any, Node] | None:
            items = self.heap[value] if fixed is None else fixed
            return (items[number], TRUE) if number < len(items) else None

        return Stream(item)

    def items(self, value: Any) -> Sequence[Any]:
        """The items of something that has the same number at every point."""
        if isinstance(value, Local):
            return self.heap[value]
        if isinstance(value, Row):
            return [self.getitem(value, k) for k in range(value.array.shape[len(value.codes)])]
        if isinstance(value, Pick) and is_plain(value):
            rows = [self.items(item) for item in value.items]
            if len(set(map(len, rows))) == 1:
                return [self.pick(value.code, column) for column in zip(*rows)]
        if isinstance(value, Stream):
            guarded = self.guarded_items(value)
            if all(there is TRUE for _, there in guarded):
                return [item for item, _ in guarded]
            raise Uncompilable("a sequence whose length varies")
        if isinstance(value, Symbol) or not is_plain(value) or not hasattr(value, "__len__"):
            raise Uncompilable(f"a loop over {described(value)}")
        if getattr(value, "ndim", 1) == 0:
            raise Raises
        return value if isinstance(value, _SEQUENCES) else list(value)  # type: ignore[return-value]

    def guarded_items(self, value: Any) -> list[tuple[Any, Node]]:
        """Each item, with where it is present."""
        item, found = self.stream(value).item, list[tuple[Any, Node]]()
        while (following := item(len(found))) is not None:
            found.append(following)
            if len(found) > 4096:
                raise Uncompilable("a very long loop")
        return found


def pairs_of(mapping: Any) -> tuple[tuple[Any, Any, Node], ...]:
    if isinstance(mapping, Entries):
        return mapping.pairs
    return tuple((key, value, TRUE) for key, value in mapping.items())


def _where_set(value: Any) -> tuple[Node, Any]:
    if isinstance(value, Sometimes):
        return value.condition, value.value
    return FALSE if value is UNSET else TRUE, value


def _may_be_huge(function: Any, left: Any, right: Any) -> bool:
    """Whether Python could take for ever over a case that no point has."""
    if function in (operator.pow, operator.lshift):
        return not is_number(right) or as_number(right).reach > _LARGEST_EXPONENT
    return function is operator.mul and not (is_number(left) and is_number(right))
