"""How far each number of a rule can move while the rule stays optimal."""

from __future__ import annotations

import numpy as np

from sdp._support.kernel import kernel
from sdp.policies._thresholds.levels import Levels, aim_weights, aims_of, move_at
from sdp.policies._thresholds.limits import Limits
from sdp.policies._thresholds.lines import Lines
from sdp.policies._thresholds.prices import Prices, judge

# For a number of the rule, its lowest and highest value on each line.
Ranges = dict[str, tuple[np.ndarray, np.ndarray]]


def limit_ranges(lines: Lines, rule: Limits) -> Ranges:
    below, above = (_flaws(lines, lines.actions[side, None]) for side in (rule.below, rule.above))
    steady = (rule.below == rule.above)[:, None]
    return {"threshold": _span(lines, rule.threshold, below | steady, above | steady)}


def level_ranges(lines: Lines, rule: Levels, sense: str) -> Ranges:
    ranges = {name: _stretched(lines, rule, sense, name) for name in ("target", "ceiling")}
    for name, way in (("threshold", 1), ("upper_threshold", -1)):
        # Without a gap, the threshold only follows the level.
        rows = np.flatnonzero(np.isfinite(getattr(rule, name)))
        few, own = lines.take(rows), rule.take(rows)
        moves = own._replace(**{name: np.full(len(rows), way * np.inf)}).moves(few.x)
        acting = _flaws(few, aims_of(moves, few.x, sense)) | (way * moves <= 0)
        idle = _flaws(few, aims_of(0 * moves, few.x, sense))
        low, high = ends = np.full((2, len(lines)), np.nan)
        ends[:, rows] = _span(few, getattr(own, name), *(acting, idle)[::way])
        ranges[name] = low, high
    return ranges


def _flaws(lines: Lines, aims: np.ndarray) -> np.ndarray:
    """Where `aims` will not do. A forced state is excused if others share its point."""
    outcome, alone = lines.outcome(aims), lines.cuts[:, :-1] & lines.cuts[:, 1:]
    forced = lines.block.forced.take(lines.state)
    return (outcome.regret > 0) | outcome.bent | (outcome.repaired & forced & alone)


def _span(
    lines: Lines, threshold: np.ndarray, below: np.ndarray, above: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`below` and `above` mark the states that each regime must not take over."""
    x, first, live = lines.x, lines.x <= threshold[:, None], lines.live
    low = np.where(first & above & live, x, -np.inf).max(axis=1)
    barrier = np.where(~first & below & live, x, np.inf).min(axis=1)
    high = np.where(live & (x < barrier[:, None]), x, -np.inf).max(axis=1)
    return low, high


def _stretched(lines: Lines, rule: Levels, sense: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Move the level `name` from point to point, each way, until a state objects."""
    block, found, moves = lines.block, getattr(rule, name), rule.moves(lines.x)
    start = np.where(np.isinf(found), found.clip(block.points[0], block.points[-1]), found)
    ends = start.copy(), start.copy()
    for way, level in zip((-1, 1), ends if len(lines) else ()):
        place = np.searchsorted(block.points, start + way * block.slack) - (way < 0)
        trials = rule.stacked(), Levels._fields.index(name), block.points, place, way
        _stretch(
            block.prices, lines.state, lines.x, lines.cuts, moves, aim_weights(sense), trials, level
        )
    return ends


@kernel
def _stretch(
    prices: Prices,
    states: np.ndarray,
    x: np.ndarray,
    cuts: np.ndarray,
    moves: np.ndarray,
    weights: tuple[float, float],
    trials: tuple[np.ndarray, int, np.ndarray, np.ndarray, int],
    level: np.ndarray,
) -> None:
    """Each new level must make a difference to what is done, and do no harm."""
    (keep, turn), (rules, column, points, first, way) = weights, trials
    latest, known = np.empty(x.shape[1], np.int64), np.empty(x.shape[1], np.bool_)
    for line in range(len(states)):
        # The first round only notes what the rule does as it was found.
        place, noting = first[line], True
        while 0 <= place < len(points):
            if not noting:
                rules[line, column] = points[place]
            differs, harms = noting, False
            for k in range(x.shape[1]):
                state, move = states[line, k], move_at(rules, line, x[line, k])
                taken, regret, repaired, bent = judge(
                    prices, state, keep * x[line, k] + turn * move
                )
                alone = cuts[line, k] & cuts[line, k + 1]
                flawed = (regret > 0) | bent | (repaired & prices.forced[state] & alone)
                if noting:
                    known[k] = flawed
                elif flawed:
                    excused = known[k] and move * moves[line, k] > 0
                    harms = not excused or (regret > 0 and prices.weight[state] > 0)
                    if harms:
                        break
                differs |= (taken != latest[k]) & (prices.own[state] >= 0)
                latest[k] = taken
            if harms or not differs:
                break
            if not noting:
                level[line], place = points[place], place + way
            noting = False
