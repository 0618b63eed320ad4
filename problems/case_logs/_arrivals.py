"""Daily arrival rates for the request queue, from a log with booking and surgery dates.

The rate of a room, a case length and a day j is the number of such cases booked j days before
their surgery, divided by the number of surgery days: the likeliest mean of a Poisson count.
"""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.errors import ModelError
from sdp._support.frame import Table
from sdp.problems._core import fields as _fields
from sdp.problems.case_logs import _moments, _names
from sdp.problems.case_logs._filters import Filters, holding
from sdp.problems.case_logs._lengths import Lengths
from sdp.problems.case_logs._report import Report
from sdp.problems.case_logs._rows import Column, Rows, counted
from sdp.problems.case_logs._sources import read_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MOST_DAYS = 366
_MOST_HOURS = 24
_MOST_ROOMS = 500
_MOST_PANELS = 60
_FEW_DAYS = 10
_QUEUE = "(request queue)"


def arrival_rates(
    source: Any,
    *,
    booked: str,
    date: str,
    room: str,
    days: int,
    duration: str | None = None,
    start: str | None = None,
    end: str | None = None,
    unit: str | None = None,
    hours: Sequence[int] | None = None,
    secondary: Mapping[str, Any] | None = None,
    weekday: str | None = None,
    working_days: bool = False,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
    since: Any = None,
    until: Any = None,
    max_minutes: float | None = None,
) -> ArrivalRates:
    """Estimate how many cases are booked on each of the days before a day of surgery.

    Parameters
    ----------
    source : str, path or DataFrame
        The path of a text file or a workbook, or a DataFrame.
    booked : str
        The column with the date on which a case was booked or requested.
    date : str
        The column with the date of its surgery.
    room : str
        The column with its room.
    days : int
        The problem's horizon N. Cases booked earlier count on day N, and those booked on the day of
        surgery count on day 1.
    hours : sequence of int, optional
        The case lengths, in whole hours. Each case takes the nearest, and the longer on a tie. By
        default every whole number of hours that occurs.
    secondary : mapping, optional
        `{column: value}`, or a list of values, marks the cases that came through the request queue.
        All others are primary cases of their room.
    weekday : str, optional
        Use only surgery on this day of the week.
    working_days : bool, default False
        Count only Monday to Friday, both as days of surgery and as days before it.
    duration, start, end, unit : str, optional
        Where and how the log gives each case's length, as for `read_log`.
    date_order, decimal, sheet, encoding : str, optional
        How to read the file, as for `read_log`.
    where, exclude, since, until, max_minutes : optional
        Which rows to use, as for `read_log`.

    Returns
    -------
    ArrivalRates
        The rates, by room and case length.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"B": ["2025-03-03"] * 2, "T": "2025-03-05", "R": "A", "D": 60})
    >>> arrival_rates(frame, booked="B", date="T", room="R", duration="D", days=3).primary
    {'A': {'1h': [0.0, 2.0, 0.0]}}
    """
    named = {"booked": booked, "date": date, "room": room}
    booked, date, room = (_fields.text(value, name) for name, value in named.items())
    days = _fields.whole(days, "days", at_least=1, at_most=_MOST_DAYS)
    lengths = Lengths(
        duration=duration, start=start, end=end, unit=unit, decimal=decimal, date_order=date_order
    )
    if secondary is not None and not (isinstance(secondary, Mapping) and len(secondary) == 1):
        raise ModelError('secondary must name one column and its value, as in {"Route": "queue"}.')
    marks = {_fields.text(name, "secondary"): value for name, value in (secondary or {}).items()}
    filters = Filters(where, exclude, since, until, max_minutes, lengths.date_order)
    wanted = [booked, date, room, *lengths.columns(), *marks, *filters.columns()]
    rows = read_rows(source, wanted, sheet, encoding)

    dates = [rows.columns[booked], rows.columns[date]]
    by_date = weekday is not None or working_days or filters.needs_dates
    surgery, lead = _lead_days(rows, dates, lengths.date_order, working_days, by_date)
    surgery[filters.choose(rows, surgery)] = np.nan
    if working_days and weekday is None:
        weekend = (surgery - 1) % 7 >= 5
        rows.filter_out(weekend, "with surgery at a weekend, which is no working day")
        surgery[weekend] = np.nan
    # A day on which every case is skipped below was still a day of surgery.
    chosen = _on_weekday(surgery, weekday)
    surgery_days = np.unique(surgery[chosen & ~np.isnan(surgery)])
    queued = np.zeros(len(rows.lines), dtype=bool)
    for name, values in marks.items():
        queued = holding(rows, rows.columns[name], values)
    rooms, in_room = _names.grouped(rows.columns[room].cells, rows.columns[room].codes)
    rows.skip((in_room < 0) & ~queued, "missing room", rows.columns[room])
    timings = lengths.read(rows)
    timed = [rows.columns[name] for name in lengths.columns()]
    filters.check_lengths(rows, timed, timings, np.zeros(len(rows.lines)))
    used = rows.kept & chosen
    if not used.any():
        rows.report()
        raise ModelError(f"{rows.source} has no surgery on a {weekday}. Choose another `weekday`.")

    rooms, in_room = _in_natural_order(rooms, np.where(queued, -1, in_room)[used], rows, room)
    hours, length = _nearest_lengths(timings.minutes[used] / 60, hours, rows)
    counts = np.zeros((len(rooms) + 1, len(hours), days))
    np.add.at(counts, (in_room, length, days - np.clip(lead[used], 1, days).astype(int)), 1)
    rows.notes += _caveats(lead[used], days, surgery_days, surgery[used], bool(marks))
    return ArrivalRates(rows, rooms, hours, counts / len(surgery_days), len(surgery_days))


class ArrivalRates(Report):
    """Mean bookings a day, as lists from day N down to day 1. `arrival_rates` makes one.

    Attributes
    ----------
    days
        The horizon N.
    surgery_days
        How many days of surgery the means are over.
    hours
        The length of each kind of case, by its name.
    primary
        The rates by room and then by case name. Each entry is a room's `primary` field.
    secondary
        The request queue's rates by case name. Each entry is a case's `secondary` field.
    skipped
        A table of the rows that were left out: `line`, `reason` and `value`.
    notes
        What a reader must know about how far to trust the rates.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"B": ["2025-03-03"] * 2, "T": "2025-03-04", "R": "A", "D": 60})
    >>> rates = arrival_rates(frame, booked="B", date="T", room="R", duration="D", days=2)
    >>> rates.to_toml(capacity=4, idle=5, blocking=3, deferral=1).splitlines()[-1]
    'primary.1h = [0, 2]'
    """

    _title = "Mean bookings by days before surgery"

    def __init__(
        self, rows: Rows, rooms: list[str], hours: list[int], rates: np.ndarray, surgery_days: int
    ) -> None:
        """`rates` is (rooms + 1, lengths, days), with the request queue last."""
        super().__init__(rows)
        self.days = rates.shape[2]
        self.surgery_days = surgery_days
        self.hours = {f"{length}h": length for length in hours}
        by_case = [dict(zip(self.hours, block)) for block in rates.tolist()]
        self.primary = dict(zip(rooms, by_case))
        self.secondary = by_case[-1]

    def table(self) -> Table:
        """Lay out the rates.

        Returns
        -------
        DataFrame
            A row per room and case length, then the request queue's, with a column per day.

        Examples
        --------
        >>> import pandas as pd
        >>> from sdp.problems.case_logs import arrival_rates
        >>> frame = pd.DataFrame({"B": ["2025-03-03"] * 2, "T": "2025-03-04", "R": "A", "D": 60})
        >>> rates = arrival_rates(frame, booked="B", date="T", room="R", duration="D", days=2)
        >>> rates.table()["room"].tolist()
        ['A', '(request queue)']
        """
        return Table(
            [
                (room, self.hours[case], *rates)
                for room, by_case in self._streams()
                for case, rates in by_case.items()
            ],
            columns=["room", "hours", *(f"day {day}" for day in range(self.days, 0, -1))],
        )

    def to_dict(self) -> dict[str, Any]:
        """Give the result as `--json` prints it.

        Returns
        -------
        dict
            A dictionary of plain numbers, text and lists.

        Examples
        --------
        >>> import pandas as pd
        >>> from sdp.problems.case_logs import arrival_rates
        >>> frame = pd.DataFrame({"B": ["2025-03-03"] * 2, "T": "2025-03-04", "R": "A", "D": 60})
        >>> rates = arrival_rates(frame, booked="B", date="T", room="R", duration="D", days=2)
        >>> rates.to_dict()["primary"]
        {'A': {'1h': [0.0, 2.0]}}
        """
        names = ("days", "surgery_days", "hours", "primary", "secondary")
        return {**{name: getattr(self, name) for name in names}, **self._account()}

    def to_toml(
        self,
        *,
        capacity: int | None = None,
        idle: float | None = None,
        blocking: float | None = None,
        deferral: float | None = None,
    ) -> str:
        """Write a request-queue problem file with these rates.

        A log does not hold capacities or costs. Those given here apply to every room and case;
        the others are left as comments to fill in.

        Parameters
        ----------
        capacity : int, optional
            The hours in each room.
        idle : float, optional
            The cost of an unused hour.
        blocking : float, optional
            The cost of a blocked primary case.
        deferral : float, optional
            The cost of a day that a case spends on the queue.

        Returns
        -------
        str
            The text of the file.

        Examples
        --------
        >>> import pandas as pd
        >>> from sdp.problems.case_logs import arrival_rates
        >>> frame = pd.DataFrame({"B": ["2025-03-03"] * 2, "T": "2025-03-04", "R": "A", "D": 60})
        >>> rates = arrival_rates(frame, booked="B", date="T", room="R", duration="D", days=2)
        >>> rates.to_toml(capacity=4, idle=5, blocking=3, deferral=1).splitlines()[-1]
        'primary.1h = [0, 2]'
        """
        if capacity is not None:
            capacity = _fields.whole(capacity, "capacity")
        remarks = [
            f"Mean bookings over {counted(self.surgery_days, 'day')} of surgery.",
            *self.notes,
        ]
        lines = [f"# {line}" for remark in remarks for line in textwrap.wrap(remark, 98)]
        lines += ['problem = "request-queue"', f"days = {self.days}"]
        for case, rates in self.secondary.items():
            lines += ["", "[[cases]]", f'name = "{case}"', f"hours = {self.hours[case]}"]
            lines += [f"secondary = {_array(rates)}", _setting("deferral", deferral)]
        for room, by_case in self.primary.items():
            quoted = room.replace("\\", "\\\\").replace('"', '\\"')
            lines += ["", "[[rooms]]", f'name = "{quoted}"', _setting("capacity", capacity)]
            lines += [_setting("idle", idle), _setting("blocking", blocking)]
            lines += [f"primary.{case} = {_array(rates)}" for case, rates in by_case.items()]
        return "\n".join(lines) + "\n"

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the bookings by day and case length, with a panel for each room.

        Parameters
        ----------
        ax : Axes, optional
            The axes on which to draw the sum of all rooms instead.

        Returns
        -------
        Axes or ndarray
            The axes, or an array of them for several panels.

        Examples
        --------
        >>> import pandas as pd
        >>> from sdp.problems.case_logs import arrival_rates
        >>> frame = pd.DataFrame({"B": ["2025-03-03"] * 2, "T": "2025-03-04", "R": "A", "D": 60})
        >>> rates = arrival_rates(frame, booked="B", date="T", room="R", duration="D", days=2)
        >>> import matplotlib.pyplot as plt
        >>> rates.plot(plt.subplots()[1]).figure.savefig("bookings.png")
        """
        from sdp.problems.case_logs._plots import plot_rates

        panels = [(room, np.array(list(by_case.values()))) for room, by_case in self._streams()]
        if ax is not None or len(panels) > _MOST_PANELS:
            panels = [("All rooms and the queue", np.sum([rates for _, rates in panels], axis=0))]
        return plot_rates(panels, list(self.hours), ax)

    def _streams(self) -> list[tuple[str, dict[str, list[float]]]]:
        return [*self.primary.items(), (_QUEUE, self.secondary)]

    def _shown(self) -> Table:
        return self.table().round(3)


def _lead_days(
    rows: Rows, columns: list[Column], date_order: str | None, working: bool, by_date: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's day of surgery, and how many days before it the case was booked."""

    def lead(dates: np.ndarray) -> np.ndarray:
        # Day number 1 is a Monday. A booking on a weekend counts as made on the Friday before.
        weeks, weekday = np.divmod(dates - 1, 7)
        booking, surgery = 5 * weeks + np.minimum(weekday, 4) if working else dates
        return np.where(dates[1] < dates[0], -1, surgery - booking)

    def outcome(dates: np.ndarray) -> np.ndarray:
        return lead(dates) + (1e7 * dates[1] if by_date else 0)

    dates = _moments.settled(rows, columns, _moments.moments(columns, date_order), outcome)
    surgery = np.where(rows.kept, dates[1], np.nan)
    rows.skip_unread(np.isnan(dates[1]), "surgery date", columns[1])
    rows.skip_unread(np.isnan(dates[0]), "booking date", columns[0])
    rows.skip(dates[1] < dates[0], "booking after surgery", *columns)
    return surgery, lead(dates)


def _on_weekday(dates: np.ndarray, weekday: str | None) -> np.ndarray:
    if weekday is None:
        return np.ones(len(dates), dtype=bool)
    full = {name[:3].lower(): name for name in _WEEKDAYS}.get(_names.key(weekday), weekday)
    return (dates - 1) % 7 == _WEEKDAYS.index(_fields.one_of(full, "weekday", _WEEKDAYS))


def _in_natural_order(
    rooms: list[str], in_room: np.ndarray, rows: Rows, column: str
) -> tuple[list[str], np.ndarray]:
    """The rooms that `in_room` uses, OR 2 before OR 10, and `in_room` to match; -1 stays."""
    present = np.unique(in_room[in_room >= 0]).tolist()
    if not 1 <= len(present) <= _MOST_ROOMS:
        raise ModelError(
            f"{rows.source} has primary cases in {len(present):,} rooms, and 1 to {_MOST_ROOMS} "
            f"are allowed. Check that {column!r} is the column of rooms, and check `secondary`."
        )
    present.sort(key=lambda index: _names.natural(rooms[index]))
    return _names.reordered(rooms, in_room, present)


def _nearest_lengths(
    taken: np.ndarray, hours: Sequence[int] | None, rows: Rows
) -> tuple[list[int], np.ndarray]:
    """The case lengths, and which of them is nearest to each of the hours `taken`."""
    if hours is None:
        hours = np.unique(np.clip(np.floor(taken + 0.5), 1, _MOST_HOURS)).tolist()
    if not _fields.is_list(hours) or len(hours) == 0:
        raise ModelError(f"hours must be a list of case lengths, such as [1, 2], not {hours!r}.")
    lengths = np.unique(
        [_fields.whole(length, "hours", at_least=1, at_most=_MOST_HOURS) for length in hours]
    )
    nearest = np.searchsorted((lengths[:-1] + lengths[1:]) / 2, taken, side="right")
    rounded = lengths[nearest].sum()
    if abs(rounded - taken.sum()) > 0.05 * taken.sum():
        rows.notes.append(
            f"At their nearest lengths the cases take {rounded:,} hours, against "
            f"{taken.sum():,.0f} in the log. Other `hours` may suit them better."
        )
    return lengths.tolist(), nearest


def _caveats(
    lead: np.ndarray, days: int, surgery_days: np.ndarray, surgery: np.ndarray, has_queue: bool
) -> list[str]:
    notes = []
    if early := np.count_nonzero(lead > days):
        notes.append(f"Day {days} includes {counted(early, 'case')} booked earlier.")
    if late := np.count_nonzero(lead == 0):
        notes.append(f"Day 1 includes {counted(late, 'case')} booked on the day of surgery.")
    if len(surgery_days) < _FEW_DAYS:
        notes.append(f"The log has only {counted(len(surgery_days), 'day')} of surgery.")
    load = np.unique(surgery, return_counts=True)[1]
    if quiet := np.count_nonzero(load < np.quantile(load, 0.75) / 4):
        notes.append(
            f"Little surgery was done on {counted(quiet, 'day')}, such as weekends, which lowers "
            "the rates. Set `working_days`, or `weekday` for those of one day of the week."
        )
    if not has_queue:
        notes.append(
            "Every case counts as primary. Set `secondary`, as in --secondary Route=queue, to mark "
            "those that came through the request queue."
        )
    return notes


def _array(rates: list[float]) -> str:
    return f"[{', '.join(f'{rate:.6g}' for rate in rates)}]"


def _setting(name: str, value: float | None) -> str:
    if value is None:
        return f"# {name} =   # not in the log: fill it in"
    return f"{name} = {_fields.number(value, name):.15g}"
