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

_MOST_PANELS, _MOST_LABELS = 8, 31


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
            title=f"day {suite.stages - 1 - t}: reserve {hours:g}",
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
        one_decision(axes, "hours to reserve", suite.hours(units).tolist(), costs),
        "days until surgery",
        "room",
        ax=ax,
    )
    ax.invert_xaxis()
    ax.invert_yaxis()
    return ax


def plot_release_days(table: Any) -> Axes:
    """The axis starts at zero, so that a small gap looks small. Labels give the gaps."""
    days, costs, room = table["release_day"], table["value"], table.attrs["room"]
    ax = axes_or_new(None, (min(14, max(6.4, 0.45 * len(table))), 4.4))
    spread = 1.96 * table["stderr"] if "stderr" in table else None
    best = table["gap"] <= 0
    bars = ax.bar(days, costs, yerr=spread, color=[PALETTE[int(is_best)] for is_best in best])
    if len(table) <= _MOST_LABELS:
        gaps = [_gap_label(gap) for gap in table["gap_percent"]]
        ax.bar_label(bars, np.where(best, "best", gaps), padding=2, fontsize="x-small")
        ax.set_xticks(days)
    ax.set_title(
        f"Cost of each release day for {'all rooms' if room is None else literal(room)}", wrap=True
    )
    ax.set_xlabel("release day (days until surgery)")
    ax.set_ylabel(f"expected cost of the {table.attrs['policy']} policy")
    ax.margins(x=0.02, y=0.08)
    ax.set_ylim(bottom=0)
    ax.invert_xaxis()
    return ax


def _gap_label(percent: float) -> str:
    return "" if np.isnan(percent) else f"+{percent:.{1 if percent < 10 else 0}f}%"
