"""Blocks, what is known of their durations, and scenarios drawn from that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdp._support.errors import ModelError, listing
from sdp.problems import _durations
from sdp.problems._core import fields as _fields
from sdp.problems._core.laws import Duration

# The percentiles that the paper takes as the limits of a random duration.
LIMIT_LEVELS = (0.1, 0.9)


@dataclass(frozen=True)
class Limits:
    """A duration of which only the range is known."""

    low: float
    high: float
    # The procedures of the block that it stands for, between which there is turnover.
    parts: tuple[tuple[str, Duration], ...] = field(default=(), repr=False, compare=False)

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True, kw_only=True)
class Block:
    """One or more operations that stay together in one room.

    Parameters
    ----------
    name : str
        What plans call it.
    duration : duration, optional
        A number, samples, a distribution, or limits as `{"low": 90, "high": 150}`. Leave it out
        when the problem has `scenarios`.

    Examples
    --------
    >>> Block(name="Hips", duration={"low": 90, "high": 150}).duration.mean
    120.0
    """

    name: str
    duration: Any = None

    def __post_init__(self) -> None:
        name = _fields.text(self.name, "a block's name")
        _fields.settle(self, name=name, duration=_read(self.duration, f"block {name!r}: duration"))


def has_law(block: Block) -> bool:
    return isinstance(block.duration, Duration)


def case_count(block: Block) -> int:
    return len(getattr(block.duration, "parts", ())) or 1


def is_random(block: Block) -> bool:
    return has_law(block) and block.duration.family != "fixed"


def _read(given: Any, field: str) -> Limits | Duration | None:
    if given is None or isinstance(given, Limits):
        return given
    keys = set(map(_fields.folded, given)) if isinstance(given, Mapping) else set()
    if "distribution" in keys or not keys & {"low", "high"}:
        return _durations.duration(given, field)
    entries = _fields.keyed(given, field, required=["low", "high"])
    low, high = (_fields.number(entries[key], f"{field}: {key}") for key in ("low", "high"))
    if low > high:
        raise ModelError(f"{field}: low ({low:g}) is above high ({high:g}). Swap or correct them.")
    return Limits(low, high)


def limits(blocks: Sequence[Block], scenarios: np.ndarray | None) -> np.ndarray:
    """The (2, blocks) lows and highs: those given, or else percentiles."""
    pairs: list[Any] = []
    for position, block in enumerate(blocks):
        if isinstance(block.duration, Limits):
            pairs.append((block.duration.low, block.duration.high))
        elif scenarios is not None:
            pairs.append(np.quantile(scenarios[:, position], LIMIT_LEVELS, method="inverted_cdf"))
        else:
            pairs.append(block.duration.quantile(LIMIT_LEVELS))
    return np.ascontiguousarray(np.transpose(pairs), dtype=float)


def draw(blocks: Sequence[Block], count: int, seed: int, *, fresh: bool) -> np.ndarray:
    """(blocks, count) independent durations. Fresh ones are independent of the others.

    Each block has a stream of its own, so changing one block leaves the others' draws alone.
    """
    durations = np.empty((len(blocks), count))
    for position, block in enumerate(blocks):
        stream = np.random.SeedSequence(seed, spawn_key=(position, int(fresh)))
        durations[position] = block.duration.sample(count, np.random.default_rng(stream))
    return durations


def read_plan(plan: Any, names: Sequence[str], field: str) -> list[list[int]]:
    """Lists of names as lists of positions, each block once. Empty rooms are dropped."""
    if not _fields.is_list(plan) or not all(map(_fields.is_list, plan)):
        raise ModelError(
            f'{field} must be a list of rooms, each a list of block names: [["A", "B"], ["C"]].'
        )
    unplaced = {name: position for position, name in enumerate(names)}
    rooms = []
    for number, room in enumerate(plan, start=1):
        where = f"{field}: room {number}"
        members = []
        for entry in room:
            name = _fields.one_of(_fields.text(entry, f"{where}: a name"), where, names)
            if name not in unplaced:
                raise ModelError(f"{field} places block {name!r} twice. Remove one.")
            members.append(unplaced.pop(name))
        rooms.append(members)
    if unplaced:
        raise ModelError(f"{field} leaves out {listing(map(repr, unplaced))}. Give each a room.")
    return [room for room in rooms if room]
