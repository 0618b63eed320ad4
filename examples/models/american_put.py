"""When to exercise an American put, on made-up terms. Saves american_put.png.

The stock moves on a Cox-Ross-Rubinstein binomial tree. It is best to exercise once the price is
down to a boundary, which rises to the strike at expiry.
"""

import math

import sdp
from sdp.policies import policy_map, thresholds

SPOT, STRIKE, RATE, VOLATILITY, YEARS, STEPS = 50, 50, 0.10, 0.40, 5 / 12, 50
UP = math.exp(VOLATILITY * math.sqrt(YEARS / STEPS))
GROWTH = math.exp(RATE * YEARS / STEPS)
P_UP = (GROWTH - 1 / UP) / (UP - 1 / UP)


def payoff(level):
    """The price is SPOT * UP**level: level counts the moves up, less the moves down."""
    return max(STRIKE - SPOT * UP**level, 0)


put = sdp.Model(
    horizon=STEPS,
    state={"level": sdp.Clipped(range(-STEPS, STEPS + 1))},
    steps=[
        sdp.Decide(
            {"act": ["hold", "exercise"]},
            reward=lambda level, act: payoff(level) if act == "exercise" else 0,
            stop=lambda act: act == "exercise",
        ),
        sdp.Chance(
            {"move": {1: P_UP, -1: 1 - P_UP}},
            then={"level": lambda level, move: level + move},
        ),
    ],
    terminal_reward=payoff,
    discount=1 / GROWTH,
)
best = sdp.solve(put)
print(f"The put is worth {best.value(0, level=0):.4f}")

boundary = thresholds(best, along="level")
print(boundary)
policy_map(best, x="t", y="level", overlay=boundary).figure.savefig("american_put.png")
