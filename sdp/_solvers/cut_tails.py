"""Noticing a measure of risk whose answer depends on where a law's endless tail was cut."""

from __future__ import annotations

import dataclasses

import numpy as np

from sdp._lowering.stages import ModelStages
from sdp._model.scipy_laws import TAIL
from sdp._results.record import Record
from sdp._support.errors import ModelError, warn

_STATES_TRIED = 5
_RARE, _MATERIAL = 100 * TAIL, 1e-6


def warn_of_cut_tails(stages: ModelStages, record: Record) -> None:
    """Looks at the weight that each measure gives to the rarest outcomes, in a few states."""
    for place, step in enumerate(stages.spec.steps if stages.count else ()):
        if step.risk is None or not any(s.has_cut_tail(stages.scope) for s in step.sources):
            continue
        if len(record.costs) == 1 and not stages.stationary:  # stage 0's stand in for stage 1's
            record = dataclasses.replace(record, costs=record.costs[[0, 0]])
        last = place + 1 == len(stages.steps)
        after = record.discounted_next(0) if last else record.values_before(0, place + 1)
        size = stages.layout(0, place).size
        rows = np.unique(np.linspace(0, size - 1, _STATES_TRIED).astype(np.int64))
        try:
            shares = stages.table(0, place).share_of_rare(rows, after, _RARE)
        except ModelError:  # only a loop can take a step this large
            continue
        if shares.max() > _MATERIAL:
            warn(
                f"{step.label}: {step.risk} gives weight to the far tail of a SciPy law, which is "
                f"cut where {TAIL:g} is left, so the values understate the risk. Give the law as "
                "a mapping over the outcomes that you hold possible, or use a milder measure."
            )
