"""Reading numbers and lengths of time, with a decimal point or a decimal comma."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems.case_logs._rows import Column, Rows
from sdp.problems.case_logs._units import SECONDS_IN, UNIT_WORDS

# A cell's value if the decimal mark is a point, and if it is a comma; NaN where it has none.
Readings = tuple[float, float]
_UNREADABLE = (math.nan, math.nan)

_NUMBER = r"[+-]?(?=D?\d)(?:\d*|[1-9]\d{0,2}(?:[T ']\d{3})+)(?:D\d*)?(?:[eE][+-]?\d+)?"
_WITH_POINT = re.compile(_NUMBER.replace("D", r"\.").replace("T", ","))
_WITH_COMMA = re.compile(_NUMBER.replace("D", ",").replace("T", "."))
_HOURS_MINUTES = re.compile(
    r"(?:\+?(\d+)(?: days?,? | |\.(?=\d\d:\d\d:)))?"
    r"(\d+) ?[:h] ?([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?: ?h)?"
)
# What Access, a spreadsheet and PostgreSQL put before a length of time.
_NO_DAYS = re.compile(r"^(?:1899-12-30|30.12.1899|12/30/1899|1900-01-00|0 years 0 mons) ")
_MINUTES_SECONDS = re.compile(r"(\d+):([0-5]\d[.,]\d+)")
_AMOUNT = re.compile(r"(\d[\d.,]*) ?([^\W\d_]+)\.?,? ?")


def number(cell: Any) -> Readings:
    if isinstance(cell, float) or cell.isdecimal():
        value = float(cell)
        return value, value
    if cell.replace(".", "", 1).isdecimal() and cell[-4:-3] != ".":
        return float(cell), math.nan
    text = cell.strip() if cell.isascii() else _ascii(cell)
    point = comma = math.nan
    if _WITH_POINT.fullmatch(text):
        point = float(text.replace(",", "").replace(" ", "").replace("'", ""))
    if _WITH_COMMA.fullmatch(text):
        comma = float(text.replace(".", "").replace(" ", "").replace("'", "").replace(",", "."))
    return point, comma


def spelled_seconds(cell: Any) -> Readings:
    """The seconds in a length that names its own unit: `1:05`, `65 min`, `1h 5m` or `PT1H5M`."""
    text = _NO_DAYS.sub("", _ascii(str(cell)).lower())
    sign = -1 if text.startswith("-") else 1
    text = re.sub(r"^p(\d+d)?t", r"\1", text.removeprefix("-"))
    if match := _MINUTES_SECONDS.fullmatch(text):
        value = sign * (60 * float(match[1]) + float(match[2].replace(",", ".")))
        return value, value
    if match := _HOURS_MINUTES.fullmatch(text):
        days, hours, minutes, seconds = (
            float(part.replace(",", ".")) for part in match.groups("0")
        )
        value = sign * (((days * 24 + hours) * 60 + minutes) * 60 + seconds)
        return value, value
    amounts = _AMOUNT.findall(text) if len(text) < 60 else []
    if not amounts or _AMOUNT.sub("", text) or any(word not in UNIT_WORDS for _, word in amounts):
        return _UNREADABLE
    point = comma = 0.0
    for amount, word in amounts:
        with_point, with_comma = number(amount)
        point += with_point * SECONDS_IN[UNIT_WORDS[word]]
        comma += with_comma * SECONDS_IN[UNIT_WORDS[word]]
    return sign * point, sign * comma


def readings(column: Column, read: Callable[[Any], Readings] = number) -> np.ndarray:
    """Both readings of every row, as a (2, rows) array."""
    both = np.fromiter(map(read, column.cells), (float, 2), len(column.cells))
    both[np.isinf(both)] = math.nan
    return both[column.codes].T


def settled(
    rows: Rows, columns: Sequence[Column], both: np.ndarray, decimal: str | None
) -> np.ndarray:
    """The (columns, rows) values of the (columns, 2, rows) readings `both`.

    A cell such as 1,234 takes the decimal mark that the other cells use.
    """
    point, comma = both[:, 0], both[:, 1]
    if decimal is not None:
        return point if decimal == "point" else comma
    uses_point = np.any(np.isnan(comma) & ~np.isnan(point) & rows.kept)
    uses_comma = np.any(np.isnan(point) & ~np.isnan(comma) & rows.kept)
    doubtful = (np.abs(point - comma) > 0) & rows.kept
    if doubtful.any() and not (uses_point or uses_comma):
        # Only such cells: their mark is decimal if it is the one that goes with the separator.
        # Of the two readings, the decimal one is the smaller.
        all_points = np.all(np.abs(point[doubtful]) < np.abs(comma[doubtful]))
        all_commas = np.all(np.abs(comma[doubtful]) < np.abs(point[doubtful]))
        uses_point = all_points & (rows.separator != ";")
        uses_comma = all_commas & (rows.separator == ";")
    if doubtful.any() and uses_point == uses_comma:
        which, row = np.argwhere(doubtful)[0]
        raise ModelError(
            f"{rows.place(columns[which], row)} could hold a decimal mark or a thousands "
            "separator. Set `decimal`: --decimal point or --decimal comma."
        )
    preferred, other = (comma, point) if uses_comma else (point, comma)
    return np.where(np.isnan(preferred), other, preferred)


def _ascii(text: str) -> str:
    """`text` with plain digits, spaces, minus signs and apostrophes."""
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    return " ".join(text.split())
