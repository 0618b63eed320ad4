"""Reading dates and times of day in their usual spellings."""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdp._errors import ModelError
from sdp.problems.case_logs._rows import Column, Rows

DATE_ORDERS = ("day-first", "month-first", "year-first")
# A spreadsheet counts days from the end of 1899. These are the years 1954 to 2119.
SERIAL_DAYS = (20_000, 80_000)
_SERIAL_ORIGIN = datetime.date(1899, 12, 30).toordinal()

_MONTH_NAMES = (  # English, German, Dutch, French and Spanish.
    "january januar januari janvier enero",
    "february februar februari février febrero",
    "march märz mrz maart mrt mars marzo",
    "april avril abril",
    "may mai mei mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august augustus août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|at|of|de)\b|(?<=\d)(?:st|nd|rd|th|t)\b|[年月日]"
)
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_CLOCK = re.compile(
    r"[\st,_]?(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)? ?(?:([ap])\.?(?: ?m\.?)?)? ?"
    r"(?:(z|utc|gmt)|[a-z]{1,3}[sde]t|uhr|h)? ?(?:([+-])(\d\d?):?(\d\d)?)?"
)
_OTHER_CLOCK = re.compile(
    r"(?:^|(?<=[ :]))(?:\d\d?(?::\d\d.*| ?[ap]\.?m\.?|h\d\d)|(?<= )\d\d?\.\d\d(?:\.\d\d)?)$", re.I
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T ]?(\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4})?")


@dataclass(frozen=True)
class Moments:
    """A column of dates, times of day or both. NaN marks what is absent or unreadable.

    Attributes:
        days: (2, rows) day numbers, if the day comes first and if the month does.
        dated: Which rows have anything before the time of day.
        seconds: The time of day.
        offset: The seconds by which the row's stated time zone is ahead of UTC.
    """

    days: np.ndarray
    dated: np.ndarray
    seconds: np.ndarray
    offset: np.ndarray


def moments(column: Column, date_order: str | None) -> Moments:
    # Nearly every timestamp differs from the rest, but dates and times of day both repeat.
    date_codes, dates, clock_codes, clocks = _halves(column.cells)
    days = np.array([_days(date, date_order) for date in dates]).reshape(-1, 2)
    dated = np.array([bool(date.strip()) for date in dates], dtype=bool)
    times = np.fromiter(map(_clock, clocks), (float, 2), len(clocks))
    by_date, by_clock = date_codes[column.codes], clock_codes[column.codes]
    return Moments(days[by_date].T, dated[by_date], times[by_clock, 0], times[by_clock, 1])


def is_compact(cell: Any) -> bool:
    """Whether `cell` is a timestamp without separators, such as 202403140805."""
    return bool(_COMPACT.fullmatch(_as_text(cell).strip()))


def settled(
    rows: Rows,
    columns: Sequence[Column],
    days: np.ndarray,
    outcome: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """The (columns, rows) day numbers of the (columns, 2, rows) readings `days`.

    Dates such as 31/01/24 settle the order of day and month for the rest. Where none does, or
    they disagree, `outcome` of the day numbers, a value per row, must be the same either way.
    """
    day_first, month_first = days[:, 0], days[:, 1]
    needs_day_first = np.any(np.isnan(month_first) & ~np.isnan(day_first) & rows.kept)
    needs_month_first = np.any(np.isnan(day_first) & ~np.isnan(month_first) & rows.kept)
    if needs_day_first != needs_month_first:
        return day_first if needs_day_first else month_first
    one = np.where(np.isnan(day_first), month_first, day_first)
    other = np.where(np.isnan(month_first), day_first, month_first)
    differing = np.flatnonzero((np.abs(outcome(one) - outcome(other)) > 0) & rows.kept)
    if len(differing):
        row = differing[0]
        column = columns[int(np.argmax(one[:, row] != other[:, row]))]
        raise ModelError(
            f"{rows.place(column, row)} could have the day or the month first, and the result "
            "depends on which. Set `date_order`: --date-order day-first or --date-order "
            "month-first."
        )
    return one


def _halves(cells: Sequence[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Codes and distinct values of the dates in `cells`, then of their times of day."""
    halves = np.fromiter(map(_split, cells), (object, 2), len(cells))
    return *pd.factorize(halves[:, 0]), *pd.factorize(halves[:, 1])


def _as_text(cell: Any) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else cell


def _split(cell: Any) -> tuple[str, str]:
    text = _as_text(cell).strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    hour = text.find(":") - 2
    if hour == 0 or (hour > 0 and not text[hour - 1 : hour + 1].isdigit()):
        return text[:hour], text[hour:]
    if compact := _COMPACT.fullmatch(text):
        date, hours, minutes, seconds, zone = compact.groups("")
        return date, f"{hours}:{minutes}:{seconds or '00'}{zone}"
    clock = _OTHER_CLOCK.search(text)
    return (text[: clock.start()], clock[0]) if clock else (text, "")


def _clock(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the time zone's offset."""
    match = _CLOCK.fullmatch(text.lower())
    if not match:
        return math.nan, math.nan
    hours, minutes, seconds, half, utc, sign, zone_hours, zone_minutes = match.groups("")
    hour, minute = int(hours), int(minutes or 0)
    second = float(seconds.replace(",", ".") or 0)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    total = hour * 3600 + minute * 60 + second
    if minute >= 60 or second >= 60 or total > 86400 or (half == "a" and hour > 12):
        return math.nan, math.nan
    if sign:
        return total, int(sign + "1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
    return total, 0 if utc else math.nan


def _days(text: str, date_order: str | None) -> tuple[float, float]:
    """The day number with the day first, and with the month first."""
    if serial := re.fullmatch(r"(\d{5})(?:[.,]\d*)?", text):
        known = SERIAL_DAYS[0] <= int(serial[1]) <= SERIAL_DAYS[1]
        day = _SERIAL_ORIGIN + int(serial[1]) if known else math.nan
        return day, day
    tokens = _TOKEN.findall(_FILLER.sub(" ", text.lower()))
    if len(tokens) == 1 and len(tokens[0]) == 8:
        tokens = [tokens[0][:4], tokens[0][4:6], tokens[0][6:]]
    if len(tokens) != 3:
        return math.nan, math.nan
    first, second, third = tokens
    if (len(first) == 4 and first.isdecimal()) or date_order == "year-first":
        day = _day_number(first, second, third)
    elif first in _MONTHS or (date_order == "month-first" and second not in _MONTHS):
        day = _day_number(third, first, second)
    elif second in _MONTHS or date_order == "day-first":
        day = _day_number(third, second, first)
    else:
        return _day_number(third, second, first), _day_number(third, first, second)
    return day, day


def _day_number(year: str, month: str, day: str) -> float:
    try:
        century = {2: 2000 if int(year) < 69 else 1900, 4: 0}[len(year)]
        date = datetime.date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except (KeyError, ValueError, OverflowError):
        return math.nan
    return date.toordinal()
