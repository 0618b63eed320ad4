"""A slice through a solution along one or two variables, with the others held fixed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._interface import Domain, column, locate_state, stage_number
from sdp._support.errors import ModelError, listing, suggestion
from sdp.policies._names import label_text, merged_domain
from sdp.policies._plots.fields import Field

_MOST_CELLS = 2 * 10**7
_NO_STAGE = (
    " With an infinite horizon all stages are alike, so leave it out. To draw the action against "
    "one variable, use policy_curve."
)


@dataclass(frozen=True)
class Slice:
    name: str  # of the solution
    title: str
    fixed: dict[str, Any]
    x: Domain  # increasing, if numeric
    y: Domain  # the same as x in a slice along one variable
    cells: np.ndarray  # (y.size, x.size), or (x.size,)


def slices(
    fields: Mapping[str, Field], axes: Sequence[str], at: Any, most: int = 36, noun: str = "panels"
) -> list[list[Slice]]:
    """A row of slices for each field: one for every combination of the lists in `at`."""
    at = checked_at(at)
    for field in fields.values():
        require(field, [*axes, *at])
    if len({*axes, *at}) < len(axes) + len(at):
        names = "x, y" if len(axes) == 2 else "x, by"
        raise ModelError(f"{names} and the keys of `at` must all be different variables.")
    if "t" not in (*axes, *at) and not all(field.view.stationary for field in fields.values()):
        at = {"t": 0, **at}
    lists = [v if isinstance(v, list | range | np.ndarray) else [v] for v in at.values()]
    count = math.prod(map(len, lists)) * len(fields)
    if not 1 <= count <= most:
        raise ModelError(f"That makes {count:,} {noun}. Ask for 1 to {most:,}, with `at`.")
    places = [dict(zip(at, values)) for values in itertools.product(*map(_plain, lists))]
    return [[cut(field, axes, place, name) for place in places] for name, field in fields.items()]


def checked_at(at: Any) -> dict[str, Any]:
    if not isinstance(at, Mapping | None):
        raise ModelError(f"at must map variables to values, such as {{'t': 0}}, not {at!r}.")
    return dict(at or {})


def require(field: Field, names: Sequence[Any]) -> None:
    known = ["t"] * (not field.view.stationary) + list(field.view.layout(0).domains)
    for name in names:
        if not isinstance(name, str) or name not in known:
            why = _NO_STAGE * (name == "t")
            raise ModelError(f"There is no variable {name!r}.{why} {suggestion(name, known)}")


def _plain(values: Any) -> Sequence[Any]:
    return values.tolist() if isinstance(values, np.ndarray) else values


def cut(field: Field, names: Sequence[str], fixed: dict[str, Any], name: str = "") -> Slice:
    stages, last = field.view.stages, field.view.stages[-1]
    if "t" in fixed and not field.view.stationary:
        stages = [stage_number(fixed["t"], last, "a picture")]
    axes = {variable: values_of(field, variable, stages) for variable in reversed(names)}
    cells = np.full([axis.size for axis in axes.values()], np.nan)
    state = {key: value for key, value in fixed.items() if key != "t"}
    for t in stages:
        domains = field.view.layout(t).domains
        if _absent(field, domains, state):
            continue
        part = _read(field, t, [variable for variable in axes if variable != "t"], state)
        places = [[t] if v == "t" else axes[v].locate(domains[v].values).codes for v in axes]
        cells[np.ix_(*places)] = part.reshape([len(place) for place in places])
    words = [f"{key}={label_text(value)}" for key, value in fixed.items() if key != "t" or last]
    title = ", ".join(filter(None, [name, *words]))
    return Slice(name, title, fixed, axes[names[0]], axes[names[-1]], cells)


def values_of(field: Field, name: str, stages: Sequence[int]) -> Domain:
    if name == "t":
        return Domain(stages)
    domain = merged_domain(field.view.layout(t).domains[name] for t in stages)
    return Domain(sorted(domain.listed()) if domain.numeric else domain.listed())


def _absent(field: Field, domains: Mapping[str, Domain], state: dict[str, Any]) -> bool:
    """Whether `state` names an outcome that only other stages have. Raises if none has it."""
    for name, value in state.items():
        if domains[name].locate(column([value]), clamp=False).codes[0] < 0:
            view = field.view
            if not any(
                view.layout(t).domains[name].locate(column([value]), clamp=False).codes[0] >= 0
                for t in reversed(view.stages)
            ):
                every = merged_domain(view.layout(t).domains[name] for t in view.stages)
                locate_state({name: every}, {name: value})
            return True
    return False


def _read(field: Field, t: int, shown: list[str], fixed: dict[str, Any]) -> np.ndarray:
    """The field over `shown`. A variable that is left free must make no difference."""
    layout = field.view.layout(t)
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
        raise ModelError(
            f"What is drawn depends on {listing(free)}. Fix that with at={example!r}, say."
        )
    return low
