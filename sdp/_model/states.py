"""What a value array must range over: the possible states, and what a stage carries along."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sdp._functions.arguments import AnyFunction
from sdp._functions.calls import call_for_truth
from sdp._space.batch import Scope
from sdp._space.layout import Axis, Layout
from sdp._support.errors import ModelError, listing

if TYPE_CHECKING:
    from sdp._model.model import Model

BATCH = 2**16  # points handled at once: their columns stay in the cache, and Ctrl-C is heard
_MOST_COMBINATIONS = 10**8


def state_layout(model: Model, scope: Scope) -> Layout:
    """An axis for each state variable; those that one `possible` test reads share theirs."""
    groups = {name: {name} for name in model._state}
    for test in model._possible:
        merged = set().union(*(groups[name] for name in test.reads if name in groups))
        if not merged:
            raise ModelError("possible reads no state variable. Name those that it rules on.")
        groups.update(dict.fromkeys(merged, merged))
    axes = []
    for names in dict.fromkeys(tuple(n for n in groups if n in group) for group in groups.values()):
        tests = [test for test in model._possible if set(test.reads) & set(names)]
        whole = Layout(Axis((name,), (model._state[name],)) for name in names)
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


def carried(model: Model) -> list[frozenset[str]]:
    """Before each step, and after the last: the names from this stage that are yet to be read."""
    lasting = {"t", *model._state, *model._params}
    live = [frozenset[str]()]
    for step in reversed(model._steps):
        live.append(((live[-1] - step.writes - set(step.names)) | step.reads) - lasting)
    return live[::-1]


class _AnyStep(Protocol):
    @property
    def decides(self) -> bool: ...

    @property
    def interpolates(self) -> bool: ...


def decisions(steps: Sequence[_AnyStep]) -> list[range]:
    """The runs of Decide steps with nothing uncertain between them: each is one decision.

    Landing between the points of a Grid is uncertain, in effect, so it ends a run.
    """
    runs: list[range] = []
    for position, step in enumerate(steps):
        if not step.decides:
            continue
        if runs and runs[-1].stop == position and not steps[position - 1].interpolates:
            runs[-1] = range(runs[-1].start, position + 1)
        else:
            runs.append(range(position, position + 1))
    return runs
