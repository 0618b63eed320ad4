"""Writing what the search found as the columns of a table."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from sdp._support.errors import assignments
from sdp._support.frame import Table, free_name
from sdp.policies._names import label_text
from sdp.policies._thresholds.fit import LIMIT, Columns
from sdp.policies._thresholds.levels import LOWERS, RAISES
from sdp.policies._thresholds.limits import facing_one_way
from sdp.policies._thresholds.origin import STAIRS, Origin
from sdp.policies._thresholds.search import Found
from sdp.policies._thresholds.stairs import NONE
from sdp.policies._thresholds.subject import Subject, numbers
from sdp.policies._thresholds.table import ThresholdTable

_USUAL = ("kind", "threshold", "target", "below", "above", "exact", "regret", "fails_at")
_MOST_STEPS_NAMED = 8


def as_table(subject: Subject, found: Found) -> ThresholdTable:
    rows, shown = _joined(found.rows), np.concatenate([part["shown"] for part in found.rows])
    runs = _runs(found)
    if found.family == LIMIT:
        rule, ranged = _limit_columns(subject, rows, runs, bool(found.by))
    else:
        rule, ranged = _level_columns(subject, rows, found.family)
    rule["ties"] = _ties(subject, rows, ranged)
    # These are left out where no row that is shown needs them.
    spare = [name for name in ("steps", "ties") if name in rule and not rule[name][shown].any()]
    if "ties" in spare:
        del rule["ties"]
    exact = rows["regret"] == 0
    # A variable may not take the name of one of the table's own columns.
    headings = {name: free_name(name, [*_USUAL, *rule]) for name in found.by}
    staged = {} if subject.stationary or subject.along == "t" else {"t": "t"}
    keys = {h: subject.domains[n].take(rows["worst", n]) for n, h in (staged | headings).items()}
    fails_at = np.full(len(exact), "", object)
    fails_at[~exact] = _states_in_words(subject, rows, "worst", ~exact)
    frame = Table(keys | rule | {"exact": exact, "regret": rows["regret"], "fails_at": fails_at})
    origin = Origin(
        subject.choice,
        subject.along,
        headings,
        frame,
        shown,
        _failures(subject, _joined(found.failures)),
        sense=None if found.family == LIMIT else found.family,
        domain=subject.domain,
        repairs=_repairs(subject, rows, keys),
        steps=_steps(subject, runs, keys, shown) if runs else None,
        stairs=_stairs(subject, runs) if runs else None,
    )
    unused = [name for name in spare if name in rule] + ["regret", "fails_at"] * bool(exact.all())
    return ThresholdTable(frame[shown].drop(columns=unused).reset_index(drop=True), origin=origin)


def _joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _runs(found: Found) -> Columns:
    """The runs of every staircase, with rows counted through all the blocks; empty if none."""
    if not any(len(part.get("row", ())) for part in found.runs):
        return {}
    starts = np.cumsum([0, *(len(part["shown"]) for part in found.rows)])
    return _joined([part | {"row": part["row"] + k} for part, k in zip(found.runs, starts)])


def _limit_columns(
    subject: Subject, rows: Columns, runs: Columns, curved: bool
) -> tuple[dict[str, Any], dict[str, str]]:
    shape = rows["shape"]
    threshold, below, above = facing_one_way(rows["threshold"], rows["below"], rows["above"], shape)
    # If every threshold of a curve is a point of indifference, so is one at the first point.
    low, high = rows["lowest", "threshold"], rows["highest", "threshold"]
    inner = np.isfinite(threshold) & (threshold < rows["last"]) & (below != above)
    if inner.any() and np.all(low[inner] < high[inner]):
        threshold = np.where(np.isneginf(threshold) & (high == rows["first"]), high, threshold)
    kind = np.where(below == above, "constant", "switching curve" if curved else "control limit")
    columns = {
        "kind": np.where(shape == NONE, kind, np.array(STAIRS)[shape]),
        "threshold": subject.values(threshold),
        "target": numbers(np.full(len(shape), np.nan), whole=True),
        "below": subject.action_values(below),
        "above": subject.action_values(above),
    }
    if runs:
        columns["steps"] = _steps_in_words(subject, runs, len(shape))
    return columns, {"threshold": "threshold"}


def _level_columns(
    subject: Subject, rows: Columns, sense: str
) -> tuple[dict[str, Any], dict[str, str]]:
    """The columns, and the one in which each number of the rule is printed."""
    up, down, gap, gap_down = rows["up"].any(), rows["down"].any(), rows["gap"], rows["gap_down"]
    if not down and (sense != LOWERS):
        printed = {"threshold": "threshold", "target": "target", "cap": "cap"}
        kind = np.where(np.isfinite(rows["cap"]), "capped order-up-to", "order-up-to")
        kind = np.where(gap, "(s, S)", kind)
    elif not up and (sense != RAISES):
        printed = {"upper_threshold": "threshold", "ceiling": "target", "cap_down": "cap"}
        level = np.isclose(rows["upper_threshold"], rows["ceiling"], rtol=1e-9, atol=1e-12)
        kind = np.where(level, "reserve", "draw-down")
    else:
        gaps = gap | gap_down | (rows["target"] > rows["ceiling"])
        names = ["threshold", "target", *["upper_threshold"] * bool(gaps.any()), "ceiling"]
        printed = {name: name for name in [*names, "cap", "cap_down"]}
        kind = np.where(gaps, "two-sided (s, S)", "band")
    whole = subject.whole and subject.choice.domain.values.dtype.kind == "i"
    columns: dict[str, Any] = {"kind": kind}
    for name, heading in printed.items():
        if name.endswith("threshold"):
            columns[heading] = subject.values(rows[name])
        elif np.isfinite(rows[name]).any():
            columns[heading] = numbers(rows[name], whole)
    return columns, {name: h for name, h in printed.items() if ("lowest", name) in rows}


def _texts(values: np.ndarray, write: Callable[[np.ndarray], Iterable[str]]) -> np.ndarray:
    """A text for each of `values`. A long table repeats few, so each is written only once."""
    distinct, which = np.unique(values, return_inverse=True)
    return np.array([*write(distinct)], object)[which]


def _labels(values: np.ndarray, as_column: Callable[[np.ndarray], Any]) -> np.ndarray:
    return _texts(values, lambda distinct: map(label_text, as_column(distinct).tolist()))


def _ties(subject: Subject, rows: Columns, printed: dict[str, str]) -> np.ndarray:
    texts = np.full(len(rows["shown"]), "", object)
    for name, heading in printed.items():
        tied = np.flatnonzero(rows["lowest", name] < rows["highest", name])
        low, high = rows["lowest", name][tied], rows["highest", name][tied]
        shown = subject.values if name.endswith("threshold") else lambda x: numbers(x, False)
        first = np.where(np.isinf(low), "up", _labels(low, shown))
        texts[tied[texts[tied] != ""]] += "; "
        texts[tied] += f"{heading} " + first + " to " + _labels(high, shown)
    return texts


def _steps_in_words(subject: Subject, runs: Columns, count: int) -> np.ndarray:
    """Such as `400 until 2, 300 until 5, then 200`, or only their number if there are many."""
    lengths = np.bincount(runs["row"], minlength=count)
    texts = _texts(lengths, lambda few: (f"{n - 1:,} steps" if n else "" for n in few.tolist()))
    named = lengths[runs["row"]] <= _MOST_STEPS_NAMED + 1
    if named.any():
        row, actions = runs["row"][named], _labels(runs["action"][named], subject.action_values)
        words = actions + " until " + _labels(runs["to"][named], subject.values) + ", "
        last = np.diff(row, append=-1) != 0
        words[last] = "then " + actions[last]
        texts[row[last]] = np.add.reduceat(words, np.flatnonzero(np.diff(row, prepend=-1)))
    return texts


def _steps(subject: Subject, runs: Columns, keys: dict[str, Any], shown: np.ndarray) -> Table:
    runs = {name: part[shown[runs["row"]]] for name, part in runs.items()}
    columns = {heading: values[runs["row"]] for heading, values in keys.items()}
    for end in ("from", "to"):
        columns[free_name(end, columns)] = subject.values(runs[end])
    columns[free_name(subject.choice.name, columns)] = subject.action_values(runs["action"])
    return Table(columns)


def _stairs(subject: Subject, runs: Columns) -> tuple[np.ndarray, np.ndarray]:
    ends = runs["row"].astype(complex)
    ends.imag = np.where(np.diff(runs["row"], append=-1) == 0, runs["to"], np.inf)
    return ends, subject.actions[runs["action"]]


def _states_in_words(subject: Subject, rows: Columns, role: str, which: np.ndarray) -> list[str]:
    names = ["t"] * (subject.along == "t") + subject.variables
    columns = (subject.domains[name].take(rows[role, name][which]).tolist() for name in names)
    return [assignments(dict(zip(names, state))) for state in zip(*columns)]


def _failures(subject: Subject, failures: Columns) -> Table:
    names = ["t"] * (not subject.stationary) + subject.variables
    columns = {name: subject.domains[name].take(failures["at", name]) for name in names}
    for heading in ("rule", "best"):
        columns[free_name(heading, columns)] = subject.action_values(failures[heading])
    return Table(columns | {free_name("regret", columns): failures["regret"]})


def _repairs(subject: Subject, rows: Columns, keys: dict[str, Any]) -> Table:
    which, domain = rows["repairs"] > 0, subject.choice.domain
    aims, columns = rows["aim"][which], {name: values[which] for name, values in keys.items()}
    if domain.values.dtype.kind in "if":
        aims = numbers(aims, domain.values.dtype.kind == "i" and bool(np.all(aims % 1 == 0)))
    else:
        aims = subject.action_values(np.searchsorted(subject.actions, aims))
    facts = {
        "states": rows["repairs"][which],
        "example": pd.array(_states_in_words(subject, rows, "example", which), object),
        "rule": aims,
        "taken": subject.action_values(rows["taken"][which]),
    }
    return Table(columns | {free_name(name, keys): values for name, values in facts.items()})
