"""Running a function's bytecode on symbols, to turn it into an expression.

Both sides of a branch are followed, and joined again where they meet. Loops are written out. Only
the instructions, types and functions named in this package are understood, and anything else
raises `Uncompilable`. Globals and closures are read as they are now, so nothing goes stale.
"""

from __future__ import annotations

import builtins
import dis
import functools
import inspect
import linecache
import operator
import os
import sys
import types
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sdp._compiler.graph import FALSE, TRUE, Node
from sdp._functions.library import call_library, is_library
from sdp._functions.operations import (
    UNSET,
    Operations,
    Raises,
    Sometimes,
    Stream,
    Unmergeable,
    pairs_of,
)
from sdp._functions.symbols import (
    Entries,
    Local,
    Symbol,
    Uncompilable,
    all_of,
    boolean,
    is_symbolic,
)
from sdp._space.batch import Scope

_NEWEST_PYTHON = (3, 14)  # an instruction may keep its name and change its meaning
_MOST_INSTRUCTIONS, _MOST_PATHS, _DEEPEST_CALL = 60_000, 64, 24
_NULL = object()
_OPERATORS = {
    **{"+": "add", "-": "sub", "*": "mul", "/": "truediv", "//": "floordiv", "%": "mod"},
    **{"**": "pow", "&": "and_", "|": "or_", "^": "xor", "<<": "lshift", ">>": "rshift"},
    **{"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne", "@": "matmul"},
}
_UNARY = {"UNARY_NEGATIVE": operator.neg, "UNARY_POSITIVE": operator.pos}
_UNARY["UNARY_INVERT"] = operator.invert
_IDLE = {"NOP", "RESUME", "PRECALL", "EXTENDED_ARG", "COPY_FREE_VARS", "NOT_TAKEN"}
_CONSTRUCTS = {
    "PUSH_EXC_INFO": "try or with",
    "STORE_GLOBAL": "a change to a global",
    "STORE_ATTR": "a change to an attribute",
    "IMPORT_NAME": "import",
    **dict.fromkeys(["FORMAT_VALUE", "FORMAT_SIMPLE", "CONVERT_VALUE"], "an f-string"),
}


def trace(
    function: Any, args: Sequence[Any], keywords: dict[str, Any], scope: Scope
) -> tuple[Any, Operations]:
    """What `function` returns, and the record that says at which points Python must decide."""
    if sys.version_info[:2] > _NEWEST_PYTHON or sys.implementation.name != "cpython":
        raise Uncompilable("a version of Python that this release of sdp does not know")
    tracer = _Tracer(scope.memo.setdefault("arrays", {}), scope.stages + 1)
    try:
        result = tracer.call(function, args, keywords)
    except Raises:
        raise Uncompilable("something that always raises") from None
    return result, tracer


@dataclass(frozen=True, eq=False)
class _Closure(Symbol):
    """A function that the traced one has made."""

    function: types.FunctionType  # with empty cells
    cells: tuple[Any, ...] = ()


@dataclass(frozen=True)
class _Cursor(Symbol):
    stream: Stream
    position: int = 0


@dataclass(frozen=True, eq=False)
class _Captured:
    """The cell of a function that was made outside the trace."""

    value: Any


@dataclass
class _State:
    path: tuple[Node, ...]
    heap: dict[Local, Any]
    names: dict[str, Any]
    stack: list[Any]

    def given(self, condition: Node) -> _State:
        path = self.path if condition is TRUE else (*self.path, condition)
        return _State(path, dict(self.heap), dict(self.names), list(self.stack))


class _Listing:
    """A function's instructions, with jumps by their number."""

    def __init__(self, code: types.CodeType) -> None:
        self.instructions = listed = list(dis.get_instructions(code))
        numbers = {instruction.offset: k for k, instruction in enumerate(listed)}
        self.targets = {
            k: numbers[i.argval] for k, i in enumerate(listed) if i.opcode in dis.hasjrel
        }
        # From these, a straight line leads to `raise`, so what they compute does not matter.
        self.doomed: set[int] = set()
        for k in reversed(range(len(listed))):
            straight = k not in self.targets and not listed[k].opname.startswith("RETURN")
            if listed[k].opname == "RAISE_VARARGS" or (straight and k + 1 in self.doomed):
                self.doomed.add(k)

    def turn(self, number: int, target: int) -> float:
        """A path that jumps back waits until the others have finished that round of the loop."""
        if target > number:
            return target
        return 0.5 + max(k for k, head in self.targets.items() if target <= head <= number <= k)


_listing = functools.lru_cache(maxsize=1024)(_Listing)


class _Tracer(Operations):
    executed = depth = 0

    def call(self, function: Any, args: Sequence[Any], keywords: dict[str, Any]) -> Any:
        if isinstance(function, functools.partial):
            return self.call(function.func, [*function.args, *args], function.keywords | keywords)
        if isinstance(function, types.MethodType):
            return self.call(function.__func__, [function.__self__, *args], keywords)
        # Numba's and the cache's wrappers do not change what a function means.
        if type(function).__name__ in ("CPUDispatcher", "_lru_cache_wrapper"):
            function = function.__wrapped__
        if not isinstance(function, types.FunctionType | _Closure) or is_library(function):
            return call_library(self, function, args, keywords)
        try:
            return self._call_python(function, args, keywords)
        except Uncompilable:
            if self.depth and _is_installed(function) and isinstance(function, types.FunctionType):
                raise Uncompilable(f"a call of {function.__name__}") from None
            raise

    def _call_python(self, given: Any, args: Sequence[Any], keywords: dict[str, Any]) -> Any:
        function = given.function if isinstance(given, _Closure) else given
        code = function.__code__
        if self.depth > _DEEPEST_CALL:
            raise Uncompilable("recursion")
        names = _bound(function, args, keywords)
        real = [_Captured(_content(cell)) for cell in function.__closure__ or ()]
        names.update(zip(code.co_freevars, given.cells if isinstance(given, _Closure) else real))
        if not code.co_flags & inspect.CO_GENERATOR:
            return _Frame(self, function, names).result()

        @functools.cache
        def yielded() -> list[tuple[Any, Node]]:
            before, frame = dict(self.heap), _Frame(self, function, names)
            frame.result()
            if any(self.heap[local] is not content for local, content in before.items()):
                raise Uncompilable("a generator that changes a list")
            return frame.yielded

        return Stream(lambda k: yielded()[k] if k < len(yielded()) else None, runs_ahead=True)

    def stream(self, value: Any) -> Stream:
        if isinstance(value, _Cursor):  # as a comprehension is handed its first iterable
            value = value.stream if value.position == 0 else None
        return super().stream(value)

    def joined(self, states: list[_State]) -> list[_State]:
        """As few states as can stand for these."""
        kept: list[_State] = []
        for state in sorted(states, key=lambda state: -len(state.path)):
            for number, other in enumerate(kept):
                try:
                    kept[number] = self._join(state, other)
                    break
                except Unmergeable:
                    continue
            else:
                kept.append(state)
        if len(kept) > _MOST_PATHS:
            raise Uncompilable("a list whose length varies in too many ways")
        return kept

    def _join(self, yes: _State, no: _State) -> _State:
        pairs = enumerate(zip(yes.path, no.path))
        shared = next((k for k, (a, b) in pairs if a is not b), min(len(yes.path), len(no.path)))
        condition, heap = all_of(yes.path[shared:]), yes.heap | no.heap
        taken = condition | all_of(no.path[shared:])

        def merge(a: Any, b: Any) -> Any:
            if isinstance(a, _Cursor) and a == b:
                return a
            return self.merged(condition, a, b, (yes.heap, no.heap), heap)

        stack = list(map(merge, yes.stack, no.stack))
        for local in yes.heap.keys() & no.heap.keys():
            if len(yes.heap[local]) != len(no.heap[local]):
                raise Unmergeable
            heap[local] = merge(yes.heap[local], no.heap[local])
        names = {
            n: merge(yes.names.get(n, UNSET), no.names.get(n, UNSET)) for n in yes.names | no.names
        }
        return _State((*yes.path[:shared], *[taken] * (taken is not TRUE)), heap, names, stack)


class _Frame:
    """One call. The path that is least far on runs next, so that paths meet where they can."""

    def __init__(
        self, tracer: _Tracer, function: types.FunctionType, names: dict[str, Any]
    ) -> None:
        self._run, self._function, self._listing = tracer, function, _listing(function.__code__)
        self._entry = tracer.path
        self._waiting: dict[tuple[float, int], list[_State]] = defaultdict(list)
        self._waiting[0, 0].append(_State(tracer.path, dict(tracer.heap), names, []))
        self._returned: list[_State] = []
        self._keywords: tuple[str, ...] = ()
        self.yielded: list[tuple[Any, Node]] = []

    def result(self) -> Any:
        run = self._run
        run.depth += 1
        try:
            while self._waiting:
                key = min(self._waiting)
                states = self._at_line(key[1], run.joined, self._waiting.pop(key))
                if len(states) == 1 and not self._waiting and not self._returned:
                    states[0].path = self._entry
                for state in states:
                    self._advance(state, key[1])
        finally:
            run.depth -= 1
        ends, run.path = run.joined(self._returned), self._entry
        if not ends:
            raise Raises
        if len(ends) > 1:
            raise Uncompilable("results of different kinds or lengths")
        run.heap = ends[0].heap
        return ends[0].stack[0]

    def _at_line(self, number: int, work: Any, *args: Any) -> Any:
        try:
            return work(*args)
        except Uncompilable as reason:
            positions, file = (
                self._listing.instructions[number].positions,
                self._function.__code__.co_filename,
            )
            if not reason.place and positions and positions.lineno:
                text = linecache.getline(file, positions.lineno).strip()
                reason.place = f", at line {positions.lineno} of {os.path.basename(file)}"
                reason.place += f": {text}" if text else ""
            raise

    def _advance(self, state: _State, number: int) -> None:
        """Runs one path as far as the next jump, or the next place that one leads to."""
        self._state, run, instructions = state, self._run, self._listing.instructions
        run.path, run.heap = state.path, state.heap
        try:
            while not self._at_line(number, self._execute, number):
                number += 1
                if instructions[number].is_jump_target:
                    self._go(number - 1, number)
                    return
        except Raises:
            run.path = state.path
            run.fail(TRUE)

    def _go(self, number: int, target: int, condition: Node = TRUE, *pushed: Any) -> None:
        if condition is not FALSE:
            state = replace(self._state, heap=self._run.heap).given(condition)
            state.stack += pushed
            self._waiting[self._listing.turn(number, target), target].append(state)

    def _pop(self, count: int) -> list[Any]:
        stack = self._state.stack
        taken, stack[len(stack) - count :] = stack[len(stack) - count :], []
        return taken

    def _execute(self, number: int) -> bool:
        """Whether the path has been handed on, or has ended."""
        instruction, run, stack = self._listing.instructions[number], self._run, self._state.stack
        name = instruction.opname
        run.executed += 1
        if run.executed > _MOST_INSTRUCTIONS:
            raise Uncompilable("a loop too long to write out")
        if number in self._listing.doomed:
            raise Raises
        if name in ("RETURN_VALUE", "RETURN_CONST"):
            value = stack.pop() if name == "RETURN_VALUE" else instruction.argval
            self._returned.append(_State(run.path, run.heap, {}, [value]))
        elif name == "FOR_ITER":
            self._next_item(number)
        elif number in self._listing.targets and "JUMP" in name:
            self._jump(number, name)
        else:
            if name == "CALL_INTRINSIC_1":
                name = instruction.argrepr.removeprefix("INTRINSIC_")
            if name not in _IDLE:
                stack.extend(self._results(name, instruction))
            return False
        return True

    def _jump(self, number: int, name: str) -> None:
        run, target, taken, kept = self._run, self._listing.targets[number], TRUE, []
        if "_IF_" in name:
            value = self._state.stack.pop()
            taken = run.truth(run.identical(value, None) if name.endswith("NONE") else value)
            taken = ~taken if "_FALSE" in name or "NOT_NONE" in name else taken
            kept = [value] * name.endswith("OR_POP")
        self._go(number, target, taken, *kept)
        self._go(number, number + 1, ~taken)

    def _next_item(self, number: int) -> None:
        cursor = self._state.stack.pop()
        if cursor.stream.runs_ahead:
            raise Uncompilable("a for loop over a generator")
        value, there = cursor.stream.item(cursor.position) or (None, FALSE)
        self._go(number, number + 1, there, _Cursor(cursor.stream, cursor.position + 1), value)
        # From Python 3.12, the instructions after the loop take two items off the stack.
        self._go(
            number,
            self._listing.targets[number],
            ~there,
            *[None] * 2 * (sys.version_info >= (3, 12)),
        )

    def _results(self, name: str, instruction: dis.Instruction) -> Sequence[Any]:
        """What an instruction that does not jump puts on the stack."""
        run, stack, count, value = (
            self._run,
            self._state.stack,
            instruction.arg or 0,
            instruction.argval,
        )
        if "_FAST" in name or name.endswith(("_DEREF", "_CELL", "_CLOSURE", "LOAD_GLOBAL")):
            return self._variable(name, instruction)
        if name.startswith(("BUILD_", "LIST_", "UNPACK_")) or name == "MAP_ADD":
            return self._container(name, count)
        if name in ("CALL", "CALL_KW", "CALL_FUNCTION_EX", "KW_NAMES") or "FUNCTION" in name:
            return self._calling(name, count)
        match name:
            case "LOAD_CONST" | "LOAD_SMALL_INT":
                return [value]
            case "LOAD_COMMON_CONSTANT":
                return [(AssertionError, NotImplementedError, tuple, all, any)[count]]
            case "PUSH_NULL" | "RETURN_GENERATOR":
                return [_NULL]
            case "POP_TOP" | "POP_ITER" | "END_FOR":
                self._pop(-dis.stack_effect(instruction.opcode))
                return []
            case "COPY":
                return [stack[-count]]
            case "SWAP":
                stack[-1], stack[-count] = stack[-count], stack[-1]
                return []
            case "LOAD_ATTR" | "LOAD_METHOD":
                found = run.attribute(stack.pop(), value)
                return [found, _NULL][: 1 + dis.stack_effect(instruction.opcode, count)]
            case "BINARY_OP" if instruction.argrepr != "[]":
                symbol = instruction.argrepr.removesuffix("=")
                function = getattr(operator, _OPERATORS[symbol])
                left, right = self._pop(2)
                return [run.binary(function, left, right, in_place=symbol != instruction.argrepr)]
            case "BINARY_OP" | "BINARY_SUBSCR":
                return [run.getitem(*self._pop(2))]
            case "BINARY_SLICE":
                owner, *ends = self._pop(3)
                return [run.getitem(owner, slice(*ends))]
            case "STORE_SUBSCR":
                item, owner, key = self._pop(3)
                run.setitem(owner, key, item)
                return []
            case "COMPARE_OP":
                result = run.binary(getattr(operator, _OPERATORS[value]), *self._pop(2))
                return [boolean(run.truth(result)) if "bool" in instruction.argrepr else result]
            case "CONTAINS_OP" | "IS_OP":
                left, right = self._pop(2)
                found = run.identical(left, right) if name == "IS_OP" else run.contains(right, left)
                return [boolean(~run.truth(found)) if count else found]
            case "UNARY_NOT" | "TO_BOOL":
                truth = run.truth(stack.pop())
                return [boolean(truth if name == "TO_BOOL" else ~truth)]
            case "UNARY_NEGATIVE" | "UNARY_POSITIVE" | "UNARY_INVERT":
                return [run.unary(_UNARY[name], stack.pop())]
            case "GET_ITER":
                return [_Cursor(run.stream(stack.pop()))]
            case "YIELD_VALUE":
                self.yielded.append((stack.pop(), all_of(run.path[len(self._entry) :])))
                return [None]
        raise Uncompilable(_CONSTRUCTS.get(name, f"the instruction {name}"))

    def _variable(self, name: str, instruction: dis.Instruction) -> Sequence[Any]:
        run, names, stack, key = self._run, self._state.names, self._state.stack, instruction.argval
        match name.replace("_BORROW", "").replace("_CHECK", ""):
            case "LOAD_FAST" | "LOAD_CLOSURE":
                return [self._set(names.get(key, UNSET))]
            case "LOAD_FAST_LOAD_FAST":
                return [self._set(names.get(part, UNSET)) for part in key]
            case "LOAD_FAST_AND_CLEAR":
                return [names.pop(key, UNSET)]
            case "STORE_FAST":
                names[key] = stack.pop()
            case "STORE_FAST_STORE_FAST":
                names[key[0]], names[key[1]] = stack.pop(), stack.pop()
            case "STORE_FAST_LOAD_FAST":
                names[key[0]] = stack.pop()
                return [self._set(names.get(key[1], UNSET))]
            case "MAKE_CELL":
                names[key] = run.new_list([names.get(key, UNSET)])
            case "LOAD_DEREF":
                cell = names[key]
                return [self._set(cell.value if isinstance(cell, _Captured) else run.heap[cell][0])]
            case "STORE_DEREF":
                if isinstance(names[key], _Captured):
                    raise Uncompilable("a change to a variable of an enclosing function")
                run.change(names[key], [stack.pop()])
            case "LOAD_GLOBAL":
                found = self._set(
                    self._function.__globals__.get(key, getattr(builtins, key, UNSET))
                )
                return [_NULL, found] if (instruction.arg or 0) & 1 else [found]
            case _:
                raise Uncompilable(_CONSTRUCTS.get(name, "del"))
        return []

    def _set(self, value: Any) -> Any:
        if value is UNSET:
            raise Raises
        if isinstance(value, Sometimes):
            self._run.fail(~value.condition)
            return value.value
        return value

    def _container(self, name: str, count: int) -> Sequence[Any]:
        run, stack = self._run, self._state.stack
        match name:
            case "BUILD_TUPLE":
                return [tuple(self._pop(count))]
            case "BUILD_LIST":
                return [run.new_list(self._pop(count))]
            case "BUILD_SLICE":
                return [slice(*self._pop(count))]
            case "BUILD_MAP":
                items = self._pop(2 * count)
                return [_extended({}, items[::2], items[1::2])]
            case "BUILD_CONST_KEY_MAP":
                *values, keys = self._pop(count + 1)
                return [_extended({}, keys, values)]
            case "MAP_ADD":
                key, value = self._pop(2)
                stack[-count] = _extended(stack[-count], [key], [value])
            case "LIST_APPEND" | "LIST_EXTEND":
                more = self._pop(1) if name == "LIST_APPEND" else run.items(stack.pop())
                run.change(stack[-count], [*run.heap[stack[-count]], *more])
            case "LIST_TO_TUPLE":
                return [run.heap[stack.pop()]]
            case "UNPACK_SEQUENCE" | "UNPACK_EX":
                items = list(run.items(stack.pop()))
                if name == "UNPACK_EX":
                    rest, count = (
                        slice(count % 256, len(items) - count // 256),
                        sum(divmod(count, 256)),
                    )
                    if len(items) < count:
                        raise Raises
                    items[rest] = [run.new_list(items[rest])]
                elif len(items) != count:
                    raise Raises
                return items[::-1]
            case _:
                raise Uncompilable("a set or a text that is built from variables")
        return []

    def _calling(self, name: str, count: int) -> Sequence[Any]:
        stack, newer = self._state.stack, sys.version_info >= (3, 14)
        match name:
            case "KW_NAMES":
                self._keywords = self._function.__code__.co_consts[count]
                return []
            case "CALL" | "CALL_KW":
                keys, self._keywords = stack.pop() if name == "CALL_KW" else self._keywords, ()
                function, *args = (item for item in self._pop(count + 2) if item is not _NULL)
                split = len(args) - len(keys)
                return [self._run.call(function, args[:split], dict(zip(keys, args[split:])))]
            case "CALL_FUNCTION_EX":
                parts = (item for item in self._pop(3 + (newer or count & 1)) if item is not _NULL)
                function, packed, *keywords = parts
                if not keywords:
                    return [self._run.call(function, self._run.items(packed), {})]
            case "MAKE_FUNCTION":
                code = stack.pop()
                cells = tuple(types.CellType() for _ in code.co_freevars)
                made = _Closure(types.FunctionType(code, self._function.__globals__, closure=cells))
                for flag in (8, 4, 2, 1):
                    made = _with_attribute(made, flag, stack.pop()) if count & flag else made
                return [made]
            case "SET_FUNCTION_ATTRIBUTE":
                return [_with_attribute(stack.pop(), count, stack.pop())]
        raise Uncompilable("**keywords")


def _with_attribute(made: _Closure, flag: int, value: Any) -> _Closure:
    if flag == 2:
        raise Uncompilable("an inner function with keyword-only defaults")
    if flag == 1:
        made.function.__defaults__ = value
    return replace(made, cells=value) if flag == 8 else made


def _extended(mapping: Any, keys: Sequence[Any], values: Sequence[Any]) -> Any:
    if not is_symbolic((mapping, *keys, *values)):
        try:
            return {**mapping, **dict(zip(keys, values))}
        except TypeError:
            raise Raises from None
    return Entries((*pairs_of(mapping), *((key, value, TRUE) for key, value in zip(keys, values))))


def _bound(
    function: types.FunctionType, args: Sequence[Any], keywords: dict[str, Any]
) -> dict[str, Any]:
    """The function's variables on entry. Its code counts, not a signature that it claims."""
    code = function.__code__
    if (
        not keywords
        and len(args) == code.co_argcount
        and not code.co_kwonlyargcount
        and not code.co_flags & 12
    ):
        return dict(zip(code.co_varnames, args))
    bare = types.FunctionType(code, {}, None, function.__defaults__, function.__closure__)
    bare.__kwdefaults__ = function.__kwdefaults__
    try:
        bound = inspect.signature(bare).bind(*args, **keywords)
    except TypeError:
        raise Raises from None
    bound.apply_defaults()
    values = bound.arguments.items()
    packed = code.co_flags & inspect.CO_VARKEYWORDS and next(reversed(values))[0]
    return {name: _extended({}, [*v], [*v.values()]) if name == packed else v for name, v in values}


def _content(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return UNSET


def _is_installed(function: Any) -> bool:
    """Whether it is a library's, whose lines would mean nothing to the user."""
    file = getattr(getattr(function, "__code__", None), "co_filename", "")
    return "site-packages" in file or file.startswith(os.path.dirname(os.__file__))
