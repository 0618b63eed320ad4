"""What `thresholds` was asked: which choice, along what, and at which stages."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sdp._interface import Batch, Domain, Layout, stage_number, with_gaps
from sdp._support.errors import ModelError, suggestion
from sdp.policies._accuracy import noise_in, warn_if_rough
from sdp.policies._names import function_label, merged_domain
from sdp.policies._thresholds.prices import Actions
from sdp.policies._thresholds.regret import Choice, coordinates

Along = str | Callable[..., Any]


class Subject:
    """Actions are numbered in increasing order here, not as they were listed.

    Attributes:
        domains: The values of `t`, and those that each variable takes at any stage.
        actions: The choice's values in increasing order, and `action_codes` their codes.
        codes: Each variable's codes in `domains`. Stages with the same states share a stretch of
            them, which begins at `first[t]`.
        arranged: Where `Lines` keeps the order that it last found for one stage.
        whole: Whether the values of `along` are whole numbers.
        noise: The regret that may be no more than the error of an infinite horizon's values.
        weights: By stage, how much each state counts; None without a start.
    """

    def __init__(
        self, choice: Choice, along: Along, stages: Any, start: Mapping[str, Any] | None
    ) -> None:
        self.choice, self.along, moment = choice, along, choice.moment
        self.variables, self.stationary = moment.variables, moment.stationary
        self.stages = _picked(stages, moment.stages, self.stationary)
        self.layouts = {t: moment.layout(t) for t in self.stages}
        distinct = list(dict.fromkeys(self.layouts.values()))
        self.domains = {"t": Domain(moment.stages)} | {
            name: merged_domain(layout.domains[name] for layout in distinct)
            for name in self.variables
        }
        self.action_codes, self.actions = coordinates(choice.domain)
        self.noise = 0.0
        if choice.solution.optimal:
            warn_if_rough(choice.solution, "a rule that is marked exact may not be optimal")
            self.noise = noise_in(choice.solution)
        self.ranked = Actions.of(self.actions)
        self.arranged: tuple[Any, Any, Any] = None, None, None
        parts = [self._codes(layout) for layout in distinct]
        self.codes = {n: np.concatenate([part[n] for part in parts]) for n in self.variables}
        firsts = dict(zip(distinct, np.cumsum([0, *(own.size for own in distinct)]).tolist()))
        self.first = {t: firsts[layout] for t, layout in self.layouts.items()}
        if callable(along):
            self.label, self.domain = function_label(along), None
            self.whole = self._called(self.stages[0]).dtype.kind != "f"
        else:
            self.require(along, ["t"] * (not self.stationary))
            self.label, self.domain = along, self.domains[along]
            self.whole = self.domain.values.dtype.kind == "i"
        self.weights = None if start is None else self._weights(start)

    def require(self, name: Any, more: Iterable[str] = ()) -> None:
        known = [*self.variables, *more]
        if not isinstance(name, str) or name not in known:
            raise ModelError(f"There is no variable {name!r}. {suggestion(name, known)}")

    def _codes(self, layout: Layout) -> dict[str, np.ndarray]:
        codes = layout.unravel(np.arange(layout.size))
        for name, own in layout.domains.items():
            if own is not self.domains[name]:
                codes[name] = self.domains[name].locate(own.values).codes[codes[name]]
        return codes

    def x(self, t: int) -> np.ndarray:
        """Where the states of a stage lie along the line."""
        size = self.layouts[t].size
        if self.domain is None:
            results = self._called(t)
            self.whole &= results.dtype.kind != "f"
            return results.astype(float)
        if self.along == "t":
            return np.full(size, float(t))
        return self._along[self.first[t] : self.first[t] + size]

    @cached_property
    def _along(self) -> np.ndarray:
        order, points = coordinates(self.domains[self.label])
        return points[np.argsort(order)].take(self.codes[self.label])

    def values(self, x: np.ndarray) -> Any:
        """Points of the line as a column of the user's values, missing where not finite."""
        if self.domain is None:
            return numbers(x, self.whole)
        order, points = coordinates(self.domain)
        codes = order.take(np.searchsorted(points, x), mode="clip")
        return with_gaps(self.domain, np.where(x >= points[0], codes, -1))

    def action_values(self, actions: np.ndarray) -> np.ndarray:
        return self.choice.domain.take(self.action_codes[actions])

    def _called(self, t: int) -> np.ndarray:
        batch = self.choice.moment.batch(t, np.arange(self.layouts[t].size))
        return measured(self.choice, self.along, batch)

    def _weights(self, start: Mapping[str, Any]) -> dict[int, np.ndarray]:
        """0 for a state that no policy can reach, and otherwise a little more than its chance."""
        moment = self.choice.moment
        triples = zip(range(self.stages[-1] + 1), moment.reachable(start), moment.occupancy(start))
        return {
            t: 1e-3 * reached / max(np.count_nonzero(reached), 1) + likely
            for t, reached, likely in triples
            if t in self.layouts
        }


def measured(choice: Choice, along: Any, batch: Batch) -> np.ndarray:
    """The function `along` at each point of `batch`."""
    results = choice.moment.call(along, "along", batch)
    wrong = np.ones(batch.size, bool) if results.dtype.kind == "O" else ~np.isfinite(results)
    if wrong.any():
        place = next((k for k, r in enumerate(results) if not isinstance(r, int | float)), 0)
        place = place if results.dtype.kind == "O" else int(wrong.argmax())
        raise batch.fault(place, f"along gave {results.item(place)!r}. Return a finite number.")
    return tidied(results) if results.dtype.kind == "f" else results


def tidied(values: np.ndarray) -> np.ndarray:
    """`values` to 12 significant digits, so that 0.1 + 0.2 is the same point as 0.3."""
    digits = 11 - np.floor(np.log10(np.maximum(np.abs(values), 1e-3)))
    scale = 10.0 ** np.maximum(digits, 0)
    return np.rint(values * scale) / scale + 0.0


def numbers(values: np.ndarray, whole: bool) -> Any:
    """A column that is missing where `values` are not finite; whole numbers stay whole."""
    import pandas as pd

    finite = np.isfinite(values)
    if not whole:
        return np.where(finite, values + 0.0, np.nan)
    rounded = np.where(finite, values, 0).round().astype(np.int64)
    return rounded if finite.all() else pd.arrays.IntegerArray(rounded, ~finite)


def _picked(given: Any, stages: range, stationary: bool) -> list[int]:
    if given is None:
        return list(stages)
    if stationary:
        raise ModelError(
            "With an infinite horizon every stage has the same rule. Leave out stages."
        )
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    picked = sorted({stage_number(t, stages[-1], "an action") for t in listed})
    if not picked:
        raise ModelError(f"stages is empty. Pick from 0 to {stages[-1]}, or leave it out.")
    return picked
