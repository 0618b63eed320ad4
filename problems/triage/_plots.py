"""The map of a triage policy."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from sdp import policies
from sdp._support.errors import ModelError
from sdp._support.figures import literal
from sdp.problems._core.drawing import legible
from sdp.problems.triage._inputs import NOT_CLINICAL, TIME
from sdp.problems.triage._policy import Policy
from sdp.problems.triage._reading import Values, as_solution, every_value, values_at, variable


def policy_map(
    policy: Policy, x: str | None, y: str | None, at: Any, ax: Any, most: int | None = None
) -> Any:
    """See `TriageResult.policy_map`. No count on an axis goes above `most`."""
    incident = policy.incident
    named = [None if name is None else variable(incident, name, "x or y") for name in (x, y)]
    given = values_at(incident, at)
    names = [group.name for group in incident.classes]
    spare = iter([name for name in [*names, TIME] if name not in (*named, *given)])
    axes = [name or next(spare, None) for name in named]
    x, y = axes
    if x is None or y is None or x == y:
        raise ModelError("A map needs two different classes, or a class and 't'. Name x and y.")

    every = every_value(policy, [x, y], most)
    start: Values = {TIME: [0.0], **{group.name: [group.count] for group in incident.classes}}
    values = start | {x: every[x], y: every[y]} | given
    solution, inner = as_solution(policy, values)
    fixed = {name: list(values[name]) for name in inner if name not in (x, y)}
    drawn = policies.policy_map(
        solution, inner[x], inner[y], {inner[name]: own for name, own in fixed.items()}, ax
    )
    unsaid = [TIME] if policy.stationary and TIME not in given else []
    for panel, place in zip(np.ravel(drawn), itertools.product(*fixed.values())):
        parts = [f"{name} = {value:g}" for name, value in zip(fixed, place) if name not in unsaid]
        panel.set_title(literal(", ".join(parts)), fontsize="medium")
        panel.set(xlabel=_axis_label(x), ylabel=_axis_label(y))
    if ax is None:
        panel.figure.supxlabel(NOT_CLINICAL, fontsize="small", style="italic")
    else:
        # The rest of the figure is the caller's.
        below = {"xycoords": panel.xaxis.label, "textcoords": "offset points"}
        panel.annotate(
            NOT_CLINICAL,
            (0.5, 0),
            (0, -4),
            ha="center",
            va="top",
            size="small",
            style="italic",
            **below,
        )
    return legible(drawn)


def _axis_label(name: str) -> str:
    return "time" if name == TIME else literal(f"{name} waiting")
