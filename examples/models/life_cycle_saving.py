"""Save for retirement out of a risky, made-up income. Saves life_cycle_saving.png.

There is no threshold: saving and consumption both rise with wealth. The young spend most of their
income, and those about to retire on little wealth save half of it.
"""

import math

import numpy as np

import sdp
from sdp.policies import policy_curve, thresholds

YEARS, WORKING, RETURN, PENSION = 40, 30, 1.03, 0.4
WEALTH = np.linspace(0, 12, 241)
WAGES = {0.5: 0.2, 1.0: 0.6, 1.5: 0.2}


def consumption(wealth, income, saved):
    return RETURN * wealth + income - saved


model = sdp.Model(
    horizon=YEARS,
    state={"wealth": WEALTH},
    steps=[
        sdp.Chance({"income": lambda t: WAGES if t < WORKING else {PENSION: 1}}),
        sdp.Decide(
            {"saved": WEALTH},
            allowed=lambda wealth, income, saved: consumption(wealth, income, saved) > 0,
            reward=lambda wealth, income, saved: math.log(consumption(wealth, income, saved)),
            then={"wealth": lambda saved: saved},
        ),
    ],
    discount=0.96,
)
best = sdp.solve(model)
table = thresholds(best, along="wealth", stages=[0, 20, 35])
print(table)
ax = policy_curve(best, "wealth", at={"t": [0, 15, 29], "income": 1.0}, choice=consumption)
ax.figure.savefig("life_cycle_saving.png")
