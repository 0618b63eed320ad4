"""Mansourifard et al. (2018), Figure 5: what the newsvendor order saves on the variance order.

Two lognormal cases of (mean, variance) (1, 1) and (0.5, 2), a waiting cost of 1 and free overtime.
The paper reads "around 37%" at an idle cost of 3.
"""

from sdp.problems import Appointments

CASES = [
    {"name": "steady", "duration": {"distribution": "lognormal", "mean": 1, "sd": 1}},
    {"name": "skewed", "duration": {"distribution": "lognormal", "mean": 0.5, "sd": 2**0.5}},
]


def saving(idle):
    """Both orders' optimal costs, and the saving as a percentage of the variance order's."""
    costs = {
        order: Appointments(cases=CASES, idle=idle, waiting=1, overtime=0, order=order)
        .solve()
        .value
        for order in ("variance", "newsvendor")
    }
    return {**costs, "percent": 100 * (1 - costs["newsvendor"] / costs["variance"])}


if __name__ == "__main__":
    print("idle  variance  newsvendor  saving")
    for idle in (0.1, 0.3, 1, 2, 3, 5, 10):
        print(
            "{:4}  {variance:8.5f}  {newsvendor:10.5f}  {percent:5.2f}%".format(
                idle, **saving(idle)
            )
        )
