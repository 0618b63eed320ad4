"""Pictures of a request queue's policy."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sdp import Solution
from sdp._interface import one_decision
from sdp._support.figures import PALETTE, axes_or_new, literal
from sdp.policies import policy_map
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._rules import Rule

_MOST_PANELS = 8


def plot_policy(suite: Suite, rule: Rule, solution: Solution | None, ax: Axes | None) -> Any:
    one_room = suite.unit_cases and len(suite.capacity) == 1
    if solution is None or ax is not None or not one_room or suite.stages > _MOST_PANELS:
        return _thresholds(suite, rule, ax)
    axes = policy_map(solution, "queue", "free", at={"t": range(suite.stages)})
    for t, panel in enumerate(axes):
        hours = suite.hours(rule.reserves[t, 0])
        panel.set(
            xlabel="cases waiting",
            ylabel="free hours",
            title=f"day {suite.stages - 1 - t}: hold {hours:g}",
        )
    axes[0].figure.suptitle(f"Cases to place in {literal(suite.room_names[0])}")
    return axes


def _thresholds(suite: Suite, rule: Rule, ax: Axes | None) -> Axes:
    ax = axes_or_new(
        ax, (min(14, 4.5 + 0.25 * suite.stages), min(14, 1.9 + 0.26 * len(suite.capacity)))
    )
    units = np.arange(suite.capacity.max() + 1)
    costs = rule.reserves.T[:, :, None] != units
    axes = {"room": suite.room_names, "days until surgery": range(suite.stages - 1, -1, -1)}
    policy_map(
        one_decision(axes, "hours to hold", suite.hours(units).tolist(), costs),
        "days until surgery",
        "room",
        ax=ax,
    )
    ax.invert_xaxis()
    ax.invert_yaxis()
    return ax


def plot_release_days(table: Any) -> Axes:
    ax = axes_or_new(None)
    spread = 1.96 * table["gap_stderr"] if "gap_stderr" in table else None
    ax.errorbar(table["release_day"], table["value"], spread, marker="o", color=PALETTE[0])
    ax.set(xlabel="release day (days until surgery)", ylabel="expected cost")
    ax.locator_params(axis="x", integer=True)
    ax.invert_xaxis()
    return ax
