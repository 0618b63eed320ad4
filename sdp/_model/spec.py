"""A model as the engine sees it: a plain record in which every name has been checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sdp._functions.arguments import AnyFunction
from sdp._model.transitions import Step
from sdp._space.batch import Scope
from sdp._space.domains import Domain


@dataclass(frozen=True, eq=False)
class Spec:
    horizon: int | float  # infinite for a stationary model
    discount: float
    average: bool
    maximise: bool
    state: Mapping[str, Domain]
    scratch: Mapping[str, Domain]
    params: Mapping[str, Any]
    steps: tuple[Step, ...]
    terminal: AnyFunction | None
    possible: tuple[AnyFunction, ...]
    # For a model that was given as arrays: its tables, from a stage and the states' layout.
    ready_tables: Callable[..., list[Any]] | None = None

    @property
    def stationary(self) -> bool:
        return self.horizon == math.inf

    @property
    def stages(self) -> int:
        """How many stages can differ. For ever, every stage is stage 0."""
        return 1 if self.stationary else int(self.horizon)

    def new_scope(self, stages: int | None = None) -> Scope:
        return Scope(self.params, self.stages if stages is None else stages)

    def domain_of(self, name: str) -> Domain:
        """That of a variable which `then` can set."""
        return self.state.get(name) or self.scratch[name]

    @cached_property
    def carried(self) -> list[frozenset[str]]:
        """Before each step, and after the last: the names from this stage yet to be read."""
        lasting = {"t", *self.state, *self.params}
        live = [frozenset[str]()]
        for step in reversed(self.steps):
            live.append(((live[-1] - step.writes - set(step.names)) | step.reads) - lasting)
        return live[::-1]
