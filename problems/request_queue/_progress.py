"""Progress that shows at once where a suite's size says that the work will be long."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from sdp._support.progress import Progress, watched
from sdp.problems.request_queue._inputs import Suite
from sdp.problems.request_queue._model import state_count

SMALL = 300_000  # states; up to here, no piece of work is long


def show_at_once(suite: Suite) -> bool | None:
    """True for a large suite that somebody is watching. None leaves it to the bar."""
    return (watched() and state_count(suite) > SMALL) or None


@contextmanager
def phase(title: str, total: int, suite: Suite) -> Iterator[Progress]:
    """One of the phases of a solve, which follow each other on the same line."""
    with Progress(title, total, show_at_once(suite)) as bar:
        bar.advance(0)
        yield bar
