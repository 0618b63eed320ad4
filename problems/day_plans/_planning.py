"""Planning a day in two steps: `Allocation` fills the rooms, and `Appointments` times each."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from sdp._support.errors import ModelError, listing
from sdp._support.progress import Progress
from sdp.problems._core import caveats
from sdp.problems._core import fields as _fields
from sdp.problems._core.deadline import Deadline
from sdp.problems._core.laws import notes_of
from sdp.problems._core.sums import total
from sdp.problems.allocation import Allocation
from sdp.problems.allocation._instance import Instance
from sdp.problems.allocation._solvers.apart import kept_apart
from sdp.problems.appointments import Appointments, Schedule
from sdp.problems.day_plans._inputs import Hospital, Listed, read_hospital, read_list
from sdp.problems.day_plans._result import DayPlan, sheet_rows

# Start times on slots of minutes gain nothing from more digits.
_TOLERANCE = 1e-3
_SHARE_FOR_ROOMS = 0.3


def plan_day(
    settings: Any, cases: Any, *, time_limit: float = 20, progress: bool | None = None
) -> DayPlan:
    """Give each of a day's cases a room, a place in its order and a start time.

    Parameters
    ----------
    settings : str, path or mapping
        The path of the hospital's settings file, or a mapping of its keys.
    cases : str, path or DataFrame
        The day's list: the path of a text file or a workbook, or a DataFrame.
    time_limit : float, default 20
        Seconds after which the searches hand back what they have.
    progress : bool, optional
        Whether to show a bar. By default it appears in a terminal or a notebook.

    Returns
    -------
    DayPlan
        The plan, with a sheet as `table()` and a Gantt chart as `plot()`.

    Examples
    --------
    >>> import pandas as pd
    >>> cases = pd.DataFrame({"Procedure": ["Colectomy", "Cystoscopy"]})
    >>> cases["Position"] = ["first", ""]
    >>> plan = plan_day("examples/case_logs/hospital.toml", cases)
    >>> plan.table().loc[0, ["room", "start", "procedure"]].tolist()
    ['OR 1', '08:00', 'Colectomy']
    """
    if time_limit != math.inf:
        time_limit = _fields.number(time_limit, "time_limit", above=0)
    hospital = read_hospital(settings)
    listed, notes = read_list(cases, hospital)
    blocks = _by_surgeon(listed, len(hospital.rooms))
    notes += _overfull(hospital, blocks)
    deadline, schedules = Deadline(time_limit), {}
    with Progress("Planning", len(blocks) + len(listed), progress) as bar:
        bar.advance(0)
        rooms = _rooms(hospital, blocks, _SHARE_FOR_ROOMS * time_limit, notes)
        bar.advance(len(blocks))
        named = dict(zip(hospital.rooms, rooms))
        # Short lists go first, and leave the time that they do not need to the long ones.
        for done, name in enumerate(sorted(named, key=lambda name: len(named[name]))):
            seconds = deadline.remaining / (len(rooms) - done)
            schedules[name] = _schedule(hospital, named[name], seconds)
            bar.advance(len(named[name]))
    schedules = {name: schedules[name] for name in named}
    rows = [
        row
        for name, room in named.items()
        for row in sheet_rows(name, room, schedules[name], hospital.clock)
    ]
    if unproved := [name for name, schedule in schedules.items() if not schedule.optimal]:
        notes.append(
            f"The order and times are the best found, not proved best, in {listing(unproved)}."
        )
    laws = [case.duration for case in listed]
    notes[:0] = [caveats.NO_TURNOVER] * caveats.lacks_turnover(laws, hospital.turnover)
    return DayPlan(
        policy="day plan",
        value=sum(hospital.room_cost + schedule.value for schedule in schedules.values()),
        optimal=False,
        notes=(*notes, *notes_of([*laws, hospital.turnover])),
        schedules=schedules,
        _rows=rows,
        _clock=hospital.clock,
    )


def _by_surgeon(listed: list[Listed], rooms: int) -> list[list[Listed]]:
    """The blocks: each surgeon's cases, and each case that has no surgeon."""
    blocks: dict[tuple[str, str], list[Listed]] = {}
    for case in listed:
        blocks.setdefault((case.surgeon, "" if case.surgeon else case.place), []).append(case)
    for position in ("first", "last"):
        groups = [(listed, rooms, f"there {'is 1 room' if rooms == 1 else f'are {rooms} rooms'}")]
        groups += [(block, 1, f"{name!r} works in one room") for (name, _), block in blocks.items()]
        for group, most, reason in groups:
            if len(fixed := [case.place for case in group if case.position == position]) > most:
                raise ModelError(
                    f"{len(fixed)} cases are to be {position} ({listing(fixed)}), but {reason}. "
                    "Clear the position of some."
                )
    return list(blocks.values())


def _overfull(hospital: Hospital, blocks: list[list[Listed]]) -> list[str]:
    """A note on the surgeons whose lists cannot end on time in any plan."""
    gap = hospital.turnover.mean if hospital.turnover else 0
    long = [
        f"{block[0].surgeon!r} ({minutes:.0f} minutes)"
        for block in blocks
        if len(block) > 1
        and (minutes := sum(case.duration.mean + gap for case in block) - gap) > hospital.session
    ]
    note = (
        f"A surgeon's cases stay in one room, and on average those of {listing(long)} take more "
        f"than its {hospital.session:g} minutes. Move some to another surgeon or day."
    )
    return [note] if long else []


def _rooms(
    hospital: Hospital, blocks: list[list[Listed]], seconds: float, notes: list[str]
) -> list[list[Listed]]:
    """The cases of each room that opens. How far that is proved best is added to `notes`."""
    laws = []
    for block in blocks:
        parts = tuple((case.place, case.duration) for case in block)
        summed = total([law for _, law in parts]) if len(parts) > 1 else parts[0][1]
        laws.append(dataclasses.replace(summed, parts=parts))
    problem = Allocation(
        session=hospital.session,
        room_cost=hospital.room_cost,
        overtime=hospital.overtime,
        turnover=hospital.turnover,
        max_rooms=len(hospital.rooms),
        blocks=[{"name": position, "duration": law} for position, law in enumerate(laws)],
    )
    plan = problem.solve(time_limit=seconds)
    rooms = [list(map(int, room)) for room in plan.rooms]
    rivals = [
        {at for at, block in enumerate(blocks) if any(case.position == end for case in block)}
        for end in ("first", "last")
    ]
    value = plan.value
    if any(len(group.intersection(room)) > 1 for group in rivals for room in rooms):
        objective = Instance.of(problem).objective
        rooms = sorted(kept_apart(objective, rooms, rivals, Deadline(seconds / 3)))
        value = objective.cost(rooms)
    if plan.lower_bound is not None and value > 1.001 * plan.lower_bound:
        notes.append(
            "The choice of rooms is the best found. Another could save at most "
            f"{1 - plan.lower_bound / value:.1%} of the cost of rooms and overtime."
        )
    return [[case for block in room for case in blocks[block]] for room in rooms]


def _schedule(hospital: Hospital, room: list[Listed], seconds: float) -> Schedule:
    cases = [
        {
            "name": case.place,
            "duration": case.duration,
            "surgeon": case.surgeon or None,
            "position": case.position or None,
        }
        for case in room
    ]
    shared = ("opening", "idle", "waiting", "overtime", "turnover", "slot")
    day = Appointments(
        cases=cases, shift_end=hospital.session, **{key: getattr(hospital, key) for key in shared}
    )
    return day.solve(tolerance=_TOLERANCE, time_limit=None if seconds == math.inf else seconds)
