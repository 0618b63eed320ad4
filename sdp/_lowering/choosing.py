"""Choosing an operator for each step, by an estimate of its time with the compiling included.

The estimate depends on the model alone, so that a solve always does the same arithmetic.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from sdp._bellman.loop_operator import Loop
from sdp._compiler import graph, machine
from sdp._compiler.program import Program
from sdp._compiler.rewriting import Room
from sdp._functions.symbols import Uncompilable
from sdp._lowering.carrying import Carrying
from sdp._lowering.looping import LoopBuilder
from sdp._model.outcomes import Source
from sdp._model.spec import Spec
from sdp._model.transitions import Step
from sdp._space.batch import Batch, Scope
from sdp._support.errors import ModelError

# Seconds, as measured on one core.
_TO_COMPILE = 0.012  # a nest of loops
_TO_START_TABLE, _TO_FILL, _TO_CALL = 3e-4, 1.5e-8, 8e-9  # a table, an entry, a function for one
_TO_LIST_LAW = 2e-5
_MOST_CALLED = 10**5  # entries; the functions of a larger table are compiled to fill it
_TO_START_BACKUP, _TO_START_LANES = 3e-5, 2e-4
_TO_READ, _TO_GATHER = 1e-9, 2e-9  # an entry, and a state into a tile
_TO_COMPARE_IN_LANES, _TO_ADD_IN_LANES = 3e-10, 1.2e-10
_TO_STREAM, _MOST_CACHED = 1.5e-9, 4 * 10**6  # a loop's value, in an array too large for the cache
_LEAST_FOR_LOOP = 0.02  # a table that takes less is not worth trying to beat
_LOOP_MUST_TAKE = 1.0  # at most this share of the table's time
_ASSUMED_FANOUT = 10  # of a law that depends on the state
_BACKUPS_FOR_EVER = 100
_log = logging.getLogger("sdp")


@dataclass
class Group:
    """Steps that one operator covers. Without a loop, it is a single step's table."""

    places: range
    seconds: float
    loop: Loop | None = None
    program: Program | None = None
    bytes: int = 0
    in_python: dict[int, dict[str, str]] = field(default_factory=dict)


class Chooser:
    def __init__(self, spec: Spec, carrying: Carrying, scope: Scope) -> None:
        self._spec, self._carrying, self._scope = spec, carrying, scope
        self.calls = _BACKUPS_FOR_EVER if spec.stationary else spec.stages
        self.fanouts = [self._fanout(step) for step in spec.steps]

    def _fanout(self, step: Step) -> int:
        probe = Batch(self._scope, self._spec.stages - 1, 1, step.label)
        try:
            return math.prod(source.fanout(probe) or _ASSUMED_FANOUT for source in step.sources)
        except ModelError:  # it is reported when its turn comes
            return 1

    def states(self, place: int) -> int:
        unknown = [
            name for name, known in self._carrying.domains(0, place).items() if known is None
        ]
        steps = zip(self._spec.steps, self.fanouts)
        guess = math.prod(count for step, count in steps if not set(unknown).isdisjoint(step.names))
        return self._carrying.largest(place) * guess

    def rows(self, place: int) -> int:
        """Of a step's table."""
        step, carrying = self._spec.steps[place], self._carrying
        lanes = carrying.state.without(step.reads | step.writes).size
        for name, domain in carrying.domains(0, place).items():
            lanes *= domain.size if domain and name not in step.reads | step.writes else 1
        return self.states(place) // lanes

    def _inputs(self, place: int, source: Source) -> int:
        """For how many points of one stage a law must be listed."""
        domains = {**self._spec.state, **self._carrying.domains(0, place)}
        return math.prod(domain.size for name in source.reads if (domain := domains.get(name)))

    def table_seconds(self, place: int) -> float:
        step, states, rows = self._spec.steps[place], self.states(place), self.rows(place)
        fanout = self.fanouts[place] * (2 if step.interpolates else 1)
        filling = _TO_START_TABLE + rows * fanout * (_TO_FILL + _TO_CALL * len(step.functions))
        filling += _TO_LIST_LAW * sum(min(rows, self._inputs(place, s)) for s in step.sources)
        if rows < states:
            each = _TO_COMPARE_IN_LANES if step.decides else _TO_ADD_IN_LANES
            backup = _TO_START_LANES + states * (_TO_GATHER + fanout * each)
        else:
            backup = _TO_START_BACKUP + states * (_TO_GATHER + fanout * _TO_READ)
        backup *= 1 if step.risk is None else 20
        compiling = _TO_COMPILE / 2 * len(step.functions) * (rows * fanout > _MOST_CALLED)
        return compiling + filling * (self.calls if "t" in step.reads else 1) + backup * self.calls

    def groups(
        self, room: Room, fits: Callable[[int], bool], declined: Collection[int]
    ) -> list[Group]:
        """`declined` are the steps whose loop has turned out to differ from Python."""
        groups, place, count = [], 0, len(self._spec.steps)
        while place < count:
            stop = place + 1
            while stop < count and self._joins(range(place, stop), fits):
                stop += 1
            trials = (
                self._loop(range(place, end), room, declined)
                for end in dict.fromkeys([stop, place + 1])
            )
            group = next(
                filter(None, trials), Group(range(place, place + 1), self.table_seconds(place))
            )
            groups.append(group)
            place = group.places.stop
        return groups

    def _joins(self, places: range, fits: Callable[[int], bool]) -> bool:
        """A Chance joins the steps before it where storing what they carry would save no work."""
        if self._spec.steps[places.stop].decides or not self._carrying.names[places.stop]:
            return False
        if self._spec.steps[places.stop - 1].risk:  # the values just after it may be asked for
            return False
        paths = self.states(places.start) * math.prod(self.fanouts[places.start : places.stop])
        return paths <= 1.5 * self.states(places.stop) or not fits(self.states(places.stop))

    def _loop(self, places: range, room: Room, declined: Collection[int]) -> Group | None:
        spec, by_table = self._spec, sum(map(self.table_seconds, places))
        # For ever, a measure of risk must also give its slopes, which only a table does.
        risky = spec.stationary and any(spec.steps[place].risk for place in places)
        if by_table < _LEAST_FOR_LOOP or risky or any(place in declined for place in places):
            return None
        if not machine.available():
            return None
        left = room.left
        try:
            self._find_domains(places.start, room)
            builder = LoopBuilder(spec, places, self._carrying, self._scope, room, self.calls)
            for place, terms in zip(places, builder.loop.terms):
                if terms.draws:  # the loop has found out how long the laws are
                    self.fanouts[place] = graph.extent(i for d in terms.draws for i in d.indices)
            by_table = sum(map(self.table_seconds, places))
            program = builder.loop.backup(alarmed=places.start == 0)
            seconds = program.seconds + _TO_COMPILE * program.kernels
            states = self.states(places.start)
            seconds += _TO_STREAM * states * self.calls * (states > _MOST_CACHED)
            if seconds < by_table * _LOOP_MUST_TAKE:
                return Group(
                    places, seconds, builder.loop, program, int(left - room.left), builder.in_python
                )
        except (Uncompilable, ModelError) as reason:  # a table will report a fault, or excuse it
            _log.debug("%s is tabulated, because %s", spec.steps[places.start].label, reason)
        room.left = left
        return None

    def _find_domains(self, place: int, room: Room) -> None:
        """Of what computed laws carry to `place`. A loop over their own steps lists them."""
        for earlier, step in enumerate(self._spec.steps[:place]):
            if any(self._carrying.domains(0, place).get(name, True) is None for name in step.names):
                own = range(earlier, earlier + 1)
                LoopBuilder(
                    self._spec, own, self._carrying, self._scope, Room(room.left), self.calls
                )
