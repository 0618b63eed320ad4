"""A slow recursion over dictionaries, which shares no code with the engine."""

import functools
import inspect
import itertools
import math

import sdp


def call(function, names):
    if not callable(function):
        return function
    return function(**{name: names[name] for name in inspect.signature(function).parameters})


def measured(risk, branches):
    """The mean of (cost, probability) pairs, or their risk, each by its textbook definition."""
    mean, worst = sum(cost * p for cost, p in branches), max(cost for cost, _ in branches)
    if risk is None or worst == math.inf:
        return mean
    if isinstance(risk, sdp.WorstCase):
        return worst
    if isinstance(risk, sdp.Entropic):
        shifted = sum(p * math.exp(risk.aversion * (cost - worst)) for cost, p in branches)
        return worst + math.log(shifted) / risk.aversion
    tail = min(
        level + sum(p * max(cost - level, 0) for cost, p in branches) / risk.tail
        for level, _ in branches
    )
    return risk.weight * tail + (1 - risk.weight) * mean


class Plain:
    """Takes the arguments of a Model. Domains are lists, or ("clip" | "grid", list)."""

    def __init__(self, spec, policy=None):
        self.spec, self.policy = spec, policy
        self.domains = {**spec["state"], **spec.get("scratch", {})}
        steps = spec["steps"]
        rewards = "terminal_reward" in spec or any(step.reward is not None for step in steps)
        self.sign = -1 if rewards else 1
        self.cost_to_go = functools.cache(self.cost_to_go)

    def states(self):
        lists = [d[1] if isinstance(d, tuple) else d for d in self.spec["state"].values()]
        states = [dict(zip(self.spec["state"], values)) for values in itertools.product(*lists)]
        return [state for state in states if call(self.spec.get("possible", True), state)]

    def value(self, t, **state):
        return self.sign * self.cost_to_go(t, 0, tuple(state.items()))

    def cost_to_go(self, t, position, known):
        spec = self.spec
        names = {"t": t, **spec.get("params", {}), **dict(known)}
        if t == spec["horizon"]:
            return self.sign * call(
                spec.get("terminal_cost", spec.get("terminal_reward", 0)), names
            )
        if position == len(spec["steps"]):
            state = tuple((name, names[name]) for name in spec["state"])
            return spec.get("discount", 1) * self.cost_to_go(t + 1, 0, state)
        step = spec["steps"][position]
        if isinstance(step, sdp.Decide):
            totals = self.choice_costs(t, position, known)
            if self.policy is None or not totals:
                return min(totals.values(), default=math.inf)
            return totals[tuple(call(self.policy[name], names) for name in step.choices)]
        branches = [
            (self.total(t, position, known, names, outcome), p)
            for outcome, p in self.outcomes(step, names)
            if p > 0
        ]
        return measured(step.risk, branches)

    def choice_costs(self, t, position, known):
        step = self.spec["steps"][position]
        names = {"t": t, **self.spec.get("params", {}), **dict(known)}
        return {
            values: self.total(t, position, known, names, choice)
            for values in itertools.product(*step.choices.values())
            for choice in [dict(zip(step.choices, values))]
            if step.allowed is None or call(step.allowed, {**names, **choice})
        }

    def outcomes(self, step, names):
        branches = [({}, 1.0)]
        for name, given in step.outcomes.items():
            branches = [
                ({**outcome, name: value}, p * (law[value] if isinstance(law, dict) else 1))
                for outcome, p in branches
                for law in [call(given, {**names, **outcome})]
                for value in law
            ]
        weigh = step.probability or 1
        return [(outcome, p * call(weigh, {**names, **outcome})) for outcome, p in branches]

    def total(self, t, position, known, names, own):
        step, names = self.spec["steps"][position], {**names, **own}
        payoff = self.sign * call(step.cost or step.reward or 0, names)
        if call(step.stop, names):
            return payoff
        factor = getattr(step, "discount", None)
        factor = 1 if factor is None else call(factor, names)
        changes = {}
        for key, function in step.then.items():
            result = call(function, names)
            changes.update(zip(key, result) if isinstance(key, tuple) else [(key, result)])
        later = 0
        for corner in itertools.product(*(self.landing(*change) for change in changes.items())):
            weight = factor * math.prod(share for _, share in corner)
            after = {**dict(known), **own, **dict(zip(changes, (value for value, _ in corner)))}
            if weight > 0:
                later += weight * self.cost_to_go(t, position + 1, tuple(after.items()))
        return payoff + later

    def landing(self, name, value):
        kind, points = self.domains[name] if isinstance(self.domains[name], tuple) else (None, None)
        if kind is None:
            assert value in self.domains[name]
            return [(value, 1)]
        value = min(max(value, points[0]), points[-1])
        if kind == "clip":
            return [(value, 1)]
        low, high = next(pair for pair in itertools.pairwise(points) if value <= pair[1])
        return [(low, (high - value) / (high - low)), (high, (value - low) / (high - low))]


def as_model(spec):
    def domain(given):
        if not isinstance(given, tuple):
            return given
        return sdp.Clipped(given[1] if given[0] == "clip" else sdp.Grid(given[1]))

    return sdp.Model(**{**spec, "state": {name: domain(d) for name, d in spec["state"].items()}})
