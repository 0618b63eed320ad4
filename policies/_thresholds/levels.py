"""Rules that move x to a level: up to a target, down to a ceiling, or both."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sdp._support.kernel import kernel
from sdp.policies._thresholds.lines import Lines
from sdp.policies._thresholds.prices import REPAIRED, Prices, less, loss_at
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
        moves = np.empty(x.shape)
        _moves(self.stacked(), np.ascontiguousarray(x), moves)
        return moves

    def stacked(self) -> np.ndarray:
        """(lines, 6), for a kernel."""
        return np.stack(self, axis=1, dtype=float)


@kernel(forceinline=True)
def move_at(rules: np.ndarray, line: int, x: float) -> float:
    """How far one of the `stacked` rules moves x."""
    if x <= rules[line, 0] and x < rules[line, 1] and rules[line, 2] > 0:
        return min(rules[line, 1] - x, rules[line, 2])
    if x > rules[line, 3] and x > rules[line, 4]:
        return -min(x - rules[line, 4], rules[line, 5])
    return 0.0


@kernel
def _moves(rules: np.ndarray, x: np.ndarray, moves: np.ndarray) -> None:
    for line in range(len(x)):
        for k in range(x.shape[1]):
            moves[line, k] = move_at(rules, line, x[line, k])


def aims_of(moves: np.ndarray, x: np.ndarray, sense: str) -> np.ndarray:
    """The values of the choice that make `moves`."""
    return x + moves if sense == SETS else moves if sense == RAISES else -moves


def aim_weights(sense: str) -> tuple[float, float]:
    """`aims_of` for a kernel: what x and the move are multiplied by."""
    return float(sense == SETS), -1.0 if sense == LOWERS else 1.0


def fit_levels(lines: Lines, sense: str, *, closest: bool) -> Levels:
    """Without `closest`, a line that no likely rule fits exactly gets only a rough one."""
    threshold, target, cap = _Side(lines, sense, 1).fit(closest)
    first, level, cap_down = _Side(lines, sense, -1).fit(closest)
    upper, gaps = np.full(len(lines), -np.inf), np.flatnonzero(np.isfinite(first))
    few = lines.take(gaps)
    upper[gaps] = few.before(np.count_nonzero(few.x < -first[gaps, None], axis=1))
    return Levels(threshold, target, cap, upper, -level, cap_down)


class _View(NamedTuple):
    """Lines as one half of a rule sees them. With `sign` -1, x is negated and they run backwards.

    A move m from x is made by the action `keep` * x + `turn` * m.
    """

    states: np.ndarray
    x: np.ndarray
    sign: int
    keep: float
    turn: float
    slack: float


# What is kept of the best rule of a line: the two parts of its loss, and its numbers.
_LOSS, _TIES, _THRESHOLD, _TARGET, _CAP = range(5)


class _Side:
    """The half of a rule that moves up. With `sign` -1, it is the other half."""

    def __init__(self, lines: Lines, sense: str, sign: int) -> None:
        keep, turn = (sign * weight for weight in aim_weights(sense))
        self._lines, self._prices = lines, lines.block.prices
        self._view = _View(lines.state, lines.x, sign, keep, turn, float(lines.block.slack))
        # The best so far of each line, without a cap and with one.
        self._best = np.full((2, 5, len(lines)), np.inf)
        self._best[:, _TARGET] = -np.inf

    def fit(self, closest: bool) -> np.ndarray:
        """The threshold, target and cap of each line."""
        free, capped = self._best
        needy = self._try_likely(np.arange(len(self._lines)), counted=False)
        if self._lines.block.subject.weights is not None:
            self._try_likely(needy, counted=True)
        if closest:
            self._search_around(needy[(free[_LOSS, needy] > 0) & (capped[_LOSS, needy] > 0)])
        # A cap must earn its place: by halving the regret, or by saving repairs in an exact rule.
        doubled = 2 * capped[_LOSS]
        worth = (doubled < free[_LOSS]) | (doubled == free[_LOSS]) & (capped[_TIES] < free[_TIES])
        return np.where(worth, capped[_THRESHOLD:], free[_THRESHOLD:])

    def _try_likely(self, rows: np.ndarray, *, counted: bool) -> np.ndarray:
        """Try the highest, last and commonest level reached, with the largest move as a cap.

        It goes by the states that must move, or those of them that count, and returns their rows.
        """
        guesses = np.empty((3, len(rows)))
        _survey(self._prices, self._view, rows, counted, guesses)
        some = guesses[0] > -np.inf
        rows, (highest, last, cap) = rows[some], guesses[:, some]
        cap, tried = tidied(cap), list[np.ndarray]()
        start = self._view.sign * self._lines.x[rows, 0 if self._view.sign > 0 else -1]
        for guess in (highest, last, None):
            best = self._best[:, :, rows]
            left = ((best[:, _LOSS] > 0) | (best[:, _TIES] >= REPAIRED)).all(axis=0)
            if not left.any():
                break
            if guess is None:
                x, least, _, needed = self._needs(rows[left], counted)
                guess = np.zeros(len(rows))
                guess[left] = _commonest(np.where(needed, x + least, np.nan).round(10))
            target = tidied(guess.round(10))
            for other in tried:
                left &= target != other
            tried.append(target)
            binds = target - start > cap + self._view.slack
            which, limited = np.nonzero(np.stack([left, left & binds], axis=1))
            self._try(rows[which], target[which], np.where(limited, cap[which], np.inf))
        return rows

    def _needs(self, rows: np.ndarray, counted: bool = False) -> tuple[np.ndarray, ...]:
        """For each state: x, the least and the largest optimal move, and whether it must move."""
        lines, prices, view = self._lines.take(rows), self._prices, self._view
        x = view.sign * lines.x
        ends = (lines.actions[end[lines.state]] for end in (prices.low, prices.high))
        moves = [np.where(lines.live, (end - view.keep * x) * view.turn, 0) for end in ends]
        least, most = np.minimum(*moves), np.maximum(*moves)
        needed = least > view.slack
        return x, least, most, needed & (prices.weight[lines.state] > 0) if counted else needed

    def _search_around(self, rows: np.ndarray) -> None:
        """Move the target and the cap among their neighbours for as long as the regret falls."""
        if not len(rows):
            return
        (free, capped), (x, least, most, needed) = self._best, self._needs(rows)
        moving = most > self._view.slack
        moves = np.concatenate([np.where(needed, least, most)[moving], most[moving]])
        reached = np.tile(x[moving], 2) + moves
        targets = np.unique(tidied(np.union1d(reached, self._view.sign * self._lines.block.points)))
        unset = np.isinf(capped[_LOSS, rows])
        capped[_TARGET, rows[unset]] = free[_TARGET, rows[unset]]
        capped[_CAP, rows[unset]] = least[unset].max(axis=1)
        for best, caps in (
            (free, np.array([np.inf])),
            (capped, np.unique(tidied(np.unique(moves)))),
        ):
            active = rows
            for _ in range(_MOST_ROUNDS):
                near_caps = _around(caps, best[_CAP, active], 5)
                room = _TRIALS_AT_ONCE // (near_caps.size * x.shape[1])
                near_targets = _around(targets, best[_TARGET, active], max(room, 3))
                trials = np.broadcast_arrays(
                    active[:, None, None], near_targets[:, :, None], near_caps[:, None, :]
                )
                earlier = best[:_THRESHOLD, active]
                self._try(*(part.flatten() for part in trials))
                active = active[(best[:_THRESHOLD, active] != earlier).any(axis=0)]
                if not len(active):
                    break

    def _try(self, rows: np.ndarray, target: np.ndarray, cap: np.ndarray) -> None:
        after = np.zeros((self._lines.x.shape[1] + 1, 2))
        _try(self._prices, self._view, rows, target, cap, self._best, after)


@kernel(forceinline=True)
def _state_at(view: _View, line: int, k: int) -> tuple[int, float]:
    place = k if view.sign > 0 else view.x.shape[1] - 1 - k
    return view.states[line, place], view.sign * view.x[line, place]


@kernel(forceinline=True)
def _optimal_moves(prices: Prices, view: _View, state: int, x: float) -> tuple[float, float]:
    low = (prices.actions.values[prices.low[state]] - view.keep * x) * view.turn
    high = (prices.actions.values[prices.high[state]] - view.keep * x) * view.turn
    return min(low, high), max(low, high)


@kernel
def _survey(prices: Prices, view: _View, rows: np.ndarray, counted: bool, out: np.ndarray) -> None:
    """Of the moves that must be made: the highest level, the last level and the largest size."""
    for row in range(len(rows)):
        highest = last = largest = -np.inf
        for k in range(view.x.shape[1]):
            state, x = _state_at(view, rows[row], k)
            least = _optimal_moves(prices, view, state, x)[0]
            if least > view.slack and prices.own[state] >= 0:  # noqa: SIM102
                if not counted or prices.weight[state] > 0:
                    highest, last, largest = max(highest, x + least), x + least, max(largest, least)
        out[0, row], out[1, row], out[2, row] = highest, last, largest


@kernel
def _try(
    prices: Prices,
    view: _View,
    rows: np.ndarray,
    targets: np.ndarray,
    caps: np.ndarray,
    best: np.ndarray,
    after: np.ndarray,
) -> None:
    """Give each trial its best threshold, and keep it in `best` if it loses less.

    Of rules that do as well, the simplest never acts; then come no gap, and no cap.
    """
    width = view.x.shape[1]
    for trial in range(len(rows)):
        line, target, cap = rows[trial], targets[trial], caps[trial]
        if trial == 0 or line != rows[trial - 1]:
            # The loss of doing nothing from each place on, in the states left to this half.
            loss = ties = 0.0
            for k in range(width - 1, -1, -1):
                state, x = _state_at(view, line, k)
                if _optimal_moves(prices, view, state, x)[1] >= -view.slack:
                    own = loss_at(prices, state, view.keep * x)
                    loss, ties = loss + own[0], ties + own[1]
                after[k, 0], after[k, 1] = loss, ties
            if best[0, _LOSS, line] == np.inf:
                best[0, _LOSS, line], best[0, _TIES, line] = loss, ties
        limited = int(cap < np.inf)
        least = best[limited, _LOSS, line], best[limited, _TIES, line]
        loss, ties = 0.0, 1.0 + 2 * limited
        state, x = _state_at(view, line, 0)
        for k in range(1, width + 1):
            if target - x <= view.slack or loss > least[0]:
                break
            own = loss_at(prices, state, view.keep * x + view.turn * min(target - x, cap))
            loss, ties, threshold = loss + own[0], ties + own[1], x
            state, x = _state_at(view, line, k) if k < width else (state, np.inf)
            gap = target - x > view.slack
            total = loss + after[k, 0], ties + after[k, 1] + gap
            if x != threshold and less(total, least):
                least = total
                best[limited, _LOSS, line], best[limited, _TIES, line] = total
                best[limited, _THRESHOLD, line] = threshold if gap else np.inf
                best[limited, _TARGET, line], best[limited, _CAP, line] = target, cap


def _commonest(values: np.ndarray) -> np.ndarray:
    """(lines,) the value that occurs most often in each line, NaN aside; the lowest on a tie."""
    ordered, places = np.sort(values, axis=1), np.arange(values.shape[1])
    fresh = np.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 0)))
    runs = places - np.maximum.accumulate(places * fresh, axis=1)
    return ordered[np.arange(len(values)), runs.argmax(axis=1)]


def _around(pool: np.ndarray, centres: np.ndarray, count: int) -> np.ndarray:
    """(centres, count) the values of increasing `pool` on either side of each centre."""
    count = min(count, len(pool))
    first = (np.searchsorted(pool, centres) - count // 2).clip(0, len(pool) - count)
    return pool[first[:, None] + np.arange(count)]
