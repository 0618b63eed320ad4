"""McCall's search for a job, with no last stage. Saves job_search.png.

Each period brings one offer. To accept is to earn that wage for ever, and to refuse is to draw the
benefit and wait. The best policy accepts any offer above a reservation wage.
"""

import math

from scipy.stats import betabinom

import sdp
from sdp.policies import policy_curve, thresholds

WAGES, BENEFIT, DISCOUNT = range(10, 61), 25, 0.99

answer = sdp.Decide(
    {"accept": [False, True]},
    reward=lambda wage, accept: wage / (1 - DISCOUNT) if accept else BENEFIT,
    stop=lambda accept: accept,
)
wait = sdp.Chance({"offer": betabinom(50, 200, 100, loc=10)}, then={"wage": lambda offer: offer})
model = sdp.Model(horizon=math.inf, discount=DISCOUNT, state={"wage": WAGES}, steps=[answer, wait])
best = sdp.solve(model)

# At this wage, working for ever is worth just as much as refusing.
reservation_wage = (1 - DISCOUNT) * best.action_values(wage=10)[False]
table = thresholds(best, along="wage")
print(f"The reservation wage is {reservation_wage:.7f}")
print(table)
policy_curve(best, "wage").figure.savefig("job_search.png")
