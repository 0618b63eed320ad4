"""Taking the wanted columns out of a text file, a workbook or a DataFrame."""

from __future__ import annotations

import array
import csv
import datetime
import io
import itertools
import numbers
import operator
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sdp._support.errors import ModelError, listing
from sdp.problems._core import fields as _fields
from sdp.problems._core import text as _text
from sdp.problems.case_logs import _header, _names, _workbooks
from sdp.problems.case_logs._rows import Codebook, Column, Rows

MOST_ROWS = 10_000_000
MOST_BYTES = 2_000_000_000
_BATCH = 10_000
_SHARED_CELLS = 20_000
_SEPARATORS = ",;\t|"
# Spreadsheets keep a time of 24 hours or more as a date in the first weeks of 1900.
_BEFORE_1900 = datetime.datetime(1899, 12, 31)


def read_rows(source: Any, wanted: Sequence[str], sheet: str | None, encoding: str | None) -> Rows:
    """The columns named in `wanted`. The content, not the file's name, tells the format."""
    wanted = list(dict.fromkeys(wanted))
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, wanted)
    if not isinstance(source, str | os.PathLike):
        raise ModelError(f"A case log is a path or a DataFrame, not a {type(source).__name__}.")
    content = _text.read_bytes(source, MOST_BYTES)
    name = Path(source).name
    if content.startswith(_workbooks.MARKS):
        return _from_workbook(content, name, wanted, sheet)
    if sheet is not None:
        raise ModelError(f"{name} is a text file, which has no sheets. Leave out `sheet`.")
    return _from_text(content, name, wanted, encoding)


def _check_length(rows: int, name: str) -> None:
    if rows > MOST_ROWS:
        raise ModelError(
            f"{name} has more than the limit of {MOST_ROWS:,} rows. Export a shorter period."
        )


class _Collector:
    """Builds columns from `cells`, to which a reader adds the wanted cells of row after row."""

    def __init__(self, header: Sequence[Any], wanted: Sequence[str], source: str) -> None:
        self.places = _header.positions(header, wanted, source)
        self.cells: list[Any] = []
        self._titles = {name: _names.tidy(header[at]) for name, at in zip(wanted, self.places)}
        self._packed = 0
        self._books = [Codebook() for _ in wanted]
        self._codes: list[list[np.ndarray]] = [[] for _ in wanted]
        self._unshared: list[list[Any]] = [[] for _ in wanted]

    def pack(self) -> None:
        """Replace the cells so far by their codes, which frees all the repeated ones."""
        for first, (book, codes, rest) in enumerate(zip(self._books, self._codes, self._unshared)):
            cells = self.cells[first :: len(self._books)]
            # Looking up cells that hardly repeat, such as timestamps, costs more than it saves.
            if rest or len(book) > max(_SHARED_CELLS, 0.9 * self._packed):
                codes.append(len(book) + len(rest) + np.arange(len(cells), dtype=np.int32))
                rest += cells
            else:
                codes.append(book.codes(cells))
        self._packed += len(cells)
        self.cells.clear()

    def columns(self) -> dict[str, Column]:
        self.pack()
        return {
            name: Column(self._titles[name], book.values() + rest, np.concatenate(codes))
            for name, book, codes, rest in zip(
                self._titles, self._books, self._codes, self._unshared
            )
        }


def _picker(places: Sequence[int]) -> Any:
    # With a single index, itemgetter would give a cell instead of a sequence of them.
    return operator.itemgetter(*(places if len(places) > 1 else [slice(places[0], places[0] + 1)]))


def _from_text(content: bytes, name: str, wanted: list[str], encoding: str | None) -> Rows:
    _check_length((content.count(b"\n") or content.count(b"\r")) - _header.SEARCHED_ROWS, name)
    encoding = _checked_encoding(content, name, encoding)
    stream = io.TextIOWrapper(io.BytesIO(content), encoding)
    header, separator, line = _text_header(stream, name, wanted)
    collector = _Collector(header, wanted, name)
    cells, pick, width, above = collector.cells, _picker(collector.places), len(header), line
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    lines = array.array("q")
    overfull, spans = [], []
    try:
        for row in reader:
            first, line = line + 1, above + reader.line_num
            if line > first:
                spans.append((first, line))
            if not (row and row[0].strip()) and not "".join(row).strip():
                continue
            if len(row) != width:
                if "".join(row[width:]).strip():
                    overfull.append(len(lines))
                row += [""] * (width - len(row))
            cells += pick(row)
            lines.append(first)
            if len(cells) > _BATCH:
                collector.pack()
    except csv.Error:
        raise _unclosed_quote(name, line + 1) from None
    _check_length(len(lines), name)
    _check_quotes(stream, spans, separator, name)
    rows = Rows(name, "line", np.array(lines), collector.columns(), header, separator)
    rows.skip(np.isin(np.arange(len(lines)), overfull), "more cells than the header")
    return rows


def _checked_encoding(content: bytes, name: str, encoding: str | None) -> str:
    if encoding is None:
        remedy = "Save it as CSV in UTF-8, or name its `encoding`, as in --encoding cp1251."
        return _text.encoding_of(content, name, remedy)
    try:
        "".encode(encoding)
    except (LookupError, ValueError):
        raise ModelError(f"encoding {encoding!r} is unknown. Use a name such as cp1251.") from None
    if _text.first_fault(content, encoding) is not None:
        raise ModelError(f"{name} is not in the encoding {encoding!r}. Name another, or none.")
    return encoding


def _text_header(stream: io.TextIOBase, name: str, wanted: list[str]) -> tuple[list[str], str, int]:
    """The header, the separator and the header's last line, after which `stream` is left."""
    top = list(itertools.islice(stream, _header.SEARCHED_ROWS))
    tried = []
    # Each line is tried as a start, so that a stray quote in a title cannot hide the header.
    for start, separator in itertools.product(range(len(top)), _SEPARATORS):
        lines = [top[start].lstrip("\ufeff"), *top[start + 1 :]]
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            row = next(reader, [])
        except csv.Error:
            continue
        if _header.holds(row, wanted):
            stream.seek(0)
            for _ in range(start + reader.line_num):
                stream.readline()
            # In a file of one column, a comma can only be part of a cell.
            return row, separator if len(row) > 1 else "\t", start + reader.line_num
        tried.append(row)
    raise _header.not_found(tried, wanted, name)


def _check_quotes(
    stream: io.TextIOBase, spans: list[tuple[int, int]], separator: str, name: str
) -> None:
    """Refuse a row of several lines that is not strictly CSV: a stray quote has swallowed rows."""
    stream.seek(0)
    passed = 0
    for first, last in spans:
        lines = itertools.islice(stream, first - 1 - passed, last - passed)
        try:
            list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
        except csv.Error:
            raise _unclosed_quote(name, first) from None
        passed = last


def _unclosed_quote(name: str, line: int) -> ModelError:
    return ModelError(
        f"{name}, line {line}: a quotation mark opens a cell that runs on into the next rows. "
        "Close it or remove it."
    )


def _from_workbook(content: bytes, name: str, wanted: list[str], sheet: str | None) -> Rows:
    def read(sheets: _workbooks.Sheets) -> Rows:
        return _from_sheet(_chosen_sheet(sheets, name, wanted, sheet), name, wanted)

    return _workbooks.read(content, name, MOST_BYTES, read)


def _chosen_sheet(
    sheets: _workbooks.Sheets, name: str, wanted: list[str], title: str | None
) -> Iterator[Sequence[Any]]:
    """The rows of the sheet `title`, or else of the one visible sheet that has the columns."""
    if title is None:
        titles = [title for title, (visible, _) in sheets.items() if visible]
    else:
        titles = [_fields.one_of(title, f"{name}: sheet", sheets)]
    holding, tried = {}, []
    for title in titles:
        rows = sheets[title][1]()
        top = [list(map(_plain, row)) for row in itertools.islice(rows, _header.SEARCHED_ROWS)]
        if any(_header.holds(row, wanted) for row in top):
            holding[title] = itertools.chain(top, rows)
        tried += top
    if not holding:
        raise _header.not_found(tried, wanted, name)
    if len(holding) > 1:
        raise ModelError(
            f"{name} has these columns on several sheets: {listing(holding)}. "
            f"Name one as `sheet`, as in --sheet {next(iter(holding))!r}."
        )
    return holding.popitem()[1]


def _from_sheet(sheet: Iterator[Sequence[Any]], name: str, wanted: list[str]) -> Rows:
    numbered = enumerate(sheet, start=1)
    header = next(row for _, row in numbered if _header.holds(row, wanted))
    collector = _Collector(header, wanted, name)
    pick, width, lines = _picker(collector.places), len(header), []
    line, cells = 0, collector.cells
    for line, row in itertools.islice(numbered, MOST_ROWS):
        picked = pick(row if len(row) >= width else [*row, *[""] * width])
        if (picked[0] and str(picked[0]).strip()) or any(
            cell is not None and str(cell).strip() for cell in row
        ):
            cells += picked
            lines.append(line)
    _check_length(line, name)
    cells[:] = map(_plain, cells)
    return Rows(name, "row", np.array(lines, dtype=int), collector.columns(), header)


def _from_frame(frame: Any, wanted: list[str]) -> Rows:
    name = "the DataFrame"
    _check_length(len(frame), name)
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = list(frame.columns)
    if not _header.holds(header, wanted):
        raise _header.not_found([header], wanted, name)
    filled = np.flatnonzero(frame.notna().any(axis=1))
    columns = {}
    for asked, place in zip(wanted, _header.positions(header, wanted, name)):
        values = frame.iloc[filled, place]
        try:
            codes, distinct = pd.factorize(values)
        except TypeError:
            codes, distinct = pd.factorize(values.map(str))
        timed = isinstance(distinct, pd.DatetimeIndex)
        cells: list[Any] = _timestamps(distinct) if timed else list(map(_plain, distinct))
        codes[codes < 0] = len(cells)
        columns[asked] = Column(_names.tidy(header[place]), [*cells, ""], codes)
    return Rows(name, "row", filled, columns, header)


def _timestamps(moments: Any) -> list[str]:
    """ISO text of a `DatetimeIndex`, many times faster than `str` on each."""
    local = moments.tz_localize(None).to_numpy()
    texts = [
        text
        for start in range(0, len(local), _BATCH)
        for text in np.datetime_as_string(local[start : start + _BATCH], "us").tolist()
    ]
    if moments.tz is None:
        return texts
    ahead = ((local - moments.tz_convert(None).to_numpy()) // np.timedelta64(1, "m")).tolist()
    zones = {n: f"{'-' if n < 0 else '+'}{abs(n) // 60:02}:{abs(n) % 60:02}" for n in set(ahead)}
    return [text + zones[minutes] for text, minutes in zip(texts, ahead)]


def _plain(cell: Any) -> str | float:
    """A typed cell as a float, or as text that can be read in only one way."""
    if isinstance(cell, str) or type(cell) is float:
        return cell
    if type(cell) is datetime.date:
        cell = datetime.datetime.combine(cell, datetime.time())
    if type(cell) is datetime.datetime:
        if (cell.year, cell.month) != (1900, 1) or cell.tzinfo:
            return cell.isoformat(" ")
        cell -= _BEFORE_1900
    if isinstance(cell, datetime.timedelta):
        clock = (
            datetime.datetime.min + datetime.timedelta(0, abs(cell).seconds, abs(cell).microseconds)
        ).time()
        return f"{'-' * (cell.days < 0)}{abs(cell).days} days {clock}"
    if isinstance(cell, numbers.Number) and not isinstance(cell, bool | complex):
        return float(cell)  # type: ignore[arg-type]
    return "" if cell is None else str(cell)
