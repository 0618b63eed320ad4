"""Fitting one family of rules to a block, and recording how well each row does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._support.kernel import kernel
from sdp.policies._thresholds.block import Block
from sdp.policies._thresholds.levels import LOWERS, SETS, Levels, aims_of, fit_levels
from sdp.policies._thresholds.limits import Limits, fit_limits
from sdp.policies._thresholds.lines import Lines
from sdp.policies._thresholds.prices import UNPRICED
from sdp.policies._thresholds.stairs import NONE, VARIES
from sdp.policies._thresholds.ties import level_ranges, limit_ranges

LIMIT = "limit"  # the other families are the senses in which a choice can move x to a level
Columns = dict[Any, Any]
_SAMPLED_STATES, _SAMPLED_CELLS, _SAMPLED_LINES = 3000, 5 * 10**5, 6


@dataclass
class Score:
    """Sums over the states that count."""

    loss: float = 0.0
    active: int = 0  # states in which the rule moves x or is wrong; for a limit, all
    missed: int = 0  # those in which it is wrong or bent
    bent: int = 0
    stages: int = 0
    wrong_stages: int = 0
    missed_anywhere: int = 0  # including the states that do not count
    capped: int = 0  # rows
    stairs: int = 0  # rows described by a staircase
    uneven: int = 0  # those that neither rise nor fall
    repeats: int = 0  # rows in which a limit takes one nonzero action at several points

    def __add__(self, other: Score) -> Score:
        return Score(*(a + b for a, b in zip(vars(self).values(), vars(other).values())))

    @property
    def share(self) -> float:
        return self.missed / max(self.active, 1)

    @property
    def clean(self) -> bool:
        """Whether the rule is optimal just as it is printed."""
        return self.missed == 0


class Fit:
    """A rule for each of `lines`, and what comes of following it."""

    def __init__(self, lines: Lines, family: str, *, closest: bool = True) -> None:
        self.lines, self.family = lines, family
        self.rule: Levels | Limits
        if family == LIMIT:
            self.rule = rule = fit_limits(lines)
            self.aims = lines.actions.take(rule.action)
            self._regime = rule.action * np.isin(rule.shape, (NONE, VARIES))[:, None]
        else:
            self.rule = fit_levels(lines, family, closest=closest)
            moves = self.rule.moves(lines.x)
            self.aims = aims_of(moves, lines.x, family)
            self._regime = np.subtract(moves > 0, moves < 0, dtype=np.int32)
        self.recount()

    def recount(self) -> None:
        """Judge the rule by the prices that are known now."""
        self.tally = self.lines.tally(self.aims, self._regime)

    def doubts(self) -> np.ndarray:
        """The states at each line's ends and where its regime changes. A tie would show there."""
        marked = np.zeros(self.aims.shape, bool)
        _mark_edges(self.lines.x, self._regime, marked)
        return marked

    def score(self) -> Score:
        lines, rule, tally = self.lines, self.rule, self.tally
        active = tally.active if isinstance(rule, Levels) else tally.counted
        score = Score(tally.loss.sum(), active.sum(), tally.missed.sum(), tally.bent.sum())
        stage = lines.block.place(lines.state[:, 0], ["t"])["t"]
        score.stages = len(np.unique(stage))
        score.wrong_stages = len(np.unique(stage[tally.regret > 0]))
        score.missed_anywhere = tally.anywhere.sum()
        if isinstance(rule, Levels):
            score.capped = np.isfinite(np.minimum(rule.cap, rule.cap_down)).sum()
        else:
            shapes = rule.shape[tally.counted > 0]
            score.stairs, score.uneven = (shapes != NONE).sum(), (shapes == VARIES).sum()
            score.repeats = (tally.nonzero > 1).sum()
        return score

    def rows(self) -> Columns:
        """For each line: its rule, its worst state, its repairs and its ranges of ties."""
        lines, block, rule, tally = self.lines, self.lines.block, self.rule, self.tally
        each, names = np.arange(len(lines)), ["t", *block.subject.variables]
        rows: Columns = {name: part for name, part in rule._asdict().items() if name != "action"}
        rows |= {"shown": tally.counted > 0, "regret": tally.regret.copy()}
        rows |= {"repairs": tally.repairs.copy(), "aim": self.aims[each, tally.example]}
        # A view would keep the whole block's array alive.
        rows |= {"first": lines.x[:, 0].copy(), "last": lines.x[:, -1].copy()}
        rows["taken"] = tally.taken.copy()
        for role, places in (("worst", tally.worst), ("example", tally.example)):
            rows |= {(role, n): c for n, c in block.place(lines.state[each, places], names).items()}
        if isinstance(rule, Levels):
            rows |= _printed(rule, block, self.family)
        return rows | self._ranges((tally.tied > 0) & (tally.regret == 0))

    def failures(self) -> Columns:
        rows, block = np.flatnonzero(self.tally.regret), self.lines.block
        lines = self.lines.take(rows)
        outcome = lines.outcome(self.aims[rows])
        wrong = np.flatnonzero((outcome.regret > 0) & (block.weight[lines.state] > 0))
        wrong = wrong[np.argsort(lines.state.take(wrong))]
        states = lines.state.take(wrong)
        place = block.place(states, ["t", *block.subject.variables])
        columns = {"rule": outcome.taken.take(wrong), "best": block.own[states]}
        columns["regret"] = outcome.regret.take(wrong)
        return {**{("at", name): codes for name, codes in place.items()}, **columns}

    def runs(self) -> Columns:
        """Each stretch of a staircase on which the action stays the same."""
        rule, x = self.rule, self.lines.x
        if not isinstance(rule, Limits):
            return {}
        rows = np.flatnonzero(rule.shape != NONE)
        action, x = rule.action[rows], x[rows]
        fresh = np.ones(action.shape, bool)
        fresh[:, 1:] = action[:, 1:] != action[:, :-1]
        first = np.flatnonzero(fresh)
        last = np.append(first, action.size)[1:] - 1
        row = rows[first // action.shape[1]]
        return {"row": row, "from": x.take(first), "to": x.take(last), "action": action.take(first)}

    def _ranges(self, tied: np.ndarray) -> Columns:
        rule = self.rule
        rows = np.flatnonzero(tied if isinstance(rule, Levels) else tied & (rule.shape == NONE))
        if isinstance(rule, Levels):
            ranges = level_ranges(self.lines.take(rows), rule.take(rows), self.family)
        else:
            ranges = limit_ranges(self.lines.take(rows), Limits(*(part[rows] for part in rule)))
        columns: Columns = {}
        for name, ends in ranges.items():
            for side, end in zip(("lowest", "highest"), ends):
                columns[side, name] = np.full(len(tied), np.nan)
                columns[side, name][rows] = end
        return columns


@kernel
def _mark_edges(x: np.ndarray, regime: np.ndarray, marked: np.ndarray) -> None:
    """Marks the first and last state of each regime, and those that share a point with them."""
    width = x.shape[1]
    for line in range(len(x)):
        for k in range(width + 1):
            if k == 0 or k == width or regime[line, k] != regime[line, k - 1]:
                left, right = k - 1, k
                while left >= 0 and x[line, left] == x[line, k - 1]:
                    marked[line, left], left = True, left - 1
                while right < width and x[line, right] == x[line, k]:
                    marked[line, right], right = True, right + 1


def settled(block: Block, family: str, by: Sequence[str], most: float) -> Fit | None:
    """The best rules of `family`; None if a sample already shows that they lose more than `most`.

    They are first fitted to the solution's own actions. A line is then priced in full, and fitted
    again, only if its rule differs from those somewhere, or a tie turns up where it would matter.
    """
    lines = Lines.of(block, by)
    if not (block.slot == UNPRICED).any():
        return Fit(lines, family)
    fit = Fit(lines, family, closest=False)
    unsure = fit.tally.unsure > 0
    if most < np.inf and unsure.any():
        few = sample(lines.take(np.flatnonzero(unsure)), by)
        if Fit(few, family).score().loss > most:
            return None
    block.price(lines.state[fit.doubts() | unsure[:, None]])
    fit.recount()
    unsure |= fit.tally.tied > 0
    if not unsure.any():
        return fit
    block.price(lines.state[unsure].ravel())
    return Fit(lines, family)


def sample(lines: Lines, by: Sequence[str]) -> Lines:
    """Some of the points of some of `lines`, evenly spread, and priced."""
    block, width = lines.block, lines.x.shape[1]
    most = max(8, min(_SAMPLED_STATES, _SAMPLED_CELLS // block.subject.choice.moment.options.size))
    rows = np.flatnonzero((block.weight > 0).take(lines.state).any(axis=1))
    rows = rows if len(rows) else np.arange(len(lines))
    count = min(len(rows), max(_SAMPLED_LINES, most // width))
    lines = lines.take(rows[np.linspace(0, len(rows) - 1, count).round().astype(int)])
    point = np.cumsum(lines.cuts[:, :-1], axis=1) - 1
    states = lines.state[(point % -(-lines.x.size // most) == 0) & (lines.state < block.size)]
    block.price(states)
    return Lines.through(block, by, states)


def _printed(rule: Levels, block: Block, sense: str) -> Columns:
    """The rule with a point of the line in place of each infinity that a table should not show."""
    points, slack = block.points, block.slack
    target = np.where(np.isinf(rule.target), points[0], rule.target)
    ceiling = np.where(np.isinf(rule.ceiling), points[-1], rule.ceiling)
    padded = np.append(-np.inf, points)
    # Where orders come in batches, a shortfall of up to half the least is rounded to nothing.
    amounts = block.subject.actions * (-1 if sense == LOWERS else 1)
    batched = sense != SETS and 0 in amounts and amounts.max() > 0
    ignored = amounts[amounts > 0].min() / 2 if batched else 0
    under = padded[np.searchsorted(points, target - ignored - slack)]
    within = padded[np.searchsorted(points, ceiling + slack, side="right")]
    gap, gap_down = np.isfinite(rule.threshold), np.isfinite(rule.upper_threshold)
    return {
        "threshold": np.where(gap, rule.threshold, under),
        "upper_threshold": np.where(gap_down, rule.upper_threshold, within),
        "target": target,
        "ceiling": ceiling,
        "gap": gap,
        "gap_down": gap_down,
        "up": np.isfinite(rule.target),
        "down": np.isfinite(rule.ceiling),
    }
