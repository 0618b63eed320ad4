"""The commands that read a case log."""

from typing import Any


def add_log_commands(commands: Any) -> None:
    """Add them to the `sdp` parser. Each has a `file` argument, the output flags and `run`."""
