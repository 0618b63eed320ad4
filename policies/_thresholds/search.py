"""Choosing the family of rules, and the variables on which its thresholds depend."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdp._support.progress import Progress
from sdp.policies._thresholds.block import Block, stages_by_block
from sdp.policies._thresholds.fit import LIMIT, Columns, Fit, Score, sample, settled
from sdp.policies._thresholds.levels import LOWERS, RAISES, SETS
from sdp.policies._thresholds.lines import Lines, group_keys
from sdp.policies._thresholds.subject import Subject

# The share of the states where something happens in which a rule may be wrong. Up to the first it
# nearly fits. Up to the second it still says more than that the action varies.
_NEAR, _FAR = 0.2, 0.5
_BLOCKS_KEPT = 2


class Found(NamedTuple):
    """One family's rules for every stage. The lists have an entry for each block."""

    family: str
    by: list[str]
    scores: list[Score]
    rows: list[Columns]
    failures: list[Columns]
    runs: list[Columns]

    @classmethod
    def empty(cls, family: str, by: list[str]) -> Found:
        return cls(family, by, [], [], [], [])

    @property
    def score(self) -> Score:
        return sum(self.scores, Score())


class Search:
    def __init__(self, subject: Subject, progress: bool | None) -> None:
        self._subject, self._progress, self._stages = subject, progress, stages_by_block(subject)
        self._block = functools.lru_cache(_BLOCKS_KEPT)(lambda k: Block(subject, self._stages[k]))

    def other_variables(self) -> list[str]:
        """Those that `along` is not, or does not depend on."""
        subject = self._subject
        if subject.domain is not None:
            return [name for name in subject.variables if name != subject.along]
        block, unread = self._block(0), []
        states = np.arange(block.size)
        for name in subject.variables:
            key = group_keys(block, ["t", *(n for n in subject.variables if n != name)], states)
            _, examples, group = np.unique(key, return_index=True, return_inverse=True)
            unread += [name] * np.array_equal(block.x[examples][group], block.x[:-1])
        return unread

    def best(self, by: list[str]) -> Found:
        limits, lines = Found.empty(LIMIT, by), Lines.of(self._block(0), by)
        senses, moves_x = _senses(lines)

        def limit() -> Found:
            self._extend(limits)
            return limits

        def doubtful(score: Score) -> bool:
            return bool(score.missed or score.stairs or (moves_x and score.missed_anywhere))

        if not senses:
            return limit()
        few = sample(lines, by)
        plain = Fit(few, LIMIT).score().stairs == 0 and self._extend(limits, give_up=doubtful)
        if plain and limits.score.repeats:
            return limits
        shares = {sense: Fit(few, sense, closest=False).score().share for sense in senses}
        least = min(shares.values())
        if least > (_FAR if moves_x else _NEAR) and _says_more(limit().score, least):
            return limit()
        level = self._best_level([s for s in senses if shares[s] <= least + _NEAR], by, moves_x)
        ours = level.score
        # A rule that is right at most stages, and fails at some, is worth more than its exceptions.
        mostly = 0 < ours.wrong_stages <= ours.stages / 3 and ours.share <= _FAR
        if ours.clean or (moves_x and (mostly or ours.share <= _NEAR)):
            return level
        if ours.share <= _NEAR and not self._extend(limits, give_up=lambda own: own.stairs > 0):
            return level  # staircases never replace a rule that nearly fits
        theirs = limit().score
        if theirs.stairs:
            better = _says_more(theirs, ours.share)
        else:
            # Where the choice moves x, two actions must fit well to say more than a level does.
            better = (theirs.loss, theirs.bent) < (ours.loss * (1 - 1e-9), ours.bent)
            better &= not moves_x or (theirs.share <= _NEAR / 4 and not theirs.bent)
        return limit() if better else level

    def simplest(self, found: Found) -> Found:
        """`found` without each variable that makes no difference."""
        for name in found.by:
            fewer = Found.empty(found.family, [other for other in found.by if other != name])
            if not self._extend(fewer, [score.loss * (1 + 1e-9) for score in found.scores]):
                continue
            # Repairs may stand in for a cap that varies, but must not hide a threshold that does.
            limited = found.family != LIMIT and (found.score.capped or found.score.bent)
            if limited or fewer.score.bent <= found.score.bent:
                found = fewer
        return found

    def _best_level(self, senses: list[str], by: list[str], moves_x: bool) -> Found:
        found = [Found.empty(senses[0], by)]
        self._extend(found[0])
        for sense in senses[1:]:
            latest = found[-1].score
            if latest.clean and (moves_x or not latest.capped):
                break
            other = Found.empty(sense, by)
            found += [other] * self._extend(other, in_all=latest.loss * (1 + 1e-9))
        return min(found, key=_flaws)

    def _extend(
        self,
        found: Found,
        most: list[float] | None = None,
        in_all: float = np.inf,
        give_up: Callable[[Score], bool] | None = None,
    ) -> bool:
        """Fit the blocks that `found` still lacks, and say whether they are all acceptable.

        It stops at a block that loses more than its entry in `most`, that takes the loss so far
        beyond `in_all`, or whose score makes it `give_up`.
        """
        if give_up is not None and any(map(give_up, found.scores)):
            return False
        left = list(enumerate(self._stages))[len(found.scores) :]
        if not left:
            return True
        with Progress("thresholds", sum(len(own) for _, own in left), self._progress) as progress:
            for k, stages in left:
                bound = in_all - sum(own.loss for own in found.scores) if most is None else most[k]
                fit = settled(self._block(k), found.family, found.by, bound)
                if fit is None or (score := fit.score()).loss > bound:
                    return False
                found.scores.append(score)
                found.rows.append(fit.rows())
                found.failures.append(fit.failures())
                found.runs.append(fit.runs())
                if give_up is not None and give_up(score):
                    return False
                progress.advance(len(stages))
        return True


def _flaws(found: Found) -> tuple[float, ...]:
    score = found.score
    return score.loss, score.missed_anywhere, score.capped


def _says_more(stairs: Score, missed: float) -> bool:
    """Whether staircases describe the policy better than a level rule that misses that share."""
    monotone = stairs.uneven <= 0.1 * stairs.stairs
    return stairs.share <= _NEAR / 4 and missed > (_NEAR if monotone else _FAR)


def _senses(lines: Lines) -> tuple[list[str], bool]:
    """The ways in which the choice might move x, likeliest first; and whether it is seen to."""
    subject = lines.block.subject
    domain, actions = subject.domain, subject.actions
    if subject.along == "t" or len(actions) <= 2 or not subject.choice.domain.numeric:
        return [], False
    if not np.isfinite(actions).all():
        return [], False
    if domain is not None and not (domain.numeric and np.isfinite(domain.values).all()):
        return [], False
    level = [SETS] * _may_be_a_level(lines)
    seen = _seen_to_move(subject) if subject.along in subject.choice.solution.state else None
    if seen is not None:
        return [seen] + level * (seen == RAISES), True
    return [RAISES, LOWERS] * bool(actions[0] <= 0 <= actions[-1]) + level, False


def _may_be_a_level(lines: Lines) -> bool:
    """Whether the choice is x itself at neighbouring points, as a level that stays would be."""
    points = lines.block.points
    stays = lines.live & (lines.actions.take(lines.block.own.take(lines.state)) == lines.x)
    if np.any(stays[:, 1:] & stays[:, :-1] & lines.cuts[:, 1:-1]):
        return True
    # On different lines that happens by chance, so the choice must also offer every point.
    seen = np.isin(points, lines.x[stays])
    return bool(np.any(seen[1:] & seen[:-1]) and np.isin(points, lines.actions).all())


def _seen_to_move(subject: Subject) -> str | None:
    """Compare where different values of the choice lead from one state, in a sample of states."""
    choice, moment, signs, sets = subject.choice, subject.choice.moment, set(), True
    for t in {subject.stages[0], subject.stages[-1]}:
        layout = subject.layouts[t]
        states, options = (
            np.unique(np.linspace(0, size - 1, count).astype(int))
            for size, count in ((layout.size, 16), (moment.options.size, 256))
        )
        states, options = states.repeat(len(options)), np.tile(options, len(states))
        allowed = moment.allowed(t, states, options)
        states, options = states[allowed], options[allowed]
        if not len(states):
            continue
        codes = moment.next_codes(t, states, options)[subject.label]
        level = layout.domains[subject.label].take(codes).astype(float)
        amount = choice.domain.take(choice.codes(options)).astype(float)
        # Only pairs of options that agree in the step's other choices tell what this one does.
        others = moment.options.unravel(options) | {choice.name: 0 * options}
        key = states * moment.options.size + moment.options.ravel(others, len(options))
        order = np.argsort(key, kind="stable")
        slopes = np.sign(np.diff(level[order]) * np.diff(amount[order]))
        signs |= set(slopes[np.diff(key[order]) == 0].tolist())
        sets &= np.allclose(level, amount)
    if signs - {0} == {1}:
        return SETS if sets else RAISES
    return LOWERS if signs - {0} == {-1} else None
