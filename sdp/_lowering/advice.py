"""What to tell a user whose step is slower than it need be."""

from __future__ import annotations

import contextlib

import numpy as np

from sdp._bellman.terms import effects
from sdp._functions.arguments import Function
from sdp._functions.calls import reason_to_stay
from sdp._lowering.choosing import Chooser, Group
from sdp._model.outcomes import Computed
from sdp._model.spec import Spec
from sdp._space.batch import Batch, Scope
from sdp._space.domains import Domain
from sdp._support.errors import ModelError, listing

_MANY_BRANCHES = 100


def splitting_advice(spec: Spec, place: int, group: Group, chooser: Chooser) -> str | None:
    """For a Chance whose outcomes multiply the work."""
    step, branches = spec.steps[place], chooser.fanouts[place]
    if step.decides or len(step.sources) < 2 or branches < _MANY_BRANCHES or step.risk:
        return None
    if group.loop is not None and group.program is not None:
        terms = group.loop.terms[place - group.places.start]
        plain = chooser.states(place) * branches * chooser.calls * 5e-11
        if group.program.seconds < plain and len(effects(terms)) > 1:
            return None
    own = set(step.names)
    joint = [f.role for f in step.functions if len(own.intersection(f.reads)) > 1]
    cause = (
        f"{listing(joint)} read{'s' * (len(joint) == 1)} several of them"
        if joint
        else "they share a step"
    )
    return (
        f"The outcomes {listing(step.names)} are tried in all {branches:,} combinations, as "
        f"{cause}. If they can act one after another, give each a Chance step of its own. Pass on "
        "what a later step needs of an earlier one in a `scratch` variable."
    )


def reasons_for_python(spec: Spec, place: int, group: Group, scope: Scope) -> list[str]:
    """For each function of a step that cannot be compiled, why."""
    if group.loop is not None:
        reasons = group.in_python.get(place, {})
    else:
        batch, step = _example(spec, place, scope), spec.steps[place]
        functions = [f for f in step.functions if isinstance(f, Function)]
        reasons = {f.role: reason for f in functions if (reason := reason_to_stay(f, batch))}
    return [f"{role} runs in Python, because {reason}" for role, reason in reasons.items()]


def _example(spec: Spec, place: int, scope: Scope) -> Batch:
    """One point, with a domain for every name that a step may read."""
    batch = Batch(scope, 0, 1)
    for name, domain in {**spec.state, **spec.scratch}.items():
        batch.set(name, domain, np.zeros(1, np.int64))
    for source in (source for step in spec.steps[: place + 1] for source in step.sources):
        domains = source.domains or [Domain(range(2))] * len(source.names)
        if isinstance(source, Computed):
            with contextlib.suppress(ModelError):
                domains = [source.branch(batch).batch.domains[name] for name in source.names]
        for name, domain in zip(source.names, domains):
            batch.set(name, domain, np.zeros(1, np.int64))
    return batch
