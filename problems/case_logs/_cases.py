"""A log's cases: their procedures and lengths and, if it says, their rooms and times."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields
from sdp.problems._core.laws import Duration, from_samples
from sdp.problems.case_logs import _header, _moments, _names
from sdp.problems.case_logs._filters import Filters
from sdp.problems.case_logs._lengths import Lengths, Timings
from sdp.problems.case_logs._rows import Rows, counted
from sdp.problems.case_logs._sources import read_rows

ALL_CASES = "All cases"


@dataclass(frozen=True)
class Cases:
    """Arrays over `rows`. `group` and `in_room` index `procedures` and `rooms`, or are -1."""

    rows: Rows
    timings: Timings
    procedures: list[str]
    group: np.ndarray
    days: Any
    rooms: list[str]
    in_room: Any
    pool: str | None
    max_turnover: float

    def by_room_and_day(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in order of room, day and start, and the number of each one's room-day.

        Rows that were left out are among them, since they kept their room busy all the same.
        """
        begins: Any = self.timings.begins
        order = np.flatnonzero((self.in_room >= 0) & ~np.isnan(self.days + begins))
        order = order[np.lexsort((begins[order], self.days[order], self.in_room[order]))]
        moves_on = np.diff([self.in_room[order], self.days[order]], prepend=-1).any(axis=0)
        return order, np.cumsum(moves_on) - 1

    def turnover(self) -> Duration | None:
        """The law of the gaps between a room's consecutive cases, if there are any."""
        order, room_day = self.by_room_and_day()
        begins: Any = self.timings.begins
        kept, begins = self.rows.kept[order], begins[order]
        ends = pd.Series(np.where(kept, begins + self.timings.minutes[order], -np.inf))
        # A short case inside a long one does not free the room.
        gaps = (begins[1:] - ends.groupby(room_day).cummax().to_numpy()[:-1]).round(6)
        gaps = gaps[kept[1:] & kept[:-1] & (np.diff(room_day) == 0)]
        overlaps, breaks = gaps < 0, gaps > self.max_turnover
        if (overlaps | breaks).all():
            return None
        law = from_samples(gaps[~overlaps & ~breaks])
        note = (
            f"Turnover is {law.mean:.1f} minutes on average (sd {law.sd:.1f}), from "
            f"{counted(np.count_nonzero(~overlaps & ~breaks), 'gap')} between a room's cases. That "
            f"leaves out {counted(overlaps.sum(), 'overlap')} and {counted(breaks.sum(), 'break')} "
            f"of over {self.max_turnover:g} minutes."
        )
        return dataclasses.replace(law, unit="minutes", notes=(note,))


def read_cases(source: Any, options: dict[str, Any]) -> Cases:
    """`options` has every keyword of `read_log`."""
    named = [name for name in ("procedure", "pool", "room", "date") if options[name] is not None]
    columns = {name: _fields.text(options[name], name) for name in named}
    max_turnover = _fields.number(options["max_turnover"], "max_turnover")
    lengths = Lengths(**{field.name: options[field.name] for field in dataclasses.fields(Lengths)})
    chosen = {name: options[name] for name in ("where", "exclude", "since", "until", "max_minutes")}
    filters = Filters(**chosen, order=lengths.date_order)
    if "room" in columns and lengths.start is None:
        raise ModelError("The gaps between a room's cases need times. Name `start` and `end`.")
    wanted = [*columns.values(), *lengths.columns(), *filters.columns()]
    rows = read_rows(source, wanted, options["sheet"], options["encoding"])

    procedures, group = [ALL_CASES], np.zeros(len(rows.lines), dtype=int)
    if "procedure" in columns:
        column = rows.columns[columns["procedure"]]
        procedures, group = _names.grouped(column.cells, column.codes)
        rows.skip(group < 0, "missing procedure", column)
        rows.skip_totals(column)
    timings = lengths.read(rows)
    timed = [rows.columns[name] for name in lengths.columns()]
    if "procedure" not in columns:
        _skip_unnamed_total(rows, timings.minutes)
    rooms: list[str] = []
    days = in_room = None
    if (filters.needs_dates or "room" in columns) and rows.kept.any():
        undated = timings.days is None and "date" not in columns
        if undated and _header.holds(rows.header, ["Date"]):
            return read_cases(source, options | {"date": "Date"})
        days = _days(rows, columns.get("date"), timings, lengths.date_order)
        if filters.needs_dates:
            rows.skip_unread(
                np.isnan(days), "date", rows.columns.get(columns.get("date", ""), timed[0])
            )
    if "room" in columns:
        column = rows.columns[columns["room"]]
        rooms, in_room = _names.grouped(column.cells, column.codes)
    filters.choose(rows, days)
    filters.check_lengths(rows, timed, timings, group)
    pool = columns.get("pool")
    return Cases(rows, timings, procedures, group, days, rooms, in_room, pool, max_turnover)


def _days(rows: Rows, name: str | None, timings: Timings, date_order: str | None) -> np.ndarray:
    if name is not None:
        columns = [rows.columns[name]]
        read = _moments.moments(columns, date_order)
        return _moments.settled(rows, columns, read, lambda days: days[0])[0]
    if timings.days is None:
        raise ModelError(
            f"The times in {rows.source} have no dates, which rooms and periods need. Name the "
            "column that has them as `date`, as in --date Date."
        )
    return timings.days()


def _skip_unnamed_total(rows: Rows, minutes: np.ndarray) -> None:
    """Without a column of names, a row of totals shows only by being the sum of those above."""
    kept = np.flatnonzero(rows.kept)
    if len(kept) > 3 and np.isclose(minutes[kept[:-1]].sum(), minutes[kept[-1]], rtol=1e-4):
        rows.skip(np.arange(len(minutes)) == kept[-1], "totals row")
