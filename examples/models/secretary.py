"""Hire the best of 100 candidates, who are seen one at a time. Saves secretary.png.

The threshold is in time: pass over the first 37, about 100 / e, and then hire the first who is a
`record`, which means the best so far.
"""

import sdp
from sdp.policies import policy_map, thresholds

N = 100

hire = sdp.Decide(
    {"hire": [False, True]},
    reward=lambda t, record, hire: (t + 1) / N if record and hire else 0,
    stop=lambda hire: hire,
)
meet_the_next = sdp.Chance(
    {"better": lambda t: {True: 1 / (t + 2), False: (t + 1) / (t + 2)}},
    then={"record": lambda better: better},
)
best = sdp.solve(sdp.Model(horizon=N, state={"record": [False, True]}, steps=[hire, meet_the_next]))
table = thresholds(best, along="t")
print(f"The best is hired with probability {best.value(0, record=True):.4f}")
print(table.query("record"))
policy_map(best, x="t", y="record").figure.savefig("secretary.png")
