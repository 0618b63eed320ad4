"""Many points of a model at once: a column of codes for each variable."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdp._space.domains import Domain
from sdp._support.errors import ModelError, assignments


@dataclass
class Scope:
    """What lasts for one solve or simulation: the parameters, and work that need not repeat."""

    params: Mapping[str, Any] = field(default_factory=dict)
    stages: int = 1  # that functions are called for
    memo: dict[Any, Any] = field(default_factory=dict)


class Batch:
    """`size` points at stage `t`, which is None where the stage makes no difference."""

    def __init__(self, scope: Scope, t: int | None, size: int, where: str = "") -> None:
        self.scope = scope
        self.t = t
        self.size = size
        self.where = where  # how a message names the step
        self.repeats = 1.0  # about how many batches like this one are coming
        self.codes: dict[str, np.ndarray] = {}
        self.domains: dict[str, Domain] = {}
        self.notes: dict[Any, np.ndarray] = {}  # columns that are not variables

    def set(self, name: str, domain: Domain, codes: np.ndarray) -> None:
        self.domains[name] = domain
        self.codes[name] = codes

    def values(self, name: str) -> np.ndarray:
        return self.domains[name].take(self.codes[name])

    def constant(self, name: str) -> Any:
        """The stage or a parameter."""
        return self.t if name == "t" else self.scope.params[name]

    def take(self, positions: np.ndarray, names: Iterable[str] | None = None) -> Batch:
        """The points at `positions`, with every variable or only `names`."""
        taken = Batch(self.scope, self.t, len(positions), self.where)
        taken.repeats = self.repeats
        for name in self.codes if names is None else names:
            taken.set(name, self.domains[name], self.codes[name].take(positions))
        taken.notes = {key: note.take(positions) for key, note in self.notes.items()}
        return taken

    def combinations(self, names: Iterable[str]) -> int:
        return math.prod(self.domains[name].size for name in names)

    def distinct(self, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """A position for each combination of `names` that occurs, and which each point has."""
        key, span = np.zeros(self.size, np.int64), 1
        if not names:
            return key[:1], key
        for name in names:
            codes, size = self.codes[name], self.domains[name].size
            if span * size >= 2**62:
                key, codes = (np.unique(part, return_inverse=True)[1] for part in (key, codes))
                span = size = self.size
            key = codes if span == 1 else key * size + codes
            span *= size
        if span > 8 * self.size:
            return np.unique(key, return_index=True, return_inverse=True)[1:]
        slot = np.full(span, -1)
        slot[key[::-1]] = np.arange(self.size - 1, -1, -1)
        present = np.flatnonzero(slot >= 0)
        examples = slot[present]
        slot[present] = np.arange(len(present))
        return examples, slot.take(key)

    def point(self, position: int) -> dict[str, Any]:
        return {
            name: self.domains[name].item(codes[position]) for name, codes in self.codes.items()
        }

    def fault(self, position: int, message: str) -> ModelError:
        """An error that says where the point at `position` lies."""
        stage = {} if self.t is None else {"t": self.t}
        place = assignments({**stage, **self.point(position)})
        head = " at ".join(part for part in (self.where, place) if part)
        return ModelError(f"{head}: {message}" if head else message)
