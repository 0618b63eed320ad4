"""The commands that only a request queue has."""

from __future__ import annotations

import argparse
from typing import Any

from sdp._support.errors import ModelError
from sdp.problems._core.output import add_output_flags, deliver, with_notes
from sdp.problems._file import load


def add_queue_commands(commands: Any) -> None:
    decide = _add(commands, "decide", "say which queued cases to place today", _decide)
    decide.add_argument("--day", required=True, type=int, metavar="N", help="days until surgery")
    for flag, purpose in [
        ("free", "each room's free hours, in the file's order"),
        ("queue", "the waiting cases of each type, in the file's order"),
        ("held", "each room's hours already given to queued cases (default 0)"),
    ]:
        decide.add_argument(
            f"--{flag}", required=flag != "held", nargs="+", type=float, metavar="X", help=purpose
        )
    decide.add_argument("--policy", metavar="NAME", help="by default, what sdp solve finds")
    release = _add(commands, "release-days", "price each possible release day", _release_days)
    release.add_argument("--room", metavar="NAME", help="change one room's; by default all")
    release.add_argument("--runs", type=int, metavar="N", help="simulated runs")
    release.add_argument("--seed", type=int, default=0, metavar="N", help="seed for simulation")


def _add(commands: Any, name: str, purpose: str, run: Any) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose.capitalize() + ".")
    command.add_argument("file", metavar="FILE", help="a request-queue file")
    add_output_flags(command)
    command.set_defaults(run=run)
    return command


def _queue(arguments: argparse.Namespace) -> Any:
    problem = load(arguments.file)
    if not hasattr(problem, "release_days"):
        raise ModelError(f"sdp {arguments.command} is for request-queue files. Use sdp solve.")
    return problem


def _decide(arguments: argparse.Namespace) -> None:
    problem = _queue(arguments)
    unvalued = {"runs": 2, "bound": "none"}  # the policy's cost is not shown
    state = {"free": arguments.free, "queue": arguments.queue, "held": arguments.held or 0}
    # A policy that takes no time to find shows up a mistyped flag before a long solve.
    problem.evaluate("greedy+duration", **unvalued).decide(arguments.day, **state)
    if arguments.policy is None:
        result = problem.solve(**unvalued)
    else:
        result = problem.evaluate(arguments.policy, **unvalued)
    table = result.decide(arguments.day, **state)
    cases = [case.name for case in problem.cases]
    place = {row[0]: dict(zip(cases, row[1:-1])) for row in table.itertuples(index=False)}
    deliver(
        arguments,
        text=lambda: with_notes(f"Policy: {result.policy}", table, ()),
        data=lambda: {"policy": result.policy, "optimal": result.optimal, "place": place},
        table=lambda: table,
        plot=result.plot,
    )


def _release_days(arguments: argparse.Namespace) -> None:
    table = _queue(arguments).release_days(arguments.room, runs=arguments.runs, seed=arguments.seed)

    def plot() -> Any:
        from sdp.problems.request_queue._plots import plot_release_days

        return plot_release_days(table)

    heading = f"Expected cost by release day, for {table.attrs['room'] or 'all rooms'}"
    deliver(
        arguments,
        text=lambda: with_notes(heading, table, table.attrs["notes"]),
        data=lambda: {
            "release_days": table.set_index("release_day").to_dict("index"),
            **table.attrs,
        },
        table=lambda: table,
        plot=plot,
    )
