"""Timing and memory for the benchmarks, and the lines that they print."""

import contextlib
import ctypes
import multiprocessing
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor


def timed(work, repeats=3, clock=time.perf_counter):
    """The median seconds of `work()`, and its last result."""
    seconds = []
    for _ in range(repeats):
        start = clock()
        result = work()
        seconds.append(clock() - start)
    return statistics.median(seconds), result


def in_new_process(work, *arguments):
    """`work(*arguments)` in a process of its own: its result, and the peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, arguments).result()


def peak_megabytes():
    if sys.platform == "linux":
        # getrusage would carry over the peak of the process that started this one.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def reset_peak():
    """Forget the peak so far, where the system allows, and give the megabytes to count from."""
    if sys.platform == "linux":
        with contextlib.suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)  # or freed memory would be used again unseen
        with contextlib.suppress(OSError), open("/proc/self/clear_refs", "w") as control:
            control.write("5")
    return peak_megabytes()


def _with_peak(work, arguments):
    return work(*arguments), peak_megabytes()


def report(what, measured, target=None, met=None):
    verdict = "" if met is None else (": met" if met else ": MISSED")
    print(f"{what}: {measured}" + (f" (target {target}{verdict})" if target else ""), flush=True)
