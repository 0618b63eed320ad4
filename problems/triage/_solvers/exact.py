"""The value of a policy without simulation: pick a solver, and refine it to a tolerance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sdp._support.errors import ModelError
from sdp._support.memory import default_memory
from sdp.problems._core.extrapolation import Halvings
from sdp.problems._core.laws import VANISHED
from sdp.problems.triage._inputs import Incident
from sdp.problems.triage._policy import Policy
from sdp.problems.triage._solvers import markov as _markov
from sdp.problems.triage._solvers.lookahead import MarkovLookahead, TimedLookahead
from sdp.problems.triage._solvers.plans import Plans, PolicyPlans
from sdp.problems.triage._solvers.sweeps import Sweeps
from sdp.problems.triage._solvers.values import choice_values

METHODS = ("markov", "ode", "general")
# Budgets are in rough seconds, reckoned from sizes and never from a clock, so answers repeat.
MOST_SECONDS = 120
_FIRST_ESTIMATE = 2
_FINEST_LEVEL = 14
# The share of the tolerance that goes to cutting off late times and long services.
_NEGLECTED_SHARE = 1e-3


class TooLarge(ModelError):
    """An incident that would take too long or too much memory to solve."""


@dataclass(frozen=True)
class Solved:
    """A policy's value, an estimate of its absolute error, and the time steps it took."""

    policy: Policy
    value: float
    error: float = 0.0
    steps: int | None = None


def methods(incident: Incident, *, timed: bool) -> tuple[str, ...]:
    """The solvers that apply, fastest first. `timed` is for a policy that reads the time."""
    if incident.patients <= 1:
        return ("markov",)
    if not incident.memoryless:
        return ("general",)
    return ("ode", "general") if timed or incident.decay_rate is None else METHODS


def solve(
    incident: Incident, target: Policy | Plans, method: str, tolerance: float, budget: float
) -> Solved:
    """The value of a policy, or of taking the best choice by the values that some plans give."""
    entries = incident.states * len(incident.classes)
    if entries * (8 if method == "markov" else 64) > default_memory():
        raise _too_large(incident)
    if method == "markov":
        if incident.states * (target.seconds + 3e-8 * len(incident.classes)) > budget:
            raise _too_large(incident)
        return _solve_markov(incident, target)
    return _refine(
        Sweeps(incident, method, tolerance * _NEGLECTED_SHARE), target, tolerance, budget
    )


def is_optimum(target: Policy | Plans) -> bool:
    return type(target) is Plans


def _solve_markov(incident: Incident, target: Policy | Plans) -> Solved:
    if isinstance(target, Policy):
        after = _markov.solve(incident, PolicyPlans(incident, target).block)
        return Solved(target, _start_value(incident, after, target))
    after = _markov.solve(incident, target.block)
    policy = MarkovLookahead(incident, after)
    if is_optimum(target):
        return Solved(policy, _start_value(incident, after, None))
    return _solve_markov(incident, policy)


def _refine(sweeps: Sweeps, target: Policy | Plans, tolerance: float, budget: float) -> Solved:
    incident = sweeps.incident
    plans = target if isinstance(target, Plans) else PolicyPlans(incident, target)

    def affordable(level: int, seconds: float) -> bool:
        needed, size = sweeps.cost(level, plans)
        return needed <= seconds and size <= default_memory() and level <= _FINEST_LEVEL

    # The default tolerance seldom needs more than two levels past the first estimate.
    if not affordable(_FIRST_ESTIMATE, budget if sweeps.exact else budget / 4):
        raise _too_large(incident)
    grids = Halvings()
    while True:
        level = len(grids)
        policy, value = _at_level(sweeps, level, target, plans)
        grids.add(value)
        if sweeps.exact:
            return Solved(policy, value, _floor(incident, value, VANISHED))
        if level >= _FIRST_ESTIMATE:
            value, error = grids.estimate()
            floor = _floor(incident, value, sweeps.neglected)
            met = error <= max(tolerance * value - floor, floor)
            if met or not affordable(level + 1, MOST_SECONDS):
                return Solved(policy, value, error + floor, len(sweeps.times(level)) - 1)


def _at_level(
    sweeps: Sweeps, level: int, target: Policy | Plans, plans: Plans
) -> tuple[Policy, float]:
    incident = sweeps.incident
    if isinstance(target, Policy):
        return target, _start_value(incident, sweeps.at_start(level, plans), target)
    policy = TimedLookahead(sweeps, level, plans)
    if is_optimum(target):
        after = sweeps.at_start(level, plans)
        policy.remember(0.0, after)
        return policy, _start_value(incident, after, None)
    return _at_level(sweeps, level, policy, PolicyPlans(incident, policy))


def _floor(incident: Incident, value: float, neglected: float) -> float:
    """The error that no finer step removes: what was cut off, and rewards traced from functions."""
    traced = sum(group.count * group.reward.error for group in incident.classes)
    return neglected * (value + float(incident.initial_rewards.max())) + traced


def _start_value(incident: Incident, after: np.ndarray, policy: Policy | None) -> float:
    if incident.patients == 0:
        return 0.0
    everyone = incident.counts[None]
    (values,) = choice_values(incident, after, incident.initial_rewards, everyone)
    return float(
        values.max() if policy is None else values[policy.choose(everyone, np.zeros(1))[0]]
    )


def _too_large(incident: Incident) -> TooLarge:
    digits = len(str(incident.states)) if incident.states < 10**100 else 101
    states = f"{incident.states:,}" if digits <= 15 else f"over 10^{digits - 1}"
    return TooLarge(
        f"This incident has {states} states, too many to solve exactly. Use a rule, whose value "
        "is then found by simulation: evaluate the policy 'fpi+rtri', say, or compare them all."
    )
