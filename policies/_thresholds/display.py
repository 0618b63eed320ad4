"""A threshold table as it is printed: runs of equal stages on one line, and how to read it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sdp._support.frame import Table
from sdp.policies._names import function_label, label_text
from sdp.policies._thresholds.levels import LOWERS, SETS
from sdp.policies._thresholds.origin import BANDS, DOWNWARD, LIMITS, STAIRS, UPWARD, Origin, keys_of


def displayed(table: pd.DataFrame, origin: Origin) -> tuple[Table, list[str]]:
    """The lines to show, and the notes that go under them."""
    lines, notes = pd.DataFrame(table).reset_index(drop=True), _legend(table, origin)
    if origin.repairs is not None and len(origin.repairs) and "exact" in lines:
        lines, note = _starred(lines, origin.repairs, origin)
        notes += note
    if "t" in origin.keys and lines["t"].dtype.kind == "i":
        lines = _with_runs_joined(lines, origin)
    empty = [name for name in ("threshold", "target") if name in lines and lines[name].isna().all()]
    lines = lines.drop(columns=empty) if "below" in lines else lines
    if "ties" in lines and "ties" not in origin.keys and lines["ties"].isin([""]).all():
        lines = lines.drop(columns="ties")  # its rows may have been left out
    most = pd.get_option("display.max_rows")
    if most and len(lines) > most:
        kept = max(1, min(most, 2 * (pd.get_option("display.min_rows") or most)) // 2)
        notes.insert(
            0, f"{len(lines) - 2 * kept:,} more lines lie between the first and last {kept}."
        )
        lines = pd.concat([lines.head(kept), lines.tail(kept)])
    return Table(lines), notes


def _starred(
    lines: pd.DataFrame, repairs: pd.DataFrame, origin: Origin
) -> tuple[pd.DataFrame, list[str]]:
    keys = origin.keys
    places = {key: k for k, key in enumerate(keys_of(repairs, keys))}
    found = [places.get(key, -1) for key in keys_of(lines, keys)]
    if max(found) < 0:
        return lines, []
    example, aim, taken = (repairs.iloc[:, k].tolist()[max(found)] for k in (-3, -2, -1))
    note = (
        "* Where the rule's action is not allowed, the nearest allowed one is taken. At "
        f"{example}, {origin.choice.name} is {label_text(taken)} and not {label_text(aim)}. "
        "See repairs()."
    )
    stars = [f"{exact}{'*' * (place >= 0)}" for exact, place in zip(lines["exact"], found)]
    return lines.assign(exact=stars), [note]


def _with_runs_joined(lines: pd.DataFrame, origin: Origin) -> pd.DataFrame:
    """Rows that differ only in t, at consecutive stages, become one line."""
    codes = {name: pd.factorize(lines[name])[0] for name in lines if name != "t"}
    if origin.stairs is not None:
        codes[None] = _stair_numbers(lines, origin.stairs, origin)
    t, by = lines["t"].to_numpy(), origin.headings.values()
    order = np.lexsort([t, *(codes[name] for name in by)])
    goes_on = np.diff(t[order]) == 1
    for column in codes.values():
        goes_on &= np.diff(column[order]) == 0
    if not goes_on.any():
        return lines
    first, last = order[np.append(True, ~goes_on)], order[np.append(~goes_on, True)]
    first, last = np.sort(first), last[np.argsort(first)]
    spans = [f"{a} to {b}" if a < b else str(a) for a, b in zip(t[first], t[last])]
    width = max(map(len, spans))
    lines = lines.iloc[first].assign(t=[span.rjust(width) for span in spans])
    return lines.rename(columns={"t": "t".rjust(width)})


def _stair_numbers(lines: pd.DataFrame, stairs: tuple[np.ndarray, ...], origin: Origin) -> Any:
    """A number for each line, shared by those whose steps are the same."""
    ends, aims = stairs
    starts = np.searchsorted(ends.real, np.arange(1, len(origin.found)))
    runs = np.split(np.stack([ends.imag, aims], axis=1), starts)
    steps = dict(zip(keys_of(origin.found, origin.keys), map(np.ndarray.tobytes, runs)))
    return pd.factorize(pd.Series([steps.get(key) for key in keys_of(lines, origin.keys)]))[0]


def _legend(table: pd.DataFrame, origin: Origin) -> list[str]:
    """What each kind in the table means, in the model's own names."""
    along, action, sense = origin.along, origin.choice.name, origin.sense
    x = function_label(along) if callable(along) else along
    capped = "cap" in table and "cap" not in origin.keys
    notes = []
    for kind in table["kind"].unique():
        most = ", but at most cap" * (capped and kind != UPWARD[0])
        level = "threshold" if kind == "reserve" else "target"
        if kind in LIMITS:
            rule = f"{action} = below" + f" while {x} <= threshold, then above" * (
                kind != LIMITS[2]
            )
        elif kind in STAIRS:
            rule = f"no threshold rule fits; {action} goes from below to above. See step_table()."
        elif kind in BANDS:
            rule = f"move {x} up to target, or down to ceiling"
            rule += f", if {x} <= threshold or {x} > upper_threshold" * (kind == BANDS[1])
            rule += ", by at most cap or cap_down" * (capped or "cap_down" in table)
            role = "new level" if sense == SETS else "fall" if sense == LOWERS else "rise"
            rule += f"; {action} is the {role}"
        elif kind not in (*UPWARD, *DOWNWARD):
            continue
        elif sense == SETS:
            condition = {"(s, S)": "<= threshold", "draw-down": "> threshold"}.get(kind)
            condition = condition or ("< target" if kind in UPWARD else "> threshold")
            rule = f"{action} = {level} if {x} {condition}, else {x}"
            rule += ", but it moves by at most cap" * bool(most)
        else:
            amount = f"target - {x}" if kind in UPWARD else f"{x} - {level}"
            condition = {"(s, S)": f"{x} <= threshold", "draw-down": f"{x} > threshold"}.get(kind)
            rule = f"{action} = {amount}, if {condition or 'positive'}{most}"
        notes.append(f"{kind}: {rule}")
    return notes
