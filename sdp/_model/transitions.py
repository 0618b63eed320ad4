"""One step applied to a batch: its branches, and what each costs and leads to. Checked here."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdp._functions.arguments import AnyFunction
from sdp._functions.calls import call, call_for_numbers, call_for_stop, call_for_truth
from sdp._model.laws import NEGATIVE_TOLERANCE, SUM_TOLERANCE, sum_tolerance
from sdp._model.outcomes import Branches, Source
from sdp._model.risk import Risk
from sdp._space.batch import Batch
from sdp._space.domains import Domain, Located
from sdp._space.layout import Axis, Layout
from sdp._support.errors import assignments


class Move(NamedTuple):
    """An entry of `then`."""

    names: tuple[str, ...]
    domains: tuple[Domain, ...]
    function: AnyFunction
    grouped: bool  # the function returns a tuple


class Effects(NamedTuple):
    """Of n branches, each with c corners. A part is None where it would make no difference."""

    cost: np.ndarray  # (n,)
    landing: np.ndarray  # (n, c)
    weight: np.ndarray | None  # (n, c)
    clamped: np.ndarray | None  # (n,)
    discount: np.ndarray | None  # (n,)


@dataclass(frozen=True, eq=False)
class Step:
    """A Decide or a Chance, with every name resolved."""

    label: str
    decides: bool
    sources: tuple[Source, ...]
    weigh: AnyFunction | None  # `allowed`, or `probability`
    payoff: AnyFunction | None
    maximise: bool
    discount: AnyFunction | None
    stop: AnyFunction | None
    risk: Risk | None
    moves: tuple[Move, ...]
    names: tuple[str, ...]  # its choices or outcomes
    reads: frozenset[str]  # from before the step
    writes: frozenset[str]

    @property
    def interpolates(self) -> bool:
        return any(domain.interpolates for move in self.moves for domain in move.domains)

    @property
    def ends_decision(self) -> bool:
        """Whether what follows is uncertain in effect, so that a later Decide cannot join this."""
        return self.interpolates or self.stop is not None

    @property
    def functions(self) -> list[AnyFunction]:
        """All but the laws."""
        given = [self.weigh, self.payoff, self.stop, self.discount]
        return [f for f in given if f is not None] + [move.function for move in self.moves]

    @cached_property
    def options(self) -> Layout:
        """The combinations of a Decide's choices."""
        return Layout(Axis(source.names, source.domains or ()) for source in self.sources)

    def branch(self, batch: Batch) -> Branches:
        """Each point once for each allowed choice, or each outcome of positive probability."""
        origin, parent, probability = batch, np.arange(batch.size), None
        for position, source in enumerate(self.sources):
            batch, step_back, share = source.branch(batch)
            parent = parent.take(step_back) if position else step_back
            if probability is not None:
                probability = probability.take(step_back)
            if share is not None:
                probability = share if probability is None else probability * share
        if self.decides:
            if self.weigh is None:
                return Branches(batch, parent, None)
            kept = call_for_truth(self.weigh, batch)
        else:
            probability = np.ones(batch.size) if probability is None else probability
            if self.weigh is not None:
                probability = self._weighed(
                    self.weigh, origin, Branches(batch, parent, probability)
                )
            kept = probability > 0
        if kept.all():
            return Branches(batch, parent, probability)
        positions = np.flatnonzero(kept)
        probability = None if probability is None else probability.take(positions)
        return Branches(batch.take(positions), parent.take(positions), probability)

    @staticmethod
    def _weighed(function: AnyFunction, origin: Batch, branches: Branches) -> np.ndarray:
        share = call_for_numbers(function, branches.batch)
        if share.min(initial=0) < -NEGATIVE_TOLERANCE:
            position = int(share.argmin())
            raise branches.batch.fault(
                position, f"{function.role} gave {share[position]}. Return 0 or more."
            )
        probability = share * branches.probability
        totals = np.bincount(branches.parent, probability, origin.size)
        wrong = ~(np.abs(totals - 1) <= SUM_TOLERANCE)
        if wrong.any():
            wrong = ~(np.abs(totals - 1) <= sum_tolerance(share))
        if wrong.any():
            position = int(wrong.argmax())
            raise origin.fault(
                position,
                f"the probabilities sum to {totals[position]:.10g}, not 1. Widen the outcomes' "
                "domain, or give the rest to its last value.",
            )
        return probability / totals.take(branches.parent)

    def costs(self, batch: Batch) -> np.ndarray:
        """(size,), with rewards negated."""
        return costs_of(self.payoff, batch, self.maximise)

    def effects(self, batch: Batch, layout: Layout) -> Effects:
        """What each branch costs, and where in `layout` it lands. One that stops has no weight."""
        costs, going = self.costs(batch), self.going_on(batch)
        moving = batch if going is None else batch.take(going)
        located = self.destinations(moving)
        flags = [found.clamped for found in located.values() if found.clamped is not None]
        clamped = np.logical_or.reduce(flags) if flags else None
        parts = *corners(layout, moving, located), clamped, self.discounts(moving)
        if going is None:
            return Effects(costs, *parts)
        parts = parts[0], np.ones(parts[0].shape) if parts[1] is None else parts[1], *parts[2:]
        whole: list[Any] = [
            None if p is None else np.zeros((batch.size, *p.shape[1:]), p.dtype) for p in parts
        ]
        for part, full in zip(parts, whole):
            if part is not None:
                full[going] = part
        return Effects(costs, *whole)

    def going_on(self, batch: Batch) -> np.ndarray | None:
        """The positions at which the process does not stop; None for all."""
        return None if self.stop is None else np.flatnonzero(~call_for_stop(self.stop, batch))

    def discounts(self, batch: Batch) -> np.ndarray | None:
        if self.discount is None:
            return None
        factors = call_for_numbers(self.discount, batch)
        wrong = (factors < 0) | np.isinf(factors)
        if wrong.any():
            position = int(wrong.argmax())
            message = f"gave {factors[position]}. Return a finite number, 0 or more."
            raise batch.fault(position, f"{self.discount.role} {message}")
        return factors

    def destinations(self, batch: Batch) -> dict[str, Located]:
        """Where each variable that changes goes."""
        return {
            name: found for move in self.moves for name, found in located_by(move, batch).items()
        }


def located_by(move: Move, batch: Batch) -> dict[str, Located]:
    located = {}
    columns = call(move.function, batch, move.names if move.grouped else None)
    for name, domain, values in zip(move.names, move.domains, columns):
        located[name] = found = domain.locate(values)
        if found.codes.min(initial=0) < 0:
            position = int(found.codes.argmin())
            value = values.item(position)
            raise batch.fault(
                position,
                f"{move.function.role} gave {name}={value!r}, which is not in its domain, "
                f"{domain!r}. {_remedy(domain, value)}",
            )
    return located


def corners(
    layout: Layout, batch: Batch, located: Mapping[str, Located]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Where each point lands in `layout`, once the `located` variables have moved.

    Gives (n, c) positions, with 2 for each Grid variable multiplied, and their weights if c > 1.
    """
    codes = {**batch.codes, **{name: found.codes for name, found in located.items()}}
    for name, shared in layout.domains.items():
        # A computed law has its own domain in each batch.
        if name not in located and (own := batch.domains[name]) is not shared:
            codes[name] = shared.locate(own.values).codes.take(codes[name])
    fractions = {n: found.fraction for n, found in located.items() if found.fraction is not None}
    sides = list(itertools.product((False, True), repeat=len(fractions)))
    landing = np.empty((batch.size, len(sides)), np.int64)
    weight = np.ones(landing.shape) if fractions else None
    for number, corner in enumerate(sides):
        for (name, fraction), upper in zip(fractions.items(), corner):
            assert weight is not None
            codes[name] = located[name].codes + (upper & (fraction > 0))
            weight[:, number] *= fraction if upper else 1 - fraction
        landing[:, number] = positions = layout.ravel(codes, batch.size)
        if positions.min(initial=0) < 0:
            at = int(positions.argmin())
            point = {name: domain.item(codes[name][at]) for name, domain in layout.domains.items()}
            raise batch.fault(
                at,
                f"then leads to {assignments(point)}, which `possible` rules out. "
                "It must hold after every step: mend one or the other.",
            )
    return landing, weight


def costs_of(payoff: AnyFunction | None, batch: Batch, maximise: bool) -> np.ndarray:
    """The engine always minimises, so rewards are negated."""
    if payoff is None:
        return np.zeros(batch.size)
    costs = call_for_numbers(payoff, batch)
    costs = -costs if maximise else costs
    if costs.min(initial=0) == -np.inf:
        gave = "an infinite reward" if maximise else "a cost of minus infinity"
        raise batch.fault(int(costs.argmin()), f"{payoff.role} gave {gave}. Make it finite.")
    return costs


def _remedy(domain: Domain, value: object) -> str:
    if not domain.numeric or not isinstance(value, int | float) or value != value:
        return "Return one of its values."
    low, high = domain.bounds
    if low <= value <= high or domain.clamps:
        return "Round the result, or use sdp.Grid for a continuous variable."
    return "Widen the domain, rule this out with `allowed`, or clamp it with sdp.Clipped."
