"""Jack's car rental, from Sutton and Barto's Reinforcement Learning. Saves car_rental.png.

Each night, Jack can move up to five cars between lots a and b. No threshold rule fits, but the
number that he moves from a rises with the cars there, and falls with those at b.
"""

import math

from scipy.stats import poisson

import sdp
from sdp.policies import policy_map, thresholds

CARS = sdp.Clipped(range(21))

night = sdp.Decide(
    {"move": range(-5, 6)},
    allowed=lambda a, b, move: -b <= move <= a,
    reward=lambda move: -2 * abs(move),
    then={"a": lambda a, move: a - move, "b": lambda b, move: b + move},
)
day = sdp.Chance(
    {"ask_a": poisson(3), "ask_b": poisson(4), "back_a": poisson(3), "back_b": poisson(2)},
    reward=lambda a, b, ask_a, ask_b: 10 * (min(a, ask_a) + min(b, ask_b)),
    then={
        "a": lambda a, ask_a, back_a: max(a - ask_a, 0) + back_a,
        "b": lambda b, ask_b, back_b: max(b - ask_b, 0) + back_b,
    },
)
model = sdp.Model(horizon=math.inf, discount=0.9, state={"a": CARS, "b": CARS}, steps=[night, day])
best = sdp.solve(model)
table = thresholds(best, along="a")
print(table.query("b % 5 == 0"))
policy_map(best, x="b", y="a").figure.savefig("car_rental.png")
