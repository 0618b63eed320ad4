"""Everything that can serve as a policy, brought to one form."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sdp._bellman.following import Followed, forbidden
from sdp._bellman.operator import Operator
from sdp._functions.arguments import Function, resolve
from sdp._functions.calls import call, call_for_truth
from sdp._model.model import Model, spec_of
from sdp._model.states import decisions
from sdp._results.record import Record, named_codes
from sdp._results.solution import Solution, record_of
from sdp._space.batch import Batch, Scope
from sdp._space.domains import Domain, column
from sdp._space.points import positions_from
from sdp._support.errors import ModelError, listing, suggestion

# For a batch, the codes of one or more choices; -1 where there is no action.
_Part = Callable[[Batch], dict[str, np.ndarray]]


class Policy:
    """Gives the options of any Decide step of `model` for a batch of states."""

    def __init__(self, model: Model, given: Any) -> None:
        self._model, self._spec = model, spec_of(model)
        self._places: dict[str, int] = {}
        self._domains: dict[str, Domain] = {}
        for place, step in enumerate(self._spec.steps):
            if step.decides:
                self._places.update(dict.fromkeys(step.names, place))
                self._domains.update(step.options.domains)
        self.timed = False  # whether a function of it reads t
        self._parts: dict[str, _Part] = {}
        for key, part in (given if isinstance(given, Mapping) else self._whole(given)).items():
            self._add(key if isinstance(key, tuple) else (key,), part)
        missing = [name for name in self._places if name not in self._parts]
        if missing:
            raise ModelError(f"The policy leaves out {listing(missing)}. Give every choice.")

    def options(self, place: int, batch: Batch) -> np.ndarray:
        """Flat options; choices that are settled ahead of their step wait in the batch's notes."""
        layout = self._spec.steps[place].options
        for name in layout.domains:
            if name not in batch.notes:
                batch.notes.update(self._parts[name](batch))
        codes = {name: batch.notes.pop(name) for name in layout.domains}
        options = layout.ravel(codes, batch.size)
        if len(codes) > 1:
            options[np.minimum.reduce(list(codes.values())) < 0] = -1
        return options

    def followed(self, run: list[Operator], start: int, t: int, scope: Scope) -> Followed:
        """The decision that begins with the step at `start`."""
        stage = None if self._model.horizon == math.inf else t
        return Followed(
            run, stage, scope, lambda k, batch: self.options(start + k, batch), checked=True
        )

    def apply(self, place: int, batch: Batch) -> None:
        """Add the choices of a step to `batch`, checking them with the model's own `allowed`."""
        step = self._spec.steps[place]
        options, layout = self.options(place, batch), step.options
        if options.min() < 0:
            raise batch.fault(
                int(options.argmin()),
                "the policy has no action here. Start from a state whose value is finite.",
            )
        for name, codes in layout.unravel(options).items():
            batch.set(name, layout.domains[name], codes)
        allowed = None if step.weigh is None else call_for_truth(step.weigh, batch)
        if allowed is not None and not allowed.all():
            position = int(allowed.argmin())
            for name in layout.domains:
                del batch.codes[name]
            raise forbidden(batch, position, layout, options[position])

    def _whole(self, given: Any) -> dict[Any, Any]:
        if not (callable(given) or isinstance(given, Solution) or hasattr(given, "__sdp_policy__")):
            if given is None and not self._places:
                return {}
            raise ModelError(
                f"This {type(given).__name__} is not a policy. Give a Solution, a threshold table, "
                "a function, or a mapping from each choice's name to a function or a constant. "
                "For an array, write `lambda state: array[state]`; for a threshold table that was "
                "read from a file, `table.with_rows(frame)`."
            )
        return {tuple(self._places): given} if self._places else {}

    def _add(self, names: tuple[str, ...], given: Any) -> None:
        for name in names:
            if name not in self._places:
                offer = suggestion(name, self._places)
                raise ModelError(f"The policy sets {name!r}, which is not a choice. {offer}")
        if hasattr(given, "__sdp_policy__"):
            for group, part in given.__sdp_policy__(self._model).items():
                if set(group) <= set(names):
                    self._add(group, part)
        elif isinstance(given, Solution):
            self._add_solution(names, given)
        elif isinstance(given, np.ndarray):
            raise ModelError(
                f"The policy for {listing(names)} is an array. Give a function that looks the "
                "choice up in it, such as `lambda state: array[state]`."
            )
        else:
            self._add_function(names, given)

    def _add_solution(self, names: tuple[str, ...], solution: Solution) -> None:
        if solution.horizon < self._model.horizon:
            raise ModelError(
                f"The policy covers {solution.horizon} stages, and the model's horizon is "
                f"{self._model.horizon}. Solve for the longer horizon."
            )
        record = record_of(solution)

        def part(name: str, batch: Batch) -> dict[str, np.ndarray]:
            chosen = _choices_of(record, name, batch, len(names) == 1 and record.stepwise)
            return {
                other: self._translated(other, *chosen[other], batch)
                for other in names
                if other in chosen
            }

        self._parts.update({name: functools.partial(part, name) for name in names})

    def _translated(self, name: str, domain: Domain, codes: np.ndarray, batch: Batch) -> np.ndarray:
        if domain.same_values(self._domains[name]):
            return codes
        acting = np.flatnonzero(codes >= 0)
        translated = np.full(len(codes), -1)
        translated[acting] = self._codes(name, domain.take(codes[acting]), batch.take(acting))
        return translated

    def _add_function(self, names: tuple[str, ...], given: Any) -> None:
        spec, first = self._spec, min(self._places[name] for name in names)
        run = next(run for run in decisions(spec.steps) if first in run)
        if any(self._places[name] not in run for name in names):
            raise ModelError(
                f"{listing(names)} are not all chosen at one moment, so one function cannot give "
                "them. Give a mapping from each choice's name to its own function."
            )
        earlier = [name for place in range(run.start, first) for name in spec.steps[place].names]
        visible = [*spec.state, *sorted(spec.carried[first])]
        known = dict.fromkeys(["t", *visible, *earlier, *spec.params])
        function = resolve(given, "The policy", known, visible)

        timed = isinstance(function, Function) and "t" in function.reads
        self.timed = self.timed or timed

        def part(batch: Batch) -> dict[str, np.ndarray]:
            batch.repeats = max(batch.repeats, spec.stages * timed)
            columns = call(function, batch, names) if len(names) > 1 else call(function, batch)
            return {name: self._codes(name, values, batch) for name, values in zip(names, columns)}

        self._parts.update(dict.fromkeys(names, part))

    def _codes(self, name: str, values: np.ndarray, batch: Batch) -> np.ndarray:
        domain = self._domains[name]
        if values.dtype.kind == "O":
            values = column([v.get(name, v) if isinstance(v, Mapping) else v for v in values])
        codes, fraction, _ = domain.locate(values, clamp=False)
        wrong = codes < 0 if fraction is None else (codes < 0) | (fraction > 0)
        if wrong.any():
            position = int(wrong.argmax())
            raise batch.fault(
                position,
                f"the policy picks {name}={values.item(position)!r}, which is not allowed. "
                f"Pick from {domain!r}.",
            )
        return codes


def _choices_of(
    record: Record, name: str, batch: Batch, alone: bool
) -> dict[str, tuple[Domain, np.ndarray]]:
    """For the states of another model: the decision that includes `name`, or just its step."""
    t, run = record.stage(batch.t), record.run_of(name)
    place = record.place_of(name) if alone else run.start
    positions = positions_from(record.stages.layout(t, place), batch)
    if alone:
        chosen = named_codes(
            record.stages.steps[place].options, record.choices[place][t].take(positions)
        )
    else:
        chosen = record.codes(t, run, positions)
    return {other: (record.domains(run)[other], codes) for other, codes in chosen.items()}
