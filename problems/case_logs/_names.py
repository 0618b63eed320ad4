"""Names as people type them: the same whatever their letter case and spacing."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1b\x7f\xad\u200b\u200e\u200f\ufeff]")
_MISSING = frozenset(
    {"", "null", "(null)", "<null>", "[null]", "\\n", "none", "nil", "nan", "nat", "na", "<na>"}
    | {"n/a", "n.a.", "#n/a", "(blank)", "missing", "-", "--", "\u2013", "\u2014", "?", "."}
    | {"#value!", "#ref!", "#div/0!", "#name?", "#num!", "#null!"}
)


def tidy(cell: object) -> str:
    """`cell` as it is shown: on one line, without stray spaces. Code 28110.0 is 28110."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", str(cell))).split())


def key(cell: object) -> str:
    """What all spellings of one name share."""
    return unicodedata.normalize("NFKC", tidy(cell)).casefold()


def natural(name: str) -> str:
    """A key that sorts OR 2 before OR 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.lower())


def is_missing(cell: object) -> bool:
    return key(cell) in _MISSING


def grouped(cells: Sequence[object], codes: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The distinct names, each in its commonest spelling, and each row's name; -1 if missing.

    Row i holds `cells[codes[i]]`.
    """
    counts = np.bincount(codes, minlength=len(cells))
    names: list[str] = []
    positions: dict[str, int] = {}
    group = np.full(len(cells), -1)
    for index in np.argsort(-counts, kind="stable").tolist():
        shared = key(cells[index])
        if shared not in _MISSING:
            group[index] = positions.setdefault(shared, len(names))
            if len(positions) > len(names):
                names.append(tidy(cells[index]))
    return names, group[codes]


def reordered(
    names: list[str], group: np.ndarray, order: list[int]
) -> tuple[list[str], np.ndarray]:
    """The names at the positions `order`, and each row's place among them; -1 stays."""
    rank = np.full(len(names) + 1, -1)
    rank[order] = np.arange(len(order))
    return [names[index] for index in order], rank[group]
