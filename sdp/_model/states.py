"""What a value array must range over, and how a stage's steps form decisions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from sdp._functions.arguments import AnyFunction
from sdp._functions.calls import call_for_truth
from sdp._model.spec import Spec
from sdp._space.batch import Scope
from sdp._space.layout import Axis, Layout
from sdp._support.errors import ModelError, listing

BATCH = 2**16  # points handled at once: their columns stay in the cache, and Ctrl-C is heard
_MOST_COMBINATIONS = 10**8


def state_layout(spec: Spec, scope: Scope) -> Layout:
    """An axis for each state variable; those that one `possible` test reads share theirs."""
    groups = {name: {name} for name in spec.state}
    for test in spec.possible:
        merged = set().union(*(groups[name] for name in test.reads if name in groups))
        if not merged:
            raise ModelError("possible reads no state variable. Name those that it rules on.")
        groups.update(dict.fromkeys(merged, merged))
    axes = []
    for names in dict.fromkeys(tuple(n for n in groups if n in group) for group in groups.values()):
        tests = [test for test in spec.possible if set(test.reads) & set(names)]
        whole = Layout(Axis((name,), (spec.state[name],)) for name in names)
        members = _members(whole, tests, scope) if tests else None
        axes.append(Axis(names, tuple(whole.domains.values()), members))
    return Layout(axes)


def _members(whole: Layout, tests: list[AnyFunction], scope: Scope) -> np.ndarray:
    names = listing(whole.domains)
    if any(domain.interpolates for domain in whole.domains.values()):
        raise ModelError(f"possible reads a Grid variable (among {names}). Use `allowed` instead.")
    if whole.size > _MOST_COMBINATIONS:
        raise ModelError(
            f"possible would have to test {whole.size:,} combinations of {names}, and the limit is "
            f"{_MOST_COMBINATIONS:,}. Give separate tests on fewer variables, or use sdp.explore."
        )
    kept = []
    for first in range(0, whole.size, BATCH):
        positions = np.arange(first, min(first + BATCH, whole.size))
        for test in tests:
            batch = whole.batch(positions, scope, None, "The state")
            batch.repeats = math.ceil(whole.size / BATCH)
            positions = positions[call_for_truth(test, batch)]
        kept.append(positions)
    members = np.concatenate(kept)
    if len(members) == 0:
        raise ModelError(f"possible rules out every combination of {names}. Loosen it.")
    return members


class _AnyStep(Protocol):
    @property
    def decides(self) -> bool: ...

    @property
    def ends_decision(self) -> bool: ...


def decisions(steps: Sequence[_AnyStep]) -> list[range]:
    """The runs of Decide steps with nothing uncertain between them: each is one decision.

    Landing between the points of a Grid is uncertain, in effect, so it ends a run. So does a step
    that may stop.
    """
    runs: list[range] = []
    for position, step in enumerate(steps):
        if not step.decides:
            continue
        if runs and runs[-1].stop == position and not steps[position - 1].ends_decision:
            runs[-1] = range(runs[-1].start, position + 1)
        else:
            runs.append(range(position, position + 1))
    return runs
