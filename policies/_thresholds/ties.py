"""How far each number of a rule can move while the rule stays optimal."""

from __future__ import annotations

import numpy as np

from sdp.policies._thresholds.levels import Levels, aims_of
from sdp.policies._thresholds.limits import Limits
from sdp.policies._thresholds.lines import Lines

# For a number of the rule, its lowest and highest value on each line.
Ranges = dict[str, tuple[np.ndarray, np.ndarray]]


def limit_ranges(lines: Lines, rule: Limits) -> Ranges:
    below, above = (_flaws(lines, lines.actions[side, None]) for side in (rule.below, rule.above))
    steady = (rule.below == rule.above)[:, None]
    return {"threshold": _span(lines, rule.threshold, below | steady, above | steady)}


def level_ranges(lines: Lines, rule: Levels, sense: str) -> Ranges:
    x, endless = lines.x, np.full(len(lines), np.inf)
    idle = _flaws(lines, aims_of(0 * x, x, sense))
    ranges = {name: _stretched(lines, rule, sense, name) for name in ("target", "ceiling")}
    for name, value in (("threshold", endless), ("upper_threshold", -endless)):
        moves = rule._replace(**{name: value}).moves(x)
        # Without a gap, the threshold only follows the level.
        fixed = np.isinf(getattr(rule, name))[:, None]
        acting = _flaws(lines, aims_of(moves, x, sense)) | (moves * np.sign(value)[:, None] <= 0)
        regimes = (acting | fixed, idle | fixed)[:: 1 if name == "threshold" else -1]
        ranges[name] = _span(lines, getattr(rule, name), *regimes)
    return ranges


def _flaws(lines: Lines, aims: np.ndarray) -> np.ndarray:
    """Where `aims` will not do. A forced state is excused if others share its point."""
    outcome, alone = lines.outcome(aims), lines.cuts[:, :-1] & lines.cuts[:, 1:]
    return (outcome.regret > 0) | outcome.bent | (outcome.repaired & lines.forced & alone)


def _span(
    lines: Lines, threshold: np.ndarray, below: np.ndarray, above: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`below` and `above` mark the states that each regime must not take over."""
    x, first, live = lines.x, lines.x <= threshold[:, None], lines.own >= 0
    low = np.where(first & above & live, x, -np.inf).max(axis=1)
    barrier = np.where(~first & below & live, x, np.inf).min(axis=1)
    high = np.where(live & (x < barrier[:, None]), x, -np.inf).max(axis=1)
    return low, high


def _stretched(lines: Lines, rule: Levels, sense: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Move the level `name` from point to point, each way, until a state objects."""
    points, slack = lines.block.points, lines.block.slack
    moves = rule.moves(lines.x)
    known = _flaws(lines, aims_of(moves, lines.x, sense))
    ends = []
    for way in (-1, 1):
        level = getattr(rule, name).clip(points[0], points[-1])
        level = np.where(np.isinf(getattr(rule, name)), level, getattr(rule, name))
        rows, latest = np.arange(len(lines)), moves
        while len(rows):
            place = np.searchsorted(points, level[rows] + way * slack) - (way < 0)
            trial, few = points.take(place, mode="clip"), lines.take(rows)
            moved = rule.take(rows)._replace(**{name: trial}).moves(few.x)
            aims = aims_of(moved, few.x, sense)
            # It must make a difference to what is done, and do no harm.
            taken = (few.outcome(aim).taken for aim in (aims, aims_of(latest, few.x, sense)))
            fine = (np.not_equal(*taken) & (few.own >= 0)).any(axis=1)
            fine &= ~(_flaws(few, aims) & ~(known[rows] & (moved * moves[rows] > 0))).any(axis=1)
            fine &= ~((few.outcome(aims).regret > 0) & few.counts).any(axis=1)
            fine &= (place >= 0) & (place < len(points))
            rows, latest = rows[fine], moved[fine]
            level[rows] = trial[fine]
        ends.append(level)
    return ends[0], ends[1]
