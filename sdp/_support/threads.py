"""Threads of our own for the kernels.

Numba's threading layers abort when two Python threads enter them, or do not survive a fork. Plain
threads over kernels that free the interpreter lock do neither, and leave Ctrl-C working.
"""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any

import numba

from sdp._support import cgroups
from sdp._support.errors import whole_number


def usable_cores() -> int:
    """NUMBA_NUM_THREADS if it is set, or else the cores that we may run on, within a CPU quota."""
    cores = numba.config.NUMBA_NUM_THREADS
    return (
        cores if "NUMBA_NUM_THREADS" in os.environ else math.ceil(min(cores, cgroups.cpu_limit()))
    )


_CORES = usable_cores()
# A sweep sets this in its workers, which already fill the cores.
default_threads: ContextVar[int] = ContextVar("threads", default=_CORES)


def thread_count(threads: int | None) -> int:
    return default_threads.get() if threads is None else whole_number(threads, "threads", 1)


@functools.cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, "sdp")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_all(work: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], threads: int) -> None:
    """`work(*task)` for every task, on this thread and `threads - 1` others."""
    pending = list(reversed(tasks))

    def drain() -> None:
        while True:
            try:
                task = pending.pop()
            except IndexError:
                return
            work(*task)

    helpers = [_pool(threads - 1).submit(drain) for _ in range(min(threads, len(tasks)) - 1)]
    try:
        drain()
    finally:
        pending.clear()
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
