"""The commands that read a case log."""

from __future__ import annotations

import argparse
import inspect
from collections.abc import Callable
from typing import Any

from sdp._support.errors import ModelError
from sdp.problems import case_logs
from sdp.problems._core.output import add_output_flags, deliver

_SETTINGS = {
    "capacity": "hours in each room",
    "idle": "cost of an unused hour",
    "blocking": "cost of a blocked primary case",
    "deferral": "cost of a case's day on the queue",
}


def add_log_commands(commands: Any) -> None:
    """Add them to the `sdp` parser. Each has a `file` argument, the output flags and `run`."""
    _add_durations(_log_command(commands, "durations", "summarise and fit durations by procedure"))
    _add_arrivals(_log_command(commands, "arrivals", "estimate the request queue's arrival rates"))


def _log_command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
    command.add_argument("file", metavar="LOG", help="past cases, as CSV, TSV or xlsx")
    add_output_flags(command)
    add = command.add_argument_group("durations, from one column or from two").add_argument
    add("--duration", metavar="COL", help="numbers or h:mm")
    add("--start", metavar="COL", help="timestamps, times of day or numbers")
    add("--end", metavar="COL", help="likewise")
    add("--unit", help="of numbers: seconds, minutes (the default), hours, days or hhmm")
    add = command.add_argument_group("needed only where the file does not tell").add_argument
    add("--date-order", metavar="ORDER", help="day-first, month-first or year-first")
    add("--decimal", metavar="MARK", help="point or comma")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="such as cp1251")
    return command


def _add_durations(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--procedure", required=True, metavar="COL", help="the column that names the procedure")
    add("--pool", metavar="COL", help="a coarser column, for procedures with too few cases")
    add("--min-cases", type=int, metavar="N", help="fewer are too few (default 10)")
    add("--show", action="append", metavar="NAME", help="a procedure for --plot; repeatable")
    command.set_defaults(run=_show_durations)


def _add_arrivals(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--booked", required=True, metavar="COL", help="the column of booking dates")
    add("--date", required=True, metavar="COL", help="the column of surgery dates")
    add("--room", required=True, metavar="COL", help="the column of rooms")
    add("--days", required=True, type=int, metavar="N", help="days before surgery to plan for")
    add("--hours", nargs="+", type=int, metavar="H", help="case lengths (default: all that occur)")
    add("--secondary", action="append", metavar="COL=VALUE", help="marks the queue's cases")
    add("--weekday", metavar="DAY", help="use only surgery on this day of the week")
    add("--working-days", action="store_true", help="count only Monday to Friday")
    add = command.add_argument_group("copied into the problem file that is printed").add_argument
    for name, meaning in _SETTINGS.items():
        add(f"--{name}", type=float, metavar="X", help=meaning)
    command.set_defaults(run=_show_arrivals)


def _call(read: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Call `read` on the file, with those of the flags that were given and are its keywords."""
    keywords = inspect.signature(read).parameters.keys() & options.keys()
    given = {name: options[name] for name in keywords if options[name] is not None}
    return read(options["file"], **given)


def _show_durations(arguments: argparse.Namespace) -> None:
    if arguments.show and not arguments.plot:
        raise ModelError("--show chooses the procedures of the picture. Add --plot PATH.")
    log = _call(case_logs.read_log, vars(arguments))
    deliver(
        arguments,
        text=log.__repr__,
        data=log.to_dict,
        table=log.table,
        plot=lambda: log.plot(arguments.show),
    )


def _show_arrivals(arguments: argparse.Namespace) -> None:
    marks: dict[str, list[str]] = {}
    for mark in arguments.secondary or []:
        column, equals, value = mark.partition("=")
        if not equals:
            raise ModelError(f"--secondary {mark} must be COLUMN=VALUE, as in Route=queue.")
        marks.setdefault(column, []).append(value)
    rates = _call(case_logs.arrival_rates, {**vars(arguments), "secondary": marks or None})
    problem_file = rates.to_toml(**{name: getattr(arguments, name) for name in _SETTINGS})
    deliver(
        arguments, text=problem_file.rstrip, data=rates.to_dict, table=rates.table, plot=rates.plot
    )
