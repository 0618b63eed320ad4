"""The operators of every stage. Stages share one wherever the stage makes no difference to it."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from sdp._bellman.following import batches_of
from sdp._bellman.loop_operator import LoopOperator
from sdp._bellman.operator import Operator, reached, rearranged
from sdp._bellman.table_operator import StepTable
from sdp._compiler.rewriting import Room
from sdp._lowering.advice import splitting_advice
from sdp._lowering.allowance import Allowance
from sdp._lowering.by_hand import Leg, may_be_finite
from sdp._lowering.carrying import Carrying
from sdp._lowering.choosing import Chooser, Group
from sdp._lowering.tabulate import Tabulated, changed, require_feasible
from sdp._model.spec import Spec
from sdp._model.states import decisions, state_layout
from sdp._model.transitions import Step, costs_of
from sdp._space.batch import Scope
from sdp._space.layout import Layout
from sdp._support.errors import ModelError, warn

_LONGEST_BACKUP, _SLOW = 600, 10  # seconds
_FAULTS_TRIED = 16
_ARRAYS_FOR_EVER = 24  # values, a policy's paths, and the vectors of an iterative solve
Stage = dict[int, Operator]  # by the place of each one's first step, in order


class Stages:
    """All that a solution needs of its model. A loaded solution has this and no code.

    Attributes:
        count: How many stages can differ. For ever, every stage is stage 0.
        order: The state variables as the model listed them.
    """

    def __init__(
        self,
        horizon: int | float,
        maximise: bool,
        discount: float,
        state: Layout,
        order: list[str],
        tables: Sequence[list[StepTable]] = (),
    ) -> None:
        self.horizon, self.maximise, self.discount = horizon, maximise, discount
        self.stationary = horizon == math.inf
        self.count = 1 if self.stationary else int(horizon)
        self.state, self.order, self._tables = state, order, tables
        self.scope = Scope(stages=self.count)
        self.steps: Sequence[Step | StepTable] = tables[0] if tables else ()

    @functools.cached_property
    def runs(self) -> list[range]:
        """The places of each decision's steps."""
        return decisions(self.steps) if self.count else []

    def __getitem__(self, t: int) -> Stage:
        return dict(enumerate(self._tables[t]))

    def table(self, t: int, place: int) -> StepTable:
        return self._tables[t][place]

    def entries(self) -> float:
        """At most about how many entries the tables of all stages would have."""
        return 0

    def layout(self, t: int, place: int) -> Layout:
        """Of the values just before a step."""
        return self.table(t, place).before if 0 < place < len(self.steps) else self.state

    def look_into(self, t: int) -> bool:
        """Raises for any fault that stage `t` can reach. Says whether its operators changed."""
        return False

    def require_unchanged(self, t: int) -> None:
        """Raises if tables made now differ from the loops that solved stage `t`."""


class ModelStages(Stages):
    """Operators made from a model's functions as they are asked for."""

    def __init__(
        self, spec: Spec, memory: float | None, keep_values: bool, *, to_solve: bool = True
    ) -> None:
        scope = spec.new_scope()
        state = state_layout(spec, scope)
        super().__init__(spec.horizon, spec.maximise, spec.discount, state, list(spec.state))
        self.scope, self.spec, self.steps = scope, spec, spec.steps
        self.timed = any("t" in step.reads for step in spec.steps)
        self._allowance, self._carrying = Allowance(memory), Carrying(spec, state)
        self._keep_values, self._to_solve, self._declined = keep_values, to_solve, set[int]()
        self._known: list[dict[int, StepTable]] = [{} for _ in spec.steps]
        self._latest: dict[int, tuple[Tabulated, list[Operator]]] = {}
        self._sound: set[int] = set()
        if not spec.ready_tables:
            self._reserve([0])  # before any work, in case the states alone are too many
        self._room = Room(self._allowance.for_loops(state.size))
        self._choose()

    @functools.cached_property
    def chooser(self) -> Chooser:
        return Chooser(self.spec, self._carrying, self.scope)

    def _reserve(self, places: list[int]) -> None:
        if not self._to_solve:
            self._allowance.reserve(self.state, 0, 0, 0)
            return
        per_stage = 0
        for place, step in enumerate(self.spec.steps):
            if step.decides:
                size = (
                    self._carrying.largest(place) * np.min_scalar_type(-step.options.size).itemsize
                )
                per_stage += size + 500
        kept = _ARRAYS_FOR_EVER if self.stationary else self.count + 1 if self._keep_values else 1
        widest = max(map(self._carrying.largest, places))
        self._allowance.reserve(
            self.state, widest, 8 * self.state.size * kept, self.count * per_stage
        )

    def _choose(self) -> None:
        self.groups = [Group(range(place, place + 1), 0) for place in range(len(self.steps))]
        self._stages: dict[int, Stage] = {}
        self._loops: dict[int, LoopOperator] = {}
        if not self.count or self.spec.ready_tables:
            self._reserve(list(range(len(self.steps))))
            return
        self.groups = self.chooser.groups(self._room, self._allowance.could_hold, self._declined)
        self._reserve([group.places.start for group in self.groups])
        for group in self.groups if self._to_solve else ():
            place = max(group.places, key=self.chooser.fanouts.__getitem__)
            step, too_slow = (
                self.spec.steps[place],
                group.seconds > _LONGEST_BACKUP * self.chooser.calls,
            )
            if group.program is not None and (too_slow or step.decides):
                require_feasible(
                    step, self.chooser.fanouts[place], self.chooser.states(place), too_slow
                )
            advice = splitting_advice(self.spec, place, group, self.chooser)
            if advice and group.seconds > _SLOW and not too_slow:
                warn(f"{step.label} will take about {group.seconds:.0f} s. {advice}")

    def terminal_costs(self) -> np.ndarray:
        terminal, size = self.spec.terminal, self.state.size
        if terminal is None:
            return np.zeros(size)
        read = self.state.holding(terminal.reads)
        costs = np.empty(read.size)
        for positions, batch in batches_of(read, self.scope, self.count):
            batch.where = "The end"
            costs[positions] = costs_of(terminal, batch, self.maximise)
        return rearranged(costs, read, self.state)

    def __getitem__(self, t: int) -> Stage:
        t *= self.timed
        if t not in self._stages and self.spec.ready_tables is not None:
            self._stages[t] = dict(enumerate(self.spec.ready_tables(t, self.state)))
        elif t not in self._stages:
            self._prepare()
            self._stages[t] = {
                group.places.start: self._operator(t, group) for group in self.groups
            }
        return self._stages[t]

    def _prepare(self) -> None:
        """Has Python fill the tables that loops read. If it raises, so will the step's table."""
        while True:
            for group in self.groups:
                try:
                    if group.loop is not None:
                        group.loop.prepare()
                except ModelError:
                    self._decline(group.places)
                    break
            else:
                return

    def _decline(self, places: range) -> None:
        self._declined.update(places)
        self._choose()

    def _operator(self, t: int, group: Group) -> Operator:
        start, stop = group.places.start, group.places.stop
        if group.loop is None or group.program is None:
            return self.table(t, start)
        step, old = self.spec.steps[start], self._loops.get(start)
        layouts = (
            self.layout(t, start),
            self.layout(t, stop),
            step.options if step.decides else Layout([]),
        )
        timed = any("t" in self.spec.steps[place].reads for place in group.places)
        if old is None or timed or (old.before, old.after) != layouts[:2]:
            self._loops[start] = LoopOperator(group.loop, group.program, t, step.label, layouts)
        return self._loops[start]

    def layout(self, t: int, place: int) -> Layout:
        return self._carrying.layout(t, place) or self.table(t, place - 1).after

    def varies(self, place: int) -> bool:
        """Whether the layout at `place` may differ from stage to stage."""
        return any(name in self._carrying.by_stage for name in self._carrying.names[place])

    def entries(self) -> float:
        if not self.count or self.spec.ready_tables:
            return 0
        return sum(
            self.chooser.rows(place)
            * self.chooser.fanouts[place]
            * (self.count if "t" in step.reads else 1)
            for place, step in enumerate(self.spec.steps)
        )

    def table(self, t: int, place: int) -> StepTable:
        if self.spec.ready_tables is not None:
            return self.spec.ready_tables(t, self.state)[place]
        timed = self._timed_up_to(place)
        if t * timed not in self._known[place]:
            self._known[place][t * timed] = self._tabulated(t if timed else None, place)
        return self._known[place][t * timed]

    def _timed_up_to(self, place: int) -> bool:
        return any("t" in step.reads for step in self.spec.steps[: place + 1])

    def _earlier(self, t: int, start: int, stop: int) -> list[Operator]:
        """Operators for just the steps `start:stop`."""
        operators: list[Operator] = []
        whole = {g.places.start: g for g in self.groups if g.places.stop <= stop}
        while start < stop:
            operators.append(
                self._operator(t, whole[start]) if start in whole else self.table(t, start)
            )
            start += operators[-1].steps
        return operators

    def _tabulated(self, t: int | None, place: int) -> Tabulated:
        step, before = self.spec.steps[place], self.layout(t or 0, place)
        rows = before.holding(step.reads | step.writes)
        # Since the last point at which nothing was carried, some choices and outcomes cannot occur.
        start = max(k for k in range(place + 1) if not self._carrying.names[k])
        earlier, (old, earlier_then) = (
            self._earlier(t or 0, start, place),
            self._latest.get(place, (None, [])),
        )
        if old is not None:
            needed = self._earlier(t or 0, 0, place) if old.strict else earlier
            same = needed == earlier_then[len(earlier_then) - len(needed) :]
            if "t" not in step.reads and (same or _covers(old, needed, before)):
                return old
            old.release()
        whole = functools.partial(self._reached_from_start, t or 0, place, rows)
        table = Tabulated(
            step,
            t,
            self.scope,
            self._allowance,
            before=before,
            state=self.state,
            carry=self._carrying.domains(t or 0, place + 1),
            reached=reached(earlier, rows),
            strictly_reached=whole if start else None,
            repeats=self.count if "t" in step.reads else 1,
        )
        self._latest[place] = table, self._earlier(t or 0, 0, place)
        return table

    def _reached_from_start(self, t: int, place: int, rows: Layout) -> np.ndarray | None:
        return reached(self._earlier(t, 0, place), rows)

    def require_unchanged(self, t: int) -> None:
        for place, operator in self[t].items():
            if isinstance(operator, LoopOperator) and (t == 0 or self.timed):
                values = after = np.cos(np.arange(operator.after.size))
                for later in reversed(range(place, place + operator.steps)):
                    values = self.table(t, later).backed_up(values, 1)[0]
                expected = operator.backed_up(after, 1)[0]
                known = np.isfinite(values) & (expected > -np.inf)
                possible = self._reached_from_start(t, place, operator.before)
                known &= True if possible is None else possible
                if not np.allclose(values[known], expected[known], 1e-9, 1e-9):
                    raise changed(operator.label)

    def legs(self, t: int, places: range) -> list[Leg]:
        return [
            Leg(
                self.spec.steps[place],
                t if self._timed_up_to(place) else None,
                self.layout(t, place),
                self.layout(t, place + 1),
                self.chooser.fanouts[place],
            )
            for place in places
        ]

    def look_into(self, t: int) -> bool:
        if t * self.timed in self._sound:
            return False
        for place, operator in self[t].items():
            if not isinstance(operator, LoopOperator):
                continue
            after = np.zeros(operator.after.size)
            failed = operator.backed_up(after, 1)[0] == -np.inf
            if (
                failed.any()
                and (possible := self._reached_from_start(t, place, operator.before)) is not None
            ):
                failed &= possible
            if failed.any():
                places = range(place, place + operator.steps)
                may_be_finite(
                    self.legs(t, places),
                    self.scope,
                    np.flatnonzero(failed)[:_FAULTS_TRIED],
                    after == 0,
                )
                self._decline(places)  # Python has answers that compiled code does not
                return True
        self._sound.add(t * self.timed)
        return False


def _covers(old: Tabulated, earlier: list[Operator], before: Layout) -> bool:
    """Whether a table from another stage has every row that this stage reaches."""
    if not old.before.same_as(before):
        return False
    if old.reached is None:
        return True
    now = reached(earlier, old.rows)
    return now is not None and not np.any(now & ~old.reached)
