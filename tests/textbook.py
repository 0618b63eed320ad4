"""Models with published answers."""

from scipy.stats import poisson

import sdp


def scarf(low=-300):
    """The (s, S) example of Scarf (1960), with the data that is usually run on it."""
    return sdp.Model(
        horizon=4,
        state={"stock": sdp.Clipped(range(low, 201))},
        params={"setup": 100},
        steps=[
            sdp.Decide(
                {"order": range(301)},
                allowed=lambda stock, order: stock + order <= 200,
                cost=lambda order, setup: setup if order else 0,
                then={"stock": lambda stock, order: stock + order},
            ),
            sdp.Chance(
                {"demand": lambda t: poisson([20, 40, 60, 40][t])},
                cost=lambda stock, demand: max(stock - demand, 10 * (demand - stock)),
                then={"stock": lambda stock, demand: stock - demand},
            ),
        ],
    )


def puterman():
    """Markov Decision Processes (1994), section 3.2, written as a textbook would."""
    return sdp.Model(
        horizon=3,
        state={"stock": range(4)},
        steps=[
            sdp.Decide(
                {"order": range(4)},
                allowed=lambda stock, order: stock + order <= 3,
                reward=lambda stock, order: -(4 + 2 * order if order else 0) - (stock + order),
            ),
            sdp.Chance(
                {"demand": {0: 0.25, 1: 0.5, 2: 0.25}},
                reward=lambda stock, order, demand: 8 * min(stock + order, demand),
                then={"stock": lambda stock, order, demand: max(stock + order - demand, 0)},
            ),
        ],
    )
