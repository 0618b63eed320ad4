"""Two stopping problems: an American put and the secretary problem. Saves american_put.png.

The put has made-up terms, and its stock moves on a Cox-Ross-Rubinstein binomial tree.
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
    state={"level": sdp.Clipped(range(-STEPS, STEPS + 1)), "alive": [False, True]},
    steps=[
        sdp.Decide(
            {"act": ["hold", "exercise"]},
            allowed=lambda alive, act: alive or act == "hold",
            reward=lambda level, act: payoff(level) if act == "exercise" else 0,
            then={"alive": lambda alive, act: alive and act == "hold"},
        ),
        sdp.Chance(
            {"move": {1: P_UP, -1: 1 - P_UP}},
            then={"level": lambda level, move: level + move},
        ),
    ],
    terminal_reward=lambda level, alive: payoff(level) if alive else 0,
    discount=1 / GROWTH,
)
best = sdp.solve(put)
start = {"level": 0, "alive": True}
print(f"The put is worth {best.value(0, **start):.4f}")

# The same by rolling back the tree.
value = [payoff(2 * ups - STEPS) for ups in range(STEPS + 1)]
for t in reversed(range(STEPS)):
    value = [
        max(payoff(2 * ups - t), (P_UP * value[ups + 1] + (1 - P_UP) * value[ups]) / GROWTH)
        for ups in range(t + 1)
    ]
assert math.isclose(best.value(0, **start), value[0])

boundary = thresholds(best, along="level", start=start)
print(boundary.tail(10))
ax = policy_map(best, x="t", y="level", at={"alive": True}, overlay=boundary)
ax.figure.savefig("american_put.png")

# Hire the best of N candidates, seen one at a time. `record`: this one is the best so far.
N = 20
secretary = sdp.Model(
    horizon=N,
    state={"hired": [False, True]},
    steps=[
        sdp.Chance({"record": lambda t: {True: 1 / (t + 1), False: t / (t + 1)}}),
        sdp.Decide(
            {"hire": [False, True]},
            allowed=lambda hired, hire: not (hired and hire),
            reward=lambda t, record, hire: (t + 1) / N if record and hire else 0,
            then={"hired": lambda hired, hire: hired or hire},
        ),
    ],
)
search = sdp.solve(secretary)
passed = next(t for t in range(N) if search.action(t, hired=False, record=True)["hire"])
success = search.value(0, hired=False)
print(f"Pass over {passed} of {N} candidates, and get the best with probability {success:.4f}")
assert math.isclose(success, max(r / N * sum(1 / k for k in range(r, N)) for r in range(1, N)))
