"""Fitting one family of rules to a block, and recording how well each row does."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp.policies._thresholds.block import Block
from sdp.policies._thresholds.levels import Levels, aims_of, fit_levels
from sdp.policies._thresholds.limits import Limits, fit_limits
from sdp.policies._thresholds.lines import Lines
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
            self.aims, self._active = lines.actions[rule.action], lines.counts
            self._regime = rule.action * np.isin(rule.shape, (NONE, VARIES))[:, None]
        else:
            self.rule = fit_levels(lines, family, closest=closest)
            moves = self.rule.moves(lines.x)
            self.aims, self._regime = aims_of(moves, lines.x, family), np.sign(moves)
            self._active = moves != 0
        self.outcome = lines.outcome(self.aims)

    def doubts(self) -> np.ndarray:
        """The states at each line's ends and where its regime changes. A tie would show there."""
        point, edge = self.lines.point, np.zeros(self.aims.shape, bool)
        changes = self._regime[:, 1:] != self._regime[:, :-1]
        edge[:, 1:], edge[:, [0, -1]] = changes, True
        edge[:, :-1] |= changes
        marked = np.zeros(point[-1, -1] + 1, bool)
        marked[point[edge]] = True
        return marked[point]

    def score(self) -> Score:
        lines, rule, counts = self.lines, self.rule, self.lines.counts
        bent = self.outcome.bent & counts
        missed = bent | (self.outcome.regret > 0) & counts
        loss = (np.minimum(self.outcome.regret, lines.block.fatal) * lines.weight).sum()
        score = Score(loss, (self._active & counts | missed).sum(), missed.sum(), bent.sum())
        stage, wrong = lines.block.codes["t"][lines.state[:, 0]], self._regrets().any(axis=1)
        score.stages, score.wrong_stages = len(np.unique(stage)), len(np.unique(stage[wrong]))
        score.missed_anywhere = ((self.outcome.regret > 0) | self.outcome.bent).sum()
        if isinstance(rule, Levels):
            score.capped = np.isfinite(np.minimum(rule.cap, rule.cap_down)).sum()
        else:
            shapes = rule.shape[counts.any(axis=1)]
            score.stairs, score.uneven = (shapes != NONE).sum(), (shapes == VARIES).sum()
            acting = (self.aims != 0) & (lines.own >= 0) & lines.cuts[:, :-1]
            score.repeats = (acting.sum(axis=1) > 1).sum()
        return score

    def rows(self) -> Columns:
        """For each line: its rule, its worst state, its repairs and its ranges of ties."""
        lines, block, rule = self.lines, self.lines.block, self.rule
        each, names = np.arange(len(lines)), list(block.codes)
        regret, repaired = self._regrets(), self.outcome.repaired & lines.counts
        worst, example = regret.argmax(axis=1), (repaired * (1 + self.outcome.bent)).argmax(axis=1)
        rows: Columns = {name: part for name, part in rule._asdict().items() if name != "action"}
        rows |= {"shown": lines.counts.any(axis=1), "regret": regret[each, worst]}
        rows |= {"repairs": repaired.sum(axis=1), "aim": self.aims[each, example]}
        rows |= {"first": lines.x[:, 0], "last": lines.x[:, -1]}
        rows["taken"] = self.outcome.taken[each, example]
        for role, places in (("worst", worst), ("example", example)):
            rows |= {(role, n): c for n, c in block.place(lines.state[each, places], names).items()}
        if isinstance(rule, Levels):
            rows |= _printed(rule, block)
        return rows | self._ranges(lines.tied & (rows["regret"] == 0))

    def failures(self) -> Columns:
        regret, block = self._regrets(), self.lines.block
        wrong = np.flatnonzero(regret)
        wrong = wrong[np.argsort(self.lines.state.take(wrong))]
        states = self.lines.state.take(wrong)
        place = {("at", n): codes for n, codes in block.place(states, list(block.codes)).items()}
        actions = {"rule": self.outcome.taken.take(wrong), "best": block.own[states]}
        return {**place, **actions, "regret": regret.take(wrong)}

    def runs(self) -> Columns:
        """Each stretch of a staircase on which the action stays the same."""
        rule, x = self.rule, self.lines.x
        if not isinstance(rule, Limits):
            return {}
        steps, stairs = rule.action[:, 1:] != rule.action[:, :-1], (rule.shape != NONE)[:, None]
        first, last = (
            np.pad(steps, ((0, 0), side), constant_values=True) & stairs
            for side in ((1, 0), (0, 1))
        )
        row = np.nonzero(first)[0]
        return {"row": row, "from": x[first], "to": x[last], "action": rule.action[first]}

    def _regrets(self) -> np.ndarray:
        return np.where(self.lines.counts, self.outcome.regret, 0)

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


def settled(block: Block, family: str, by: Sequence[str], most: float) -> Fit | None:
    """The best rules of `family`; None if a sample already shows that they lose more than `most`.

    They are first fitted to the solution's own actions. A line is then priced in full, and fitted
    again, only if its rule differs from those somewhere, or a tie turns up where it would matter.
    """
    lines = Lines.of(block, by)
    if not lines.unpriced.any():
        return Fit(lines, family)
    fit = Fit(lines, family, closest=False)
    unsure: Any = (fit.outcome.regret > 0).any(axis=1)
    if most < np.inf and unsure.any():
        few = sample(lines.take(np.flatnonzero(unsure)), by)
        if Fit(few, family).score().loss > most:
            return None
    lines = lines.priced(fit.doubts() & ~unsure[:, None])
    unsure |= lines.tied
    if not unsure.any():
        fit.lines, fit.outcome = lines, lines.outcome(fit.aims)
        return fit
    return Fit(lines.priced(unsure), family)


def sample(lines: Lines, by: Sequence[str]) -> Lines:
    """Some of the points of some of `lines`, evenly spread, and priced."""
    block, width = lines.block, lines.x.shape[1]
    most = max(8, min(_SAMPLED_STATES, _SAMPLED_CELLS // block.subject.choice.moment.options.size))
    rows = np.flatnonzero(lines.counts.any(axis=1)) if lines.counts.any() else np.arange(len(lines))
    count = min(len(rows), max(_SAMPLED_LINES, most // width))
    lines = lines.take(rows[np.linspace(0, len(rows) - 1, count).round().astype(int)])
    kept = (lines.point - lines.point[:, :1]) % -(-lines.x.size // most) == 0
    states = lines.state[kept & (lines.state < block.size)]
    block.price(states)
    return Lines.of(block, by, states)


def _printed(rule: Levels, block: Block) -> Columns:
    """The rule with a point of the line in place of each infinity that a table should not show."""
    points, slack = block.points, block.slack
    target = np.where(np.isinf(rule.target), points[0], rule.target)
    ceiling = np.where(np.isinf(rule.ceiling), points[-1], rule.ceiling)
    padded = np.append(-np.inf, points)
    under = padded[np.searchsorted(points, target - slack)]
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
