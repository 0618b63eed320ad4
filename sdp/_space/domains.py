"""The values that a variable can take. Inside the engine a value is its position, or code."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdp._space.exact_numbers import (
    EXACT_IN_FLOAT,
    INT64,
    as_float,
    as_python,
    column,
    fits_a_float,
    widened,
)
from sdp._support.errors import ModelError

# How far a computed number may lie from a listed one and still mean it, as 0.1 + 0.2 means 0.3.
_ROUNDING = 1e-9
NULLABLE = {"i": "Int64", "b": "boolean"}  # the pandas types that can hold a gap
_SINGLE_ROUNDING = 1e-6  # the same, among numbers that were listed as float32
_MOST_LISTED = 2**22


class Located(NamedTuple):
    """Where n values fall in a domain."""

    codes: np.ndarray  # (n,); -1 for a value outside it
    fraction: np.ndarray | None = None  # (n,) of the way to a Grid's next point
    clamped: np.ndarray | None = None  # (n,) bool


class Domain:
    """A finite list of distinct numbers or labels."""

    clamps = False
    interpolates = False

    def __init__(self, values: Iterable[Any]) -> None:
        self._points: range | np.ndarray = _points_of(values)
        try:
            self.size = len(self._points)
        except OverflowError:
            raise ModelError(f"{values!r} is too long to index. Use a shorter range.") from None
        if self.size == 0:
            raise ModelError("A domain is empty. Give it at least one value.")
        self.numeric = isinstance(self._points, range) or self._points.dtype.kind != "O"

    @property
    def points(self) -> range | np.ndarray:
        """The values as they are held: a range is never written out."""
        return self._points

    @cached_property
    def values(self) -> np.ndarray:
        """(size,) in the listed order."""
        values = self.take(np.arange(self.size))
        values.flags.writeable = False
        return values

    def listed(self) -> Sequence[Any]:
        """The values as users see them."""
        return self._points if isinstance(self._points, range) else tuple(self._points.tolist())

    def take(self, codes: np.ndarray) -> np.ndarray:
        """The values at `codes`."""
        points = self._points
        if not isinstance(points, range):
            return points.take(codes)
        values = codes.astype(np.int64, copy=False)
        values = values if points.step == 1 else values * points.step
        return values if points.start == 0 else values + points.start

    def item(self, code: int) -> Any:
        """The value at `code`, as a Python object."""
        points = self._points
        return points[code] if isinstance(points, range) else points.item(code)

    def locate(self, values: np.ndarray, *, clamp: bool = True) -> Located:
        """Find `values`. With `clamp` false, even a Clipped domain takes them as they are."""
        values, clamp = widened(values), clamp and self.clamps
        if not self.numeric or not self._compares_exactly(values):
            return self._locate_one_by_one(values.tolist(), clamp)
        clamped = None
        if clamp:
            low, high = self.bounds
            inside = np.clip(values, low, high)
            clamped = inside != values
            if inside.dtype.kind == "f":
                clamped &= np.abs(inside - values) > self.tolerance
            values = inside
        if self.interpolates:
            return Located(*self._bracket(values), clamped)
        return Located(self._match(values), None, clamped)

    def _compares_exactly(self, values: np.ndarray) -> bool:
        """NumPy compares an integer with a float by rounding the integer."""
        if values.dtype.kind == "f":
            return not self._whole or max(map(abs, self.bounds)) < EXACT_IN_FLOAT
        return values.dtype.kind in "bi" and (self._whole or fits_a_float(values))

    def _locate_one_by_one(self, items: list[Any], clamp: bool) -> Located:
        clamped = None
        if clamp:
            low, high = self.bounds
            given = [as_python(item) for item in items]
            items = [min(max(x, low), high) if isinstance(x, numbers.Real) else x for x in given]
            moved = (x is not y and _apart(x, y, self.tolerance) for x, y in zip(given, items))
            clamped = np.fromiter(moved, bool, len(items))
        if not self.numeric:
            return Located(np.fromiter(map(self._exact_code, items), np.int64), None, clamped)
        floats = np.array([as_float(item) for item in items], float)
        if self.interpolates:
            return Located(*self._bracket(floats), clamped)
        codes = self._match(floats)
        for position in np.flatnonzero(np.abs(floats) >= EXACT_IN_FLOAT):
            item = as_python(items[position])
            if self._whole or not isinstance(item, float):
                codes[position] = self._exact_code(item)
        return Located(codes, None, clamped)

    @cached_property
    def bounds(self) -> tuple[Any, Any]:
        if isinstance(self._points, range):
            ends = self._points[0], self._points[-1]
            return min(ends), max(ends)
        return as_python(self._points.min()), as_python(self._points.max())

    @property
    def _whole(self) -> bool:
        return isinstance(self._points, range) or self._points.dtype.kind in "bi"

    @cached_property
    def _ascending(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.values)
        return order, self.values[order] + 0

    @cached_property
    def _scale(self) -> float:
        return float(np.abs(self.values[np.isfinite(self.values)]).max(initial=0)) or 1.0

    @cached_property
    def _least_gap(self) -> float:
        return np.diff(self._ascending[1]).min(initial=np.inf)

    @cached_property
    def _rounding(self) -> float:
        """Fractions that fit float32 and fill its last bits were stored as such, as 0.1 is."""
        with np.errstate(over="ignore"):
            single = self.values.astype(np.float32)
        filled = (single.view(np.uint32) % 256 > 0) & (single != np.rint(single))
        return _SINGLE_ROUNDING if filled.any() and np.all(single == self.values) else _ROUNDING

    @cached_property
    def tolerance(self) -> float:
        if self._whole or not self.numeric:
            return _ROUNDING
        share_of_gap = 1e-4 if self._rounding == _ROUNDING else 1e-2
        return min(self._rounding * self._scale, share_of_gap * self._least_gap)

    @cached_property
    def _codes_by_label(self) -> dict[Any, int]:
        return {label: code for code, label in enumerate(self.listed())}

    def _exact_code(self, label: Any) -> int:
        try:
            if isinstance(self._points, range):
                return self._points.index(int(label)) if label == int(label) else -1
            return self._codes_by_label.get(label, -1)
        except (TypeError, ValueError, OverflowError):
            return -1

    def _match(self, values: np.ndarray) -> np.ndarray:
        if not self._whole:
            return self._match_floats(values.astype(float, copy=False))
        if values.dtype.kind != "f":
            return self._match_integers(values.astype(np.int64, copy=False))
        with np.errstate(invalid="ignore"):
            rounded = np.rint(values)
            whole = (np.abs(values - rounded) <= _ROUNDING) & (np.abs(rounded) < 2.0**63)
            return np.where(whole, self._match_integers(rounded.astype(np.int64)), -1)

    def _match_integers(self, values: np.ndarray) -> np.ndarray:
        points = self._points
        if not isinstance(points, range):
            order, ascending = self._ascending
            places = np.searchsorted(ascending, values)
            found = ascending.take(places, mode="clip") == values
            return np.where(found, order.take(places, mode="clip"), -1)
        # Read without a sign, a distance is exact, and one from before the start is too long.
        start = np.int64(points.start)
        steps = (values - start if points.step > 0 else start - values).view(np.uint64)
        if abs(points.step) > 1:
            steps, rest = np.divmod(steps, np.uint64(abs(points.step)))
            steps[rest > 0] = self.size
        codes = steps.view(np.int64)
        if int(steps.max(initial=0)) >= self.size:
            codes[steps >= np.uint64(self.size)] = -1
        return codes

    def _match_floats(self, values: np.ndarray) -> np.ndarray:
        order, ascending = self._ascending
        with np.errstate(invalid="ignore", over="ignore"):
            places = np.minimum(np.searchsorted(ascending, values), self.size - 1)
            below = np.maximum(places - 1, 0)
            places -= values - ascending[below] < np.abs(ascending[places] - values)
            places = np.maximum(places, 0)
            codes, nearest = order.take(places), ascending.take(places)
            inexact = np.flatnonzero(nearest != values)
            codes[inexact[~self._means(values[inexact], nearest[inexact])]] = -1
        return codes

    def _means(self, values: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """Whether each value differs from its nearest listed number by rounding alone."""
        # Near zero, what is left of a subtraction has the error of the largest numbers.
        size = np.maximum(np.abs(nearest), max(1.0, 1e-5 * self._scale))
        distance = np.abs(values - nearest)
        close = distance <= np.minimum(self.tolerance, self._rounding * size)
        narrowed = (values == nearest.astype(np.float32)) & (values != np.rint(values))
        close |= narrowed & (distance <= 1e-2 * self._least_gap)
        both_whole = (values == np.rint(values)) & (nearest == np.rint(nearest))
        return close & ~(both_whole & (np.abs(values) < EXACT_IN_FLOAT))

    def _bracket(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, slack = self.values, self.tolerance
        codes = np.searchsorted(points, values + slack, side="right") - 1
        codes[~(values <= points[-1] + slack)] = -1
        beyond = values - points[codes]
        gaps = np.append(np.diff(points), np.inf)[codes]
        return codes, np.where((beyond > slack) & (codes >= 0), beyond, 0.0) / gaps

    def same_values(self, other: Domain) -> bool:
        if self._points is other.points:
            return True
        if isinstance(self._points, range) and isinstance(other.points, range):
            return self._points == other.points
        return self.size == other.size and self.values.tolist() == other.values.tolist()

    def __repr__(self) -> str:
        if isinstance(self._points, range):
            text = repr(self._points)
        elif self.size <= 8:
            text = repr(self._points.tolist())
        else:
            ends = f"{self.item(0)!r}, {self.item(1)!r}, ..., {self.item(-1)!r}"
            text = f"[{ends}] ({self.size} values)"
        text = f"Grid({text})" if self.interpolates else text
        return f"Clipped({text})" if self.clamps else text


class Clipped(Domain):
    """A numeric domain that moves a value beyond either end back to that end.

    In any other domain such a value is an error. `Solution.clamp_probability` says how likely a
    path is to be clamped.

    Parameters
    ----------
    domain : range, sequence or Grid
        A range, a list of numbers or a `Grid`.

    Examples
    --------
    >>> import sdp
    >>> fill = sdp.Chance({}, then={"level": lambda level: level + 4})
    >>> state = {"level": sdp.Clipped(range(11))}
    >>> tank = sdp.Model(horizon=3, state=state, steps=[fill], terminal_reward=lambda level: level)
    >>> sdp.solve(tank).value(0, level=0)
    10.0
    """

    clamps = True

    def __init__(self, domain: Iterable[float] | Grid) -> None:
        super().__init__(domain)  # type: ignore[arg-type]
        self.interpolates = isinstance(domain, Domain) and domain.interpolates
        if not _all_numbers(self):
            raise ModelError(f"{self!r}: labels have no ends to clamp to. Leave out Clipped.")


class Grid(Domain):
    """A continuous variable, whose values are computed at some points and interpolated between.

    The interpolation is linear. Leaving the span of the points is an error, unless the Grid is
    wrapped in `Clipped`.

    Parameters
    ----------
    points : array_like
        Two or more finite numbers, in increasing order.

    Examples
    --------
    >>> import sdp
    >>> square = sdp.Chance({}, cost=lambda x: x**2)
    >>> model = sdp.Model(horizon=1, state={"x": sdp.Grid([0, 1, 2])}, steps=[square])
    >>> sdp.solve(model).value(0, x=1.5)  # halfway between 1 and 4
    2.5
    """

    interpolates = True

    def __init__(self, points: Iterable[float]) -> None:
        super().__init__(points)
        self.clamps = isinstance(points, Domain) and points.clamps
        if self.numeric:
            self._points = self.take(np.arange(self.size)).astype(float)
        elif _all_numbers(self):
            self._points, self.numeric = np.array([as_float(x) for x in self._points]), True
        increasing = self.numeric and np.all(np.diff(self._points) > 0)
        if self.size < 2 or not increasing or not np.isfinite(self._points).all():
            raise ModelError(f"{self!r} needs two or more finite numbers, in increasing order.")


def as_domain(values: Any, name: str) -> Domain:
    """The domain that a user gave for the variable `name`."""
    if isinstance(values, Domain):
        return values
    try:
        return Domain(values)
    except ModelError as error:
        raise ModelError(f"The domain of {name!r}: {error}") from None


def with_gaps(domain: Domain, codes: np.ndarray) -> Any:
    """The values at `codes`, missing where a code is -1; whole numbers stay whole."""
    values = domain.take(np.maximum(codes, 0))
    if codes.min(initial=0) >= 0:
        return values
    import pandas as pd

    column = pd.array(values, dtype=NULLABLE.get(values.dtype.kind, values.dtype))
    column[codes < 0] = None
    return column


def _points_of(values: Any) -> range | np.ndarray:
    if isinstance(values, Domain):
        return values.points
    if isinstance(values, range):
        if not values or all(n in INT64 for n in (values[0], values[-1], values.step)):
            return values
        if values[_MOST_LISTED:]:
            raise ModelError(f"{values!r} is too long to index. Use a shorter range.")
    if np.ma.is_masked(values):
        raise ModelError("A value is masked. Pass the array's .compressed().")
    scalar = not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    if scalar or isinstance(values, str | bytes | Mapping | set | frozenset):
        raise ModelError(
            f"{values!r} is not a range or a sequence. List the values in order, "
            "as in range(10), [0.5, 1.5] or ['dry', 'wet']."
        )
    items = values.tolist() if hasattr(values, "tolist") else list(values)
    points = column(items)
    try:
        counts = Counter(points.tolist())
    except TypeError:
        raise ModelError("A value is a list or otherwise unhashable. Use tuples.") from None
    if len(counts) < len(items):
        raise ModelError(f"{counts.most_common(1)[0][0]!r} is listed twice. List each value once.")
    if points.dtype.kind == "f" and np.isnan(points).any():
        raise ModelError("A value is NaN. Remove it.")
    if points.dtype.kind == "i" and points[0] <= points[-1] and np.all(np.diff(points) == 1):
        return range(int(points[0]), int(points[-1]) + 1)
    return points


def _all_numbers(domain: Domain) -> bool:
    """True also of integers that are too large for NumPy, which are held like labels."""
    return domain.numeric or all(isinstance(value, numbers.Real) for value in domain.points)


def _apart(value: Any, end: Any, tolerance: float) -> bool:
    inexact = isinstance(value, float) and not value.is_integer()
    return not inexact or abs(value - as_float(end)) > tolerance
