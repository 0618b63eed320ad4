"""The durations in a case log, by procedure."""

from __future__ import annotations

import dataclasses
import inspect
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sdp._support.errors import ModelError, suggestion
from sdp._support.frame import Table
from sdp.problems._core import fields as _fields
from sdp.problems._core.laws import NEGLIGIBLE_NEGATIVE_MASS, Duration, from_samples
from sdp.problems._core.sums import total
from sdp.problems.case_logs import _names
from sdp.problems.case_logs._cases import ALL_CASES, Cases, read_cases
from sdp.problems.case_logs._fits import FAMILIES, PERCENTILES, Groups
from sdp.problems.case_logs._report import Report
from sdp.problems.case_logs._rows import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USES = ("samples", "fit", *FAMILIES)
_DEFAULT_PANELS = 12
_MOST_PANELS = 60
_NO_GAPS = (
    "No two cases follow each other in a room within `max_turnover` minutes, so the log shows no "
    "turnover. Check the `room` and `date` columns, or give turnover as a number."
)


def read_log(
    source: Any,
    *,
    procedure: str | None = None,
    duration: str | None = None,
    start: str | None = None,
    end: str | None = None,
    unit: str | None = None,
    pool: str | None = None,
    min_cases: int = 10,
    use: str = "samples",
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    where: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
    since: Any = None,
    until: Any = None,
    max_minutes: float | None = None,
    date: str | None = None,
    room: str | None = None,
    max_turnover: float = 90,
) -> CaseLog:
    """Read the durations of past cases.

    Parameters
    ----------
    source : str, path or DataFrame
        The path of a text file or a workbook, or a DataFrame.
    procedure : str, optional
        The column that names each case's procedure. Without it they are `All cases`.
    duration : str, optional
        The column of durations: numbers, h:mm, or text such as `1h 5m`.
    start, end : str, optional
        In its place, two columns of timestamps, times of day or numbers.
    unit : str, optional
        That of bare numbers: `seconds`, `minutes`, `hours`, `days`, or `hhmm` where 830 is 8:30.
        With `mm:ss`, 8:30 is minutes and seconds. By default the header's, else minutes.
    pool : str, optional
        A coarser column, such as the service. A procedure with too few cases is then planned with
        all the cases of its service.
    min_cases : int, default 10
        A procedure with fewer cases than this has too few.
    use : str, default "samples"
        What a plan takes: the `samples`, the best `fit`, or the fit of a named family.
    date_order : str, optional
        `day-first`, `month-first` or `year-first`, where the dates do not tell.
    decimal : str, optional
        `point` or `comma`, where the numbers do not tell.
    sheet : str, optional
        The sheet of a workbook, where several have the columns.
    encoding : str, optional
        That of a text file which is not UTF-8, UTF-16 or Windows-1252.
    where : mapping, optional
        Use only the rows with these values, as `{column: value}` or `{column: [values]}`.
    exclude : mapping, optional
        Likewise, leave out the rows with these.
    since, until : str or date, optional
        Use only the cases from the one date to the other, both included.
    max_minutes : float, optional
        Skip longer cases. By default a case is skipped if it is both over 24 hours and over ten
        times its procedure's median; `math.inf` keeps all.
    date : str, optional
        The column of dates, where `start` has none. By default the one named Date.
    room : str, optional
        The column of rooms, from which `CaseLog.turnover` is estimated.
    max_turnover : float, default 90
        A longer gap between two cases, in minutes, is a break and not turnover.

    Returns
    -------
    CaseLog
        The durations by procedure, with an account of the rows that were left out.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"Site": ["A", "A", "B"], "Took": ["1:30", "2:00", "0:20"]})
    >>> read_log(frame, duration="Took", where={"Site": "A"}).samples("All cases").tolist()
    [90.0, 120.0]
    """
    options = dict(locals())
    min_cases, use = checked_use(options)
    return CaseLog(read_cases(source, options), min_cases, use)


def checked_use(options: Mapping[str, Any]) -> tuple[int, str]:
    """The `min_cases` and `use` among the keywords of `read_log`."""
    min_cases = _fields.whole(options["min_cases"], "min_cases", at_least=1)
    return min_cases, _fields.one_of(options["use"], "use", _USES)


def opened(log: Any) -> CaseLog:
    """A `CaseLog`, from one or from a table with its `path` and the keywords of `read_log`."""
    if isinstance(log, CaseLog):
        return log
    if isinstance(log, str):
        raise ModelError(
            'log must name its columns too, as in log = { path = "cases.csv", '
            'procedure = "Procedure", duration = "Minutes" }.'
        )
    keywords = list(inspect.signature(read_log).parameters)[1:]
    entries = _fields.keyed(log, "log", required=["path"], optional=keywords)
    return read_log(entries.pop("path"), **entries)


class CaseLog(Report):
    """Past durations in minutes, by procedure. `read_log` makes one.

    Wherever a procedure is named, letter case and stray spaces do not matter, and the name of a
    pool, such as `Urology (pooled)`, serves too.

    Attributes
    ----------
    procedures
        Their names, the commonest first.
    skipped
        A table of the rows that were left out: `line`, `reason` and `value`.
    overnight : tuple[int, ...]
        The lines of the cases that were assumed to cross midnight.
    notes
        What a reader must know about how the log was read.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"Name": ["Hip", "Hip", "Eye"], "Minutes": [60, 120, 20]})
    >>> log = read_log(frame, procedure="Name", duration="Minutes")
    >>> log.procedures, log.duration("Hip", "Eye").mean
    (('Hip', 'Eye'), 110.0)
    """

    _title = "Durations in minutes"
    # The defaults serve the pickles of the first release.
    overnight: tuple[int, ...] = ()
    _turnover: Duration | None = None
    _has_rooms = False

    def __init__(self, cases: Cases, min_cases: int, use: str) -> None:
        rows, pool = cases.rows, cases.pool
        super().__init__(rows)
        if cases.timings.overnight is not None:
            self.overnight = tuple(rows.lines[cases.timings.overnight & rows.kept].tolist())
        self._source, self._min_cases, self._reading_notes = rows.source, min_cases, self.notes
        self._use = use
        minutes = cases.timings.minutes[rows.kept]
        names, group = _commonest_first(cases.procedures, cases.group[rows.kept])
        self.procedures = tuple(names)
        rare = np.bincount(group) < min_cases
        self._pool_of: dict[int, int] = {}
        if pool is not None:
            column = rows.columns[pool]
            pools, in_pool = _commonest_first(
                *_names.grouped(column.cells, column.codes[rows.kept])
            )
            homes = _usual_pools(group[rare[group]], in_pool[rare[group]])
            self._pool_of = {member: len(names) + home for member, home in homes.items()}
            minutes = np.append(minutes, minutes[in_pool >= 0])
            group = np.append(group, len(names) + in_pool[in_pool >= 0])
            names = [*names, *(f"{name} (pooled)" for name in pools)]
        self._names = names
        self._positions = {_names.key(name): index for index, name in enumerate(names)}
        self._groups = Groups.of(minutes, group)
        self._fits = self._groups.fits()
        if cases.in_room is not None:
            self._has_rooms, self._turnover = True, cases.turnover()
            self.notes += self._turnover.notes if self._turnover else (_NO_GAPS,)
        if rare.any():
            remedy = (
                "Set `pool` to a coarser column, as in --pool Service, to plan them with its cases."
                if pool is None
                else f"A plan takes all the cases of their pool for {len(self._pool_of):,} of them."
            )
            self.notes += (
                f"Too few cases (under {min_cases}) for {np.count_nonzero(rare):,} of "
                f"{counted(len(rare), 'procedure')}. {remedy}",
            )

    def samples(self, procedure: str) -> np.ndarray:
        """The procedure's own durations.

        Parameters
        ----------
        procedure : str
            Its name.

        Returns
        -------
        ndarray
            An array of minutes, in increasing order.

        Examples
        --------
        >>> import pandas as pd
        >>> from sdp.problems.case_logs import read_log
        >>> frame = pd.DataFrame({"Name": ["Hip", "Hip", "Eye"], "Minutes": [120, 60, 20]})
        >>> log = read_log(frame, procedure="Name", duration="Minutes")
        >>> log.samples("Hip").tolist()
        [60.0, 120.0]
        """
        return self._groups[self._position(procedure)].copy()

    def fit(self, procedure: str, family: str | None = None) -> Any:
        """The likeliest SciPy distribution for the procedure's own durations.

        Parameters
        ----------
        procedure : str
            Its name.
        family : str, optional
            `lognormal`, `gamma` or `normal`; by default the best of them.

        Returns
        -------
        distribution or float
            A frozen distribution or, where the durations do not vary, their one value.

        Examples
        --------
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"Name": "Hip", "Minutes": [120, 60]})
        >>> log = read_log(frame, procedure="Name", duration="Minutes")
        >>> float(log.fit("Hip", "normal").std())
        30.0
        """
        position = self._position(procedure)
        family = None if family is None else _fields.one_of(family, "family", FAMILIES)
        if self._fits.best[position] == "fixed":
            return float(self._fits.mean[position])
        return self._fits.law(position, family or self._fits.best[position])

    def duration(self, *procedures: str, use: str | None = None) -> Duration:
        """The duration of a case, or of a block of several, for `Appointments` or `Allocation`.

        Parameters
        ----------
        *procedures
            A name for each case; none if the log has no column of procedures. One with too few
            cases takes those of its pool, if the log has pools.
        use : str, optional
            In place of that of `read_log`.

        Returns
        -------
        Duration
            The law in minutes; for a block, that of the sum of independent cases.

        Examples
        --------
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"Name": "Hip", "Minutes": [120, 60]})
        >>> log = read_log(frame, procedure="Name", duration="Minutes")
        >>> log.duration("Hip", "Hip").atoms.tolist()
        [120.0, 180.0, 240.0]
        """
        if not procedures and self.procedures != (ALL_CASES,):
            raise ModelError("Name one or more procedures.")
        use = self._use if use is None else _fields.one_of(use, "use", _USES)
        positions = map(self._position, procedures or self.procedures)
        parts = tuple((self._names[index], self._law(index, use)) for index in positions)
        if len(parts) == 1:
            return parts[0][1]
        return dataclasses.replace(total([law for _, law in parts]), parts=parts)

    def turnover(self) -> Duration:
        """The time between consecutive cases of a room, for a problem's `turnover`.

        Returns
        -------
        Duration
            The law of the log's gaps. Its note counts the overlaps and breaks that were left out.

        Examples
        --------
        >>> import pandas as pd
        >>> times = {"In": ["08:00", "13:20"], "Out": ["13:00", "14:00"]}
        >>> frame = pd.DataFrame({"Room": 1, "Day": "2025-03-03", **times})
        >>> read_log(frame, start="In", end="Out", room="Room", date="Day").turnover().mean
        20.0
        """
        if not self._has_rooms:
            raise ModelError(
                "To take turnover from the log, name its column of rooms as `room`, and its column "
                "of dates as `date` unless the start times have them."
            )
        if self._turnover is None:
            raise ModelError(" ".join([_NO_GAPS, *self._reading_notes]))
        return dataclasses.replace(
            self._turnover, notes=(*self._reading_notes, *self._turnover.notes)
        )

    def table(self) -> Table:
        """Summarise the durations.

        Returns
        -------
        DataFrame
            A row per procedure and then per pool, each with the figures of its own cases.

        Examples
        --------
        >>> import pandas as pd
        >>> from sdp.problems.case_logs import read_log
        >>> frame = pd.DataFrame({"Name": ["Hip", "Hip", "Eye"], "Minutes": [120, 60, 20]})
        >>> log = read_log(frame, procedure="Name", duration="Minutes")
        >>> log.table()["mean"].tolist()[:2]
        [90.0, 20.0]
        """
        summary = self._groups.summary()
        table = Table({"procedure": self._names, **summary, "fit": self._fits.best.tolist()})
        table["too_few"] = summary["count"] < self._min_cases
        if len(self._names) > len(self.procedures):
            table["pool"] = [
                self._names[self._pool_of[row]] if row in self._pool_of else ""
                for row in range(len(table))
            ]
        return table

    def to_dict(self) -> dict[str, Any]:
        """Give the result as `--json` prints it.

        Returns
        -------
        dict
            A dictionary of plain numbers, text and lists.

        Examples
        --------
        >>> import pandas as pd
        >>> from sdp.problems.case_logs import read_log
        >>> frame = pd.DataFrame({"Name": ["Hip", "Hip", "Eye"], "Minutes": [120, 60, 20]})
        >>> log = read_log(frame, procedure="Name", duration="Minutes")
        >>> log.to_dict()["procedures"]["Hip"]["mean"]
        90.0
        """
        entries = self.table().drop(columns="procedure").to_dict("records")
        for entry, likelihoods in zip(entries, self._fits.log_likelihoods.T.tolist()):
            entry["sd"] = None if math.isnan(entry["sd"]) else entry["sd"]
            entry["pool"] = entry.get("pool") or None
            entry["log_likelihood"] = {
                family: value
                for family, value in zip(FAMILIES, likelihoods)
                if math.isfinite(value)
            }
        named = list(zip(self._names, entries))
        count = len(self.procedures)
        answer: dict[str, Any] = {"procedures": dict(named[:count]), "pools": dict(named[count:])}
        if self._turnover is not None:
            answer["turnover"] = {"mean": self._turnover.mean, "sd": self._turnover.sd}
        return {**answer, "overnight_rows": list(self.overnight), **self._account()}

    def plot(self, procedures: str | Sequence[str] | None = None, ax: Axes | None = None) -> Any:
        """A histogram with the three fits for each of `procedures`; by default the 12 commonest.

        Parameters
        ----------
        procedures : str or Sequence[str], optional
            A name, or a list of them.
        ax : Axes, optional
            The axes to draw one procedure on.

        Returns
        -------
        Axes or ndarray
            The axes of one procedure, or an array of them for several.

        Examples
        --------
        >>> from sdp.problems.case_logs import read_log
        >>> path = "examples/case_logs/made-up-cases.csv"
        >>> log = read_log(path, procedure="Procedure", start="In", end="Out")
        >>> log.plot(log.procedures[0]).figure.savefig("durations.png")
        """
        from sdp.problems.case_logs._plots import plot_fits

        if procedures is None:
            procedures = self.procedures[: _DEFAULT_PANELS if ax is None else 1]
        asked = [procedures] if isinstance(procedures, str) else list(procedures)
        if not 1 <= len(asked) <= (_MOST_PANELS if ax is None else 1):
            raise ModelError(
                f"A figure holds 1 to {_MOST_PANELS} procedures, and `ax` holds one, "
                f"not {len(asked)}. Name as many as that."
            )
        panels = {index: self._names[index] for index in map(self._position, asked)}
        return plot_fits(panels, self._groups, self._fits, self._min_cases, ax)

    def _shown(self) -> Table:
        table = self.table().round(
            dict.fromkeys(["mean", "sd", *map("p{}".format, PERCENTILES)], 1)
        )
        table["too_few"] = np.where(table["too_few"], "yes", "")
        # Two columns of names need the room.
        return table.drop(columns=["p25", "p75"]) if "pool" in table else table

    def _position(self, procedure: object) -> int:
        position = self._positions.get(_names.key(procedure))
        if position is None:
            raise ModelError(
                f"{self._source} has no usable case of the procedure {procedure!r}. "
                f"{suggestion(procedure, self._names)}"
            )
        return position

    def _law(self, own: int, use: str) -> Duration:
        position = self._pool_of.get(own, own)
        name, samples = self._names[position], self._groups[position]
        notes = list(self._reading_notes)
        if position != own:
            notes.append(
                f"{self._names[own]!r} has {counted(len(self._groups[own]), 'case')}, so it takes "
                f"the {counted(len(samples), 'case')} of {name!r}."
            )
        if len(samples) < self._min_cases:
            notes.append(
                f"{name!r} has only {counted(len(samples), 'case')}, too few to trust. "
                "Set the log's `pool` to a coarser column, or give a distribution."
            )
        given = samples if use == "samples" else self._fitted(position, use, notes)
        if hasattr(given, "cdf"):
            law = Duration("scipy", float(given.mean()), float(given.std()), given)
        else:
            law = from_samples(given)
        return dataclasses.replace(law, unit="minutes", notes=tuple(notes))

    def _fitted(self, position: int, use: str, notes: list[str]) -> Any:
        """The law that a plan takes for a fit. What sets it apart is added to `notes`."""
        from scipy import stats

        name = self._names[position]
        law = self.fit(name, None if use == "fit" else use)
        if self._groups[position][0] == 0 and law != 0:
            notes.append(f"The fit for {name!r} leaves out its cases of no length.")
        if isinstance(law, float) or law.cdf(0) <= NEGLIGIBLE_NEGATIVE_MASS:
            return law
        notes.append(
            f"The normal fit for {name!r} is cut off at zero, which takes away "
            f"{100 * law.cdf(0):.2g}% of it."
        )
        return stats.truncnorm(-law.mean() / law.std(), np.inf, **law.kwds)


def _commonest_first(names: list[str], group: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The names that `group` uses, by falling count and then by name, and `group` to match."""
    counts = np.bincount(group[group >= 0], minlength=len(names)).tolist()
    order = sorted(
        (index for index, count in enumerate(counts) if count),
        key=lambda index: (-counts[index], names[index].casefold()),
    )
    return _names.reordered(names, group, order)


def _usual_pools(group: np.ndarray, pool: np.ndarray) -> dict[int, int]:
    """For each procedure, the pool that has most of its cases; on a tie, the larger pool."""
    pairs, counts = np.unique(np.c_[group, pool][pool >= 0], axis=0, return_counts=True)
    return dict(pairs[np.lexsort((-pairs[:, 1], counts))].tolist())
