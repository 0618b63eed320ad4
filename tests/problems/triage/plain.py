"""Slow, direct versions of the triage model, which share no code with the package."""

import functools
import itertools
import math
from collections import namedtuple
from fractions import Fraction

import numpy as np
from scipy import integrate, stats

from sdp.problems import Triage

RULES = ["sept", "rmu", "reward-rmu", "decay-rmu", "tri", "rtri", "mlds", "rmlds"]

# A class with exponential times, by its means, and a reward of three parameters.
Simple = namedtuple("Simple", "count service lifetime initial final decay_time")
# What a rule sees of a class. `ahead(rate)` is the mean reward after an exponential wait.
Seen = namedtuple("Seen", "mu r reward theta ahead")


def exponential(mean):
    return {"distribution": "exponential", "mean": mean}


def incident(*rows):
    """Classes a, b, c... from rows of (count, service, lifetime, reward)."""
    keys = ["name", "count", "service", "lifetime", "reward"]
    return Triage(classes=[dict(zip(keys, [name, *row])) for name, row in zip("abcdef", rows)])


def simple_incident(classes):
    return incident(
        *[
            (
                c.count,
                exponential(c.service),
                exponential(c.lifetime),
                {"initial": c.initial, "final": c.final, "decay_time": c.decay_time},
            )
            for c in classes
        ]
    )


def less(n, j):
    return tuple(max(count - (i == j), 0) for i, count in enumerate(n))


def states(counts):
    return list(itertools.product(*(range(count + 1) for count in counts)))


def best_of(scores):
    """The last key whose score ties with the largest."""
    top = max(scores.values())
    return max(j for j, score in scores.items() if score >= top - 1e-12 * abs(top))


def reward(c, t):
    return c.final + (c.initial - c.final) * math.exp(-t / c.decay_time)


def seen(c, t):
    now, decay = reward(c, t), 1 / c.decay_time
    return Seen(
        1 / c.service,
        1 / c.lifetime,
        now,
        decay * (now - c.final) / now,
        lambda rate: c.final + (now - c.final) * rate / (rate + decay),
    )


def index_choice(rule, n, classes):
    def score(j):
        own, queue = classes[j], list(zip(less(n, j), classes))
        deaths = sum(q * c.r for q, c in queue)
        if rule == "rmlds":
            kept = [own.mu / (own.mu + c.r) * c.ahead(own.mu + c.r) for c in classes]
            return own.reward - sum(q * (c.reward - k) for (q, c), k in zip(queue, kept))
        return {
            "sept": own.mu,
            "rmu": own.r * own.mu,
            "reward-rmu": own.reward * own.r * own.mu,
            "decay-rmu": own.reward * (own.r + own.theta) * own.mu,
            "tri": -deaths / own.mu,
            "rtri": -(1 + deaths / (own.mu + own.theta)) / own.reward,
            "mlds": -sum(q * c.r / (c.r + own.mu) for q, c in queue),
        }[rule]

    return best_of({j: score(j) for j in range(len(n)) if n[j] > 0})


def fluid(rule, n, t, look, lives, first=None):
    """`look(t)` gives what is seen of the classes, and `lives(i, t, u)` P[alive at u | at t]."""
    total = 0
    while any(n):
        classes = look(t)
        j = index_choice(rule, n, classes) if first is None else first
        share = min(n[j], 1)
        total += share * classes[j].reward
        later = t + share / classes[j].mu
        n = [(count - share * (i == j)) * lives(i, t, later) for i, count in enumerate(n)]
        t, first = later, None
    return total


def choice(policy, n, t, look, lives):
    form, _, rule = policy.rpartition("+")
    if not form:
        return index_choice(rule, n, look(t))
    return best_of({j: fluid(rule, n, t, look, lives, j) for j in range(len(n)) if n[j]})


def views(classes):
    """`look` and `lives` for simple classes."""
    return (
        lambda t: [seen(c, t) for c in classes],
        lambda i, t, later: math.exp((t - later) / classes[i].lifetime),
    )


def markov(classes, policy):
    """The value and the choices, when all rewards decay to zero in the same time."""

    def choices_under(value):
        @functools.cache
        def serving(j, q):
            deaths = {i: q[i] / c.lifetime for i, c in enumerate(classes) if q[i]}
            mu = 1 / classes[j].service
            total = mu * value(q) + sum(rate * serving(j, less(q, i)) for i, rate in deaths.items())
            return total / (mu + sum(deaths.values()) + 1 / classes[0].decay_time)

        return lambda n: {
            j: c.initial + serving(j, less(n, j)) for j, c in enumerate(classes) if n[j]
        }

    def choose(n):
        if policy == "optimal":
            return best_of(worth(n))
        if policy.startswith("original"):
            return best_of(fluid_worth(n))
        return choice(policy, n, 0, *views(classes))

    value = functools.cache(lambda n: worth(n)[choose(n)] if any(n) else 0)
    worth = choices_under(value)
    fluid_worth = choices_under(lambda n: fluid(policy.split("+")[-1], n, 0, *views(classes)))
    return value(tuple(c.count for c in classes)), choose


def ode(classes, rule=None, start=0, switches=()):
    """What each first choice is worth, by SciPy. `rule(n, t)` may change at `switches`."""
    counts = tuple(c.count for c in classes)
    place = {
        key: at for at, key in enumerate(itertools.product(range(len(counts)), states(counts)))
    }

    def worth(n, t, w):
        return {j: reward(c, t) + w[place[j, less(n, j)]] for j, c in enumerate(classes) if n[j]}

    def slope(t, w, middle):
        rates = np.empty(len(w))
        for (j, q), at in place.items():
            options = worth(q, t, w)
            value = 0 if not any(q) else options[rule(q, middle)] if rule else max(options.values())
            rates[at] = (w[at] - value) / classes[j].service + sum(
                q[i] / c.lifetime * (w[at] - w[place[j, less(q, i)]]) for i, c in enumerate(classes)
            )
        return rates

    w = np.zeros(len(place))
    end = (
        start + 30 * max(c.service for c in classes) + 3 * sum(c.count * c.service for c in classes)
    )
    for span in itertools.pairwise([end, *sorted(switches, reverse=True), start]):
        w = integrate.solve_ivp(slope, span, w, args=(sum(span) / 2,), rtol=1e-9, atol=1e-10).y[
            :, -1
        ]
    return worth(counts, start, w)


def tree(rows, rule=None):
    """The value over every path, in fractions. A row is (count, services, lifetimes, reward)."""

    def alive(i, t):
        return sum(Fraction(str(life)) > t for life in rows[i][2])

    def worth(n, t, j):
        total, q = Fraction(rows[j][3](float(t))), less(n, j)
        for service in rows[j][1]:
            later = t + Fraction(str(service))
            lives = [Fraction(alive(i, later), alive(i, t) or 1) for i in range(len(n))]
            for left in states(q):
                chance = math.prod(
                    math.comb(was, now) * p**now * (1 - p) ** (was - now)
                    for was, now, p in zip(q, left, lives)
                )
                total += chance * value(left, later) / len(rows[j][1]) if chance else 0
        return total

    @functools.cache
    def value(n, t):
        options = [j for j in range(len(n)) if n[j]]
        if rule and options:
            options = [rule(n, float(t))]
        return max((worth(n, t, j) for j in options), default=0)

    return float(value(tuple(row[0] for row in rows), Fraction(0)))


def law_views(rows):
    """`look` and `lives`. A row is (count, service law, Weibull lifetime law, reward)."""

    def look(t):
        return [
            Seen(
                1 / service.mean(),
                1 / life(lifetime, t),
                curve(t),
                (curve(t) - curve(t + 1e-6)) / 1e-6 / curve(t),
                functools.partial(ahead, curve, t),
            )
            for _, service, lifetime, curve in rows
        ]

    def life(law, t):
        shape, scale = law.args[0], law.kwds["scale"]
        tail = stats.gamma.sf((t / scale) ** shape, 1 / shape) * math.gamma(1 + 1 / shape)
        return scale * tail / law.sf(t)

    @functools.cache
    def ahead(curve, t, rate):
        return integrate.quad(lambda s: rate * math.exp(-rate * s) * curve(t + s), 0, 30 / rate)[0]

    return functools.cache(look), lambda i, t, later: rows[i][2].sf(later) / rows[i][2].sf(t)
