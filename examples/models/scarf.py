"""Order stock at a fixed cost: Scarf's (s, S) policy, in both formulations. Saves scarf.png.

With a fixed cost per order, it is best to order only once the stock is down to s, and then up to S.
The choice can be the amount to order or, as Scarf wrote it, the level to order up to.
"""

from scipy.stats import poisson

import sdp
from sdp.policies import policy_map, thresholds

MEANS, SETUP, PENALTY = [20, 40, 60, 40], 100, 10
LEVELS = range(-100, 151)

by_amount = sdp.Decide(
    {"order": range(251)},
    allowed=lambda stock, order: stock + order <= LEVELS[-1],
    cost=lambda order: SETUP if order else 0,
    then={"stock": lambda stock, order: stock + order},
)
by_level = sdp.Decide(
    {"level": LEVELS},
    allowed=lambda stock, level: level >= stock,
    cost=lambda stock, level: SETUP if level > stock else 0,
    then={"stock": lambda level: level},
)
sell = sdp.Chance(
    {"demand": lambda t: poisson(MEANS[t])},
    cost=lambda stock, demand: max(stock - demand, PENALTY * (demand - stock)),
    then={"stock": lambda stock, demand: stock - demand},
)
state = {"stock": sdp.Clipped(LEVELS)}
best = sdp.solve(sdp.Model(horizon=4, state=state, steps=[by_amount, sell]))
same = sdp.solve(sdp.Model(horizon=4, state=state, steps=[by_level, sell]))

table, table_of_levels = thresholds(best, along="stock"), thresholds(same, along="stock")
print(table, table_of_levels, sep="\n\n")
policy_map(best, x="t", y="stock", overlay=table).figure.savefig("scarf.png")
