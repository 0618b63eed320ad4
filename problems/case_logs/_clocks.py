"""The time between two readings of a clock, which may hide midnight, noon or a blank."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdp.problems.case_logs._rows import Column, Rows, counted

_HOUR = 3600
DAY = 24 * _HOUR
# An end that reads earlier than its start is the next day's, or else the afternoon's, unless that
# makes the case longer than this. Then the two were swapped or mistyped.
_LONGEST_OVERNIGHT = 18 * _HOUR
_LONGEST_OVER_NOON = 9 * _HOUR
# A case may really start or end at 00:00 if it then takes at most three times the median, or
# no longer than other cases do. That bound is kept within these limits.
_PLAUSIBLE_AT_MIDNIGHT = (3 * _HOUR, 6 * _HOUR)
_EARLIEST_MORNING = 6 * _HOUR


class Span(NamedTuple):
    """By row: the length and the start's time of day, in seconds, and if midnight is assumed."""

    seconds: np.ndarray
    begins: np.ndarray | None = None
    overnight: np.ndarray | None = None


def between(
    rows: Rows,
    columns: Sequence[Column],
    clocks: np.ndarray,
    days: np.ndarray,
    halved: np.ndarray,
    offsets: np.ndarray,
) -> Span:
    """From the (2, rows) `clocks`, in seconds after midnight.

    `days` is the end's date less the start's, `halved` marks the times that say AM or PM, and
    `offsets` are those of time zones. NaN stands for no date and for no zone.
    """
    start, end = clocks - np.nan_to_num(offsets)
    undated, ahead = np.isnan(days), end - start
    overnight = undated & (ahead < 0) & (ahead + DAY <= _LONGEST_OVERNIGHT)
    seconds = ahead + DAY * np.where(undated, overnight, days)
    blank = _blanks(clocks, seconds, rows.kept)
    rows.skip(blank[0] | blank[1], "00:00 for a blank", *columns)

    sure = ~np.isnan(offsets) | (~halved & ((clocks < _HOUR) | (clocks >= 13 * _HOUR)))
    twelve_hour_log = not ((sure | halved).any(axis=0) & rows.kept).any()
    over_noon = ahead + np.where(ahead < 0, DAY / 2, -DAY / 2)
    doubtful = ~sure.any(axis=0) & ~halved.all(axis=0) & rows.kept
    doubtful &= (over_noon > 0) & (over_noon <= _LONGEST_OVER_NOON)
    same_day = undated | (days == 0)
    mended = doubtful & same_day & twelve_hour_log
    if mended.any():
        seconds = np.where(mended, over_noon, seconds)
        rows.notes.append(
            f"No time says AM or PM, and none is after 12:59, so {counted(mended.sum(), 'case')} "
            f"ran past noon by a 12-hour clock: {rows.places(mended)}."
        )
    unsettled = doubtful & ~mended & (same_day | (twelve_hour_log & (days == 1)))
    rows.skip(unsettled, "12-hour time without AM or PM", *columns)

    # A row that has lost its start still shows, by its end, that the room was in use.
    known = np.where(blank, np.nan, clocks)
    begins = np.where(np.isnan(known[0]), known[1], known[0])
    if twelve_hour_log:
        begins = np.where(begins < _EARLIEST_MORNING, begins + DAY / 2, begins)
    return Span(seconds, begins, overnight & ~mended)


def _blanks(clocks: np.ndarray, seconds: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Which of the (2, rows) `clocks` read 00:00 only because nobody filled them in."""
    midnight = clocks == 0
    if kept.sum() > 1 and midnight[0, kept].all():
        # These are the times of a stopwatch.
        midnight[0] = False
    if not midnight.any():
        return midnight
    others = seconds[kept & ~midnight.any(axis=0)]
    usual = max(3 * np.median(others), others.max()) if len(others) else 0
    limit = np.clip(usual, *_PLAUSIBLE_AT_MIDNIGHT)
    return midnight & ~((seconds > 0) & (seconds <= limit))
