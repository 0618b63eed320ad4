"""Keep stock against bad weeks, for ever, on made-up data. Saves risk_averse_inventory.png.

The buyer judges each week's demand by its CVaR, the mean cost of the worst outcomes. A base stock
is still the best policy, and it rises as that tail of outcomes narrows.
"""

import math

from scipy.stats import poisson

import sdp
from sdp.policies import policy_curve, thresholds

PRICE, PENALTY = 2, 20


def shop(tail):
    order = sdp.Decide(
        {"order": range(26)},
        allowed=lambda stock, order: stock + order <= 25,
        cost=lambda order: PRICE * order,
        then={"stock": lambda stock, order: stock + order},
    )
    sell = sdp.Chance(
        {"demand": poisson(8)},
        cost=lambda stock, demand: max(stock - demand, PENALTY * (demand - stock)),
        then={"stock": lambda stock, demand: max(stock - demand, 0)},
        risk=sdp.CVaR(tail),
    )
    state = {"stock": range(26)}
    return sdp.Model(horizon=math.inf, discount=0.95, state=state, steps=[order, sell])


solutions = {f"worst {tail:.0%}": sdp.solve(shop(tail)) for tail in (1, 0.3, 0.05)}
targets = {name: thresholds(best, along="stock")["target"][0] for name, best in solutions.items()}
for name, target in targets.items():
    print(f"By the {name} of weeks, order up to {target}")
policy_curve(solutions, "stock").figure.savefig("risk_averse_inventory.png")
