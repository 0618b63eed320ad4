"""Reward curves: the chance that a patient survives, by the time at which treatment starts."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._support.errors import ModelError
from sdp._support.kernel import kernel
from sdp.problems._core import fields as _fields

_TRACING_ERROR = 1e-8
_ROUNDING = 1e-12
_MOST_KNOTS = 200_000
_RATE_SPACING = 0.02
# A straight line through the midpoint proves little on a piece that falls further than this.
_LARGEST_TRACED_DROP = 0.01


@dataclass(frozen=True)
class Decay:
    """R(t) = final + (initial - final) exp(-rate t). A constant has rate 0."""

    initial: float
    final: float
    rate: float
    error = 0.0

    def __call__(self, times: Any) -> np.ndarray:
        return self.final + (self.initial - self.final) * np.exp(-self.rate * times)

    def slope(self, times: np.ndarray) -> np.ndarray:
        return -self.rate * (self.initial - self.final) * np.exp(-self.rate * times)

    def after_wait(self, times: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """E[R(t + X)] for X exponential at the matching rate."""
        return self.final + (self(times) - self.final) * rates / (rates + self.rate)


@dataclass(frozen=True, eq=False)
class Polyline:
    """Straight lines between knots from time 0, level after the last.

    A jump is a piece between neighbouring floats. `error` bounds the distance from the function
    that the line was traced from.
    """

    times: np.ndarray
    values: np.ndarray
    error: float = 0.0

    def __call__(self, times: Any) -> np.ndarray:
        return np.interp(times, self.times, self.values)

    def slope(self, times: np.ndarray) -> np.ndarray:
        """The derivative from the right, to which jumps add nothing."""
        return self._slopes()[np.searchsorted(self.times, times, side="right") - 1]

    def after_wait(self, times: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """E[R(t + X)] for X exponential at the matching rate. `times` must hold every knot.

        One backward pass serves all times at one rate, so other rates are interpolated.
        """
        now = self(times)
        places = np.log(rates / rates.min()) / _RATE_SPACING
        expected = now.copy()
        for place in np.union1d(np.floor(places), np.ceil(places)):
            drops = _drops_during_wait(times, now, rates.min() * math.exp(place * _RATE_SPACING))
            expected -= np.maximum(1 - abs(places - place), 0) * drops
        return expected

    def jumps(self) -> tuple[np.ndarray, np.ndarray]:
        """The first time after each jump, and its height."""
        steep = self._steep()
        return self.times[1:][steep], -np.diff(self.values)[steep]

    def _steep(self) -> np.ndarray:
        return np.diff(self.times) <= _ROUNDING * np.maximum(self.times[1:], 1e-3)

    def _slopes(self) -> np.ndarray:
        widths = np.where(self._steep(), np.inf, np.diff(self.times))
        return np.append(np.diff(self.values) / widths, 0)


Curve = Decay | Polyline


def curve(given: Any, field: str, latest: Callable[[], float]) -> Curve:
    """The curve that `given` describes. A function is traced up to the time `latest()`."""
    if isinstance(given, Curve):
        return given
    if callable(given):
        return _traced(given, field, latest())
    if _fields.is_list(given):
        raise ModelError(f"{field} cannot be a list. Write {{ times = [...], values = [...] }}.")
    if not isinstance(given, Mapping):
        level = _probability(given, field)
        return Decay(level, level, 0.0)
    if {"times", "values"} & {_fields.folded(key) for key in given}:
        return _tabled(**_fields.keyed(given, field, required=["times", "values"]), field=field)
    entries = _fields.keyed(given, field, required=["initial", "decay_time"], optional=["final"])
    initial = _probability(entries["initial"], f"{field}: initial")
    final = _probability(entries.get("final", 0), f"{field}: final")
    if final > initial:
        raise _rising(field, f"from initial = {initial:g} to final = {final:g}")
    if entries["decay_time"] == math.inf:
        return Decay(initial, initial, 0.0)
    decay_time = _fields.number(entries["decay_time"], f"{field}: decay_time", above=0)
    return Decay(initial, final, 1 / decay_time if final < initial else 0.0)


def _probability(value: Any, field: str) -> float:
    number = _fields.number(value, field)
    if number > 1 + _ROUNDING:
        raise ModelError(
            f"{field} is a chance of survival and must be at most 1, not {value}. Write 90% as 0.9."
        )
    return number


def _rising(field: str, where: str) -> ModelError:
    return ModelError(f"{field} rises {where}. Waiting cannot help: make it fall or stay level.")


def _tabled(times: Any, values: Any, field: str) -> Curve:
    if not (_fields.is_list(times) and _fields.is_list(values) and 0 < len(times) == len(values)):
        raise ModelError(f"{field}: times and values must be lists of the same length, not empty.")
    knots = np.array([_fields.number(time, f"{field}: times") for time in times])
    levels = np.array([_probability(value, f"{field}: values") for value in values])
    if knots[0] != 0:
        raise ModelError(f"{field}: times must start at 0, not {knots[0]:g}. Add the value at 0.")
    for later in np.flatnonzero(np.diff(knots) == 0) + 1:
        knots[later - 1] = np.nextafter(knots[later], 0)
    if np.any(np.diff(knots) <= 0):
        raise ModelError(
            f"{field}: times must increase. Sort them; a time after 0 may come twice, for a jump."
        )
    return _polyline(knots, levels, field)


def _polyline(times: np.ndarray, values: np.ndarray, field: str, error: float = 0.0) -> Curve:
    _check_falling(times, values, field)
    if values[-1] == values[0]:
        return Decay(float(values[0]), float(values[0]), 0.0)
    return Polyline(times, np.minimum.accumulate(values), error)


def _check_falling(times: np.ndarray, values: np.ndarray, field: str) -> None:
    risen = values > np.minimum.accumulate(values) + _ROUNDING
    if risen.any():
        high = np.argmax(risen)
        low = np.argmin(values[:high])
        raise _rising(
            field,
            f"from {values[low]:.12g} at time {times[low]:g} "
            f"to {values[high]:.12g} at time {times[high]:g}",
        )


def _traced(function: Callable[[float], Any], field: str, latest: float) -> Curve:
    """Halve each piece until it is straight, or until it is a jump."""
    times, values = _first_trace(function, field, latest)
    rough = np.ones(len(times) - 1, dtype=bool)
    while True:
        _check_falling(times, values, field)
        middles = (times[:-1] + times[1:]) / 2
        rough &= (times[:-1] < middles) & (middles < times[1:]) & (middles > 1e-18)
        pieces = np.flatnonzero(rough & (values[:-1] - values[1:] > _TRACING_ERROR))
        if len(pieces) == 0:
            return _polyline(times, values, field, _TRACING_ERROR)
        if len(times) > _MOST_KNOTS:
            raise ModelError(f"{field} has too many bends or jumps. Give it as times and values.")
        found = np.array([_call(function, time, field) for time in middles[pieces].tolist()])
        left, right = values[pieces], values[pieces + 1]
        bent = abs(found - (left + right) / 2) > _TRACING_ERROR
        bent |= left - right > _LARGEST_TRACED_DROP
        rough[:] = False
        rough[pieces] = bent
        rough = np.insert(rough, pieces + 1, bent)
        times = np.insert(times, pieces + 1, middles[pieces])
        values = np.insert(values, pieces + 1, found)


def _first_trace(
    function: Callable[[float], Any], field: str, latest: float
) -> tuple[np.ndarray, np.ndarray]:
    times = np.append(0, np.geomspace(latest * 1e-9, latest, 1000))
    values: list[float] = []
    for time in times.tolist():
        try:
            values.append(_call(function, time, field))
        except ModelError as error:
            # A logistic curve overflows math.exp long after it has reached its floor.
            settled = len(values) > 1 and values[-2] - values[-1] < _ROUNDING
            if not (settled and isinstance(error.__cause__, OverflowError)):
                raise
            break
    return times[: len(values)], np.array(values)


def _call(function: Callable[[float], Any], time: float, field: str) -> float:
    try:
        with np.errstate(over="ignore", under="ignore"):
            value = function(time)
    except Exception as error:
        raise ModelError(
            f"{field} raised {error!r} at time {time:g}. It must take one time, of any size, "
            "and return a chance of survival."
        ) from error
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return _probability(value, f"{field} at time {time:g}")


@kernel
def _drops_during_wait(times: np.ndarray, values: np.ndarray, rate: float) -> np.ndarray:
    """E[R(t) - R(t + X)] at each knot, for X exponential."""
    drops = np.zeros(len(times))
    for knot in range(len(times) - 2, -1, -1):
        span = max(rate * (times[knot + 1] - times[knot]), 1e-300)
        ended = -math.expm1(-span)
        within = (values[knot] - values[knot + 1]) * ended / span
        drops[knot] = within + (1 - ended) * drops[knot + 1]
    return drops
