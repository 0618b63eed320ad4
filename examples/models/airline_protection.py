"""Accept or refuse requests for seats at four made-up fares. Saves airline_protection.png.

Each fare has a protection level: refuse it unless more seats than that are left. The levels are
nested, with the lowest fare's the highest, and they fall towards departure.
"""

import sdp
from sdp.policies import threshold_plot, thresholds

SEATS, PERIODS = 40, 200
REQUESTS = {0: 0.5, 150: 0.25, 250: 0.12, 400: 0.08, 700: 0.05}  # a fare of 0: nobody asks

model = sdp.Model(
    horizon=PERIODS,
    state={"seats": range(SEATS + 1)},
    steps=[
        sdp.Chance({"fare": REQUESTS}),
        sdp.Decide(
            {"accept": [False, True]},
            allowed=lambda seats, fare, accept: not accept or (seats > 0 and fare > 0),
            reward=lambda fare, accept: fare * accept,
            then={"seats": lambda seats, accept: seats - accept},
        ),
    ],
)
best = sdp.solve(model)
table = thresholds(best, along="seats").query("fare > 0")
print(table.query("t % 50 == 0"))
threshold_plot(table).figure.savefig("airline_protection.png")
