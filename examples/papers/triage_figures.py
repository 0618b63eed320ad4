"""Herring (2011), Figures 14 and 15, and a third figure that the thesis could not draw.

The third shows how the optimal switching curve moves when rewards decay unevenly. Run it with

    python examples/papers/triage_figures.py [FOLDER]
"""

import math
import sys
from pathlib import Path

import matplotlib.pyplot as plt

from sdp.problems import Triage


def incident(services, lifetimes, finals=(0, 0), decay_times=(math.inf, math.inf)):
    """30 delayed and 20 immediate patients. Times are minutes."""
    fields = zip(
        ["delayed", "immediate"], [30, 20], services, lifetimes, [0.9, 0.8], finals, decay_times
    )
    return Triage(
        classes=[
            {
                "name": name,
                "count": count,
                "service": {"distribution": "exponential", "mean": service},
                "lifetime": {"distribution": "exponential", "mean": lifetime},
                "reward": {"initial": initial, "final": final, "decay_time": decay_time},
            }
            for name, count, service, lifetime, initial, final, decay_time in fields
        ]
    )


def side_by_side(results):
    """A figure with a map for each title and result."""
    size = (1.3 + 3.2 * len(results), 3.2)
    figure, axes = plt.subplots(1, len(results), figsize=size, layout="constrained")
    for ax, (title, result) in zip(axes, results.items()):
        result.policy_map(ax=ax).set_title(title)
    for ax in axes[:-1]:
        ax.get_legend().remove()
    return figure


def figure_14():
    problem = incident((10, 20), (480, 60))
    return side_by_side({"optimal": problem.solve(), "TRI": problem.evaluate("tri")})


def figure_15():
    titles = {math.inf: "no decay", 180: "decay time 180", 60: "decay time 60"}
    problems = {
        title: incident((15, 20), (960, 60), decay_times=(time, time))
        for time, title in titles.items()
    }
    results = {f"optimal, {title}": problem.solve() for title, problem in problems.items()}
    return side_by_side({**results, "TRI": problems["no decay"].evaluate("tri")})


def uneven_decay():
    best = incident((10, 20), (480, 60), finals=(0.7, 0.6), decay_times=(180, 60)).solve()
    return best.plot()[0].figure


if __name__ == "__main__":
    for draw in (figure_14, figure_15, uneven_decay):
        path = Path(sys.argv[1] if len(sys.argv) > 1 else ".") / f"triage_{draw.__name__}.png"
        draw().savefig(path, dpi=150)
        print(f"Wrote {path}")
