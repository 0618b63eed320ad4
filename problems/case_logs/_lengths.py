"""Each row's duration in minutes, from one column or from a start and an end."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields
from sdp.problems.case_logs import _clocks, _moments, _names, _numbers, _units
from sdp.problems.case_logs._bare import (
    EPOCH_DAY,
    EPOCH_SECONDS,
    EPOCH_UNITS,
    guessed_unit,
    in_seconds,
    named_by,
)
from sdp.problems.case_logs._clocks import DAY, Span
from sdp.problems.case_logs._rows import Column, Rows
from sdp.problems.case_logs._units import SECONDS_IN, UNIT_WORDS

_LONGEST_READABLE = 1e12
# Cells such as 05:30 are hours and minutes. With a median above the first of these, in seconds, a
# note says so. Above the second they are as likely minutes and seconds.
_LONG_FOR_HOURS = (3 * 3600, 6 * 3600)


class Timings(NamedTuple):
    """What the columns of durations say about each row.

    Attributes
    ----------
    minutes : ndarray
        Its length.
    begins : ndarray or None
        The minutes from midnight to its start, if there is a start.
    overnight : ndarray or None
        Whether it is assumed to have crossed midnight, if any may be.
    days : Callable[[], ndarray] or None
        Gives the number of its day, if the start has a date. That may ask for `date_order`.
    """

    minutes: np.ndarray
    begins: np.ndarray | None
    overnight: np.ndarray | None
    days: Callable[[], np.ndarray] | None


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
            ("unit", [*SECONDS_IN, *_units.CLOCK_UNITS], UNIT_WORDS),
            ("decimal", ["point", "comma"], {".": "point", ",": "comma"}),
            ("date_order", _moments.DATE_ORDERS, {}),
        ]:
            if (value := getattr(self, name)) is not None:
                spelled = _names.key(value)
                value = spellings.get(spelled) or _units.clock_unit(spelled) or value
                _fields.settle(self, **{name: _fields.one_of(value, name, options)})

    def columns(self) -> list[str]:
        return [name for name in (self.duration, self.start, self.end) if name is not None]

    def read(self, rows: Rows) -> Timings:
        """The rows that have no duration are skipped."""
        columns, days = [rows.columns[name] for name in self.columns()], None
        if len(columns) == 1:
            span = Span(self._amounts(rows, columns, ["duration"])[0][0])
            colons = columns[0].where(lambda cell: ":" in str(cell), span.seconds == 0)
            rows.skip(colons, "00:00 for a blank", *columns)
        elif self._in_minutes_and_seconds(columns) or _holds_numbers(columns):
            span, days = self._between_numbers(rows, columns)
        else:
            span, days = self._between_moments(rows, columns)
        rows.skip(span.seconds < 0, "negative duration", *columns)
        rows.skip(~(span.seconds < _LONGEST_READABLE), "unreadable duration", *columns)
        begins = None if span.begins is None else span.begins / 60
        return Timings(span.seconds / 60, begins, span.overnight, days)

    def _in_minutes_and_seconds(self, columns: list[Column]) -> bool:
        if self.unit in (*_units.CLOCK_UNITS, "hours"):
            return self.unit == "mmss"
        return named_by(columns) == {"mmss"}

    def _amounts(
        self, rows: Rows, columns: list[Column], what: list[str]
    ) -> tuple[np.ndarray, str]:
        """The (columns, rows) seconds in columns of numbers, and the unit of the bare ones."""
        both = np.array([_numbers.readings(column) for column in columns])
        spelled = np.isnan(both).all(axis=1)
        spelled &= len(columns) == 1 or self._in_minutes_and_seconds(columns)
        for column, readings, among in zip(columns, both, spelled):
            if among.any():
                readings[:, among] = _numbers.readings(column.only(among), _numbers.spelled_seconds)
        values = _numbers.settled(rows, columns, both, self.decimal)
        for column, read, name in zip(columns, values, what):
            rows.skip_unread(np.isnan(read), name, column)
        for column, read, among in zip(columns, values, spelled & rows.kept):
            if among.any():
                read[self._sixty_times_too_long(rows, column, read, among)] /= 60
        bare, unit = rows.kept & ~spelled.any(axis=0), ""
        if bare.any():
            unit = self.unit or guessed_unit(rows, columns, values[:, bare])
            values[~spelled] = in_seconds(values[~spelled], unit)
        return values, unit

    def _sixty_times_too_long(
        self, rows: Rows, column: Column, seconds: np.ndarray, among: np.ndarray
    ) -> np.ndarray:
        """Which of the cells `among`, read as hours and minutes, are minutes and seconds."""
        pairs = column.where(lambda cell: bool(re.fullmatch(r"\s*\d+ ?: ?\d\d\s*", cell)), among)
        others = column.where(lambda cell: cell.count(":") == 2, among & ~pairs)
        if self._in_minutes_and_seconds([column]):
            # A spreadsheet takes a typed 05:30 for hours, and keeps it as 05:30:00. If it shows
            # that as 05:30, it still shows 45:30 as 45:30:00.
            if pairs.any():
                others &= seconds >= DAY
            if (
                others.any()
                and not (seconds[others] % 60).any()
                and np.median(seconds[others]) >= 3600
            ):
                rows.notes.append(f"Read cells such as 05:30:00 in {column.name!r} as 5.5 minutes.")
                return pairs | others
            return pairs
        stated = {self.unit, *named_by([column])} & {"hhmm", "hhmmss", "hours"}
        median = np.median(seconds[pairs]) if pairs.any() and not stated else 0
        if median > _LONG_FOR_HOURS[1]:
            raise ModelError(
                f"{rows.place(column, int(np.argmax(pairs)))} could be hours and minutes, or "
                "minutes and seconds. Set `unit`: --unit hh:mm or --unit mm:ss."
            )
        # A stopwatch shows 59:30 and then 1:00:30.
        if median > _LONG_FOR_HOURS[0] or (median and others.any()):
            rows.notes.append(
                f"Read cells such as 5:30 in {column.name!r} as hours and minutes. If they are "
                "minutes and seconds, set `unit`: --unit mm:ss."
            )
        return np.zeros_like(among)

    def _between_numbers(self, rows: Rows, columns: list[Column]) -> tuple[Span, Any]:
        seconds, unit = self._amounts(rows, columns, ["start", "end"])
        (start, end), kept = seconds, seconds[:, rows.kept]
        if not kept.size:
            return Span(start), None
        typical = np.median(kept[0])
        # Hours from an origin, such as the start of anaesthesia, do not wrap; a clock does.
        within_a_day = unit == "days" and kept.min() >= 0 and kept.max() <= DAY
        if unit in ("hhmm", "hhmmss") or within_a_day:
            nothing = np.full(seconds.shape, np.nan)
            return _clocks.between(rows, columns, seconds, nothing[0], nothing == 0, nothing), None
        if unit == "days" and _moments.SERIAL_DAYS[0] <= typical / DAY <= _moments.SERIAL_DAYS[1]:
            origin = _moments.SERIAL_ORIGIN
        elif unit in EPOCH_UNITS and EPOCH_SECONDS[0] <= typical <= EPOCH_SECONDS[1]:
            origin = EPOCH_DAY
        else:
            return Span(end - start, start), None
        days, clocks = np.divmod(seconds, DAY)
        sure = np.zeros(seconds.shape)
        span = _clocks.between(rows, columns, clocks, days[1] - days[0], sure == 1, sure)
        return span, lambda: origin + days[0]

    def _between_moments(self, rows: Rows, columns: list[Column]) -> tuple[Span, Any]:
        read = _moments.moments(columns, self.date_order)
        timeless = np.isnan(read.seconds)
        dateless = np.isnan(read.day_first) & np.isnan(read.month_first)
        for side, (what, column) in enumerate(zip(("start", "end"), columns)):
            rows.skip((timeless & ~dateless)[side], f"no time of day in {what}", column)
            rows.skip_unread((timeless | (read.dated & dateless))[side], what, column)
        # Among timestamps, a database's 1900-01-01 00:00 stands for none.
        if 2 * dateless[:, rows.kept].sum(axis=1).max() <= rows.kept.sum():
            rows.skip((dateless & (read.seconds == 0)).any(axis=0), "00:00 for a blank", *columns)
        zoned = ~np.isnan(read.offset)
        rows.skip(zoned[0] != zoned[1], "time zone on only one of start and end", *columns)
        first, last = _moments.settled(rows, columns, read, lambda days: days[1] - days[0])
        span = _clocks.between(rows, columns, read.seconds, last - first, read.halved, read.offset)

        def days() -> np.ndarray:
            both = _moments.settled(rows, columns, read, lambda days: days[0])
            return np.where(np.isnan(both[0]), both[1], both[0])

        return span, None if dateless.all() else days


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
