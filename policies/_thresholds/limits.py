"""Rules that name their actions: two either side of a threshold, or else a staircase of them."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from sdp.policies._thresholds.lines import Lines, commonest, sums_before, sums_from
from sdp.policies._thresholds.stairs import NONE, staircases

_FEW_ACTIONS = 8


class Limits(NamedTuple):
    """A rule for each line. Actions are given by their place in increasing order."""

    threshold: np.ndarray
    below: np.ndarray
    above: np.ndarray
    shape: np.ndarray  # of the staircase that describes the line, or NONE if two actions do
    action: np.ndarray  # (lines, width) what the rule aims at


def fit_limits(lines: Lines) -> Limits:
    count, numeric = len(lines.actions), lines.block.subject.choice.domain.numeric
    if count <= 2:
        return _turned(_two_actions(lines, _every_action(lines)))
    shape, action = staircases(lines, ordered=numeric)
    low, high = (ends(action, axis=1, keepdims=True) for ends in (np.min, np.max))
    two_will_do = ~((action != low) & (action != high)).any(axis=1)
    shape[two_will_do] = NONE
    rule = Limits(
        np.full(len(lines), np.nan), action[:, 0].copy(), action[:, -1].copy(), shape, action
    )
    rows = np.flatnonzero((shape == NONE) | (count <= _FEW_ACTIONS))
    if len(rows):
        few = lines.take(rows)
        pair = _two_actions(few, _candidates(few, action[rows]))
        outcome = few.outcome(few.actions[pair.action])
        # "As much as is allowed" would pass for a constant, where the staircase names the amounts.
        flawed = (((outcome.regret > 0) | (outcome.bent & numeric)) & few.counts).any(axis=1)
        kept = (shape[rows] == NONE) | ~flawed
        for whole, part in zip(rule, pair):
            whole[rows[kept]] = part[kept]
    return _turned(rule)


def _every_action(lines: Lines) -> np.ndarray:
    """(lines, actions). The first wins a tie, so labels go by their text and not their order."""
    domain = lines.block.subject.choice.domain
    names = np.arange(domain.size) if domain.numeric else [str(label) for label in domain.listed()]
    return np.tile(np.argsort(names), (len(lines), 1))


def _candidates(lines: Lines, stairs: np.ndarray) -> np.ndarray:
    """(lines, n) the actions to try: the ends of the staircase, and those most often optimal."""
    if len(lines.actions) <= _FEW_ACTIONS:
        return _every_action(lines)
    found = [stairs[:, 0], stairs[:, -1]]
    left = np.where(lines.counts, lines.block.low[lines.state], np.nan)
    for _ in range(_FEW_ACTIONS - 4):
        found.append(np.nan_to_num(commonest(left)).astype(int))
        left[left == found[-1][:, None]] = np.nan
    return np.sort(np.stack(found, axis=1))


def _two_actions(lines: Lines, candidates: np.ndarray) -> Limits:
    rows, width = np.arange(len(lines)), lines.x.shape[1]
    outcomes = [lines.outcome(lines.actions[action, None]) for action in candidates.T]
    losses = np.stack([lines.losses(outcome) for outcome in outcomes])
    before, beyond = sums_before(losses), sums_from(losses)
    totals = np.where(lines.cuts, before.min(axis=0) + beyond.min(axis=0), np.inf)
    lowest, highest = totals.argmin(axis=1), width - totals[:, ::-1].argmin(axis=1)
    # A tie must not invent a threshold. So a constant comes first, and the first action is kept to
    # the states that force it if it is never better. Otherwise the highest threshold is named.
    needless = ((losses[beyond[:, rows, highest].argmin(axis=0), rows] == 0) | lines.forced).all(1)
    cut = np.where(needless & (highest < width), lowest, highest)
    below, above = (candidates[rows, s[:, rows, cut].argmin(axis=0)] for s in (before, beyond))
    steady = (cut == width) | (cut == 0) | (below == above)
    below = np.where(cut == 0, above, below)
    above = np.where(steady, below, above)
    threshold = np.where(steady, lines.block.points[-1], lines.before(cut))
    action = np.where(lines.x <= threshold[:, None], below[:, None], above[:, None])
    return Limits(threshold, below, above, np.full(len(lines), NONE), action)


def _turned(rule: Limits) -> Limits:
    threshold, below, above = facing_one_way(*rule[:4])
    return rule._replace(threshold=threshold, below=below, above=above)


def facing_one_way(
    threshold: np.ndarray, below: np.ndarray, above: np.ndarray, shape: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Write a row with one action in terms of the usual pair, so that the rows form a curve."""
    switches = below != above
    if not switches.any() or np.any(shape != NONE):
        return threshold, below, above
    pairs = Counter(zip(below[switches].tolist(), above[switches].tolist()))
    low, high = pairs.most_common(1)[0][0]
    steady = ~switches & np.isin(below, (low, high))
    threshold = np.where(steady & (below == high), -np.inf, threshold)
    return threshold, np.where(steady, low, below), np.where(steady, high, above)
