"""Planned loops with the tables that they read, compiled when first run."""

from __future__ import annotations

import ctypes
import functools
import itertools
import threading
from collections.abc import Mapping, Sequence

import numpy as np

from sdp._compiler import graph, machine
from sdp._compiler.emitting import emit
from sdp._compiler.graph import FALSE, Buffer, Node
from sdp._compiler.planning import SECONDS_PER_UNIT, Nest, Rows, Store, plan
from sdp._compiler.rewriting import Room
from sdp._support.threads import run_all

_SERIAL_SECONDS = 2.5e-4  # below this, waking a thread costs more than it saves
_TASK_SECONDS = 0.02  # short enough for Ctrl-C

# For stage = first down to stop: point some slots at that stage's rows, and call every kernel.
# Gives the stage at which an alarm went off, or stop - 1. `list` holds the two counts, then
# (slot, address, stride) for each move, then (kernel, slots, rounds) for each call.
_DRIVER = """
define i64 @run(ptr %list, i64 %first, i64 %stop, i64 %unused) {
entry:
  %counts = load {i64, i64}, ptr %list
  %moves = extractvalue {i64, i64} %counts, 0
  %items = extractvalue {i64, i64} %counts, 1
  %start = getelementptr i64, ptr %list, i64 2
  br label %item
item:
  %t = phi i64 [%first, %entry], [%t, %next], [%earlier, %stage]
  %k = phi i64 [0, %entry], [%later, %next], [0, %stage]
  %at = getelementptr {ptr, i64, i64}, ptr %start, i64 %k
  %triple = load {ptr, i64, i64}, ptr %at
  %target = extractvalue {ptr, i64, i64} %triple, 0
  %address = extractvalue {ptr, i64, i64} %triple, 1
  %number = extractvalue {ptr, i64, i64} %triple, 2
  %moving = icmp slt i64 %k, %moves
  br i1 %moving, label %move, label %call
move:
  %offset = mul i64 %t, %number
  %row = add i64 %address, %offset
  store i64 %row, ptr %target
  br label %done
call:
  %slots = inttoptr i64 %address to ptr
  %alarm = call i64 %target(ptr %slots, i64 %t, i64 0, i64 %number)
  %calm = icmp eq i64 %alarm, 0
  br i1 %calm, label %done, label %alarmed
done:
  %later = add i64 %k, 1
  %more = icmp slt i64 %later, %items
  br i1 %more, label %next, label %stage
next:
  br label %item
stage:
  %earlier = sub i64 %t, 1
  %again = icmp sge i64 %earlier, %stop
  br i1 %again, label %item, label %finished
alarmed:
  ret i64 %t
finished:
  ret i64 %earlier
}
"""


def address_of(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # five times as quick
    except (TypeError, ValueError):
        return array.ctypes.data


class _Kernel:
    """One compiled nest, and its slots."""

    def __init__(self, nest: Nest, arrays: Mapping[Buffer, np.ndarray]) -> None:
        assembly, contents = emit(nest)
        self.code = machine.compiled(assembly)
        self.rounds = graph.extent(nest.loops[: nest.shared])
        self.seconds = nest.work * SECONDS_PER_UNIT
        self.divides = all(buffer is not None for buffer, _, _ in nest.stores)
        self.slots = np.zeros(len(contents) + 1, np.int64)
        self.address = address_of(self.slots)
        self.arguments: list[tuple[int, Buffer]] = []
        for number, content in enumerate(contents):
            if not isinstance(content, Buffer):
                self.slots.view(float if isinstance(content, float) else np.int64)[number] = content
            elif (array := arrays.get(content, content.array)) is not None:
                self.slots[number] = address_of(array)
            else:
                self.arguments.append((number, content))
        self._nest = nest  # its buffers must stay alive

    def run(self, t: int, addresses: Mapping[Buffer, int], threads: int, rounds: int = 0) -> bool:
        for number, buffer in self.arguments:
            self.slots[number] = addresses[buffer]
        seconds, rounds = self.seconds, rounds or self.rounds
        threads = threads if self.divides else 1
        if seconds < (_SERIAL_SECONDS if threads > 1 else _TASK_SECONDS):
            return bool(self.code.run(self.address, t, 0, rounds))
        # Several tasks a thread, so that a thread that starts late or is slowed holds nobody up.
        count = max(seconds / _TASK_SECONDS, min(4 * threads, 2 * seconds / _SERIAL_SECONDS))
        count, alarms = min(int(count), rounds), []
        cuts = [rounds * k // count for k in range(count + 1)]

        def task(first: int, stop: int) -> None:
            alarms.append(self.code.run(self.address, t, first, stop))

        run_all(task, list(itertools.pairwise(cuts)), threads)
        return any(alarms)


class Program:
    """Makes `stores` at every point of `indices`, or at the `rows` that each call lists.

    Attributes:
        seconds: An estimate for `calls` calls on one thread, without compiling.
        kernels: How many loop nests there are to compile.
        tables: What it tabulates, each after those that it reads.
    """

    def __init__(
        self,
        indices: Sequence[Node],
        stores: Sequence[Store],
        alarm: Node = FALSE,
        *,
        calls: int = 1,
        room: Room | None = None,
        rows: Rows | None = None,
    ) -> None:
        self._room, self._calls, self._rows = room or Room(0), calls, rows
        self.tables: dict[Buffer, Nest] = {}
        self._nest = plan(indices, stores, alarm, calls=calls, room=self._room, rows=rows)
        self._plan_tables(self._nest)
        work = sum(
            nest.work * (calls if table.changes else 1) for table, nest in self.tables.items()
        )
        self.seconds = (work + self._nest.work * calls) * SECONDS_PER_UNIT
        self.kernels = len(self.tables) + 1
        self._lock = threading.Lock()

    def _plan_tables(self, reader: Nest) -> None:
        for node in graph.walk(reader.roots):
            table = node.detail
            if node.op == "load" and table.definition and table not in self.tables:
                indices, entry = table.definition
                store = table, graph.position(indices), entry
                calls = self._calls if table.changes else 1
                nest = plan(indices, [store], calls=calls, room=self._room)
                self._plan_tables(nest)
                self.tables[table] = nest

    def prepared(self, threads: int) -> list[_Kernel]:
        """The kernels that a call runs. The tables that never change are filled here."""
        if "_kernels" not in vars(self):
            self._arrays = {table: np.empty(table.size, table.dtype) for table in self.tables}
            kernels = []
            for table, nest in self.tables.items():
                if table.changes:
                    kernels.append(_Kernel(nest, self._arrays))
                else:
                    _Kernel(nest, self._arrays).run(0, {}, threads)
            self._kernels = [*kernels, _Kernel(self._nest, self._arrays)]
        return self._kernels

    def run(
        self, t: int, arrays: Mapping[Buffer, np.ndarray], threads: int = 1, rows: int = 0
    ) -> bool:
        """Whether the alarm went off. Each of `arrays` is contiguous, and of its buffer's type."""
        addresses = {buffer: address_of(array) for buffer, array in arrays.items()}
        with self._lock:
            *fillers, main = self.prepared(threads)
            for kernel in fillers:
                kernel.run(t, addresses, threads)
            if self._rows is not None:
                main.seconds = self._nest.work * SECONDS_PER_UNIT * rows / self._rows.usual_count
                rows //= 1 if self._nest.lane is None else self._nest.lane.size
            return main.run(t, addresses, threads, 0 if self._rows is None else rows)

    def is_brief(self, threads: int) -> bool:
        """Whether a call is too short to share among threads."""
        changing = [nest for table, nest in self.tables.items() if table.changes]
        longest = max(nest.work for nest in [self._nest, *changing]) * SECONDS_PER_UNIT
        return longest < (_SERIAL_SECONDS if threads > 1 else _TASK_SECONDS / 10)


class Succession:
    """Brief programs, called in order for stage after stage with no return to Python.

    Each comes with its arrays. Of one that has two dimensions, a stage gets the row of its number.
    """

    def __init__(self, calls: Sequence[tuple[Program, Mapping[Buffer, np.ndarray]]]) -> None:
        moves, kernels = [], []
        for program, arrays in calls:
            for kernel in program.prepared(1):
                kernels.append((kernel.code.address, kernel.address, kernel.rounds))
                for number, buffer in kernel.arguments:
                    array = arrays[buffer]
                    stride = array.strides[0] if array.ndim == 2 else 0
                    moves.append((kernel.address + 8 * number, array.ctypes.data, stride))
        counts = len(moves), len(moves) + len(kernels)
        self._list = np.array([*counts, *itertools.chain(*moves, *kernels)], np.int64)
        self._calls = calls  # their arrays must stay alive
        self._run = functools.partial(machine.compiled(_DRIVER).run, address_of(self._list))

    def run(self, first: int, last: int) -> int:
        """Runs the stages from `first` down to `last`. Gives the first that is not done."""
        return self._run(first, last, 0)
