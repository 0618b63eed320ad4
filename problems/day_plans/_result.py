"""A day's plan, as a sheet and as a chart."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sdp._support.frame import Table, as_text
from sdp.problems._core.caveats import NO_TURNOVER, WITHOUT_TURNOVER
from sdp.problems._core.clock import Clock
from sdp.problems._core.output import with_notes
from sdp.problems._core.problem import Result
from sdp.problems.appointments import Schedule
from sdp.problems.case_logs._rows import counted
from sdp.problems.day_plans._inputs import Listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sheet_rows(
    room: str, cases: list[Listed], schedule: Schedule, clock: Clock
) -> list[dict[str, Any]]:
    by_place, rows = {case.place: case for case in cases}, []
    for at, (start, wait) in enumerate(zip(schedule.starts, schedule.expected_waits)):
        case = by_place[schedule.order[at]]
        rows.append(
            {
                "room": room,
                "order": at + 1,
                "start": clock.label(start),
                "case": case.case or case.place,
                "procedure": case.procedure,
                "surgeon": case.surgeon,
                "position": case.position,
                "minutes": round(case.duration.mean, 1),
                "expected_wait": round(float(wait), 1),
                "expected_end": clock.label(start + wait + case.duration.mean),
                "overtime_chance": round(schedule.overtime_chance, 3),
            }
        )
    return rows


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DayPlan(Result):
    """Rooms, order and start times for a day. `plan_day` makes one.

    `value` is the expected cost of the rooms, waiting, idle time and overtime. `optimal` is false,
    because the rooms are filled before their start times are chosen.

    Attributes
    ----------
    schedules : dict[str, Schedule]
        The `Schedule` of each room that opens. It names cases by their line in the list.

    Examples
    --------
    >>> from sdp.problems.day_plans import plan_day
    >>> plan = plan_day("examples/case_logs/hospital.toml", "examples/case_logs/list.csv")
    >>> len(plan.table()), float(plan.schedules["OR 1"].starts[0])
    (11, 0.0)
    """

    schedules: dict[str, Schedule]
    _rows: list[dict[str, Any]]
    _clock: Clock

    def table(self) -> Table:
        """Lay out the sheet.

        Returns
        -------
        DataFrame
            A row per case, by room and start. The chance of overtime is the room's.

        Examples
        --------
        >>> from sdp.problems.day_plans import plan_day
        >>> plan = plan_day("examples/case_logs/hospital.toml", "examples/case_logs/list.csv")
        >>> len(plan.table())
        11
        """
        return Table(self._rows)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a Gantt chart with a row per room.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        Axes
            The axes that were drawn on.

        Examples
        --------
        >>> from sdp.problems.day_plans import plan_day
        >>> plan = plan_day("examples/case_logs/hospital.toml", "examples/case_logs/list.csv")
        >>> plan.plot().figure.savefig("day.png")
        """
        from sdp.problems.day_plans._plots import gantt

        return gantt(self.table(), self.schedules, self._clock, self._headline(), ax)

    def _rooms(self) -> dict[str, dict[str, Any]]:
        ends = {row["room"]: row["expected_end"] for row in self._rows}
        return {
            room: {
                "cases": len(schedule.order),
                "expected_end": ends[room],
                "overtime_chance": schedule.overtime_chance,
                **schedule.expected_times(),
            }
            for room, schedule in self.schedules.items()
        }

    def _details(self) -> dict[str, Any]:
        return {"cases": self._rows, "rooms": self._rooms()}

    def _headline(self) -> str:
        schedules = list(self.schedules.values())
        late = sum(schedule.overtime_chance for schedule in schedules)
        return (
            f"{counted(len(self._rows), 'case')} in {counted(len(schedules), 'room')}. Rooms "
            f"expected to run past {self._clock.label(schedules[0].end)}: {late:.1f}"
            + f", {WITHOUT_TURNOVER}"
            * (NO_TURNOVER in self.notes)
        )

    def _summary(self) -> list[str]:
        return [self._headline(), f"{self._measure}: {self.value:.5g}"]

    def __repr__(self) -> str:
        rooms = Table([{"room": room, **figures} for room, figures in self._rooms().items()])
        rooms["overtime_chance"] = rooms["overtime_chance"].map("{:.0%}".format)
        sheet = self.table().drop(columns=["order", "expected_end", "overtime_chance"])
        sheet = sheet.loc[:, (sheet != "").any()].round()
        return with_notes(
            "\n".join([*self._summary(), "", as_text(rooms.round())]), sheet, self.notes
        )
