"""How combinations of variables are numbered in a flat array."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from sdp._space.batch import Batch, Scope
from sdp._space.domains import Domain

_LARGEST_LOOKUP = 2**25


class Axis:
    """One variable, or several of which only some combinations are possible.

    `members` numbers those combinations within the product of the domains, in increasing order.
    """

    def __init__(
        self, names: tuple[str, ...], domains: tuple[Domain, ...], members: np.ndarray | None = None
    ) -> None:
        self.names, self.domains, self.members = names, domains, members
        self.size = domains[0].size if members is None else len(members)

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return tuple(domain.size for domain in self.domains)

    @cached_property
    def _member_codes(self) -> tuple[np.ndarray, ...]:
        assert self.members is not None
        return np.unravel_index(self.members, self._shape)

    @cached_property
    def lookup(self) -> np.ndarray:
        """For each combination, its position on this axis, or -1."""
        positions = np.full(math.prod(self._shape), -1, np.int32)
        positions[self.members] = np.arange(self.size)
        return positions

    def split(self, positions: np.ndarray) -> list[np.ndarray]:
        if self.members is None:
            return [positions]
        return [codes.take(positions) for codes in self._member_codes]

    def join(self, codes: Mapping[str, np.ndarray]) -> np.ndarray:
        """Positions on this axis; -1 for a combination that is not possible."""
        flat = codes[self.names[0]]
        if self.members is None:
            return flat
        for name, size in zip(self.names[1:], self._shape[1:]):
            flat = flat * size + codes[name]
        if math.prod(self._shape) <= _LARGEST_LOOKUP:
            return self.lookup.take(flat).astype(np.int64)
        positions = np.searchsorted(self.members, flat)
        return np.where(self.members.take(positions, mode="clip") == flat, positions, -1)


class Layout:
    """Axes in C order: the last one varies fastest."""

    def __init__(self, axes: Iterable[Axis]) -> None:
        self.axes = tuple(axes)
        self.shape = tuple([axis.size for axis in self.axes])
        self.size = math.prod(self.shape)
        self.domains: dict[str, Domain] = {}
        for axis in self.axes:
            self.domains.update(zip(axis.names, axis.domains))

    def holding(self, names: Collection[str]) -> Layout:
        """The axes that hold any of `names`."""
        return Layout([axis for axis in self.axes if not set(axis.names).isdisjoint(names)])

    def without(self, names: Collection[str]) -> Layout:
        kept = [axis for axis in self.axes if set(axis.names).isdisjoint(names)]
        return self if len(kept) == len(self.axes) else Layout(kept)

    def stride(self, axis: Axis) -> int:
        return math.prod(self.shape[self.position(axis) + 1 :])

    def position(self, axis: Axis) -> int:
        return [own.names for own in self.axes].index(axis.names)

    def same_as(self, other: Layout) -> bool:
        return list(self.domains) == list(other.domains) and all(
            domain.same_values(other.domains[name]) for name, domain in self.domains.items()
        )

    def unravel(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """Each variable's codes at flat `positions`."""
        rest, parts = positions.astype(np.int64, copy=False), []
        for size in self.shape[:0:-1]:
            quotient = rest // size
            parts.append(rest - quotient * size)
            rest = quotient
        along = zip(self.axes, [rest, *reversed(parts)])
        return {n: codes for axis, part in along for n, codes in zip(axis.names, axis.split(part))}

    def ravel(self, codes: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """The flat positions of `count` points; -1 where a point is not possible."""
        flat, impossible = np.zeros(count, np.int64), None
        for number, axis in enumerate(self.axes):
            positions = axis.join(codes)
            if axis.members is not None and positions.min(initial=0) < 0:
                impossible = positions < 0 if impossible is None else impossible | (positions < 0)
            flat = flat * axis.size + positions if number else positions
        return flat if impossible is None else np.where(impossible, -1, flat)

    def batch(self, positions: np.ndarray, scope: Scope, t: int | None, where: str = "") -> Batch:
        batch = Batch(scope, t, len(positions), where)
        batch.codes, batch.domains = self.unravel(positions), dict(self.domains)
        return batch

    def in_full(self, flat: np.ndarray, fill: Any, order: Iterable[str]) -> np.ndarray:
        """`flat` with one dimension per variable, in `order`, and `fill` where not possible."""
        array = flat.reshape(self.shape)
        for position, axis in enumerate(self.axes):
            if axis.members is not None:
                shape = list(array.shape)
                shape[position] = math.prod(domain.size for domain in axis.domains)
                wider = np.full(shape, fill, flat.dtype)
                wider[(slice(None),) * position + (axis.members,)] = array
                array = wider
        names = list(self.domains)
        array = array.reshape([domain.size for domain in self.domains.values()])
        return array.transpose([names.index(name) for name in order])
