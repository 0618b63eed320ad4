"""Hire the best of 100 candidates, who are seen one at a time. Saves secretary.png.

The threshold is in time: pass over the first 37, about 100 / e, and then hire the first who is a
`record`, which means the best so far.
"""

import sdp
from sdp.policies import policy_map, thresholds

N = 100

model = sdp.Model(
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
best = sdp.solve(model)
table = thresholds(best, along="t")
print(table)
print(f"The best is hired with probability {best.value(0, hired=False):.4f}")
policy_map(best, x="t", y="record", at={"hired": False}).figure.savefig("secretary.png")
