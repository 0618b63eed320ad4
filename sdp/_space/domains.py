"""The values that a variable can take. Inside the engine a value is its position, or code."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sdp._support.errors import ModelError

# How far a computed number may lie from a listed one and still mean it, as 0.1 + 0.2 means 0.3.
_ROUNDING = 1e-9
NULLABLE = {"i": "Int64", "b": "boolean"}  # the pandas types that can hold a gap
_PLAIN_NUMBERS = (bool, int, float)
_NUMPY_NUMBERS = (np.bool_, np.integer, np.floating)


class Located(NamedTuple):
    """Where n values fall in a domain."""

    codes: np.ndarray  # (n,); -1 for a value outside it
    fraction: np.ndarray | None = None  # (n,) of the way to a Grid's next point
    clamped: np.ndarray | None = None  # (n,) bool


def column(items: Sequence[Any]) -> np.ndarray:
    """`items` as a flat array: bool, int64 or float64 when all are numbers, else objects."""
    kinds = set(map(type, items))
    if all(kind in _PLAIN_NUMBERS or issubclass(kind, _NUMPY_NUMBERS) for kind in kinds):
        array = np.array(items)
        if array.dtype.kind != "O":
            return widened(array)
    return np.fromiter(items, object, len(items))


def widened(array: np.ndarray) -> np.ndarray:
    """A numeric array in one of the three types that the engine computes in."""
    if array.dtype.kind == "b":
        return array
    whole = np.can_cast(array.dtype, np.int64) or (array.dtype.kind == "u" and array.max() < 2**63)
    return array.astype(np.int64 if whole else np.float64, copy=False)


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
        if not self.numeric:
            return Located(np.fromiter(map(self._label_code, values.tolist()), np.int64))
        if values.dtype.kind == "O":
            values = np.array([_as_float(value) for value in values], float)
        clamped = None
        if self.clamps and clamp:
            low, high = self.bounds
            inside = np.clip(values, low, high)
            clamped = inside != values
            if inside.dtype.kind == "f":
                clamped &= np.abs(inside - values) > self._tolerance
            values = inside
        if self.interpolates:
            return Located(*self._bracket(values), clamped)
        return Located(self._match(values), None, clamped)

    @cached_property
    def bounds(self) -> tuple[Any, Any]:
        if isinstance(self._points, range):
            ends = self._points[0], self._points[-1]
            return min(ends), max(ends)
        return self._points.min().item(), self._points.max().item()

    @cached_property
    def _ascending(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.values)
        return order, self.values[order] + 0

    @cached_property
    def _tolerance(self) -> float:
        if isinstance(self._points, range) or self._points.dtype.kind != "f":
            return _ROUNDING
        points = self._ascending[1]
        scale = np.abs(points[np.isfinite(points)]).max(initial=0) or 1.0
        return min(_ROUNDING * scale, 1e-4 * np.diff(points).min(initial=np.inf))

    @cached_property
    def _codes_by_label(self) -> dict[Any, int]:
        return {label: code for code, label in enumerate(self._points)}

    def _label_code(self, label: Any) -> int:
        try:
            return self._codes_by_label.get(label, -1)
        except TypeError:
            return -1

    def _match(self, values: np.ndarray) -> np.ndarray:
        points = self._points
        if isinstance(points, range) and points.step == 1 and values.dtype.kind != "f":
            codes = values - np.int64(points.start)
            if len(codes) and codes.view(np.uint64).max() >= self.size:
                codes[codes.view(np.uint64) >= self.size] = -1
            return codes
        with np.errstate(invalid="ignore"):
            if isinstance(points, range):
                steps = np.nan_to_num(np.rint((values - points.start) / points.step))
                codes = np.clip(steps, 0, self.size - 1).astype(np.int64)
            else:
                order, ascending = self._ascending
                lowered = values - self._tolerance if points.dtype.kind == "f" else np.rint(values)
                codes = order.take(np.searchsorted(ascending, lowered), mode="clip")
            nearest = self.take(codes) + 0
            found = (nearest == values) | (np.abs(nearest - values) <= self._tolerance)
        return np.where(found, codes, -1)

    def _bracket(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points, slack = self.values, self._tolerance
        codes = np.searchsorted(points, values + slack, side="right") - 1
        codes[~(values <= points[-1] + slack)] = -1
        beyond = values - points[codes]
        gaps = np.append(np.diff(points), np.inf)[codes]
        return codes, np.where((beyond > slack) & (codes >= 0), beyond, 0.0) / gaps

    def same_values(self, other: Domain) -> bool:
        if self._points is other._points:
            return True
        if isinstance(self._points, range) and isinstance(other._points, range):
            return self._points == other._points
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
    """A numeric domain that clamps a value beyond either end, where others raise an error.

    `Solution.clamp_probability` says how likely a path is to be clamped.

    >>> Clipped(range(-5, 6))
    Clipped(range(-5, 6))
    """

    clamps = True

    def __init__(self, domain: Iterable[float] | Grid) -> None:
        super().__init__(domain)  # type: ignore[arg-type]
        self.interpolates = isinstance(domain, Domain) and domain.interpolates
        if not self.numeric:
            raise ModelError(f"{self!r}: labels have no ends to clamp to. Leave out Clipped.")


class Grid(Domain):
    """A continuous variable, known at increasing `points` and interpolated linearly between.

    Leaving the span of the points is an error, unless the Grid is wrapped in `Clipped`.

    >>> Grid([0, 0.5, 2])
    Grid([0.0, 0.5, 2.0])
    """

    interpolates = True

    def __init__(self, points: Iterable[float]) -> None:
        super().__init__(points)
        self.clamps = isinstance(points, Domain) and points.clamps
        if self.numeric:
            self._points = self.take(np.arange(self.size)).astype(float)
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
    import pandas as pd

    values = domain.take(np.maximum(codes, 0))
    if codes.min(initial=0) >= 0:
        return values
    column = pd.array(values, dtype=NULLABLE.get(values.dtype.kind, values.dtype))
    column[codes < 0] = None
    return column


def _points_of(values: Any) -> range | np.ndarray:
    if isinstance(values, Domain):
        return values._points
    if isinstance(values, range):
        return values
    scalar = not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0
    if scalar or isinstance(values, str | bytes | Mapping | set | frozenset):
        raise ModelError(
            f"{values!r} is not a range or a sequence. List the values in order, "
            "as in range(10), [0.5, 1.5] or ['dry', 'wet']."
        )
    items = values.tolist() if hasattr(values, "tolist") else list(values)
    try:
        counts = Counter(items)
    except TypeError:
        raise ModelError("A value is a list or otherwise unhashable. Use tuples.") from None
    if len(counts) < len(items):
        raise ModelError(f"{counts.most_common(1)[0][0]!r} is listed twice. List each value once.")
    points = column(items)
    if points.dtype.kind == "f" and np.isnan(points).any():
        raise ModelError("A value is NaN. Remove it.")
    if points.dtype.kind == "i" and np.all(np.diff(points) == 1):
        return range(items[0], items[-1] + 1)
    return points


def _as_float(value: Any) -> float:
    if not isinstance(value, numbers.Real | np.bool_):
        return np.nan
    try:
        return float(value)
    except OverflowError:
        return np.nan
