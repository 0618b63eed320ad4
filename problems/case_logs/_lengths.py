"""Each row's duration in minutes, from one column or from a start and an end."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields
from sdp.problems.case_logs import _moments, _names, _numbers
from sdp.problems.case_logs._numbers import SECONDS_IN, UNIT_WORDS
from sdp.problems.case_logs._rows import Column, Rows, counted

_DAY = 86400
# An end that reads earlier than its start is the next day's, unless that makes the case longer
# than this. Then the two were swapped or mistyped.
_LONGEST_OVERNIGHT = 18 * 3600
_LONGEST_READABLE = 1e12
_USUAL_MEDIAN_MINUTES = (5, 720)


@dataclass(frozen=True, kw_only=True)
class Lengths:
    """Where a log holds its durations, and how it writes them. See `read_log`."""

    duration: str | None
    start: str | None
    end: str | None
    unit: str | None
    decimal: str | None
    date_order: str | None

    def __post_init__(self) -> None:
        given = [name for name in ("duration", "start", "end") if getattr(self, name) is not None]
        if given not in (["duration"], ["start", "end"]):
            raise ModelError(
                "Name either the `duration` column, or both the `start` and `end` columns."
            )
        _fields.settle(self, **{name: _fields.text(getattr(self, name), name) for name in given})
        for name, options, spellings in [
            ("unit", [*SECONDS_IN, "hhmm"], UNIT_WORDS),
            ("decimal", ["point", "comma"], {".": "point", ",": "comma"}),
            ("date_order", _moments.DATE_ORDERS, {}),
        ]:
            if (value := getattr(self, name)) is not None:
                value = spellings.get(_names.key(value), value)
                _fields.settle(self, **{name: _fields.one_of(value, name, options)})

    def columns(self) -> list[str]:
        return [name for name in (self.duration, self.start, self.end) if name is not None]

    def minutes(self, rows: Rows) -> np.ndarray:
        """The duration of every row that is still kept; rows that have none are skipped."""
        columns = [rows.columns[name] for name in self.columns()]
        if len(columns) == 1:
            seconds = self._from_one_column(rows, columns[0])
        elif _holds_numbers(columns):
            seconds = self._between_numbers(rows, columns)
        else:
            seconds = self._between_moments(rows, columns)
        rows.skip(seconds < 0, "negative duration", *columns)
        rows.skip(~(seconds < _LONGEST_READABLE), "unreadable duration", *columns)
        _note_oddities(rows, seconds / 60)
        return seconds / 60

    def _from_one_column(self, rows: Rows, column: Column) -> np.ndarray:
        both = _numbers.readings(column)
        spelled = np.isnan(both).all(axis=0)
        if spelled.any():
            both[:, spelled] = _numbers.readings(column.only(spelled), _numbers.spelled_seconds)
        values = _numbers.settled(rows, [column], both[None], self.decimal)[0]
        rows.skip_unread(np.isnan(values), "duration", column)
        bare = rows.kept & ~spelled
        if bare.any():
            unit = self._unit(rows, [column], values[None, bare])
            values[bare] = _in_seconds(values[bare], unit)
        return values

    def _between_numbers(self, rows: Rows, columns: list[Column]) -> np.ndarray:
        both = np.array([_numbers.readings(column) for column in columns])
        values = _numbers.settled(rows, columns, both, self.decimal)
        for what, column, read in zip(("start", "end"), columns, values):
            rows.skip_unread(np.isnan(read), what, column)
        if not rows.kept.any():
            return values[0]
        kept = values[:, rows.kept]
        unit = self._unit(rows, columns, kept)
        start, end = _in_seconds(values, unit)
        # Hours from an origin, such as the start of anaesthesia, do not wrap; a clock does.
        on_clock = unit == "hhmm" or (unit == "days" and kept.min() >= 0 and kept.max() <= 1)
        return _past_midnight(end - start) if on_clock else end - start

    def _between_moments(self, rows: Rows, columns: list[Column]) -> np.ndarray:
        read = _moments.moments(columns, self.date_order)
        timeless = np.isnan(read.seconds)
        dateless = np.isnan(read.day_first) & np.isnan(read.month_first)
        for side, (what, column) in enumerate(zip(("start", "end"), columns)):
            rows.skip((timeless & ~dateless)[side], f"no time of day in {what}", column)
            rows.skip_unread((timeless | (read.dated & dateless))[side], what, column)
        zoned = ~np.isnan(read.offset)
        rows.skip(zoned[0] != zoned[1], "time zone on only one of start and end", *columns)
        first, last = _moments.settled(rows, columns, read, lambda days: days[1] - days[0])
        start, end = read.seconds - np.nan_to_num(read.offset)
        with_dates = (last - first) * _DAY + end - start
        return np.where(read.dated.all(axis=0), with_dates, _past_midnight(end - start))

    def _unit(self, rows: Rows, columns: list[Column], values: np.ndarray) -> str:
        """The unit of the (columns, rows) bare numbers `values`."""
        if self.unit is not None:
            return self.unit
        names = " and ".join(repr(column.name) for column in columns)
        named = {unit for column in columns for unit in _units_named(column.name)}
        if len(named) == 1:
            if named != {"minutes"}:
                rows.notes.append(f"Read {names} as {min(named)}, going by the header.")
            return min(named)
        low, high = _moments.SERIAL_DAYS
        if len(columns) == 2:
            typical = np.median(values, axis=1)
            if low <= typical[0] <= high and 0 < np.median(values[1] - values[0]) < 1:
                rows.notes.append(f"Read {names} as a spreadsheet's day numbers.")
                return "days"
            if _look_like_clock(values, columns):
                raise ModelError(
                    f"{rows.source}: the numbers in {names} look like times of day, with 830 for "
                    "8:30. Set `unit`: --unit hhmm if they are, else --unit minutes or seconds."
                )
        if 0 < np.median(values) < 1:
            raise ModelError(
                f"{rows.source}: most numbers in {names} are below 1, so hardly minutes. Set "
                "`unit`: --unit days for a spreadsheet's fractions of a day, or hours or minutes."
            )
        return "minutes"


def _holds_numbers(columns: list[Column]) -> bool:
    """Whether numbers outnumber timestamps, judged by cells from all through the columns."""
    cells: list[Any] = [
        cell for column in columns for cell in column.cells[:: len(column.cells) // 500 + 1]
    ]
    with_digits = [cell for cell in cells if re.search(r"\d", str(cell))]
    numbers = sum(
        not np.isnan(_numbers.number(cell)).all() and not _moments.is_compact(cell)
        for cell in with_digits
    )
    return 2 * numbers > len(with_digits)


def _units_named(header: str) -> set[str]:
    """The units in a header such as `Duration (h)`, `op_seconds` or `CaseHours`."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
    # Alone or in a phrase, these mean other things: "second case", "day surgery", "surgeon's".
    vague = {"second", "day", "hour", "s", "m", "h", "d"}
    closing = re.findall(r"[(\[_]([smh])[)\]]?$", header.lower())
    return {UNIT_WORDS[word] for word in {*(set(words) - vague), *closing} if word in UNIT_WORDS}


def _look_like_clock(values: np.ndarray, columns: list[Column]) -> bool:
    distinct = np.unique(values)
    digits = np.round(distinct * 100, 6) if distinct[-1] <= 24 else distinct
    possible = np.all((digits >= 0) & (digits <= 2400) & (digits % 100 < 60) & (digits % 1 == 0))
    padded = any(re.fullmatch(r"0\d{3}", str(cell)) for cell in columns[0].cells[:500])
    # Among a dozen counts of minutes, some would end in 60 to 99.
    return bool(possible and (padded or (len(distinct) >= 12 and digits[-1] >= 600)))


def _in_seconds(values: np.ndarray, unit: str) -> np.ndarray:
    if unit == "hhmm":
        digits = np.round(values * 100, 6) if np.nanmax(values) <= 24 else values
        hours, minutes = np.divmod(digits, 100)
        valid = (digits >= 0) & (digits <= 2400) & (minutes < 60)
        return np.where(valid, hours * 3600 + minutes * 60, np.nan)
    seconds = np.clip(values, -1e100, 1e100) * SECONDS_IN[unit]
    # A fraction of a day is never exact: 8:05 is 0.3368055556.
    return np.round(seconds, 2) if unit == "days" else seconds


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    return np.where((seconds < 0) & (seconds + _DAY <= _LONGEST_OVERNIGHT), seconds + _DAY, seconds)


def _note_oddities(rows: Rows, minutes: np.ndarray) -> None:
    if not rows.kept.any():
        return
    median = np.median(minutes[rows.kept])
    low, high = _USUAL_MEDIAN_MINUTES
    if not low <= median <= high:
        rows.notes.append(
            f"The median duration is {median:,.6g} minutes. If the log counts in another unit, "
            "set `unit`, as in --unit seconds or --unit hours."
        )
        return
    for odd, what in [(minutes == 0, "no length"), (minutes * 60 > _DAY, "over 24 hours")]:
        if (mask := odd & rows.kept).any():
            rows.notes.append(
                f"Kept {counted(np.count_nonzero(mask), 'case')} of {what}: {rows.places(mask)}."
            )
