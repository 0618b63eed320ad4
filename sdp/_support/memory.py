"""How much memory there is, and sizes in words."""

from __future__ import annotations

import functools
import os
from pathlib import Path


@functools.cache
def default_memory() -> float:
    """Three quarters of what the machine, or its container, has."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        limits = [8 * 10**9]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
        except (OSError, ValueError):
            continue
    return 0.75 * min(limits)


def in_units(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.1f} {unit}" if count < 1e18 else "over a million TB"
    return f"{count / 1e3:,.1f} kB"


def count_text(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"about 10^{len(str(number)) - 1}"
