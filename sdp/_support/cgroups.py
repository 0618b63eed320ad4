"""The limits that Linux control groups put on this process, as Docker, Slurm and systemd set them.

A limit on any group above ours binds us too, so every level is read.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def memory_limit(root: Path = Path("/")) -> float:
    """In bytes; infinity where there is none."""
    limits = [math.inf]
    for folder in _folders("memory", root):
        # Above memory.high a process is not killed, but is slowed almost to a stop.
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(_text(folder / name))
        # Version 1 also reports the limit of groups that a container cannot see.
        for line in _text(folder / "memory.stat").splitlines():
            if line.startswith("hierarchical_memory_limit "):
                limits += _numbers(line)
    return min(limits)


def cpu_limit(root: Path = Path("/")) -> float:
    """In cores, and perhaps a fraction; infinity where there is none."""
    limits = [math.inf]
    for folder in _folders("cpu", root):
        older = f"{_text(folder / 'cpu.cfs_quota_us')} {_text(folder / 'cpu.cfs_period_us')}"
        for text in (_text(folder / "cpu.max"), older):
            match _numbers(text):
                case [quota, period]:
                    limits.append(quota / period)
    return min(limits)


def _folders(controller: str, root: Path) -> Iterator[Path]:
    """The folder of our group and of each one above it, in both versions of the interface."""
    groups = {"cgroup2": "/", "cgroup": "/"}
    for line in _text(root / "proc/self/cgroup").splitlines():
        match line.split(":", 2):
            case [_, "", group]:
                groups["cgroup2"] = group
            case [_, controllers, group] if controller in controllers.split(","):
                groups["cgroup"] = group
    mounts = {("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", f"/sys/fs/cgroup/{controller}")}
    for line in _text(root / "proc/self/mountinfo").splitlines():
        match line.split():
            case [_, _, _, top, place, *_, "-", "cgroup2" | "cgroup" as version, _, options]:
                if version == "cgroup2" or controller in options.split(","):
                    mounts = {mount for mount in mounts if mount[2] != place}
                    mounts.add((version, top, place))
    for kind, top, place in mounts:
        # A container mounts only its own part of the tree, from `top` down.
        ours = PurePosixPath(groups[kind])
        below = ours.relative_to(top) if ours.is_relative_to(top) else PurePosixPath()
        for level in (below, *below.parents):
            yield root / place.lstrip("/") / level


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""


def _numbers(text: str) -> list[int]:
    """The positive ones: no limit is written as `max` or as -1."""
    return [int(word) for word in text.split() if word.isdecimal() and int(word) > 0]
