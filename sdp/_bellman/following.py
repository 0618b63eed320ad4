"""A stage under a given policy: each decision becomes a step with nothing left to choose."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sdp._bellman.operator import Links, Operator, Pairs
from sdp._model.states import BATCH
from sdp._space.batch import Batch, Scope
from sdp._space.layout import Layout
from sdp._support.errors import ModelError, assignments

# Given a step's number within its decision and the states before it: their options, or -1.
Chooser = Callable[[int, Batch], np.ndarray]
_LARGE_BATCH = 2**22


class Paths:
    """Some states, taken through the Decide steps of one decision. One with no action drops out.

    Attributes:
        origin: (n,) where each path starts, in the layout before the decision.
        options: (n,) for each step.
    """

    def __init__(
        self, run: Sequence[Operator], origin: np.ndarray, batch: Batch, choose: Chooser
    ) -> None:
        self.origin, self.options = origin, list[np.ndarray]()
        self._cost, self._clamped = np.zeros(batch.size), np.zeros(batch.size, bool)
        for number, step in enumerate(run):
            batch.where = step.label
            options = choose(number, batch)
            if options.min(initial=0) < 0:
                batch, options = self._keep(np.flatnonzero(options >= 0), batch, options)
            self.options.append(options)
            self._last: Pairs = step.pairs(batch.codes, options)
            self.check(step, batch, self._last)
            if number < len(run) - 1:
                cost, clamped, moved = self._last.advance()
                self._cost, self._clamped = self._cost + cost, self._clamped | clamped
                batch.codes.update({**step.options.unravel(options), **moved})
                batch.domains.update({**step.options.domains, **step.after.domains})

    def check(self, step: Operator, batch: Batch, pairs: Pairs) -> None:
        """The options are taken on trust."""

    def _keep(
        self, kept: np.ndarray, batch: Batch, options: np.ndarray
    ) -> tuple[Batch, np.ndarray]:
        self.origin, self._cost, self._clamped, options, *self.options = (
            column.take(kept)
            for column in (self.origin, self._cost, self._clamped, options, *self.options)
        )
        return batch.take(kept), options

    def totals(self, after: np.ndarray, threads: int = 1) -> np.ndarray:
        totals = self._last.totals(after, threads)
        if len(self.options) == 1:
            return totals
        with np.errstate(invalid="ignore"):
            return np.where(self._cost == -np.inf, -np.inf, totals + self._cost)

    def push(self, mass: np.ndarray, drop_clamped: bool) -> tuple[np.ndarray, float]:
        """From (n,) `mass`."""
        dropping = self._clamped & drop_clamped
        after, dropped = self._last.push(np.where(dropping, 0, mass), drop_clamped)
        return after, dropped + mass[dropping].sum()

    def links(self, discounted: bool) -> Links:
        links = self._last.links(discounted)
        return links._replace(parent=self.origin.take(links.parent))


class CheckedPaths(Paths):
    """`Paths` under a policy that may pick what is not allowed."""

    def check(self, step: Operator, batch: Batch, pairs: Pairs) -> None:
        if not pairs.allowed.all():
            position = int(pairs.allowed.argmin())
            raise forbidden(batch, position, step.options, self.options[-1][position])


def where_open(run: Sequence[Operator], choose: Chooser) -> Chooser:
    """A policy is not asked about a state in which nothing is allowed."""

    def careful(number: int, batch: Batch) -> np.ndarray:
        is_open = run[number].is_open(batch.codes, batch.size)
        if is_open.all():
            return choose(number, batch)
        kept, options = np.flatnonzero(is_open), np.full(batch.size, -1)
        asked = batch.take(kept)
        options[kept] = choose(number, asked)
        for key, note in asked.notes.items():
            batch.notes[key] = np.zeros(batch.size, note.dtype)
            batch.notes[key][kept] = note
        return options

    return careful


def forbidden(batch: Batch, position: int, options: Layout, option: int) -> ModelError:
    choice = assignments(options.batch(np.array([option]), batch.scope, None).point(0))
    return batch.fault(
        position,
        f"the policy picks {choice}, which is not allowed. It must pick an allowed choice in "
        "every state that has one.",
    )


def batches_of(
    layout: Layout,
    scope: Scope,
    t: int | None,
    positions: np.ndarray | None = None,
    size: int = BATCH,
) -> Iterator[tuple[np.ndarray, Batch]]:
    """All of `layout`, or some `positions` in it, a batch at a time."""
    count = layout.size if positions is None else len(positions)
    for first in range(0, count, size):
        stop = min(first + size, count)
        part = np.arange(first, stop) if positions is None else positions[first:stop]
        batch = layout.batch(part, scope, t)
        batch.repeats = count / batch.size
        yield part, batch


class Followed:
    """A decision under `choose`, at one stage. It has the verbs of a Chance's operator."""

    def __init__(
        self,
        run: Sequence[Operator],
        t: int | None,
        scope: Scope,
        choose: Chooser,
        *,
        checked: bool = False,
    ) -> None:
        self._run, self._t, self._scope = run, t, scope
        self._choose, self._kind = (
            (where_open(run, choose), CheckedPaths) if checked else (choose, Paths)
        )
        self.before, self.after = run[0].before, run[-1].after
        self.steps, self.linear = sum(step.steps for step in run), run[-1].linear
        self._kept: list[Paths] | None = None

    @property
    def fanout(self) -> float:
        return self._run[-1].fanout

    def paths(self, positions: np.ndarray | None = None, size: int = BATCH) -> Iterator[Paths]:
        if positions is None and self._kept is not None:
            return iter(self._kept)
        batches = batches_of(self.before, self._scope, self._t, positions, size)
        return (self._kind(self._run, part, batch, self._choose) for part, batch in batches)

    def keep(self) -> None:
        """For many backups under one policy."""
        self._kept = list(self.paths(size=_LARGE_BATCH))

    def blank_options(self, count: int | None = None) -> list[np.ndarray]:
        return [
            np.full(self.before.size if count is None else count, -1, s.choice_type)
            for s in self._run
        ]

    def options(self, positions: np.ndarray | None = None) -> list[np.ndarray]:
        """Each step's option, at `positions` or in every state; -1 for no action."""
        distinct, which = (
            (None, None) if positions is None else np.unique(positions, return_inverse=True)
        )
        options = self.blank_options(None if distinct is None else len(distinct))
        for paths in self.paths(distinct):
            places = paths.origin if distinct is None else np.searchsorted(distinct, paths.origin)
            for whole, found in zip(options, paths.options):
                whole[places] = found
        return options if which is None else [whole.take(which) for whole in options]

    def backed_up(
        self, after: np.ndarray, threads: int, options: Sequence[np.ndarray] = ()
    ) -> tuple[np.ndarray, None]:
        """The values before. Any `options` are filled as by that method."""
        before = np.full(self.before.size, np.inf)
        for paths in self.paths():
            totals = paths.totals(after, threads)
            if len(totals) == len(before):
                before = totals
            else:
                before[paths.origin] = totals
            for whole, found in zip(options, paths.options):
                whole[paths.origin] = found
        return before, None

    def push(self, mass: np.ndarray, drop_clamped: bool = False) -> tuple[np.ndarray, float]:
        after, dropped, stuck = np.zeros(self.after.size), 0.0, mass != 0
        for paths in self.paths(
            np.flatnonzero(stuck) if self._kept is None else None, _LARGE_BATCH
        ):
            moved, lost = paths.push(mass.take(paths.origin), drop_clamped)
            after, dropped, stuck[paths.origin] = after + moved, dropped + lost, False
        if stuck.any():
            point = self.before.batch(np.flatnonzero(stuck)[:1], self._scope, None).point(0)
            where = assignments(point if self._t is None else {"t": self._t, **point})
            raise ModelError(
                f"The path can reach {where}, where there is no action. Start from a state whose "
                "value is finite."
            )
        return after, dropped

    def links(self, rows: np.ndarray, after: np.ndarray | None) -> Links:
        """`rows` must be increasing."""
        parts = [paths.links(after is not None) for paths in self.paths(rows, _LARGE_BATCH)]
        parent, position, weight = map(np.concatenate, zip(*parts))
        return Links(np.searchsorted(rows, parent), position, weight)
