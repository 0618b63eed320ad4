"""Choosing the rows of a log: by a column's value, by date and by length."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sdp._support.errors import ModelError, listing, suggestion
from sdp.problems._core import fields as _fields
from sdp.problems.case_logs import _moments, _names
from sdp.problems.case_logs._lengths import Timings
from sdp.problems.case_logs._rows import Column, Rows, counted

_DAY_MINUTES = 1440
_WILD_MULTIPLE = 10
_USUAL_MEDIAN_MINUTES = (5, 720)


class Filters:
    """The options of these names in `read_log`."""

    def __init__(
        self, where: Any, exclude: Any, since: Any, until: Any, max_minutes: Any, order: str | None
    ) -> None:
        self._where, self._exclude = _by_column(where, "where"), _by_column(exclude, "exclude")
        self._since = -math.inf if since is None else _moments.day_number(since, "since", order)
        self._until = math.inf if until is None else _moments.day_number(until, "until", order)
        if max_minutes not in (None, math.inf):
            max_minutes = _fields.number(max_minutes, "max_minutes", above=0)
        self._longest = max_minutes
        self.needs_dates = since is not None or until is not None

    def columns(self) -> list[str]:
        return [*self._where, *self._exclude]

    def choose(self, rows: Rows, days: np.ndarray | None) -> np.ndarray:
        """Leave out the rows that are not wanted, by their values and their `days`; say which."""
        unwanted = {}
        for name, values in self._where.items():
            held = holding(rows, rows.columns[name], values)
            unwanted[f"whose {name!r} is not {listing(map(repr, values))}"] = ~held
        for name, values in self._exclude.items():
            held = holding(rows, rows.columns[name], values, required=False)
            unwanted[f"whose {name!r} is {listing(map(repr, values))}"] = held
        if days is not None:
            for side, limit, outside in [
                ("before", self._since, days < self._since),
                ("after", self._until, days > self._until),
            ]:
                if outside.any():
                    unwanted[f"{side} {datetime.date.fromordinal(int(limit))}"] = outside
        left_out = np.zeros(len(rows.lines), dtype=bool)
        for which, mask in unwanted.items():
            rows.filter_out(mask, which)
            left_out |= mask
        return left_out

    def check_lengths(
        self, rows: Rows, columns: list[Column], timings: Timings, group: np.ndarray
    ) -> None:
        """Skip the cases that are too long, and point out what is odd about those that remain."""
        minutes = timings.minutes
        if self._longest is not None:
            rows.skip(minutes > self._longest, f"over {self._longest:g} minutes", *columns)
        elif (long := rows.kept & (minutes > _DAY_MINUTES)).any():
            medians = (
                pd.Series(np.where(rows.kept, minutes, np.nan)).groupby(group).transform("median")
            )
            wild = long & (minutes > _WILD_MULTIPLE * medians.to_numpy())
            rows.skip(wild, "over 24 hours and ten times the median", *columns)
        if not rows.kept.any():
            return
        if timings.overnight is not None and (mask := timings.overnight & rows.kept).any():
            rows.notes.append(
                f"Assumed that {counted(mask.sum(), 'case')} crossed midnight: {rows.places(mask)}."
            )
        median = np.median(minutes[rows.kept])
        if not _USUAL_MEDIAN_MINUTES[0] <= median <= _USUAL_MEDIAN_MINUTES[1]:
            rows.notes.append(
                f"The median duration is {median:,.6g} minutes. If the log counts in another unit, "
                "set `unit`, as in --unit seconds or --unit hours."
            )
            return
        for odd, what in [(minutes == 0, "no length"), (minutes > _DAY_MINUTES, "over 24 hours")]:
            if (mask := odd & rows.kept).any():
                rows.notes.append(
                    f"Kept {counted(mask.sum(), 'case')} of {what}: {rows.places(mask)}."
                )


def holding(rows: Rows, column: Column, values: Any, *, required: bool = True) -> np.ndarray:
    """Which rows hold one of `values`. One that never occurs is an error, or else gets a note."""
    values = list(values) if _fields.is_list(values) else [values]
    keys = [_names.key(cell) for cell in column.cells]
    present = dict(zip(keys, map(_names.tidy, column.cells)))
    for value in values:
        if _names.key(value) not in present:
            absent = (
                f"{rows.source} has no {value!r} in the column {column.name!r}. "
                f"{suggestion(value, filter(None, present.values()))}"
            )
            if required:
                raise ModelError(absent)
            rows.notes.append(absent)
    wanted = set(map(_names.key, values))
    return np.array([key in wanted for key in keys], dtype=bool)[column.codes]


def _by_column(given: Any, field: str) -> dict[str, list[Any]]:
    if not isinstance(given, Mapping | None):
        raise ModelError(f'{field} must map columns to values, as in {{ Service = "Urology" }}.')
    return {
        _fields.text(name, field): list(values) if _fields.is_list(values) else [values]
        for name, values in (given or {}).items()
    }
