"""Checks for the fields of a problem, whether they come from a file or from Python.

Each takes `field`, the name by which a message points to the value, such as `room 'OR 1': idle`.
"""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from sdp._support.errors import ModelError, suggestion

Record = TypeVar("Record")


def number(
    value: Any,
    field: str,
    *,
    at_least: float | None = 0,
    above: float | None = None,
    at_most: float | None = None,
) -> float:
    """A finite number within the bounds; by default, not negative."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        remedy = " Write it without quotes, with a decimal point." if isinstance(value, str) else ""
        raise ModelError(f"{field} must be a number, not {value!r}.{remedy}")
    if not (value < 1e300 and not value < -1e300):
        raise ModelError(f"{field} must be a finite number, not {value!r}.")
    if above is not None and not float(value) > above:
        raise ModelError(f"{field} must be more than {above:g}, not {value}.")
    if at_least is not None and value < at_least:
        raise ModelError(f"{field} must be {at_least:g} or more, not {value}.")
    if at_most is not None and float(value) > at_most:
        raise ModelError(f"{field} must be at most {at_most:g}, not {value}.")
    return float(value)


def whole(value: Any, field: str, *, at_least: int = 0, at_most: int | None = None) -> int:
    """A whole number within the bounds. 4.0 counts as 4."""
    if not number(value, field, at_least=at_least, at_most=at_most).is_integer():
        raise ModelError(f"{field} must be a whole number, not {value}.")
    return int(value)


def text(value: Any, field: str) -> str:
    """A name. A whole number, such as a room's, becomes its digits."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return str(value)
    if not isinstance(value, str) or not value.strip():
        raise ModelError(f"{field} must be some text in quotes, not {value!r}.")
    return value.strip()


def folded(word: object) -> str:
    """`word` without the differences of case, spacing and hyphens that people type freely."""
    return "_".join(str(word).replace("-", " ").replace("_", " ").casefold().split())


def one_of(value: Any, field: str, options: Iterable[str]) -> str:
    """The option that `value` spells."""
    options = list(options)
    if isinstance(value, str):
        if value in options:
            return value
        matches = [option for option in options if folded(option) == folded(value)]
        if len(matches) == 1:
            return matches[0]
    raise ModelError(f"{field}: {value!r} is unknown. {suggestion(value, options)}")


def is_list(value: Any) -> bool:
    """Whether `value` is a list, a tuple, an array or a pandas column."""
    if isinstance(value, str | bytes | Mapping):
        return False
    return isinstance(value, Sequence) or (hasattr(value, "__array__") and np.ndim(value) > 0)


def keyed(
    table: Any, field: str, *, required: Iterable[str] = (), optional: Iterable[str] = ()
) -> dict[str, Any]:
    """A table's entries under the proper spelling of their keys, none unknown and none missing."""
    required = list(required)
    known = [*required, *optional]
    if not isinstance(table, Mapping):
        raise ModelError(f"{field} must be a table with keys {', '.join(known)}, not {table!r}.")
    entries: dict[str, Any] = {}
    for key, value in table.items():
        proper = one_of(str(key), f"{field}: key", known)
        if proper in entries:
            raise ModelError(f"{field} gives {proper!r} twice. Remove one.")
        entries[proper] = value
    for key in required:
        if key not in entries:
            raise ModelError(f"{field} lacks the key {key!r}. Add it.")
    return entries


def record(kind: type[Record], value: Any, field: str) -> Record:
    """An instance of the dataclass `kind`, from one or from a table of its fields."""
    if isinstance(value, kind):
        return value
    fields = [entry for entry in dataclasses.fields(kind) if entry.init]  # type: ignore[arg-type]
    required = [
        entry.name
        for entry in fields
        if entry.default is dataclasses.MISSING and entry.default_factory is dataclasses.MISSING
    ]
    optional = [entry.name for entry in fields if entry.name not in required]
    return kind(**keyed(value, field, required=required, optional=optional))


def records(kind: type[Record], items: Any, field: str) -> tuple[Record, ...]:
    """One or more instances of the dataclass `kind`, whose `name`s all differ."""
    if not is_list(items) or len(items) == 0:
        raise ModelError(f"{field} must be a list of one or more tables; in a file, [[{field}]].")
    built: list[Any] = []
    names: set[str] = set()
    for position, item in enumerate(items, start=1):
        name = item.get("name") if isinstance(item, Mapping) else None
        where = f"{field} entry {position}" + (f" ({name!r})" if name else "")
        built.append(record(kind, item, where))
        if built[-1].name in names:
            raise ModelError(f"{field}: two are named {built[-1].name!r}. Give each its own name.")
        names.add(built[-1].name)
    return tuple(built)


def settle(instance: object, **values: Any) -> None:
    """Store checked values on a frozen dataclass from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def scenario_matrix(rows: Any, names: Sequence[str], noun: str) -> np.ndarray:
    """Joint scenarios as a read-only (scenarios, len(names)) array; `noun` is what a column is."""
    rows = np.asarray(rows) if hasattr(rows, "__array__") else rows
    if not is_list(rows) or len(rows) == 0:
        raise ModelError(f"scenarios must be a list of rows, each with one duration per {noun}.")
    numeric = isinstance(rows, np.ndarray) and rows.dtype.kind in "iuf"
    if not (numeric and rows.shape[1:] == (len(names),) and np.all((rows >= 0) & (rows < np.inf))):
        for position, row in enumerate(rows, start=1):
            if not is_list(row) or len(row) != len(names):
                found = len(row) if is_list(row) else repr(row)
                raise ModelError(
                    f"scenarios: row {position} must have {len(names)} durations, "
                    f"one per {noun}, not {found}."
                )
            for name, value in zip(names, row):
                number(value, f"scenarios: row {position}, {noun} {name!r}")
    matrix = np.array(rows, dtype=float)
    matrix.flags.writeable = False
    return matrix
