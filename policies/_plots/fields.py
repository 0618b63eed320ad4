"""What a picture can show of a solution: a number for each stage and state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp import Solution
from sdp._interface import Domain, Moment, Values, as_solution, choices_of, column, positions_from
from sdp._support.errors import ModelError, listing
from sdp.policies._accuracy import warn_if_rough
from sdp.policies._names import function_label, required_arguments

Solutions = Solution | Mapping[str, Solution]
Start = Mapping[str, Any] | None
Read = Callable[[int, np.ndarray], np.ndarray]  # at a stage and flat positions; NaN for a blank


@dataclass(frozen=True)
class Field:
    view: Any  # a Moment, StepMoment or Values
    read: Read


def named(given: Solutions) -> dict[str, Solution]:
    solutions = given if isinstance(given, Mapping) and given else {"": given}
    return {str(name): as_solution(solution) for name, solution in solutions.items()}


def _within_reach(view: Any, read: Read, start: Start) -> Field:
    if start is None:
        return Field(view, read)
    reached = list(view.reachable(start))

    def read_reached(t: int, positions: np.ndarray) -> np.ndarray:
        cells, kept = np.full(len(positions), np.nan), reached[t][positions]
        cells[kept] = read(t, positions[kept])
        return cells

    return Field(view, read_reached)


def value_field(solution: Solution, reference: Solution | None, start: Start) -> Field:
    """The solution's values, or how much worse they are than those of `reference`."""
    values, theirs = Values(solution), None if reference is None else Values(reference)
    if reference is not None and (reference.horizon, reference.maximise) != (
        solution.horizon,
        solution.maximise,
    ):
        raise ModelError("The two solutions differ in horizon or goal. Evaluate both on one model.")
    if reference is not None:
        for one in (solution, reference):
            warn_if_rough(one, "smaller regrets are drawn as none")

    # A difference within the error bounds of an infinite horizon is no regret.
    noise = 0.0 if reference is None else solution.error + reference.error

    def read(t: int, positions: np.ndarray) -> np.ndarray:
        costs = values.costs(t).take(positions)
        if theirs is None:
            return np.where(np.isinf(costs), np.nan, 0.0 - costs if solution.maximise else costs)
        others = theirs.costs(t).take(positions_from(theirs.layout(t), values.batch(t, positions)))
        with np.errstate(invalid="ignore"):
            tied = np.isclose(costs, others, rtol=1e-12, atol=noise) & np.isfinite(costs)
            return np.where(tied, 0, costs - others)

    return _within_reach(values, read, start)


def moment_of(solution: Solution, choice: Any) -> Moment:
    """The decision of `choice`. For a function, it is the last one that an argument names."""
    if isinstance(choice, list | tuple) and choice:
        choice = choice[0]
    if callable(choice):
        names = [name for name in choices_of(solution) if name in required_arguments(choice)]
        choice = names[-1] if names else None
    if not isinstance(choice, str | None):
        raise ModelError(
            f"choice must be a function, one of {listing(choices_of(solution))}, or a list of "
            f"those, not {choice!r}."
        )
    return Moment(solution, choice)


class Shown:
    """One thing to show of some solutions' actions: a choice, all of them, or a function.

    Attributes:
        fields: For each solution. Their cells number the values in the order in which they turn up.
        domain: The values that are listed for it, if it is one choice.
    """

    def __init__(self, solutions: dict[str, Solution], choice: Any, start: Start) -> None:
        self._choice, self._seen = choice, dict[Any, int]()
        views = {name: moment_of(solution, choice) for name, solution in solutions.items()}
        self.fields = {n: _within_reach(v, self._reader(v), start) for n, v in views.items()}
        domains = next(iter(views.values())).domains
        self.choices = [choice] if isinstance(choice, str) else list(domains)
        self.title = function_label(choice) if callable(choice) else listing(self.choices)
        single = len(self.choices) == 1 and not callable(choice)
        self.domain: Domain | None = domains[self.choices[0]] if single else None

    def values(self) -> list[Any]:
        """Those that have been read so far, in the order of their numbers."""
        return list(self._seen)

    def _reader(self, view: Moment) -> Read:
        def read(t: int, positions: np.ndarray) -> np.ndarray:
            cells = np.full(len(positions), np.nan)
            if not len(positions):
                return cells
            codes = view.codes(t, positions)
            if isinstance(self._choice, str):
                codes = {self._choice: codes[self._choice]}
            live = np.minimum.reduce(list(codes.values())) >= 0
            batch = view.batch(t, positions[live])
            for name, own in codes.items():
                batch.set(name, view.domains[name], own[live])
            if batch.size:
                cells[live] = self._numbered(self._results(view, batch, list(codes)))
            return cells

        return read

    def _results(self, view: Moment, batch: Any, names: list[str]) -> np.ndarray:
        function = self._choice
        if not callable(function):
            if len(names) == 1:
                return batch.values(names[0])
            return _of_actions(lambda action: tuple(action.values()), batch, names)
        try:
            return view.call(function, "choice", batch)
        except Exception as error:
            # A function of one argument may instead want the action as a mapping.
            if len(required_arguments(function)) > 1:
                raise
            try:
                return _of_actions(function, batch, names)
            except Exception as other:
                raise ModelError(
                    f"{error} Called with the action as a mapping of {listing(names)} instead, it "
                    f"failed with {other!r}."
                ) from other

    def _numbered(self, results: np.ndarray) -> np.ndarray:
        seen = self._seen
        if results.dtype.kind != "O":
            distinct, which = np.unique(results, return_inverse=True)
            numbers = [
                seen.setdefault(v, len(seen)) if v == v else np.nan for v in distinct.tolist()
            ]
            return np.array(numbers, float)[which]
        try:
            return np.array([seen.setdefault(value, len(seen)) for value in results], float)
        except TypeError:
            raise ModelError(
                "choice gave a list or a mapping. Return a number or a label."
            ) from None


class _Action(dict[str, Any]):
    """Refuses to be compared with a value, which shows that the argument's name was mistyped."""

    def __eq__(self, other: object) -> bool:
        if other is not None and not isinstance(other, Mapping):
            raise TypeError(f"the mapping was compared with {other!r}")
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


def _of_actions(function: Callable[..., Any], batch: Any, names: list[str]) -> np.ndarray:
    examples, which = batch.distinct(names)
    actions = zip(*(batch.values(name)[examples].tolist() for name in names))
    results = [function(_Action(zip(names, action))) for action in actions]
    hash(tuple(results))  # the mapping itself is no answer
    return column(results)[which]
