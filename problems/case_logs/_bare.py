"""What numbers without a unit stand for: lengths of time, times of day, or moments."""

from __future__ import annotations

import datetime
import re

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems.case_logs import _moments, _units
from sdp.problems.case_logs._rows import Column, Rows
from sdp.problems.case_logs._units import SECONDS_IN

# Seconds since 1970, for the years 1990 to 2040.
EPOCH_SECONDS = (6.3e8, 2.21e9)
EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()
EPOCH_UNITS = {"seconds": 1, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


def named_by(columns: list[Column]) -> set[str]:
    return {unit for column in columns for unit in _units.named_in(column.name)}


def guessed_unit(rows: Rows, columns: list[Column], values: np.ndarray) -> str:
    """The unit of the (columns, rows) bare numbers `values`, or an error that asks for it."""
    names = " and ".join(repr(column.name) for column in columns)

    def unclear(doubt: str, options: str) -> ModelError:
        return ModelError(f"{rows.source}: the numbers in {names} {doubt}. Set `unit`: {options}.")

    units = named_by(columns)
    # In "After-hours minutes" the other word is not the unit.
    named = min(units) if len(units) == 1 else "minutes" if "minutes" in units else None
    if units and not named:
        raise unclear("have a header that names several units", "--unit hours, for example")
    if len(columns) == 2 and named not in ("minutes", "seconds", "milliseconds"):
        typical, length = np.median(values[0]), np.median(values[1] - values[0])
        if _moments.SERIAL_DAYS[0] <= typical <= _moments.SERIAL_DAYS[1] and 0 < length < 1:
            rows.notes.append(f"Read {names} as a spreadsheet's day numbers.")
            return "days"
        for unit, size in EPOCH_UNITS.items():
            if EPOCH_SECONDS[0] <= typical * size <= EPOCH_SECONDS[1]:
                rows.notes.append(f"Read {names} as {unit} since 1970, in UTC.")
                return unit
        on_clock = None if named == "hours" and values.max() <= 48 else _clock_like(values, columns)
        if on_clock and named in ("hhmm", "hhmmss"):
            return on_clock
        if on_clock:
            example = "830" if on_clock == "hhmm" else "83000"
            raise unclear(
                f"look like times of day, with {example} for 8:30",
                f"--unit {on_clock} if they are, else --unit minutes, seconds or hours",
            )
        seconds_of_day = typical >= 6 * 3600 and values.max() <= 86400 and length > 360
        if not named and (typical > 1e6 or seconds_of_day or (typical >= 5 and values.max() <= 24)):
            raise unclear("are hardly minutes", "--unit hours or --unit seconds, for example")
    if named in _units.CLOCK_UNITS and 2 * values.shape[1] > rows.kept.sum():
        raise unclear("lack the colon that the header shows", f"--unit {named}, minutes or days")
    if named in SECONDS_IN:
        if named != "minutes":
            rows.notes.append(f"Read {names} as {named}, going by the header.")
        return named
    if 0 < np.median(values) < 1:
        raise unclear(
            "are mostly below 1, so hardly minutes",
            "--unit days for a spreadsheet's fractions of a day, or hours or minutes",
        )
    if len(columns) == 1 and not named and (word := re.search(r"[(\[]([^\d ]+)[)\]]", names)):
        rows.notes.append(
            f"Read {names} as minutes. If {word[1]!r} is another unit, set `unit`, as in --unit "
            "hours."
        )
    if len(columns) == 1 and values.min() < 60 and values.max() > 120:
        distinct = np.unique(values)
        if len(distinct) >= 20 and (distinct % 100 < 60).all():
            rows.notes.append(
                f"No number in {names} ends in 60 to 99. If 130 is 1:30, set `unit`: --unit hhmm."
            )
    return "minutes"


def _clock_like(values: np.ndarray, columns: list[Column]) -> str | None:
    """`hhmm` or `hhmmss` if the numbers could be such times of day, but for a few slips."""
    distinct = np.unique(values)
    padded = any(re.fullmatch(r"0\d{3}", str(cell)) for cell in columns[0].cells[:500])
    for unit in ("hhmm", "hhmmss"):
        seconds = in_seconds(distinct, unit)
        possible = ~np.isnan(seconds) & (seconds % 1 == 0)
        # Of other numbers, four in ten end in 60 to 99.
        if possible.mean() >= 0.9:
            latest = seconds[possible].max() / 3600
            if padded or latest >= 6 or (len(distinct) >= 12 and latest >= 2):
                return unit
    return None


def in_seconds(values: np.ndarray, unit: str) -> np.ndarray:
    if unit in _units.CLOCK_UNITS:
        dotted = np.nanmax(values) <= 24 if unit == "hhmm" else np.any(values % 1 > 0)
        digits = np.round(values * 100, 6) if dotted and unit != "hhmmss" else values
        digits = digits * 100 if unit == "hhmm" else digits
        minutes, seconds = np.divmod(digits, 100)
        hours, minutes = (0, minutes) if unit == "mmss" else np.divmod(minutes, 100)
        valid = (
            (digits >= 0)
            & (seconds < 60)
            & ((unit == "mmss") | ((minutes < 60) & (digits <= 240_000)))
        )
        return np.where(valid, hours * 3600 + minutes * 60 + seconds, np.nan)
    seconds = np.clip(values, -1e100, 1e100) * {**SECONDS_IN, **EPOCH_UNITS}[unit]
    # A fraction of a day is never exact: 8:05 is 0.3368055556.
    return np.round(seconds, 2) if unit == "days" else seconds
