"""Jack's car rental, from Sutton and Barto's Reinforcement Learning. Saves car_rental.png.

Each night, Jack can move up to five cars between two lots. No threshold rule fits, but the number
that he moves from the first rises with the cars there, and falls with those at the second.
"""

from scipy.stats import poisson

import sdp
from sdp.policies import policy_map, thresholds

CARS = sdp.Clipped(range(21))


def a_day_at(lot, requests, returns):
    asked, back = f"asked_{lot}", f"back_{lot}"
    rent = sdp.Chance(
        {asked: poisson(requests)},
        reward=sdp.bind(lambda cars, asked: 10 * min(cars, asked), cars=lot, asked=asked),
        then={lot: sdp.bind(lambda cars, asked: max(cars - asked, 0), cars=lot, asked=asked)},
    )
    add = sdp.bind(lambda cars, back: cars + back, cars=lot, back=back)
    return [rent, sdp.Chance({back: poisson(returns)}, then={lot: add})]


night = sdp.Decide(
    {"move": range(-5, 6)},
    allowed=lambda first, second, move: -second <= move <= first,
    reward=lambda move: -2 * abs(move),
    then={"first": lambda first, move: first - move, "second": lambda second, move: second + move},
)
model = sdp.Model(
    horizon=100,
    state={"first": CARS, "second": CARS},
    steps=[night, *a_day_at("first", 3, 3), *a_day_at("second", 4, 2)],
    discount=0.9,
)
best = sdp.solve(model)
table = thresholds(best, along="first", stages=0)
print(table)
policy_map(best, x="second", y="first").figure.savefig("car_rental.png")
