"""The `sdp` command."""

from __future__ import annotations

import argparse
import inspect
import os
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sdp._support.errors import ModelError
from sdp.problems._cli.log_commands import add_log_commands
from sdp.problems._cli.queue_commands import add_queue_commands
from sdp.problems._core.output import (
    add_output_flags,
    check_destinations,
    deliver,
    stray_output_dropped,
    with_notes,
)
from sdp.problems._file import load

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sdp._support.frame import Table

# Each flag is the keyword of the same name on the verbs of the problems that have a use for it.
_OPTIONS: dict[str, dict[str, Any]] = {
    "runs": {"type": int, "metavar": "N", "help": "simulated runs, where simulation is needed"},
    "seed": {"type": int, "metavar": "N", "help": "seed for simulation"},
    "tolerance": {"type": float, "metavar": "X", "help": "relative error to aim for"},
    "time_limit": {"type": float, "metavar": "SECONDS", "help": "stop a search after this long"},
    "bound": {"metavar": "EFFORT", "help": "a request queue's lower bound: none, quick or tight"},
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 2 for bad input."""
    arguments = _parser().parse_args(argv)
    try:
        check_destinations(arguments)
        arguments.run(arguments)
    except ModelError as error:
        print(f"sdp: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("sdp: out of memory. Make the problem smaller, or free some.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sdp: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would fail again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="sdp", description="Solve hospital planning problems.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, run, purpose in [
        ("solve", _show_result, "find the best policy"),
        ("evaluate", _show_result, "give the value of one policy"),
        ("compare", _show_ranking, "rank every policy that applies"),
    ]:
        command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
        command.add_argument("file", metavar="FILE", help="a problem file")
        if name == "evaluate":
            command.add_argument("--policy", required=True, metavar="NAME", help="see sdp compare")
        add_output_flags(command)
        for option, settings in _OPTIONS.items():
            command.add_argument(_flag(option), **settings)
        command.set_defaults(run=run)
    _add_plan(commands)
    add_queue_commands(commands)
    add_log_commands(commands)
    return parser


def _add_plan(commands: Any) -> None:
    purpose = "give a day's cases their rooms, order and start times"
    command = commands.add_parser("plan", help=purpose, description=purpose.capitalize() + ".")
    command.add_argument("file", metavar="HOSPITAL", help="the hospital's settings file")
    command.add_argument("cases", metavar="LIST", help="the day's cases, as CSV or a workbook")
    add_output_flags(command)
    command.add_argument("--time-limit", **_OPTIONS["time_limit"])
    command.set_defaults(run=_show_plan)


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _call_verb(arguments: argparse.Namespace) -> Any:
    verb = getattr(load(arguments.file), arguments.command)
    given = {name: getattr(arguments, name, None) for name in ["policy", *_OPTIONS]}
    options = {name: value for name, value in given.items() if value is not None}
    for name in options.keys() - inspect.signature(verb).parameters.keys():
        raise ModelError(f"{_flag(name)} does not apply to this kind of problem. Leave it out.")
    with stray_output_dropped():
        return verb(**options)


def _show_plan(arguments: argparse.Namespace) -> None:
    from sdp.problems.day_plans import plan_day

    limit = {} if arguments.time_limit is None else {"time_limit": arguments.time_limit}
    with stray_output_dropped():
        plan = plan_day(arguments.file, arguments.cases, progress=sys.stderr.isatty(), **limit)
    _deliver_result(arguments, plan)


def _show_result(arguments: argparse.Namespace) -> None:
    _deliver_result(arguments, _call_verb(arguments))


def _deliver_result(arguments: argparse.Namespace, result: Any) -> None:
    deliver(
        arguments, text=result.__repr__, data=result.to_dict, table=result.table, plot=result.plot
    )


def _show_ranking(arguments: argparse.Namespace) -> None:
    table = _call_verb(arguments)
    notes, bound = table.attrs["notes"], table.attrs.get("lower_bound")
    extras = {"notes": notes} | ({} if bound is None else {"lower_bound": bound})
    deliver(
        arguments,
        text=lambda: with_notes(f"{table.attrs['measure']} by policy", table, notes),
        data=lambda: {"policies": table.set_index("policy").to_dict("index"), **extras},
        table=lambda: table,
        plot=lambda: _plot_ranking(table),
    )


def _plot_ranking(table: Table) -> Axes:
    from sdp._support.figures import PALETTE, axes_or_new, literal

    ax = axes_or_new(None, (6.4, 1.2 + 0.3 * len(table)))
    spread = 1.96 * table["stderr"].fillna(0) if "stderr" in table else None
    bars = ax.barh(table["policy"].map(literal), table["value"], xerr=spread, color=PALETTE[0])
    gaps = [f"gap {gap:.2f}%" if gap > 0 else "" for gap in table["gap_percent"]]
    gaps = [
        "books during the day" if name == "dynamic" else gap
        for name, gap in zip(table["policy"], gaps)
    ]
    ax.bar_label(bars, gaps, padding=4, fontsize="small")
    ax.invert_yaxis()
    ax.margins(x=0.2, y=0.02)
    ax.set_xlabel(table.attrs["measure"])
    return ax
