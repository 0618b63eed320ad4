"""Policy maps after Herring's Figures 4 to 9, and a sample path after his Table 9.

The pictures are saved in the current folder.
"""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
from queue_tables import two_type_room

from sdp.policies import policy_map
from sdp.problems import load

ONE_ROOM = Path(__file__).resolve().parents[1] / "problems" / "queue-one-room.toml"


def hours_placed(action):
    return action["place_1"] + 2 * action["place_2"]


def solved(h2=2, r2=6, weight=1):
    room = two_type_room(1, h2, 3, r2, "middle", "middle", 4)
    return replace(room, blocking_weight=weight).solve().solution


def figures():
    yield "unit-cases", load(ONE_ROOM).solve().plot()
    by_queue = {"t": 2, "queue_1": [0, 1, 4], "queue_2": [1, 2]}
    yield "by-queue", policy_map(solved(), "free", "held", by_queue, choice=hours_placed)
    long_queue = {"t": 2, "queue_1": 2, "queue_2": 2}
    for name, solutions in {
        "by-blocking-weight": {f"weight {w}": solved(weight=w) for w in (0, 0.5, 1)},
        "by-blocking-cost": {f"long case blocks at {r}": solved(r2=r) for r in (3, 6, 12)},
    }.items():
        axes = policy_map(solutions, "free", "held", long_queue, choice=hours_placed)
        for ax, title in zip(axes, solutions):
            ax.set_title(title)
        yield name, axes


if __name__ == "__main__":
    for name, axes in figures():
        axes[0].figure.savefig(f"queue-{name}.png", dpi=120)
        plt.close()
    print(load(ONE_ROOM).solve().sample_path(seed=1).to_string(index=False))
