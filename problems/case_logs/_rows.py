"""The columns that were read from a log, and the account of the rows that could not be used."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdp._support.errors import ModelError, listing
from sdp._support.frame import Table
from sdp.problems.case_logs import _names

_TOTALS = frozenset(
    {"total", "totals", "grand total", "subtotal", "sum", "average", "mean"}
    | {"totaal", "eindtotaal", "summe", "gesamt", "gesamtergebnis", "total général", "totale"}
)


class Codebook:
    """Numbers the distinct values that it is shown, in order, and keeps one copy of each."""

    def __init__(self) -> None:
        self._codes: dict[Any, int] = collections.defaultdict(itertools.count().__next__)

    def __len__(self) -> int:
        return len(self._codes)

    def codes(self, values: Iterable[Any]) -> np.ndarray:
        return np.fromiter(map(self._codes.__getitem__, values), np.int32)

    def values(self) -> list[Any]:
        return list(self._codes)


@dataclass(frozen=True)
class Column:
    """Row i holds `cells[codes[i]]`, text or a float. Rows share the cells that repeat."""

    name: str
    cells: Sequence[Any]
    codes: np.ndarray

    def shown(self, row: int) -> str:
        return _names.tidy(self.cells[self.codes[row]])[:60]

    def only(self, among: np.ndarray) -> Column:
        """The column of just the rows in the mask `among`."""
        indices, codes = np.unique(self.codes[among], return_inverse=True)
        return Column(self.name, [self.cells[index] for index in indices.tolist()], codes)

    def rewritten(self, change: Callable[[Any], Any], among: np.ndarray) -> Column:
        """The column with `change` made to the rows `among`; itself if no cell differs."""
        indices = np.unique(self.codes[among]).tolist()
        new = {at: cell for at in indices if (cell := change(self.cells[at])) != self.cells[at]}
        if not new:
            return self
        return Column(self.name, [new.get(*pair) for pair in enumerate(self.cells)], self.codes)

    def where(self, test: Callable[[Any], bool], among: np.ndarray) -> np.ndarray:
        """Which of the rows in the mask `among` hold a cell that passes `test`."""
        part = self.only(among)
        passes = among.copy()
        passes[among] = np.fromiter(map(test, part.cells), bool, len(part.cells))[part.codes]
        return passes


@dataclass
class Rows:
    """The non-empty rows below a log's header.

    Attributes
    ----------
    source : str
        What messages call the log.
    noun : str
        What they call a place in it: `line` in a text file, else `row`.
    lines : ndarray
        Each row's place.
    columns : dict[str, Column]
        The columns, under the names by which they were asked for.
    header : sequence
        The names of all the log's columns.
    separator : str
        That of a text file, which hints at its decimal mark.
    kept : ndarray
        Which rows have been neither skipped nor filtered out.
    notes : list[str]
        What a reader must know about how the cells were understood.
    """

    source: str
    noun: str
    lines: np.ndarray
    columns: dict[str, Column]
    header: Sequence[Any]
    separator: str = ""
    kept: np.ndarray = field(init=False)
    notes: list[str] = field(default_factory=list)
    _skips: list[tuple[np.ndarray, str, Sequence[Column]]] = field(default_factory=list)
    _filtered: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.lines), dtype=bool)

    def skip(self, mask: np.ndarray, reason: str, *columns: Column) -> None:
        """Leave out the rows in `mask`. A row is reported once, for its first fault."""
        rows = np.flatnonzero(mask & self.kept)
        if len(rows):
            self.kept[rows] = False
            self._skips.append((rows, reason, columns))

    def filter_out(self, mask: np.ndarray, which: str) -> None:
        """Leave out rows that are not wanted. Their faults no longer count."""
        count = np.count_nonzero(mask & self.kept) + sum(
            mask[skip[0]].sum() for skip in self._skips
        )
        if count:
            self.kept = self.kept & ~mask
            skips = [(rows[~mask[rows]], why, columns) for rows, why, columns in self._skips]
            self._skips = [skip for skip in skips if len(skip[0])]
            self._filtered = [*self._filtered, f"{counted(count, 'row')} {which}"]

    def skip_unread(self, mask: np.ndarray, what: str, column: Column) -> None:
        """Leave out the rows in `mask`, telling a missing `what` from an unreadable one."""
        self.skip(column.where(_names.is_missing, mask & self.kept), f"missing {what}", column)
        self.skip(mask, f"unreadable {what}", column)

    def skip_totals(self, column: Column) -> None:
        totals = column.where(lambda cell: _names.key(cell).rstrip(":") in _TOTALS, self.kept)
        self.skip(totals, "totals row", column)

    def place(self, column: Column, row: int) -> str:
        """`cases.csv, line 7: '1/2/24' in 'Date'`."""
        return (
            f"{self.source}, {self.noun} {self.lines[row]}: "
            f"{column.shown(row)!r} in {column.name!r}"
        )

    def places(self, rows: np.ndarray) -> str:
        """`lines 3, 8, 11`, for a mask or for indices."""
        lines = self.lines[rows].tolist()
        return f"{self.noun}{'s' * (len(lines) > 1)} {listing(lines)}"

    def skipped(self) -> Table:
        """A row per skipped row: its `line`, the `reason` and the `value` at fault."""
        found = [
            (int(self.lines[row]), reason, " to ".join(column.shown(row) for column in columns))
            for rows, reason, columns in self._skips
            for row in rows.tolist()
        ]
        return Table(sorted(found), columns=["line", "reason", "value"])

    def report(self) -> tuple[str, ...]:
        """The notes, led by one on the skipped rows. A log with no other rows is refused."""
        if not len(self.lines):
            raise ModelError(f"{self.source} has no rows below its header. Export it again.")
        faults = "; ".join(f"{reason} on {self.places(rows)}" for rows, reason, _ in self._skips)
        filtered = "; ".join(self._filtered)
        if not self.kept.any() and not self._skips:
            raise ModelError(f"The filters leave no row of {self.source}: {filtered}. Widen them.")
        if not self.kept.any():
            rows, _, columns = max(self._skips, key=lambda skip: len(skip[0]))
            held = " and ".join(f"{one.shown(rows[0])!r} in {one.name!r}" for one in columns)
            example = f" {self.places(rows[:1]).capitalize()} has {held}." if held else ""
            raise ModelError(
                f"{self.source} has no usable row: {faults}.{example} Check that the columns are "
                "the right ones, and that their cells look like 90, 1:30 or 2024-03-14 08:05."
            )
        count = sum(len(rows) for rows, _, _ in self._skips)
        lead = f"Skipped {count:,} of {len(self.lines):,} rows of {self.source}: {faults}."
        notes = [lead] * bool(count) + [f"Left out {filtered}."] * bool(filtered)
        return tuple(dict.fromkeys([*notes, *self.notes]))


def counted(count: int | np.integer, noun: str) -> str:
    """`1 case`, `2 cases`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
