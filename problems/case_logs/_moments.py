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

from sdp._support.errors import ModelError
from sdp.problems.case_logs._rows import Codebook, Column, Rows

DATE_ORDERS = ("day-first", "month-first", "year-first")
# A spreadsheet counts days from the end of 1899. These are the years 1954 to 2119.
SERIAL_DAYS = (20_000, 80_000)
_WIDEST = 40
_USUAL_YEARS = 15
SERIAL_ORIGIN = datetime.date(1899, 12, 30).toordinal()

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
    r"[t,_]?(\d{1,2})(?:[:.h](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)? *(?:([ap])\.?(?: ?m\.?)?)? ?"
    r"(z|utc|gmt|[a-z]{1,3}[sde]t|mes?z|uhr|h)? ?(?:([+-])(\d\d?):?(\d\d)?)?"
)
# Hours ahead of UTC. These matter for a case that spans a change to or from summer time.
_ZONES = {"z": 0, "utc": 0, "gmt": 0} | {
    name: hours + summer
    for names, hours in [
        *[("wet west", 0), ("gmt bst", 0), ("cet cest", 1), ("mez mesz", 1), ("eet eest", 2)],
        *[("est edt", -5), ("cst cdt", -6), ("mst mdt", -7), ("pst pdt", -8)],
        *[("aest aedt", 10), ("nzst nzdt", 12)],
    ]
    for summer, name in enumerate(names.split())
}
_OTHER_CLOCK = re.compile(
    r"(?:^|(?<=[ :]))(?:\d\d?(?::\d\d.*| ?[ap]\.?m\.?|h\d\d)|(?<= )\d\d?\.\d\d(?:\.\d\d)?)$", re.I
)
_COMPACT = re.compile(r"((?:19|20)\d{6})[T ]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?(Z|[+-]\d{4})?")
# Rarer spellings, and the usual ones that they come to.
_RESPELLINGS = [
    (re.compile(pattern, re.I), usual)
    for pattern, usual in [
        (r"^(?:\{ts )?['#](.+)['#]\}?$", r"\1"),  # The literals of SQL and Access.
        (r"(^| )(\d\d?)[.u時时]?(\d\d) ?(?:hrs|uhr|uur|分)$", r"\1\2:\3"),  # 0805 hrs
        (r"(^| )(\d\d?)u(\d\d)$", r"\1\2:\3"),
        (r"(?<=\d\d:\d\d)(.*?) ?(?:\[[\w/+-]+\]|\([\w ]+\))$", r"\1"),  # +01:00[Europe/Paris]
        (r" [a-z]+/[a-z_/]+(?: [a-z]{3,4})?$", ""),  # 08:05 Europe/London BST
        (r"([+-]\d{4}) [a-z]{3,4}$", r"\1"),  # +0100 CET
        (r"^(\d{4}-\d\d-\d\d)[-_](?=\d\d[.:]\d\d)", r"\1 "),  # 2024-03-14-08.05.00
        (r" (\d\d?)\.(\d\d)\.(\d\d)(?=[.,]\d| ?[ap]m| ?[+-]|$)", r" \1:\2:\3"),  # 08.05.00.000 AM
        (r"(:\d\d:\d\d):(\d{3})", r"\1.\2"),  # 8:05:00:000AM
        (r"^(.*?) (\d\d?:\d\d.*) (\d{4})$", r"\1 \3 \2"),  # Mar 14 08:05:00 CET 2024
        (
            r"^(\d{8}|\w+[-/. ]\w+[-/., ]+\d+),? (\d\d?)(\d\d)(\d\d)$",
            r"\1 \2:\3:\4",
        ),  # 1/13/22 070500
        (r"^(\d{8}|\w+[-/. ]\w+[-/., ]+\d+),? (\d\d?)(\d\d)(?: ?hrs)?$", r"\1 \2:\3"),
        (r"(?:上午|午前|오전) ?([\d:]+)$", r" \1 am"),
        (r"(?:下午|午後|오후) ?([\d:]+)$", r" \1 pm"),
    ]
]
_WHOLE_DAYS = re.compile(r"(\d{1,4}) days?,? ?")
# Databases and spreadsheets put these before a time of day that has no date.
_NO_DATES = [
    datetime.date(*date).toordinal() for date in [(1899, 12, 30), (1900, 1, 1), (1970, 1, 1)]
]


@dataclass(frozen=True)
class Moments:
    """Dates, times of day or both, as (columns, rows) arrays. NaN is absent or unreadable.

    Attributes
    ----------
    day_first, month_first : ndarray
        The day's number, under each reading of a date such as 1/2/24.
    dated : ndarray
        Which rows have anything before the time of day.
    seconds : ndarray
        The time of day.
    halved : ndarray
        Whether it says AM or PM.
    offset : ndarray
        The seconds by which the row's stated time zone is ahead of UTC.
    """

    day_first: np.ndarray
    month_first: np.ndarray
    dated: np.ndarray
    seconds: np.ndarray
    halved: np.ndarray
    offset: np.ndarray


def moments(columns: Sequence[Column], date_order: str | None) -> Moments:
    """What `columns` hold. Only the cells that are not understood at once are tried further."""
    read = _moments(columns, date_order)
    unread = np.isnan(read.seconds) | (
        read.dated & np.isnan(np.fmax(read.day_first, read.month_first))
    )
    respelled = [column.rewritten(_respelled, among) for column, among in zip(columns, unread)]
    changed = any(new is not old for new, old in zip(respelled, columns))
    return _moments(respelled, date_order) if changed else read


def _moments(columns: Sequence[Column], date_order: str | None) -> Moments:
    # Nearly every timestamp differs from the rest, but dates and times of day both repeat.
    dates, clocks = Codebook(), Codebook()
    parts = [_parts(column.cells, dates, clocks)[:, column.codes] for column in columns]
    by_date, by_clock, microseconds = np.stack(parts, axis=1)
    days = np.array([_days(date, date_order) for date in dates.values()], float).reshape(-1, 2)
    dated = np.array([bool(date.strip()) for date in dates.values()], dtype=bool)
    seconds, offset, halved = np.array(list(map(_clock, clocks.values()))).reshape(-1, 3).T
    seconds = seconds[by_clock] + microseconds / 1e6
    for code, date in enumerate(dates.values()):
        if elapsed := _WHOLE_DAYS.fullmatch(date):
            seconds[by_date == code] += 86400 * int(elapsed[1])
            dated[code] = False
    dated &= ~np.isin(days[:, 0], _NO_DATES)
    days[~dated] = np.nan
    return Moments(
        day_first=days[by_date, 0],
        month_first=days[by_date, 1],
        dated=dated[by_date],
        seconds=seconds,
        halved=(halved == 1)[by_clock],
        offset=offset[by_clock],
    )


def _respelled(cell: Any) -> Any:
    text = plain = " ".join(_plain(cell).split()) if isinstance(cell, str) else ""
    for pattern, usual in _RESPELLINGS if 3 < len(text) < 100 else ():
        text = pattern.sub(usual, text)
    return cell if text == plain else text


def day_number(given: Any, field: str, date_order: str | None) -> int:
    """The number of a day that an option names."""
    if isinstance(given, datetime.date):
        return given.toordinal()
    readings = {day for day in _days(str(given), date_order) if not math.isnan(day)}
    if len(readings) != 1:
        raise ModelError(f"{field}: {given!r} is not one clear date. Write it as in 2024-03-14.")
    return int(readings.pop())


def is_compact(cell: Any) -> bool:
    """Whether `cell` is a timestamp without separators, such as 202403140805."""
    return bool(_COMPACT.fullmatch(_as_text(cell).strip()))


def settled(
    rows: Rows,
    columns: Sequence[Column],
    read: Moments,
    outcome: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """The (columns, rows) day numbers of what was `read` from `columns`.

    Dates such as 31/01/24 settle the order of day and month for the rest. Where none does, or
    they disagree, `outcome` of the day numbers, a value per row, must be the same either way.
    """
    day_first, month_first = read.day_first, read.month_first
    needs_day_first = np.any(np.isnan(month_first) & ~np.isnan(day_first) & rows.kept)
    needs_month_first = np.any(np.isnan(day_first) & ~np.isnan(month_first) & rows.kept)
    if needs_day_first != needs_month_first:
        days = day_first if needs_day_first else month_first
        _note_span(rows, days[:, rows.kept])
        return days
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


def _note_span(rows: Rows, days: np.ndarray) -> None:
    """Read with the year last, dates such as 24-03-14 are valid too, but scatter over decades."""
    first, last = (datetime.date.fromordinal(int(end(days))) for end in (np.nanmin, np.nanmax))
    if last.year - first.year > _USUAL_YEARS:
        rows.notes.append(
            f"The dates run from {first} to {last}. If their year comes first, set `date_order`: "
            "--date-order year-first."
        )


def _parts(cells: Sequence[Any], dates: Codebook, clocks: Codebook) -> np.ndarray:
    """A (3, cells) array: the code of each cell's date, that of its time, and its microseconds."""
    texts = cells if set(map(type, cells)) == {str} else list(map(_as_text, cells))
    # In most spellings the time of day starts two places before the first colon. A large log
    # spends its time here, so such cells are cut as rows of bytes, all at once.
    encoded = np.fromiter(map(str.encode, texts), f"S{_WIDEST}", len(texts))
    letters = encoded.view(np.uint8).reshape(-1, _WIDEST)
    cuts = np.maximum(np.argmax(letters == ord(":"), axis=1) - 2, -1)
    beside = np.take_along_axis(letters, np.c_[cuts - 1, cuts], axis=1)
    through_number = (beside.min(axis=1) >= ord("0")) & (beside.max(axis=1) <= ord("9"))
    whole = letters[:, -1] == 0
    plain = (cuts >= 0) & whole & ~through_number & (beside.max(axis=1) < 128)
    codes = np.zeros((3, len(texts)), dtype=np.int32)
    for cut in np.unique(cuts[plain]):
        alike = plain & (cuts == cut)
        codes[0, alike] = _coded(letters[alike, :cut], dates)
        times = letters[alike, cut:]
        codes[2, alike] = _take_seconds(times)
        codes[1, alike] = _coded(times, clocks)
    others = np.flatnonzero(~plain)
    halves = [_split(texts[index]) for index in others.tolist()]
    codes[0, others] = dates.codes(date for date, _ in halves)
    codes[1, others] = clocks.codes(clock for _, clock in halves)
    return codes


def _take_seconds(times: np.ndarray) -> np.ndarray:
    """The microseconds of rows such as 08:05:30.25. They become 08:05:00.00, and so repeat."""
    microseconds = np.zeros(len(times), dtype=np.int32)
    if times.shape[1] > 8:
        inside = (times[:, 5] == ord(":")) & (times[:, 6] < ord("6"))
        for at, digits in enumerate(times.T[6:18]):
            if at == 2:
                inside &= digits == ord(".")
                continue
            inside &= (digits >= ord("0")) & (digits <= ord("9"))
            if not inside.any():
                break
            worth = int(10 ** (7 - at + (at > 2)))
            microseconds[inside] += (digits[inside].astype(np.int32) - ord("0")) * worth
            digits[inside] = ord("0")
    return microseconds


def _coded(letters: np.ndarray, book: Codebook) -> np.ndarray:
    """The codes in `book` of the texts that the rows of `letters` spell in UTF-8."""
    words = np.zeros((len(letters), _WIDEST), dtype=np.uint8)
    words[:, : letters.shape[1]] = letters
    kinds = np.zeros(len(letters), dtype=np.int64)
    width = np.flatnonzero(words.max(axis=0)).max(initial=-1) + 1
    # Rows are told apart four bytes at a time, since a kind and four bytes fit in one integer.
    for word in words.view(np.uint32).T[: (width + 3) // 4]:
        kinds = pd.factorize(kinds << 32 | word)[0]
    examples = np.empty(kinds.max() + 1, dtype=int)
    examples[kinds] = np.arange(len(kinds))
    return book.codes(map(bytes.decode, words[examples].view(f"S{_WIDEST}")[:, 0]))[kinds]


def _as_text(cell: Any) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else cell


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip()


def _split(text: str) -> tuple[str, str]:
    text = _plain(text)
    if compact := _COMPACT.fullmatch(text):
        date, hours, minutes, seconds, zone = compact.groups("")
        return date, f"{hours}:{minutes}:{seconds or '00'}{zone}"
    clock = _OTHER_CLOCK.search(text)
    return (text[: clock.start()], clock[0]) if clock else (text, "")


def _clock(text: str) -> tuple[float, float, bool]:
    """Seconds since midnight, the time zone's offset, and whether AM or PM is said."""
    match = _CLOCK.fullmatch(_plain(text).lower())
    if not match:
        return math.nan, math.nan, False
    hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = match.groups("")
    hour, minute = int(hours), int(minutes or 0)
    second = float(seconds.replace(",", ".") or 0)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    total = hour * 3600 + minute * 60 + second
    # A spreadsheet writes the small hours of an elapsed time as 25:30:00.
    latest = 2 * 86400 if seconds and not half else 86400
    if minute >= 60 or second >= 60 or total > latest or (half == "a" and hour > 12):
        return math.nan, math.nan, False
    offset = 3600 * _ZONES.get(zone, math.nan)
    if sign:
        offset = int(sign + "1") * (int(zone_hours) * 3600 + int(zone_minutes or 0) * 60)
    return total, offset, bool(half)


def _days(text: str, date_order: str | None) -> tuple[float, float]:
    """The day number with the day first, and with the month first."""
    if serial := re.fullmatch(r"(\d{5})(?:[.,]\d*)?", text):
        known = SERIAL_DAYS[0] <= int(serial[1]) <= SERIAL_DAYS[1]
        day = SERIAL_ORIGIN + int(serial[1]) if known else math.nan
        return day, day
    tokens = _TOKEN.findall(_FILLER.sub(" ", _plain(text).lower()))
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
