"""The `sdp` command."""

from sdp.problems._cli.command import main

__all__ = ["main"]
