"""Times of day, and their distance from the room's opening."""

from __future__ import annotations

import datetime
import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._support.errors import ModelError
from sdp.problems._core import fields as _fields

SECONDS_IN = {"minutes": 60, "hours": 3600, "seconds": 1}
_DAY = 86_400
# A time of day further than this from the opening is more likely a slip than tomorrow.
_LONGEST_DAY = 18 * 3600
_ROUND_MINUTES = (1, 5, 10, 15, 30, 60, 120, 180, 360, 720)
_TIME_OF_DAY = re.compile(
    r"(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d))?|(?=\s*[ap]))"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)


def round_step(least: float) -> float:
    """The smallest of 1, 2, 2.5 and 5 times a power of ten that is `least` or more."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 2.5, 5, 10) if factor * power >= least)


def seconds_after_midnight(given: Any, field: str) -> int:
    """`given` is a `datetime.time`, or text such as `07:30` or `1:15 pm`."""
    if isinstance(given, datetime.time):
        return 3600 * given.hour + 60 * given.minute + given.second
    match = _TIME_OF_DAY.fullmatch(given.strip().lower()) if isinstance(given, str) else None
    if match:
        hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
        if match["half"] and 1 <= hour <= 12:
            return 3600 * (hour % 12 + 12 * (match["half"] == "p")) + 60 * minute + second
        if not match["half"] and (hour, minute, second) <= (24, 0, 0):
            return (3600 * hour + 60 * minute + second) % _DAY
    example = as_time_of_day(given) or "07:30"
    raise ModelError(
        f'{field} must be a time of day in quotes, such as "{example}", not {given!r}.'
    )


def as_time_of_day(given: Any) -> str | None:
    """`15:30` for 1530, 15.30 or 15h30, which may be meant as that."""
    text = f"{given:.2f}" if isinstance(given, float) and given <= 24 else str(given)
    match = re.fullmatch(r"([01]?\d|2[0-4])[.,h ]?([0-5]\d)(?:\.0| ?h|\s*hrs)?", text.strip())
    return f"{match[1]:0>2}:{match[2]}" if match else None


@dataclass(frozen=True)
class Clock:
    """`opening` is in seconds after midnight, or None for a day that is not on the clock."""

    opening: int | None
    unit: str

    def elapsed(self, given: Any, field: str) -> float:
        """The time from opening to `given`: a number of units, or the next such time of day."""
        if not isinstance(given, datetime.time) and not (
            isinstance(given, str) and re.search(r":|m\.?\s*$", given.lower())
        ):
            if isinstance(given, str) and (meant := as_time_of_day(given)):
                raise ModelError(
                    f'{field} is the text {given!r}. For a time of day, write "{meant}". For the '
                    f"{self.unit} from opening, write a number without quotes."
                )
            return _fields.number(given, field)
        seconds = seconds_after_midnight(given, field)
        if self.opening is None:
            raise ModelError(
                f'{field} is a time of day, so the problem needs one such as opening = "07:30".'
            )
        seconds = (seconds - self.opening) % _DAY
        if seconds > _LONGEST_DAY:
            raise ModelError(
                f"{field}, {given}, is before the opening at {self.label(0)}. Use the 24-hour "
                f"clock or open earlier. For the next day, give the {self.unit} from opening."
            )
        return seconds / SECONDS_IN[self.unit]

    def doubts(self, given: Any, field: str) -> tuple[str, ...]:
        """A note if the number `given` is over 12 hours, and reads as a time of day too."""
        meant = None if isinstance(given, str | datetime.time) else as_time_of_day(given)
        if not meant or self.unit != "minutes" or self.opening is None or given <= 720:
            return ()
        return (
            f"{field} = {given:g} counts minutes from the opening, and so is {self.label(given)}. "
            f'For the time of day, write "{meant}".',
        )

    def spacing(self, least: float) -> float:
        """A round length of time that is `least` or a little more."""
        per_minute = 60 / SECONDS_IN[self.unit]
        if 5 < least / per_minute <= _ROUND_MINUTES[-1] or (
            self.opening is not None and least / per_minute <= 5
        ):
            return per_minute * next(m for m in _ROUND_MINUTES if m * per_minute >= least)
        return round_step(least)

    def marks(self, limit: float, intervals: int) -> np.ndarray:
        """Round times from 0 to `limit` or just past it, in at most so many `intervals`."""
        spacing = self.spacing(limit / intervals)
        return spacing * np.arange(math.ceil(limit / spacing - 1e-9) + 1)

    def shown(self, elapsed: float) -> float | str:
        return float(elapsed) if self.opening is None else self.label(elapsed)

    def label(self, elapsed: float) -> str:
        """The time of day, to the nearest minute unless the unit is seconds; `+1d` a day later."""
        assert self.opening is not None
        precision = 1 if self.unit == "seconds" else 60
        moment = self.opening + elapsed * SECONDS_IN[self.unit]
        days, seconds = divmod(int(moment / precision + 0.5) * precision, _DAY)
        text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
        return text + (f":{seconds % 60:02}" if precision == 1 else "") + f" +{days}d" * (days > 0)
