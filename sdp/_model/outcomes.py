"""Where a step's choices and outcomes come from. Each source lists them for a batch of points."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdp._functions.arguments import Function
from sdp._functions.calls import call_for_laws, warn_if_slow
from sdp._model.laws import CutLaw, Law, as_law
from sdp._space.batch import Batch, Scope
from sdp._space.domains import Domain
from sdp._support.errors import ModelError, listing

_REMEMBERED_LAWS = 100_000


class Branches(NamedTuple):
    """n branches, in the order of the points that they leave."""

    batch: Batch
    parent: np.ndarray  # (n,) the position of that point
    probability: np.ndarray | None  # (n,); None for choices


class Source(ABC):
    names: tuple[str, ...]
    reads: tuple[str, ...] = ()
    domains: tuple[Domain, ...] | None = None  # None where they depend on the point

    @abstractmethod
    def branch(self, batch: Batch) -> Branches:
        """Each point once for each of its values."""

    def fanout(self, batch: Batch) -> int | None:
        """The branches of a point, if that is the same at every point of the stage."""
        return None

    def has_cut_tail(self, scope: Scope) -> bool:
        """Whether any law that it has given so far is a `CutLaw`."""
        return False


class Fixed(Source):
    """The same values at every point: a domain, or a law that reads nothing."""

    domains: tuple[Domain, ...]

    def __init__(self, names: tuple[str, ...], given: Domain | Law) -> None:
        self.names, self._cut = names, isinstance(given, CutLaw)
        if isinstance(given, Domain):
            self.domains, self.count = (given,), given.size
            self.codes: Sequence[np.ndarray] | None = None
            self.probabilities = None
        else:
            self.domains, self.codes = encode(given.values, names)
            self.count, self.probabilities = len(given.values), given.probabilities

    def branch(self, batch: Batch) -> Branches:
        parent = np.repeat(np.arange(batch.size), self.count)
        branches = batch.take(parent)
        for name, domain, codes in zip(
            self.names, self.domains, self.codes or [np.arange(self.count)]
        ):
            branches.set(name, domain, np.tile(codes, batch.size))
        if self.probabilities is None:
            return Branches(branches, parent, None)
        return Branches(branches, parent, np.tile(self.probabilities, batch.size))

    def fanout(self, batch: Batch) -> int:
        return self.count

    def has_cut_tail(self, scope: Scope) -> bool:
        return self._cut


class Computed(Source):
    """A law that a function returns."""

    def __init__(self, names: tuple[str, ...], function: Function) -> None:
        self.names, self.reads, self.function = names, function.reads, function

    def branch(self, batch: Batch) -> Branches:
        examples, which = batch.distinct([name for name in self.reads if name in batch.codes])
        placeholder = Law([(0,) * len(self.names) if len(self.names) > 1 else 0], np.ones(1))
        laws = self.laws(batch.take(examples)) or [placeholder]
        try:
            domains, codes = encode([value for law in laws for value in law.values], self.names)
        except ModelError as error:
            raise batch.fault(0, f"{self.function.role} {error}") from None
        starts = np.cumsum([0, *(len(law.values) for law in laws)])
        parent, entry = entries_of(starts, which)
        branches = batch.take(parent)
        for name, domain, column in zip(self.names, domains, codes):
            branches.set(name, domain, column.take(entry))
        probabilities = np.concatenate([law.probabilities for law in laws])
        return Branches(branches, parent, probabilities.take(entry))

    def fanout(self, batch: Batch) -> int | None:
        if any(name != "t" and name not in batch.scope.params for name in self.reads):
            return None
        return len(self.laws(Batch(batch.scope, batch.t, 1, batch.where))[0].values)

    def has_cut_tail(self, scope: Scope) -> bool:
        return any(isinstance(law, CutLaw) for law in scope.memo.get(("laws", self), {}).values())

    def laws(self, batch: Batch) -> list[Law]:
        # Reading a law is slow, so each is read once.
        known = batch.scope.memo.setdefault(("laws", self), {})
        if len(known) > _REMEMBERED_LAWS:
            known.clear()
        columns = [
            batch.values(name).tolist() for name in self.reads if name in batch.codes.keys() - {"t"}
        ]
        stages = [batch.t if "t" in self.reads else None] * batch.size
        keys = list(zip(batch.values("t").tolist() if "t" in batch.codes else stages, *columns))
        missing = np.array([k for k, key in enumerate(keys) if key not in known], np.int64)
        laws, started = call_for_laws(self.function, batch.take(missing)), time.thread_time()
        for position, given in zip(missing, laws):
            try:
                known[keys[position]] = as_law(given)
            except ModelError as error:
                raise batch.fault(position, f"{self.function.role} {error}") from None
        if laws:
            warn_if_slow(self.function, batch, time.thread_time() - started)
        return [known[key] for key in keys]


def entries_of(starts: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For all entries in some `rows` of a sparse table: the position in `rows`, and the entry."""
    first = starts.take(rows)
    counts = starts.take(rows + 1) - first
    parent = np.repeat(np.arange(len(rows)), counts)
    return parent, np.arange(len(parent)) + (first - np.cumsum(counts) + counts).take(parent)


def encode(
    values: list[Any], names: tuple[str, ...]
) -> tuple[tuple[Domain, ...], list[np.ndarray]]:
    """A domain for each name, and the codes of `values` in it."""
    if len(names) > 1:
        for value in values:
            if not isinstance(value, tuple) or len(value) != len(names):
                raise ModelError(f"has the value {value!r}. Use tuples of ({listing(names)}).")
    domains, codes = [], []
    for part in zip(*values) if len(names) > 1 else [values]:
        seen: dict[Any, int] = {}
        codes.append(np.array([seen.setdefault(value, len(seen)) for value in part], np.int64))
        domains.append(Domain(list(seen)))
    return tuple(domains), codes
