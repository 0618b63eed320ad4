"""Finding the header of a log among titles and export details."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

from sdp._support.errors import ModelError, suggestion
from sdp.problems._core.fields import folded
from sdp.problems.case_logs import _names

SEARCHED_ROWS = 100


def holds(row: Sequence[Any], wanted: Sequence[str]) -> bool:
    """Whether `row` names every wanted column."""
    return set(map(_key, wanted)) <= set(map(_key, row))


def positions(header: Sequence[Any], wanted: Sequence[str], source: str) -> list[int]:
    """Where each wanted column is in a header that `holds` them."""
    found = []
    for name in wanted:
        alike = [index for index, cell in enumerate(header) if _key(cell) == _key(name)]
        matches = [index for index in alike if _names.tidy(header[index]) == name] or alike
        if len(matches) > 1:
            raise ModelError(
                f"{source}: columns {matches[0] + 1} and {matches[1] + 1} are both named "
                f"{name!r}. Rename one."
            )
        found.append(matches[0])
    return found


def not_found(rows: Iterable[Sequence[Any]], wanted: Sequence[str], source: str) -> ModelError:
    """The error for a log in which none of `rows` is the header, judged by the likeliest one."""
    candidates = [names for row in rows if (names := list(filter(None, map(_names.tidy, row))))]
    if not candidates:
        return ModelError(f"{source} is empty. Export it again.")

    def likeness(names: list[str]) -> tuple[int, int]:
        keys = list(map(_key, names))
        near = sum(bool(difflib.get_close_matches(_key(name), keys, 1, 0.8)) for name in wanted)
        return near, sum(not name[0].isdigit() for name in names)

    header = max(candidates, key=likeness)
    absent = next(name for name in wanted if not holds(header, [name]))
    choices = [name[:60] for name in header]
    return ModelError(f"{source} has no column {absent!r}. {suggestion(absent, choices)}")


def _key(cell: Any) -> str:
    return folded(_names.key(cell)).lstrip("#_") or _names.key(cell)
