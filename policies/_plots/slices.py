"""A two-dimensional slice through a solution, with the other variables held fixed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._interface import Domain, Layout, locate_state, stage_number
from sdp._support.errors import ModelError, listing, suggestion

_MOST_CELLS = 2 * 10**7


@dataclass(frozen=True)
class Field:
    """A number for each stage and state."""

    stages: int
    layout: Callable[[int], Layout]
    read: Callable[[int, np.ndarray], np.ndarray]  # at flat positions; NaN for a blank


@dataclass(frozen=True)
class Slice:
    title: str
    fixed: dict[str, Any]
    x: Domain  # increasing, if numeric
    y: Domain
    cells: np.ndarray  # (y.size, x.size)


def slices(fields: Mapping[str, Field], x: str, y: str, at: Any) -> list[list[Slice]]:
    """A row of slices for each field: one for every combination of the lists in `at`."""
    at = {} if at is None else at
    if not isinstance(at, Mapping):
        raise ModelError(f"at must map variables to values, such as {{'t': 0}}, not {at!r}.")
    for field in fields.values():
        known = ["t", *field.layout(0).domains]
        for name in (x, y, *at):
            if name not in known:
                raise ModelError(f"There is no variable {name!r}. {suggestion(name, known)}")
    if x == y or x in at or y in at:
        raise ModelError("x, y and the keys of `at` must all be different variables.")
    at = dict(at) if "t" in (x, y, *at) else {"t": 0, **at}
    lists = [v if isinstance(v, list | range | np.ndarray) else [v] for v in at.values()]
    places = [dict(zip(at, values)) for values in itertools.product(*map(_plain, lists))]
    if not 1 <= len(places) * len(fields) <= 36:
        raise ModelError(f"That makes {len(places) * len(fields)} panels. Ask for 1 to 36.")
    return [
        [_slice(name, field, x, y, place) for place in places] for name, field in fields.items()
    ]


def _plain(values: Any) -> Sequence[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else values


def _slice(name: str, field: Field, x: str, y: str, fixed: dict[str, Any]) -> Slice:
    last = field.stages - 1
    stages = [stage_number(fixed["t"], last, "a map")] if "t" in fixed else list(range(last + 1))
    axes = {variable: _axis(field, variable, stages) for variable in (y, x)}
    cells = np.full([axis.size for axis in axes.values()], np.nan)
    for t in stages:
        layout = field.layout(t)
        shown = [variable for variable in axes if variable != "t"]
        part = _read(field, t, shown, {k: v for k, v in fixed.items() if k != "t"})
        places = [[t] if v == "t" else axes[v].locate(layout.domains[v].values).codes for v in axes]
        cells[np.ix_(*places)] = part.reshape([len(place) for place in places])
    words = [f"{key}={value}" for key, value in fixed.items() if key != "t" or last > 0]
    title = ", ".join(filter(None, [name, *words]))
    return Slice(title, fixed, axes[x], axes[y], cells)


def _axis(field: Field, name: str, stages: list[int]) -> Domain:
    if name == "t":
        return Domain(stages)
    # The values of an outcome may differ from stage to stage.
    domains = dict.fromkeys(field.layout(t).domains[name] for t in stages)
    values = dict.fromkeys(value for domain in domains for value in domain.listed())
    return Domain(sorted(values) if all(domain.numeric for domain in domains) else list(values))


def _read(field: Field, t: int, shown: list[str], fixed: dict[str, Any]) -> np.ndarray:
    """The field over `shown`. A variable that is left free must make no difference."""
    layout = field.layout(t)
    free = [name for name in layout.domains if name not in shown and name not in fixed]
    shape = [layout.domains[name].size for name in (*shown, *free)]
    if math.prod(shape) > _MOST_CELLS:
        remedy = f"Fix {listing(free)} with `at`." if free else "Use narrower domains."
        raise ModelError(f"There are {math.prod(shape):,} states to draw. {remedy}")
    count = math.prod(shape)
    codes = dict(zip((*shown, *free), np.indices(shape).reshape(len(shape), count)))
    for name, found in locate_state({name: layout.domains[name] for name in fixed}, fixed).items():
        if found.fraction is not None and found.fraction[0]:
            near = layout.domains[name].item(found.codes[0])
            raise ModelError(
                f"{name}={fixed[name]!r} is between two points. Use one, such as {near!r}."
            )
        codes[name] = found.codes.repeat(count)
    positions, values = layout.ravel(codes, count), np.full(count, np.nan)
    values[positions >= 0] = field.read(t, positions[positions >= 0])
    values = values.reshape(*shape[: len(shown)], -1)
    low, high = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    if not np.allclose(low, high, rtol=1e-9, atol=0, equal_nan=True):
        example = {name: layout.domains[name].item(0) for name in free}
        raise ModelError(f"The map depends on {listing(free)}. Fix that with at={example!r}, say.")
    return low
