"""Finding the threshold structure of a policy."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdp import Solution
from sdp._interface import as_solution, with_gaps
from sdp._support.errors import ModelError, assignments, suggestion
from sdp._support.frame import free_name, stacked
from sdp.policies._thresholds.fit import DOWN, LIMIT, UP, Fit
from sdp.policies._thresholds.lines import Lines
from sdp.policies._thresholds.regret import Choice
from sdp.policies._thresholds.table import COLUMNS, Origin, ThresholdTable

_CELLS_KEPT = 10**7


def thresholds(
    solution: Solution,
    along: str,
    *,
    choice: str | None = None,
    start: Mapping[str, Any] | None = None,
    by: Sequence[str] | str | None = None,
) -> ThresholdTable:
    """The threshold rule in `along` that matches the policy, or else comes closest to it.

    The table has a row for each stage, and for each value of the other variables on which the
    threshold depends. With x for `along`, `kind` is one of:

    - `control limit`: `below` while x <= `threshold`, and `above` beyond. It is called a
      `switching curve` where it depends on another variable, and `constant` with one action;
    - `order-up-to`: `target` - x, if positive; `(s, S)`: the same, but only if x <= `threshold`;
    - `reserve`: x - `threshold`, if positive; `draw-down`: x - `target`, if x > `threshold`.

    Where that action is not allowed, the rule takes the nearest that is. `threshold` is missing
    where the first regime holds nowhere. `exact` says whether the rule is optimal in every state
    of its row; if not, `regret` is the most that it loses and `fails_at` names that state.

    Args:
        solution: From `solve`; any optimal action then counts as a match. Or from `evaluate`, to
            describe that policy; `regret` is then 1 where the rule differs from it.
        along: The variable that the threshold is a value of.
        choice: Which choice to describe, if there are several. The variables are as they stand
            just before its step.
        start: A state at stage 0. States that no policy can reach from it are ignored, and where no
            rule is exact, the closest is judged by the states that are likely from it.
        by: The variables on which the threshold may depend; by default those that it needs.
    """
    subject = Choice.of(as_solution(solution), choice)
    variables = subject.variables()
    kept = [by] if isinstance(by, str) else None if by is None else list(by)
    for name in [along, *(kept or ())]:
        if name not in variables:
            raise ModelError(f"There is no variable {name!r}. {suggestion(name, variables)}")
    others = [name for name in variables if name != along and (kept is None or name in kept)]
    stages = range(solution.horizon)
    weights: Sequence[Any] = [None] * len(stages) if start is None else subject.weights(start)

    @functools.lru_cache(
        max(1, _CELLS_KEPT // (subject.moment.layout(0).size * subject.domain.size))
    )
    def lines(t: int) -> Lines:
        return Lines(subject, t, along, weights[t])

    family, fits = _best_family(_families(subject, along, lines), lines, stages, others)
    for name in list(others) if kept is None else ():
        fewer = [other for other in others if other != name]
        simpler = _fits_within(family, lines, fewer, [fit.loss.sum() * (1 + 1e-9) for fit in fits])
        if simpler is not None:
            others, fits = fewer, simpler
    return _table(subject, along, family, others, fits, lines)


def _families(subject: Choice, along: str, lines: Callable[[int], Lines]) -> list[str]:
    """The families to try. Of two that fit equally well, the first is the more natural."""
    if not (subject.domain.numeric and subject.moment.layout(0).domains[along].numeric):
        return [LIMIT]
    if subject.domain.size <= 2:
        return [LIMIT]
    verdicts = set()
    for t in range(subject.solution.horizon):
        verdicts.add(lines(t).looks_like_a_limit())
        if False in verdicts:
            break
    # A rule that "orders up to" a level which the choice in fact lowers could fit only by accident.
    levels = {1: [UP], -1: [DOWN], 0: [UP, DOWN]}[subject.direction(along)]
    if False not in verdicts:
        return [LIMIT, *levels] if True in verdicts else [*levels, LIMIT]
    return levels if len(levels) == 1 else [*levels, LIMIT]


def _best_family(
    families: list[str], lines: Callable[[int], Lines], stages: range, by: list[str]
) -> tuple[str, list[Fit]]:
    """Always extends the family that has lost least so far, so a poor one costs little work."""
    fits: dict[str, list[Fit]] = {family: [] for family in families}
    losses = dict.fromkeys(families, 0.0)
    while True:
        least = min(losses.values())
        family = next(name for name in families if losses[name] <= least * (1 + 1e-9))
        if len(fits[family]) == len(stages):
            return family, fits[family]
        fits[family].append(lines(len(fits[family])).fit(family, by))
        losses[family] += fits[family][-1].loss.sum()


def _fits_within(
    family: str, lines: Callable[[int], Lines], by: list[str], limits: list[float]
) -> list[Fit] | None:
    fits = []
    for t, limit in enumerate(limits):
        fits.append(lines(t).fit(family, by))
        if fits[-1].loss.sum() > limit:
            return None
    return fits


def _table(
    subject: Choice,
    along: str,
    family: str,
    by: list[str],
    fits: list[Fit],
    lines: Callable[[int], Lines],
) -> ThresholdTable:
    if family == LIMIT:
        fits = _facing_one_way(fits)
    # A variable may not take the name of one of the table's own columns.
    headings = {name: free_name(name, COLUMNS) for name in by}
    rows, failures, shown = [], [], []
    for t, fit in enumerate(fits):
        stage = lines(t)
        examples, group = stage.groups(by)
        states = np.arange(len(group))
        aims = stage.aims(family, fit, group)
        regret = np.where(stage.relevant, stage.regret[states, aims], 0)
        by_regret = np.lexsort((-regret, group))
        worst = by_regret[np.searchsorted(group[by_regret], np.arange(len(examples)))]
        place = {n: stage.domains[n].take(stage.codes[n]) for n in subject.variables()}
        last = np.where(fit.cut > 0, stage.point_order[fit.cut - 1], -1)
        rows.append(
            {
                "t": np.full(len(examples), t),
                **{heading: place[name][examples] for name, heading in headings.items()},
                "kind": _kinds(family, fit, stage.points, bool(by)),
                "threshold": with_gaps(stage.domains[along], last),
                **_rule_columns(subject, family, fit, stage, stage.domains[along].values.dtype),
                "exact": regret[worst] == 0,
                "regret": regret[worst],
                "fails_at": [
                    assignments({n: v.item(k) for n, v in place.items()}) if regret[k] else ""
                    for k in worst
                ],
            }
        )
        shown.append(np.bincount(group, stage.relevant) > 0)
        wrong = np.flatnonzero(regret)
        failure = {"t": np.full(len(wrong), t), **{n: v[wrong] for n, v in place.items()}}
        for heading, action in (("rule", stage.taken[states, aims]), ("best", stage.own)):
            failure[free_name(heading, failure)] = subject.domain.take(
                stage.action_order[action[wrong]]
            )
        failures.append({**failure, free_name("regret", failure): regret[wrong]})
    frame, visible = stacked(rows), np.concatenate(shown)
    table = ThresholdTable(frame[visible].reset_index(drop=True))
    if table["exact"].all():
        table = table.drop(columns=["regret", "fails_at"])
    table._origin = Origin(subject, along, headings, frame, visible, stacked(failures))
    return table


def _facing_one_way(fits: list[Fit]) -> list[Fit]:
    """Write a row with one action in terms of the usual pair, so that the rows form a curve."""
    pairs = Counter(
        pair for fit in fits for pair in zip(fit.first, fit.second) if pair[0] != pair[1]
    )
    if not pairs:
        return fits
    low, high = pairs.most_common(1)[0][0]
    turned = []
    for loss, cut, first, second in fits:
        steady = (first == second) & np.isin(first, (low, high))
        cut = np.where(steady & (first == high), 0, cut)
        turned.append(Fit(loss, cut, np.where(steady, low, first), np.where(steady, high, second)))
    return turned


def _kinds(family: str, fit: Fit, points: np.ndarray, curved: bool) -> np.ndarray:
    if family == LIMIT:
        return np.where(
            fit.first == fit.second, "constant", "switching curve" if curved else "control limit"
        )
    slack = 1e-9 * np.ptp(points)
    if family == UP:
        return np.where(
            fit.cut == np.searchsorted(points, fit.first - slack), "order-up-to", "(s, S)"
        )
    gapless = (fit.cut > 0) & (np.abs(points[fit.cut - 1] - fit.first) <= slack)
    return np.where(gapless, "reserve", "draw-down")


def _rule_columns(
    subject: Choice, family: str, fit: Fit, stage: Lines, point_type: np.dtype
) -> dict[str, Any]:
    if family != LIMIT:
        whole = point_type.kind == subject.domain.values.dtype.kind == "i"
        return {"target": fit.first.round().astype(np.int64) if whole else fit.first + 0.0}
    below, above = (
        subject.domain.take(stage.action_order[side]) for side in (fit.first, fit.second)
    )
    return {"target": pd.array([None] * len(below), "Int64"), "below": below, "above": above}
