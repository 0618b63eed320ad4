"""Small models drawn from a seed, which between them use every feature of a Model."""

import inspect
import random

import sdp


def lookup(seed, names, draw):
    """A function of `names` that gives a fixed random answer for each input."""

    def function(*values, **keywords):
        values = values or [keywords[name] for name in names]
        key = [value if isinstance(value, str) else float(value) for value in values]
        return draw(random.Random(f"{seed}{key}"))

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    function.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in names])
    return function


def random_law(rng):
    weights = {value: rng.choice([0, 1, 2, 5]) for value in rng.sample(range(4), 2)} | {4: 1}
    return {value: weight / sum(weights.values()) for value, weight in weights.items()}


def random_spec(seed, *, dead_ends=True, grids=True):
    rng = random.Random(seed)
    kinds = [[0, 1, 2], ["dry", "wet"], ("clip", [-1, 0, 1]), [0.5, 0.25], [7]]
    kinds += [("grid", [0.0, 1.0, 2.5])] * grids
    state = {name: rng.choice(kinds) for name in "xyz"[: rng.randint(1, 3)]}
    scratch = {"note": [0, 1]}
    known, payoff = ["t", "scale", *state], rng.choice(["cost", "reward"])

    def function(draw, own=(), least=()):
        names = [name for name in [*known, *own] if rng.random() < (0.7 if name in own else 0.35)]
        return lookup(rng.random(), list(dict.fromkeys([*names, *least])), draw)

    def next_value(domain):
        if not isinstance(domain, tuple):
            return lambda r: r.choice(domain)
        return lambda r: r.randint(-2, 2) if domain[0] == "clip" else r.randint(-1, 11) / 4

    steps = []
    for number in range(rng.randint(1, 4)):
        own = [f"{letter}{number}" for letter in "ab"[: rng.choice([1, 1, 2])]]
        moved = {n: next_value(d) for n, d in (state | scratch).items() if rng.random() < 0.45}
        then = {name: function(draw, own) for name, draw in moved.items()}
        if len(moved) > 1 and rng.random() < 0.3:
            draws = list(moved.values())
            then = {tuple(moved): function(lambda r, d=draws: tuple(draw(r) for draw in d), own)}
        common = {payoff: function(lambda r: r.randint(-3, 6) / 2, own), "then": then}
        if rng.random() < 0.5:
            choices = {name: rng.choice([[0, 1, 2], ["no", "yes"]]) for name in own}
            allowed = function(lambda r: r.random() < 0.8, own, own) if dead_ends else None
            steps.append(sdp.Decide(choices, allowed=allowed, **common))
        else:
            laws = {n: random_law(rng) if rng.random() < 0.5 else function(random_law) for n in own}
            if rng.random() < 0.3:
                common["discount"] = function(lambda r: r.choice([0, 0.5, 1]), own)
            steps.append(sdp.Chance(laws, **common))
        known += [*own, *(name for name in moved if name not in known)]
    return {
        "horizon": rng.randint(1, 3),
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
