"""Rules that move x to a level: up to a target, down to a ceiling, or both."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sdp.policies._thresholds.lines import REPAIRED, Lines, commonest, sums_before, sums_from
from sdp.policies._thresholds.subject import tidied

# How the choice moves x: it adds its amount, takes it away, or is itself the new level.
RAISES, LOWERS, SETS = "raises", "lowers", "sets"
_TRIALS_AT_ONCE = 2**18  # states, each counted once for every rule that is tried on it
_MOST_ROUNDS = 6


class Levels(NamedTuple):
    """A rule for each line. Infinite entries switch a part off."""

    threshold: np.ndarray  # it moves up only while x <= threshold,
    target: np.ndarray
    cap: np.ndarray
    upper_threshold: np.ndarray  # and down only while x > upper_threshold
    ceiling: np.ndarray
    cap_down: np.ndarray

    def take(self, rows: np.ndarray) -> Levels:
        return Levels(*(part[rows] for part in self))

    def moves(self, x: np.ndarray) -> np.ndarray:
        """How far it moves each point of `x`, which is (lines, width)."""
        threshold, target, cap, upper, ceiling, cap_down = (part[:, None] for part in self)
        up = np.where(x <= threshold, np.clip(target - x, 0, cap), 0)
        down = np.where(x > upper, np.clip(x - ceiling, 0, cap_down), 0)
        return np.where(up > 0, up, -down)


def aims_of(moves: np.ndarray, x: np.ndarray, sense: str) -> np.ndarray:
    """The values of the choice that make `moves`."""
    return x + moves if sense == SETS else moves if sense == RAISES else -moves


def fit_levels(lines: Lines, sense: str, *, closest: bool) -> Levels:
    """Without `closest`, a line that no likely rule fits exactly gets only a rough one."""
    threshold, target, cap = _Side(lines, sense, 1).fit(closest)
    first, level, cap_down = _Side(lines.mirrored(), sense, -1).fit(closest)
    upper = lines.before(np.count_nonzero(lines.x < -first[:, None], axis=1))
    return Levels(threshold, target, cap, upper, -level, cap_down)


class _Best(NamedTuple):
    loss: np.ndarray
    threshold: np.ndarray
    target: np.ndarray
    cap: np.ndarray


class _Side:
    """The half of a rule that moves up. With `sign` -1 and mirrored lines, it is the other half."""

    def __init__(self, lines: Lines, sense: str, sign: int) -> None:
        self._lines, self._sense, self._sign = lines, sense, sign
        self._slack, self._x = lines.block.slack, sign * lines.x
        ends = [lines.actions[end[lines.state]] for end in (lines.block.low, lines.block.high)]
        moves = [sign * (a - lines.x if sense == SETS else aims_of(a, a, sense)) for a in ends]
        self._least, self._most = np.minimum(*moves), np.maximum(*moves)
        self._needed = (self._least > self._slack) & (lines.own >= 0)

    def fit(self, closest: bool) -> tuple[np.ndarray, ...]:
        lines, never = self._lines, np.full(len(self._lines), np.inf)
        if not self._needed.any():
            return never, -never, never
        idle = lines.losses(lines.outcome(aims_of(0 * lines.x, lines.x, self._sense)))
        idle[self._most < -self._slack] = 0  # those states are left to the other half
        self._after = sums_from(idle)
        free = _Best(self._after[:, 0].copy(), never.copy(), -never, never.copy())
        capped = _Best(never + 0j, never.copy(), -never, never.copy())
        for needed in (self._needed, self._needed & lines.counts):
            self._try_likely(needed, free, capped)
            if lines.counts[self._needed].all():
                break
        if closest:
            rows = np.flatnonzero((free.loss.real > 0) & (capped.loss.real > 0))
            self._search_around(rows[self._needed[rows].any(axis=1)], free, capped)
        # A cap must earn its place: by halving the regret, or by saving repairs in an exact rule.
        worth = capped.loss + capped.loss.real < free.loss
        return tuple(np.where(worth, *pair) for pair in zip(capped[1:], free[1:]))

    def _try_likely(self, needed: np.ndarray, free: _Best, capped: _Best) -> None:
        """Try the highest, last and commonest level reached, with the largest move as a cap."""
        tried: list[np.ndarray] = []
        for guess in (_highest, _last, commonest):
            least = np.minimum(free.loss, capped.loss)
            rows = np.flatnonzero((least >= REPAIRED * 1j) & needed.any(axis=1))
            if not len(rows):
                return
            moves = np.where(needed[rows], self._least[rows], np.nan)
            target = np.full(len(least), np.nan)
            target[rows] = tidied(guess((self._x[rows] + moves).round(10)))
            fresh = np.all([target[rows] != other[rows] for other in tried], axis=0)
            fresh = np.broadcast_to(fresh, rows.shape)
            rows, cap = rows[fresh], tidied(_highest(moves[fresh]))
            tried.append(target)
            binds = target[rows] - self._x[rows, 0] > cap + self._slack
            self._try(capped, rows[binds], target[rows][binds], cap[binds])
            self._try(free, rows, target[rows], np.full(len(rows), np.inf))

    def _search_around(self, rows: np.ndarray, free: _Best, capped: _Best) -> None:
        """Move the target and the cap among their neighbours for as long as the regret falls."""
        if not len(rows):
            return
        moving = (self._most[rows] > self._slack) & (self._lines.own[rows] >= 0)
        moves = np.where(self._needed[rows], self._least[rows], self._most[rows])[moving]
        moves = np.concatenate([moves, self._most[rows][moving]])
        reached = np.tile(self._x[rows][moving], 2) + moves
        targets = np.unique(tidied(np.union1d(reached, self._sign * self._lines.block.points)))
        unset = rows[np.isinf(capped.loss.real[rows])]
        capped.target[unset] = free.target[unset]
        capped.cap[unset] = self._least[unset].max(axis=1)
        for best, caps in ((free, np.array([np.inf])), (capped, np.unique(tidied(moves)))):
            active = rows
            for _ in range(_MOST_ROUNDS):
                near_caps = _around(caps, best.cap[active], 5)
                room = _TRIALS_AT_ONCE // (near_caps.size * self._x.shape[1])
                near_targets = _around(targets, best.target[active], max(room, 3))
                trials = np.broadcast_arrays(
                    active[:, None, None], near_targets[:, :, None], near_caps[:, None, :]
                )
                earlier = best.loss[active]
                self._try(best, *(part.ravel() for part in trials))
                active = active[best.loss[active] < earlier]
                if not len(active):
                    break

    def _try(self, best: _Best, rows: np.ndarray, target: np.ndarray, cap: np.ndarray) -> None:
        """Give each trial its best threshold, and keep it in `best` if it loses less."""
        width = self._x.shape[1]
        size, places = max(1, _TRIALS_AT_ONCE // width), np.arange(width + 1)
        for first in range(0, len(rows), size):
            row, level, most = (part[first : first + size] for part in (rows, target, cap))
            lines, gap = self._lines.take(row), level[:, None] - self._x[row]
            moves = self._sign * np.clip(gap, 0, most[:, None])
            outcome = lines.outcome(aims_of(moves, lines.x, self._sense))
            totals = sums_before(lines.losses(outcome)) + self._after[row]
            gapless = np.count_nonzero(gap > self._slack, axis=1)[:, None]
            # Of rules that do as well, the simplest never acts; then come no gap, and no cap.
            totals.imag += 1.0 + (places != gapless) + 2 * np.isfinite(most)[:, None]
            totals[(places > gapless) | ~lines.cuts] = np.inf
            cut = totals.argmin(axis=1)
            loss = totals[np.arange(len(row)), cut]
            threshold = np.where(cut == gapless[:, 0], np.inf, self._x[row, cut - 1])
            order = np.lexsort((loss.imag, loss.real, row))
            winners = order[np.diff(row[order], prepend=-1) > 0]
            winners = winners[(loss[winners] < best.loss[row[winners]]) & (cut[winners] > 0)]
            for kept, found in zip(best, (loss, threshold, level, most)):
                kept[row[winners]] = found[winners]


def _highest(values: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(values, axis=1)


def _last(values: np.ndarray) -> np.ndarray:
    return values[np.arange(len(values)), -1 - np.isnan(values[:, ::-1]).argmin(axis=1)]


def _around(pool: np.ndarray, centres: np.ndarray, count: int) -> np.ndarray:
    """(centres, count) the values of increasing `pool` on either side of each centre."""
    count = min(count, len(pool))
    first = (np.searchsorted(pool, centres) - count // 2).clip(0, len(pool) - count)
    return pool[first[:, None] + np.arange(count)]
