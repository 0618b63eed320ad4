"""What a day is planned from: the hospital's settings, and the list of cases."""

from __future__ import annotations

import dataclasses
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sdp._support.errors import ModelError, listing
from sdp.problems import _durations
from sdp.problems._core import fields as _fields
from sdp.problems._core import toml as _toml
from sdp.problems._core.clock import Clock, seconds_after_midnight
from sdp.problems._core.laws import Duration, from_samples
from sdp.problems.case_logs import _header, _names
from sdp.problems.case_logs._cases import ALL_CASES
from sdp.problems.case_logs._lengths import Lengths
from sdp.problems.case_logs._log import opened
from sdp.problems.case_logs._rows import Rows
from sdp.problems.case_logs._sources import read_rows

FORMAT = 1
_MOST_CASES = _MOST_ROOMS = 500
_COLUMNS = ("procedure", "case", "surgeon", "position", "minutes")


@dataclass(frozen=True, kw_only=True)
class Hospital:
    """The keys of a settings file. Times are minutes."""

    rooms: Any
    opening: Any
    closing: Any
    room_cost: float
    overtime: float
    idle: float
    waiting: float
    log: Any
    turnover: Any = None
    slot: float = 5
    list: Any = None
    format: int = FORMAT

    def __post_init__(self) -> None:
        _toml.check_format(self.format, FORMAT)
        for cost in ("room_cost", "overtime", "idle", "waiting"):
            _fields.number(getattr(self, cost), cost)
        _fields.number(self.slot, "slot", above=0)
        if not self.session:
            raise ModelError("closing is the same time as opening. Make it later.")
        log = opened(self.log)
        from_log = isinstance(self.turnover, str) and _fields.folded(self.turnover) == "log"
        layout = _fields.keyed(self.list or {}, "list", optional=[*_COLUMNS, "sheet", "encoding"])
        _fields.settle(
            self,
            rooms=_room_names(self.rooms),
            log=log,
            turnover=log.turnover() if from_log else _durations.turnover(self.turnover),
            list={key: _fields.text(name, f"list: {key}") for key, name in layout.items()},
        )

    @property
    def clock(self) -> Clock:
        return Clock(seconds_after_midnight(self.opening, "opening"), "minutes")

    @property
    def session(self) -> float:
        # A bare 1530 must not pass for minutes.
        seconds_after_midnight(self.closing, "closing")
        return self.clock.elapsed(self.closing, "closing")


def read_hospital(settings: Any) -> Hospital:
    def build(table: Any) -> Hospital:
        return _fields.record(Hospital, table, "the hospital's settings")

    return build(settings) if isinstance(settings, Mapping) else _toml.read(settings, build)


def _room_names(rooms: Any) -> tuple[str, ...]:
    if not _fields.is_list(rooms):
        count = _fields.whole(rooms, "rooms", at_least=1, at_most=_MOST_ROOMS)
        return tuple(f"Room {number}" for number in range(1, count + 1))
    names = tuple(_fields.text(name, "rooms: a name") for name in rooms)
    if not names or len(set(names)) < len(names):
        raise ModelError('rooms must be a number, or different names such as ["OR 1", "OR 2"].')
    return names


@dataclass(frozen=True)
class Listed:
    """A row of the list. `place` is as in `line 5`, and tells it from the others."""

    place: str
    case: str
    procedure: str
    surgeon: str
    position: str
    duration: Duration


def read_list(source: Any, hospital: Hospital) -> tuple[list[Listed], list[str]]:
    """Every case on the list, and notes. A row that cannot be planned is an error."""
    layout = hospital.list
    names = {key: layout.get(key, key.capitalize()) for key in _COLUMNS}
    needed = "case" if hospital.log.procedures == (ALL_CASES,) else "procedure"
    how = layout.get("sheet"), layout.get("encoding")
    try:
        header = read_rows(source, [names[needed]], *how).header
    except ModelError as error:
        hint = f' Name the right one in the settings, as in list.{needed} = "...".'
        raise ModelError(f"{error}{hint * ('has no column' in str(error))}") from None
    names = {
        key: name for key, name in names.items() if key in layout or _header.holds(header, [name])
    }
    rows = read_rows(source, list(names.values()), *how)
    if not 1 <= len(rows.lines) <= _MOST_CASES:
        raise ModelError(
            f"{rows.source} has {len(rows.lines):,} cases, and a day's list has 1 to "
            f"{_MOST_CASES}. Check that it is the list, and not the log."
        )
    if not rows.kept.all():
        raise ModelError(
            f"{rows.source} has more cells than the header on {rows.places(~rows.kept)}. Put "
            "quotation marks round any text that holds a separator."
        )
    cells = {key: [""] * len(rows.lines) for key in _COLUMNS}
    for key, name in names.items():
        spellings, group = _names.grouped(rows.columns[name].cells, rows.columns[name].codes)
        cells[key] = [spellings[index] if index >= 0 else "" for index in group]
    cells["surgeon"] = _one_spelling(cells["surgeon"])
    cases = []
    for row, line in enumerate(rows.lines):
        case, procedure, surgeon, position = (
            cells[key][row] for key in ("case", "procedure", "surgeon", "position")
        )
        try:
            position = position and _fields.one_of(position, "position", ["first", "last"])
            law = _duration(
                hospital, ALL_CASES if needed == "case" else procedure, rows, names, row
            )
        except ModelError as error:
            raise ModelError(f"{rows.source}, {rows.noun} {line}: {error}") from None
        cases.append(Listed(f"{rows.noun} {line}", case, procedure, surgeon, position, law))
    unused = [
        name
        for name in map(_names.tidy, header)
        if name and not _header.holds(list(names.values()), [name])
    ]
    notes = [f"The plan takes no account of the list's {listing(map(repr, unused))}."] * bool(
        unused
    )
    if repeated := [case for case, count in Counter(cells["case"]).items() if case and count > 1]:
        notes.append(
            f"The list has {listing(map(repr, repeated))} more than once, and each row is planned."
        )
    if "surgeon" not in names:
        notes.append(
            "The list has no column 'Surgeon', so any two cases may be planned at the same time. "
            "If it has another name, give that as list.surgeon in the settings."
        )
    elif nobody := [case.place for case in cases if not case.surgeon]:
        notes.append(f"There is no surgeon on {listing(nobody)}, so each may go in any room.")
    return cases, notes


def _one_spelling(surgeons: list[str]) -> list[str]:
    """`Dr. Lee` and `Dr Lee` are one person, who must not be booked in two rooms at once."""
    first: dict[str, str] = {}
    return [first.setdefault(re.sub(r"[\s.,'-]", "", _names.key(name)), name) for name in surgeons]


def _duration(
    hospital: Hospital, procedure: str, rows: Rows, names: dict[str, str], row: int
) -> Duration:
    """The log's law for the procedure or, if it has none, the row's own minutes."""
    try:
        if not procedure:
            raise ModelError("the procedure is missing.")
        return hospital.log.duration(procedure)
    except ModelError as error:
        remedy = f"Or give the case's length in a column {names.get('minutes', 'Minutes')!r}."
        if "minutes" not in names:
            raise ModelError(f"{error} {remedy}") from None
        column = names["minutes"]
        lengths = Lengths(
            duration=column, start=None, end=None, unit=None, decimal=None, date_order=None
        )
        fresh = Rows(rows.source, rows.noun, rows.lines, rows.columns, rows.header, rows.separator)
        minutes = lengths.read(fresh).minutes[row]
        if not (fresh.kept[row] and minutes):
            raise ModelError(f"{error} {remedy}") from None
    note = (
        f"The log has no {procedure!r}, so {rows.places(np.array([row]))} takes exactly the list's "
        f"{minutes:g} minutes."
    )
    return dataclasses.replace(from_samples([minutes]), unit="minutes", notes=(note,))
