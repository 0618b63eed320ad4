"""Small models drawn from a seed, which between them use every feature of a Model."""

import inspect
import itertools
import math
import random

import sdp

RISKS = [None, sdp.CVaR(0.3), sdp.CVaR(0.6, 0.5), sdp.Entropic(0.7), sdp.WorstCase()]


def lookup(seed, names, draw):
    """A function of `names` that gives a fixed random answer for each input."""

    def function(*values, **keywords):
        values = values or [keywords[name] for name in names]
        key = [value if isinstance(value, str) else float(value) for value in values]
        return draw(random.Random(f"{seed}{key}"))

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    function.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])
    return function


def compilable(seed, domains, draw):
    """The same, as an ordinary function that looks its answer up, which the engine can compile."""
    answer = lookup(seed, list(domains), draw)
    cases = itertools.product(*domains.values())
    names = ", ".join(domains)
    key = f"({names},)" if domains else "()"
    return eval(f"lambda {names}: table[{key}]", {"table": {case: answer(*case) for case in cases}})


def random_law(rng):
    weights = {value: rng.choice([0, 1, 2, 5]) for value in rng.sample(range(4), 2)} | {4: 1}
    return {value: weight / sum(weights.values()) for value, weight in weights.items()}


def random_spec(
    seed, *, dead_ends=True, grids=True, compiled=0, stops=False, risks=False, timed=True, long=0
):
    """`compiled` is the share of functions that can be compiled, and `long` a horizon."""
    rng, extra = random.Random(seed), random.Random(f"extra {seed}")
    kinds = [[0, 1, 2], ["dry", "wet"], ("clip", [-1, 0, 1]), [0.5, 0.25], [7]]
    kinds += [("grid", [0.0, 1.0, 2.5])] * grids
    state = {name: rng.choice(kinds) for name in "xyz"[: rng.randint(1, 3)]}
    scratch = {"note": [0, 1]}
    known, payoff = [*["t"] * timed, "scale", *state], rng.choice(["cost", "reward"])
    values = {n: d[1] if isinstance(d, tuple) else d for n, d in (state | scratch).items()}
    values |= {"t": range(long or 3), "scale": [2]}

    def function(draw, own=(), least=()):
        names = [name for name in [*known, *own] if rng.random() < (0.7 if name in own else 0.35)]
        domains = {name: values.get(name, range(5)) for name in [*names, *least]}
        if extra.random() < compiled and math.prod(map(len, domains.values())) < 2000:
            return compilable(rng.random(), domains, draw)
        return lookup(rng.random(), list(domains), draw)

    def next_value(domain):
        if not isinstance(domain, tuple):
            return lambda r: r.choice(domain)
        return lambda r: r.randint(-2, 2) if domain[0] == "clip" else r.randint(-1, 11) / 4

    steps = []
    for number in range(rng.randint(1, 4)):
        own = [f"{letter}{number}" for letter in "ab"[: rng.choice([1, 1, 2])]]
        choices = {name: rng.choice([[0, 1, 2], ["no", "yes"]]) for name in own}
        decides = rng.random() < 0.5
        values |= choices if decides else {}
        moved = {n: next_value(d) for n, d in (state | scratch).items() if rng.random() < 0.45}
        then = {name: function(draw, own) for name, draw in moved.items()}
        if len(moved) > 1 and rng.random() < 0.3:
            draws = list(moved.values())
            then = {tuple(moved): function(lambda r, d=draws: tuple(draw(r) for draw in d), own)}
        common = {payoff: function(lambda r: r.randint(-3, 6) / 2, own), "then": then}
        if stops and extra.random() < 0.5:
            common["stop"] = function(lambda r: r.random() < 0.3, own)
        if decides:
            allowed = function(lambda r: r.random() < 0.8, own, own) if dead_ends else None
            steps.append(sdp.Decide(choices, allowed=allowed, **common))
        else:
            laws = {n: random_law(rng) if rng.random() < 0.5 else function(random_law) for n in own}
            if rng.random() < 0.3:
                common["discount"] = function(lambda r: r.choice([0, 0.5, 1]), own)
            if risks:
                common["risk"] = extra.choice(RISKS)
            steps.append(sdp.Chance(laws, **common))
        known += [*own, *(name for name in moved if name not in known)]
    return {
        "horizon": max(rng.randint(1, 3), long),
        "state": state,
        "scratch": scratch,
        "steps": steps,
        "params": {"scale": 2},
        "discount": rng.choice([1, 0.9]),
        f"terminal_{payoff}": lookup(seed, list(state)[:2], lambda r: r.randint(0, 9)),
    }


def random_policy(spec, seed):
    """A rule for each choice of a model without dead ends."""
    names = ["t", *spec["state"]]
    return {
        name: lookup(f"{seed}{name}", names, lambda r, values=values: r.choice(values))
        for step in spec["steps"]
        if isinstance(step, sdp.Decide)
        for name, values in step.choices.items()
    }
