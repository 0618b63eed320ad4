"""Checking the predicted ends of room-days against those that a log records."""

from __future__ import annotations

import copy
import dataclasses
import datetime
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.errors import ModelError
from sdp._support.frame import Table
from sdp.problems._core import fields as _fields
from sdp.problems._core.clock import Clock, seconds_after_midnight
from sdp.problems._core.laws import Duration, from_samples
from sdp.problems.case_logs import _moments, _names
from sdp.problems.case_logs._cases import Cases, read_cases
from sdp.problems.case_logs._log import CaseLog, checked_use, read_log
from sdp.problems.case_logs._report import Report
from sdp.problems.case_logs._rows import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A day's work is summed on a grid of this many whole minutes, which is over five days.
_MINUTES = 1 << 13
_TIME_OF_DAY = Clock(0, "minutes")


def backtest(
    source: Any, *, split: Any, closing: Any, turnover: Any = "log", **options: Any
) -> Backtest:
    """Learn from the days before a date, and predict the end of each room-day from then on.

    Each room-day is replayed in its real order from its real first start, with every case ready
    when the room is.

    Parameters
    ----------
    source : str, path or DataFrame
        The path of a text file or a workbook, or a DataFrame.
    split : str or date
        The first date to replay.
    closing : str
        The time of day after which a room has overrun, such as "15:00".
    turnover : duration, default "log"
        The minutes between cases, or "log" to learn them too.
    **options
        The keywords of `read_log`. `start`, `end` and `room` are needed.

    Returns
    -------
    Backtest
        The predictions beside what happened.

    Examples
    --------
    >>> import pandas as pd
    >>> days = {"Day": ["2025-03-03", "2025-03-04"], "In": "13:00", "Out": ["15:30", "15:40"]}
    >>> columns = {"start": "In", "end": "Out", "date": "Day", "room": "Room", "turnover": 0}
    >>> frame = pd.DataFrame({"Room": 1, **days})
    >>> check = backtest(frame, split="2025-03-04", closing="15:00", **columns)
    >>> check.overruns_expected, check.overruns_seen, check.end_error
    (1.0, 1, 10.0)
    """
    defaults = dict(read_log.__kwdefaults__ or {})
    options = defaults | _fields.keyed(
        options, "backtest", required=["room"], optional=defaults.keys() - {"room"}
    )
    closes = seconds_after_midnight(closing, "closing") / 60 or 1440
    min_cases, use = checked_use(options)
    first_day = _moments.day_number(split, "The date to replay from", options["date_order"])
    cases = read_cases(source, options)
    notes = list(cases.rows.report())
    date, earlier = datetime.date.fromordinal(first_day), cases.rows.kept & (cases.days < first_day)
    if not earlier.any():
        raise ModelError(
            f"{cases.rows.source} has no case before {date} to learn from. Choose a later date."
        )
    past = copy.copy(cases.rows)
    past.kept = earlier
    log = CaseLog(dataclasses.replace(cases, rows=past), min_cases, use)
    notes.append(f"Learnt from {counted(earlier.sum(), 'case')} before {date}.")
    notes += log.notes
    if _names.key(turnover) == "log":
        gap = log.turnover()
    else:
        gap = from_samples([_fields.number(turnover, "turnover")])
        notes.append(f"The replay takes turnover to be {gap.mean:g} minutes.")
    days = _replayed(cases, first_day, notes)
    begins: Any = cases.timings.begins
    if all(closes < begins[rows[0]] for rows in days):
        raise ModelError(
            f"closing is {_TIME_OF_DAY.label(closes)}, which is before the first start of every "
            'room-day. Use a 24-hour clock, as in "15:00".'
        )
    laws = _laws(cases, log, earlier, np.concatenate(days), notes)
    return Backtest(cases, _predictions(cases, days, laws, gap, closes), closes, notes)


class Backtest(Report):
    """Predicted and real ends of room-days. `backtest` makes one.

    Attributes
    ----------
    room_days
        How many were replayed.
    overruns_expected
        The sum of their predicted chances of ending after closing time.
    overruns_seen
        How many really did.
    end_error
        The mean absolute difference between the expected and real ends, in minutes.
    end_bias
        The mean of the real end less the expected one.
    coverage
        The share of real ends from the predicted 10th to the 90th percentile.
    skipped
        A table of the rows that were left out: `line`, `reason` and `value`.
    notes
        What a reader must know about how far to trust the figures.

    Examples
    --------
    >>> log = "examples/case_logs/made-up-cases.csv"
    >>> columns = {"procedure": "Procedure", "start": "In", "end": "Out", "room": "Room"}
    >>> check = backtest(log, split="2025-03-24", closing="14:00", **columns)
    >>> check.room_days, round(check.overruns_expected), check.overruns_seen
    (42, 11, 12)
    """

    def __init__(self, cases: Cases, days: Table, closes: float, notes: list[str]) -> None:
        super().__init__(cases.rows)
        self._days, self._closes, self.notes = days, closes, tuple(dict.fromkeys(notes))
        self.room_days = len(days)
        self.overruns_expected = float(days["overrun_chance"].sum())
        self.overruns_seen = int(days["overran"].sum())
        self.end_error = float(days["error"].abs().mean())
        self.end_bias = float(days["error"].mean())
        self.coverage = float(days["real_end"].between(days["p10"], days["p90"]).mean())
        self._title = (
            f"Replayed {counted(self.room_days, 'room-day')}\n"
            f"Past {_TIME_OF_DAY.label(closes % 1440)}: {self.overruns_expected:.1f} expected, "
            f"{self.overruns_seen:,} seen\n"
            f"Ends: {self.end_error:.1f} minutes from the prediction on average, and "
            f"{abs(self.end_bias):.1f} {'later' if self.end_bias > 0 else 'earlier'} on balance\n"
            f"Within the predicted 80% range: {self.coverage:.0%}"
        )

    def table(self) -> Table:
        """Lay out each prediction beside what happened.

        Returns
        -------
        DataFrame
            A row per room-day, with times of day. `error` is the real end less the expected one.

        Examples
        --------
        >>> from sdp.problems.case_logs import backtest
        >>> log = "examples/case_logs/made-up-cases.csv"
        >>> columns = {"procedure": "Procedure", "start": "In", "end": "Out", "room": "Room"}
        >>> check = backtest(log, split="2025-03-24", closing="14:00", **columns)
        >>> len(check.table())
        42
        """
        times = ["first_start", "expected_end", "p10", "p90", "real_end"]
        return self._days.assign(
            **{name: self._days[name].map(_TIME_OF_DAY.label) for name in times}
        )

    def to_dict(self) -> dict[str, Any]:
        """Give the result as `--json` prints it.

        Returns
        -------
        dict
            The attributes, and the table as `days`.

        Examples
        --------
        >>> from sdp.problems.case_logs import backtest
        >>> log = "examples/case_logs/made-up-cases.csv"
        >>> columns = {"procedure": "Procedure", "start": "In", "end": "Out", "room": "Room"}
        >>> check = backtest(log, split="2025-03-24", closing="14:00", **columns)
        >>> check.to_dict()["overruns_seen"]
        12
        """
        names = ["room_days", "overruns_expected", "overruns_seen", "end_error", "end_bias"]
        figures = {name: getattr(self, name) for name in [*names, "coverage"]}
        return {**figures, "days": self.table().to_dict("records"), **self._account()}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each real end against the expected one.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> from sdp.problems.case_logs import backtest
        >>> log = "examples/case_logs/made-up-cases.csv"
        >>> columns = {"procedure": "Procedure", "start": "In", "end": "Out", "room": "Room"}
        >>> check = backtest(log, split="2025-03-24", closing="14:00", **columns)
        >>> check.plot().figure.savefig("backtest.png")
        """
        from sdp.problems.case_logs._plots import plot_ends

        title = "\n".join(self._title.splitlines()[1:3])
        return plot_ends(self._days, self._closes, title, ax)

    def _shown(self) -> Table:
        by_room = self._days.assign(error=self._days["error"].abs()).groupby("room", sort=False)
        figures = by_room.agg(
            room_days=("error", "size"),
            overruns_expected=("overrun_chance", "sum"),
            overruns_seen=("overran", "sum"),
            end_error=("error", "mean"),
        )
        return Table(figures.round(1).reset_index())


def _replayed(cases: Cases, first_day: int, notes: list[str]) -> list[np.ndarray]:
    """The rows of each room-day from `first_day` on whose cases can all be used."""
    order, room_day = cases.by_room_and_day()
    kept = cases.rows.kept
    days = np.split(order, np.flatnonzero(np.diff(room_day)) + 1)
    days = [rows for rows in days if kept[rows].any() and cases.days[rows[0]] >= first_day]
    whole = [rows for rows in days if kept[rows].all()]
    if not whole:
        raise ModelError(
            f"{cases.rows.source} has no room-day from {datetime.date.fromordinal(first_day)} on "
            "whose rows can all be used. Choose an earlier date, or wider filters."
        )
    if broken := len(days) - len(whole):
        notes.append(f"Did not replay {counted(broken, 'room-day')} from which a row was left out.")
    if unplaced := kept.sum() - kept[order].sum():
        notes.append(f"Did not replay {counted(unplaced, 'case')} with no room or no date.")
    begins: Any = cases.timings.begins
    gaps = (np.diff(begins[rows]) - cases.timings.minutes[rows[:-1]] for rows in whole)
    if overlapping := sum(bool((own < -1e-6).any()) for own in gaps):
        notes.append(
            f"Cases overlap on {counted(overlapping, 'room-day')}. The replay takes them one after "
            "another, and so ends too late."
        )
    return sorted(whole, key=lambda rows: _names.natural(cases.rooms[cases.in_room[rows[0]]]))


def _laws(
    cases: Cases, log: CaseLog, earlier: np.ndarray, rows: np.ndarray, notes: list[str]
) -> dict[int, Duration]:
    """The duration of each of `rows`. A new procedure takes its pool's cases, or else all."""
    law_of = functools.cache(log.duration)
    known, anything = (
        set(log.table()["procedure"].map(_names.key)),
        from_samples(cases.timings.minutes[earlier]),
    )
    laws, new = {}, 0
    for row in rows.tolist():
        names = [cases.procedures[cases.group[row]]]
        if _names.key(names[0]) not in known:
            new += 1
            names = [f"{cases.rows.columns[cases.pool].shown(row)} (pooled)"] if cases.pool else []
        laws[row] = law_of(*names) if names and _names.key(names[0]) in known else anything
    if new:
        notes.append(
            f"For {counted(new, 'case')} the procedure was new, and takes the durations of "
            f"{'its pool, or else of ' * bool(cases.pool)}all earlier cases."
        )
    return laws


def _predictions(
    cases: Cases, days: list[np.ndarray], laws: dict[int, Duration], gap: Duration, closes: float
) -> Table:
    """A row per room-day, with times as minutes after midnight."""
    spectrum = functools.cache(lambda law: np.fft.rfft(law.rounded(0.0, 1.0, _MINUTES)[0]))
    begins: Any = cases.timings.begins
    found = []
    for rows in days:
        parts = [laws[row] for row in rows.tolist()] + [gap] * (len(rows) - 1)
        done_by = np.fft.irfft(np.prod(list(map(spectrum, parts)), axis=0)).cumsum().round(12)
        start, end = begins[rows[0]], (begins[rows] + cases.timings.minutes[rows]).max().round(6)
        expected = start + sum(part.mean for part in parts)
        on_time = done_by[int(closes - start)] if start <= closes else 0.0
        found.append(
            {
                "date": str(datetime.date.fromordinal(int(cases.days[rows[0]]))),
                "room": cases.rooms[cases.in_room[rows[0]]],
                "cases": len(rows),
                "first_start": start,
                "expected_end": expected,
                "p10": start + np.argmax(done_by >= 0.1),
                "p90": start + np.argmax(done_by >= 0.9),
                "real_end": end,
                "error": end - expected,
                "overrun_chance": float(np.clip(1 - on_time, 0, 1)),
                "overran": bool(end > closes),
            }
        )
    return Table(found)
