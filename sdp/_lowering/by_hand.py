"""Some states taken through steps by the model's own functions, to see what Python says."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdp._bellman.following import batches_of
from sdp._model.states import BATCH
from sdp._model.transitions import Step
from sdp._space.batch import Scope
from sdp._space.layout import Layout


class Leg(NamedTuple):
    """A step at one stage."""

    step: Step
    t: int | None
    before: Layout
    after: Layout
    fanout: int


def may_be_finite(
    legs: Sequence[Leg], scope: Scope, positions: np.ndarray, finite: np.ndarray
) -> np.ndarray:
    """Whether each state has a finite cost, if a point of a Grid needs just one finite neighbour.

    `finite` says so for the layout after the last step. A fault on the way raises as usual.
    """
    if not legs:
        return finite.take(positions)
    (step, t, before, after, fanout), found = legs[0], [np.zeros(0, bool)]
    rows = before.holding(step.reads | step.writes)
    lanes = before.without(rows.domains)
    successors = after.without(lanes.domains)
    for _, whole in batches_of(before, scope, t, positions, max(1, BATCH // fanout)):
        batch = whole.take(np.arange(whole.size), rows.domains)
        batch.where, batch.repeats = step.label, 1
        branches, parent, _ = step.branch(batch)
        cost, landing, weight, _, discount = step.effects(branches, successors)
        live = np.ones(landing.shape, bool) if weight is None else weight > 0
        entry, corner = np.nonzero(live)
        codes = {name: whole.codes[name].take(parent.take(entry)) for name in lanes.domains}
        ends = after.ravel(codes | successors.unravel(landing[entry, corner]), len(entry))
        distinct, which = np.unique(ends, return_inverse=True)
        later = may_be_finite(legs[1:], scope, distinct, finite).take(which)
        good = (np.bincount(entry, later, branches.size) > 0) | ~live.any(axis=1)
        good = (good if discount is None else good | (discount == 0)) & (cost < np.inf)
        count = np.bincount(parent, good if step.decides else ~good, batch.size)
        found.append(count > 0 if step.decides else count == 0)
    return np.concatenate(found)
