"""A policy's threshold table, and what its map needs, by the tools of `sdp.policies`.

Those read a `Solution`, so the policy is restated as one decision over the time and the counts, in
which any other choice than the policy's costs 1.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sdp import Solution, policies
from sdp._interface import one_decision
from sdp._support.errors import ModelError
from sdp._support.frame import Table, free_name
from sdp.problems._core import fields as _fields
from sdp.problems.triage._inputs import TIME, Incident
from sdp.problems.triage._policy import Policy

_MOST_CELLS = 5_000_000
_USUAL_CELLS, _USUAL_SECONDS = 100_000, 1
_TIMES_ON_AN_AXIS = 24

Values = dict[str, Sequence[Any]]


def thresholds(policy: Policy, along: str | None, at: Any, most: int | None = None) -> Table:
    """See `TriageResult.thresholds`. No count goes above `most`."""
    incident = policy.incident
    along = variable(incident, incident.classes[0].name if along is None else along, "along")
    values = every_value(policy, [along], most) | values_at(incident, at)
    solution, inner = as_solution(policy, values, along)
    others = [name for name in inner if name != along]
    found = policies.thresholds(solution, inner[along], by=[inner[name] for name in others])
    # The extractor's own `t` is the one stage, and these other columns say nothing here.
    table = Table(found.drop(columns=["t", "regret", "target", "ties"], errors="ignore"))
    return table.rename(columns={inner[TIME]: TIME})


def priority_at_start(policy: Policy, most: int | None) -> list[str] | None:
    """The classes from first to last, if at time 0 the policy takes them so at all counts."""
    classes = policy.incident.classes
    shape = [min(group.count, most or group.count) + 1 for group in classes]
    waiting = np.indices(shape).reshape(len(shape), -1).T[1:].copy()
    choices, order = policy.choose_from(waiting, 0.0), []
    while len(waiting):
        first = choices[-1]
        present = waiting[:, first] > 0
        if (choices[present] != first).any():
            return None
        order.append(classes[first].name)
        waiting, choices = waiting[~present], choices[~present]
    return order


def usual_times(policy: Policy) -> list[float]:
    """A few round times that span the busy part of the incident; just 0 if time does not matter."""
    if policy.stationary:
        return [0.0]
    step = _round_below(_busy_period(policy.incident) / 10)
    return [0.0, step, 2 * step, 4 * step]


def usual_limit(policy: Policy, axes: int) -> int | None:
    """The count up to which `axes` classes can be shown unasked; None if all of them can."""
    counts = [group.count for group in policy.incident.classes][:axes]
    cells = min(_USUAL_CELLS, _USUAL_SECONDS / policy.seconds)
    limit = 1
    while limit < max(counts) and math.prod(min(n, limit + 1) + 1 for n in counts) <= cells:
        limit += 1
    return limit if limit < max(counts) else None


def _busy_period(incident: Incident) -> float:
    return min(incident.workload, 2 / incident.death_rates.min()) or 1.0


def _round_below(time: float) -> float:
    power = math.floor(math.log10(time))
    return max(round_ for digit in (1, 2, 5) if (round_ := float(f"{digit}e{power}")) <= time)


def variable(incident: Incident, name: Any, field: str) -> str:
    return _fields.one_of(name, field, [TIME, *(group.name for group in incident.listed)])


def every_value(policy: Policy, shown: Sequence[str], most: int | None) -> Values:
    times = usual_times(policy)
    if TIME in shown:
        step = _round_below(_busy_period(policy.incident) / _TIMES_ON_AN_AXIS)
        times = [float(f"{step * k:.12g}") for k in range(_TIMES_ON_AN_AXIS + 1)]
    classes = [g for g in policy.incident.listed if g in policy.incident.classes or g.name in shown]
    return {TIME: times, **{g.name: range(min(g.count, most or g.count) + 1) for g in classes}}


def values_at(incident: Incident, at: Any) -> Values:
    """The values that `at` gives, as increasing lists."""
    if not isinstance(at, Mapping | None):
        raise ModelError(f"at must map classes or 't' to values, as in {{'t': 60}}, not {at!r}.")
    values: Values = {}
    for key, given in (at or {}).items():
        name = variable(incident, key, "at")
        listed = list(given) if _fields.is_list(given) else [given]
        if not listed:
            raise ModelError(f"at gives no value for {name!r}. Give one, or leave it out.")
        if name == TIME:
            values[name] = sorted({_fields.number(time, "at: t") for time in listed})
        else:
            values[name] = sorted({incident.counts_from({name: n})[name] for n in listed})
    return values


def as_solution(
    policy: Policy, values: Values, yielding: str | None = None
) -> tuple[Solution, dict[str, str]]:
    """The policy over all combinations of `values`, and the name that each variable has in it.

    Naming the class `yielding` is right too where it has no patient, since it then gives way.
    Otherwise a plain priority to that class would seem to switch at a count of 0.
    """
    incident = policy.incident
    cells = math.prod(len(own) for own in values.values())
    if cells > _MOST_CELLS:
        raise ModelError(
            f"That covers more than {_MOST_CELLS:,} states. Narrow it with `at`, which takes a "
            "count or a range of counts for each class."
        )
    classes = [name for name in values if name != TIME]
    names = [group.name for group in incident.classes]
    counts = dict(zip(classes, np.meshgrid(*(values[name] for name in classes), indexing="ij")))
    waiting = np.stack([counts[name].ravel() for name in names], axis=1)
    costs = np.full((len(values[TIME]), *waiting.shape), np.inf)
    for own, time in zip(costs, values[TIME]):
        gone = np.logical_not(incident.may_be_alive(time))
        rows = np.flatnonzero(waiting.any(axis=1) & ~waiting[:, gone].any(axis=1))
        own[rows] = np.where(waiting[rows] > 0, 1, np.inf)
        own[rows, policy.choose_from(waiting[rows], time)] = 0
        if yielding in names and any(values[yielding]):
            column = names.index(yielding)
            own[rows[waiting[rows, column] == 0], column] = 0
    inner = {TIME: free_name("time", classes), **{name: name for name in classes}}
    axes = {key: values[name] for name, key in inner.items()}
    return one_decision(axes, free_name("treat", classes), names, costs), inner
