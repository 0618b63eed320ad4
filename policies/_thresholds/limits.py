"""Rules that name their actions: two either side of a threshold, or else a staircase of them."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from sdp._support.kernel import kernel
from sdp.policies._thresholds.lines import Lines
from sdp.policies._thresholds.prices import Prices, less, loss_at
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
        tally = few.tally(few.actions[pair.action], pair.action)
        # "As much as is allowed" would pass for a constant, where the staircase names the amounts.
        flawed = (tally.missed if numeric else tally.regret) > 0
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
    found = np.zeros((len(lines), _FEW_ACTIONS - 2), np.int64)
    found[:, 0], found[:, 1] = stairs[:, 0], stairs[:, -1]
    _commonest(lines.block.prices, lines.state, found, np.zeros(len(lines.actions), np.int64))
    return np.sort(found)


@kernel
def _commonest(prices: Prices, states: np.ndarray, found: np.ndarray, counts: np.ndarray) -> None:
    """Fills `found` from its third column on; the lowest action comes first on a tie."""
    seen = np.empty(len(counts), np.int64)
    for line in range(len(states)):
        distinct = 0
        for k in range(states.shape[1]):
            if prices.weight[states[line, k]] > 0:
                action = prices.low[states[line, k]]
                if counts[action] == 0:
                    seen[distinct], distinct = action, distinct + 1
                counts[action] += 1
        for column in range(2, min(found.shape[1], 2 + distinct)):
            best = seen[0]
            for k in range(distinct):
                if less((-counts[seen[k]], seen[k]), (-counts[best], best)):
                    best = seen[k]
            found[line, column], counts[best] = best, 0
        for k in range(distinct):
            counts[seen[k]] = 0


def _two_actions(lines: Lines, candidates: np.ndarray) -> Limits:
    width, found = lines.x.shape[1], np.empty((3, len(lines)), np.int64)
    _split(lines.block.prices, lines.state, lines.cuts, candidates, found)
    cut, below, above = found
    steady = (cut == width) | (cut == 0) | (below == above)
    below = np.where(cut == 0, above, below)
    above = np.where(steady, below, above)
    threshold = np.where(steady, lines.block.points[-1], lines.before(cut))
    sides = (side.astype(np.int32)[:, None] for side in (below, above))
    action = np.where(lines.x <= threshold[:, None], *sides)
    return Limits(threshold, below, above, np.full(len(lines), NONE), action)


@kernel
def _split(
    prices: Prices, states: np.ndarray, cuts: np.ndarray, candidates: np.ndarray, out: np.ndarray
) -> None:
    """For each line: the best place to cut it, and the best candidate on either side."""
    width = states.shape[1]
    # By side and cut: the least loss of any candidate, and which one has it.
    least, which = np.empty((2, width + 1, 2)), np.empty((2, width + 1), np.int64)
    losses, harmless = np.empty((width, 2)), np.empty(candidates.shape[1], np.bool_)
    for line in range(len(states)):
        for number in range(candidates.shape[1]):
            if number and candidates[line, number] == candidates[line, number - 1]:
                continue
            aim, harmless[number] = prices.actions.values[candidates[line, number]], True
            for k in range(width):
                loss, ties = loss_at(prices, states[line, k], aim)
                losses[k, 0], losses[k, 1] = loss, ties
                harmless[number] &= (loss + ties == 0) | prices.forced[states[line, k]]
            for side in range(2):
                loss = ties = 0.0
                for k in range(width + 1):
                    cut = width - k if side else k
                    if k:
                        loss += losses[cut - 1 + side, 0]
                        ties += losses[cut - 1 + side, 1]
                    if number == 0 or less(
                        (loss, ties), (least[side, cut, 0], least[side, cut, 1])
                    ):
                        least[side, cut, 0], least[side, cut, 1] = loss, ties
                        which[side, cut] = number
        best, lowest, highest = (np.inf, np.inf), 0, 0
        for cut in range(width + 1):
            total = least[0, cut, 0] + least[1, cut, 0], least[0, cut, 1] + least[1, cut, 1]
            if cuts[line, cut] and not less(best, total):
                best, lowest, highest = total, cut if less(total, best) else lowest, cut
        # A tie must not invent a threshold. So a constant comes first, and the first action is kept
        # to the states that force it if it is never better. Otherwise the highest is named.
        cut = lowest if highest < width and harmless[which[1, highest]] else highest
        out[0, line] = cut
        for side in range(2):
            out[1 + side, line] = candidates[line, which[side, cut]]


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
