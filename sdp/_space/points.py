"""From the states that users name to positions in an array."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from sdp._space.batch import Batch
from sdp._space.domains import Domain, Located, column
from sdp._space.layout import Layout
from sdp._support.errors import ModelError, assignments, listing, suggestion


def stage_number(t: Any, last: int, noun: str) -> int:
    if isinstance(t, bool) or not isinstance(t, numbers.Integral) or not 0 <= int(t) <= last:
        span = f"Stages with {noun} run from 0 to {last}." if last >= 0 else "The horizon is 0."
        raise ModelError(f"There is no stage t={t!r}. {span}")
    return int(t)


def locate_state(domains: Mapping[str, Domain], state: Any) -> dict[str, Located]:
    """Where one state, given by name, lies in each domain."""
    if not isinstance(state, Mapping):
        raise ModelError(f"Give the state as a mapping with {listing(domains)}, not {state!r}.")
    for name in state:
        if name in ("t", "stages") and name not in domains:
            raise ModelError(f"{name} is not part of the state. Pass it first, without its name.")
        if name not in domains:
            raise ModelError(f"There is no variable {name!r} here. {suggestion(name, domains)}")
    missing = [name for name in domains if name not in state]
    if missing:
        raise ModelError(f"The state lacks {listing(missing)}. Give each of: {listing(domains)}.")
    located = {}
    for name, domain in domains.items():
        located[name] = domain.locate(column([state[name]]), clamp=False)
        if located[name].codes[0] < 0:
            raise ModelError(f"{name}={state[name]!r} is not in its domain. Pick from {domain!r}.")
    return located


def positions_of(layout: Layout, state: Any) -> tuple[np.ndarray, np.ndarray]:
    """One state's position; or between the points of a Grid, its neighbours and their weights."""
    sides = []
    for found in locate_state(layout.domains, state).values():
        code = found.codes[0]
        fraction = 0.0 if found.fraction is None else found.fraction[0]
        sides.append([(code, 1 - fraction), (code + 1, fraction)] if fraction else [(code, 1.0)])
    corners = np.array(list(itertools.product(*sides)))
    corners = corners.reshape(len(corners), len(sides), 2)  # a model may have no variable
    codes = dict(zip(layout.domains, corners[:, :, 0].T.astype(np.int64)))
    positions = layout.ravel(codes, len(corners))
    if positions.min() < 0:
        raise ModelError(f"`possible` rules out {assignments(state)}. Name a state that can occur.")
    return positions, corners[:, :, 1].prod(axis=1)


def positions_from(layout: Layout, batch: Batch) -> np.ndarray:
    """Where the points of a batch from another model lie in a solution's `layout`."""
    codes, outside = {}, np.zeros(batch.size, bool)
    for name, domain in layout.domains.items():
        if name not in batch.codes:
            raise ModelError(
                f"The policy depends on {name!r}, which this model does not have at that step. "
                "Use a solution of a model with the same variables."
            )
        codes[name] = batch.codes[name]
        if not domain.same_values(batch.domains[name]):
            found, fraction, _ = domain.locate(batch.values(name), clamp=False)
            outside |= found < 0 if fraction is None else (found < 0) | (fraction > 0)
            codes[name] = np.maximum(found, 0)
    positions = layout.ravel(codes, batch.size)
    outside |= positions < 0
    if outside.any():
        raise batch.fault(
            int(outside.argmax()),
            "the policy is a solution that does not cover this state. Solve over the same "
            "domains, or give a function.",
        )
    return positions
