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
    _add_backtest(_log_command(commands, "backtest", "check predicted ends against real ones"))


def _log_command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
    command.add_argument("file", metavar="LOG", help="past cases, as CSV, TSV or a workbook")
    add_output_flags(command)
    add = command.add_argument_group("durations, from one column or from two").add_argument
    add("--duration", metavar="COL", help="numbers or h:mm")
    add("--start", metavar="COL", help="timestamps, times of day or numbers")
    add("--end", metavar="COL", help="likewise")
    add("--unit", help="seconds, minutes (the default), hours, days, hhmm, hhmmss or mm:ss")
    add = command.add_argument_group("which rows to use").add_argument
    add("--where", action="append", metavar="COL=VALUE", help="only these; repeatable")
    add("--exclude", action="append", metavar="COL=VALUE", help="not these; repeatable")
    add("--since", metavar="DATE", help="the first day, such as 2024-03-14")
    add("--until", metavar="DATE", help="the last day")
    add("--max-minutes", type=float, metavar="X", help="skip longer cases; inf keeps all")
    add = command.add_argument_group("needed only where the file does not tell").add_argument
    add("--date-order", metavar="ORDER", help="day-first, month-first or year-first")
    add("--decimal", metavar="MARK", help="point or comma")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="such as cp1251")
    return command


def _add_case_flags(command: argparse.ArgumentParser, *, needs_rooms: bool) -> None:
    add = command.add_argument
    add("--procedure", metavar="COL", help="the column that names the procedure")
    add("--pool", metavar="COL", help="a coarser column, for procedures with too few cases")
    add("--min-cases", type=int, metavar="N", help="fewer are too few (default 10)")
    add("--room", required=needs_rooms, metavar="COL", help="the column of rooms, for turnover")
    add("--date", metavar="COL", help="the column of dates, where the start has none")
    add("--max-turnover", type=float, metavar="X", help="a longer gap is a break (default 90)")


def _add_backtest(command: argparse.ArgumentParser) -> None:
    _add_case_flags(command, needs_rooms=True)
    add = command.add_argument
    add("--from", dest="split", required=True, metavar="DATE", help="the first day to replay")
    add("--closing", required=True, metavar="HH:MM", help="when a room has overrun")
    add("--turnover", type=float, metavar="X", help="minutes between cases (default: the log's)")
    add("--use", help="samples (the default), fit, lognormal, gamma or normal")
    command.set_defaults(run=_show_backtest)


def _add_durations(command: argparse.ArgumentParser) -> None:
    _add_case_flags(command, needs_rooms=False)
    add = command.add_argument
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
    add("--working-days", action="store_true", help="use and count only Monday to Friday")
    add = command.add_argument_group("copied into the problem file that is printed").add_argument
    for name, meaning in _SETTINGS.items():
        add(f"--{name}", type=float, metavar="X", help=meaning)
    command.set_defaults(run=_show_arrivals)


def _keywords(arguments: argparse.Namespace, *readers: Callable[..., Any]) -> dict[str, Any]:
    """Those of the flags that were given and are keywords of `readers`."""
    known = {name for read in readers for name in inspect.signature(read).parameters}
    given = {
        name: value
        for name, value in vars(arguments).items()
        if name in known and value is not None
    }
    for flag in given.keys() & {"where", "exclude", "secondary"}:
        marks: dict[str, list[str]] = {}
        for mark in given[flag]:
            column, equals, value = mark.partition("=")
            if not equals:
                raise ModelError(f"--{flag} {mark} must be COLUMN=VALUE, as in Route=queue.")
            marks.setdefault(column, []).append(value)
        given[flag] = marks
    return given


def _show_backtest(arguments: argparse.Namespace) -> None:
    keywords = _keywords(arguments, case_logs.backtest, case_logs.read_log)
    check = case_logs.backtest(arguments.file, **keywords)
    deliver(arguments, text=check.__repr__, data=check.to_dict, table=check.table, plot=check.plot)


def _show_durations(arguments: argparse.Namespace) -> None:
    if arguments.show and not arguments.plot:
        raise ModelError("--show chooses the procedures of the picture. Add --plot PATH.")
    log = case_logs.read_log(arguments.file, **_keywords(arguments, case_logs.read_log))
    deliver(
        arguments,
        text=log.__repr__,
        data=log.to_dict,
        table=log.table,
        plot=lambda: log.plot(arguments.show),
    )


def _show_arrivals(arguments: argparse.Namespace) -> None:
    rates = case_logs.arrival_rates(arguments.file, **_keywords(arguments, case_logs.arrival_rates))
    problem_file = rates.to_toml(**{name: getattr(arguments, name) for name in _SETTINGS})
    deliver(
        arguments, text=problem_file.rstrip, data=rates.to_dict, table=rates.table, plot=rates.plot
    )
