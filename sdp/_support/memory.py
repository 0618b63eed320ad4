"""How much memory there is, and sizes in words."""

from __future__ import annotations

import functools
import os
import sys

from sdp._support import cgroups


@functools.cache
def default_memory() -> float:
    """Three quarters of what this process may use: the machine's memory, or a lower limit."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        limits = [8 * 10**9]
    if sys.platform == "linux":
        import resource

        # Some batch systems set these, as `ulimit` does, in place of a control group.
        soft = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        limits += [limit for limit in soft if limit > 0]
    return 0.75 * min(*limits, cgroups.memory_limit())


def in_units(count: float) -> str:
    for unit, size in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if count >= size:
            return f"{count / size:,.1f} {unit}" if count < 1e18 else "over a million TB"
    return f"{count / 1e3:,.1f} kB"


def count_text(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"about 10^{len(str(number)) - 1}"
