"""A progress bar that appears only once work has turned out to be long."""

from __future__ import annotations

import sys
import time
from contextvars import ContextVar
from typing import Any

_PATIENCE = 1.5  # seconds
# Set within a sweep, whose own bar is the one to watch.
silenced = ContextVar("silenced", default=False)


def _in_notebook() -> bool:
    return "ipykernel" in sys.modules


def watched() -> bool:
    """Whether someone would see a bar, and no other has the line."""
    return (_in_notebook() or bool(sys.stderr and sys.stderr.isatty())) and not silenced.get()


class Progress:
    """Counts to `total`, if that is known. With `show` None, it draws only if someone watches."""

    def __init__(self, title: str, total: int | None, show: bool | None) -> None:
        self._title, self._total, self._done = title, total, 0
        self._bar: Any = None
        self._due = time.monotonic() + (0 if show else _PATIENCE)
        self._wanted = watched() if show is None else show

    def __enter__(self) -> Progress:
        return self

    def advance(self, count: int = 1) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._wanted and time.monotonic() >= self._due:
            # The text bar works in a notebook too, and needs no widgets.
            from tqdm import tqdm

            layout = "{desc} {percentage:3.0f}% |{bar:30}| {remaining} left"
            layout = "{desc}: {n} steps in {elapsed}" if self._total is None else layout
            self._bar = tqdm(
                desc=self._title,
                total=self._total,
                initial=self._done,
                leave=False,
                # A notebook paints the error stream red.
                file=sys.stdout if _in_notebook() else sys.stderr,
                bar_format=layout,
            )

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
