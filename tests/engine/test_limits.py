"""The memory budget and the number of workers respect the limits that a job runs under."""

import math
import subprocess
import sys

import pytest

from sdp._support import cgroups, memory, threads

V2 = "30 1 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw"
MACHINES = {
    "no control groups": ({}, math.inf, math.inf),
    "systemd, limited above our own group": (
        {
            "proc/self/cgroup": "0::/user.slice/run.scope",
            "proc/self/mountinfo": V2,
            "sys/fs/cgroup/user.slice/memory.max": "2000",
            "sys/fs/cgroup/user.slice/cpu.max": "150000 100000",
            "sys/fs/cgroup/user.slice/run.scope/memory.max": "max",
            "sys/fs/cgroup/user.slice/run.scope/cpu.max": "max 100000",
            "sys/fs/cgroup/other.slice/memory.max": "5",
        },
        2000,
        1.5,
    ),
    "systemd's MemoryHigh": (
        {"proc/self/cgroup": "0::/a", "sys/fs/cgroup/a/memory.high": "700"},
        700,
        math.inf,
    ),
    "Slurm on version 1, mounted elsewhere": (
        {
            "proc/self/cgroup": "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm/job_7\n0::/",
            "proc/self/mountinfo": "1 0 0:1 / /cg/mem rw - cgroup cgroup rw,memory\n"
            "2 0 0:2 / /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct",
            "cg/mem/slurm/job_7/memory.limit_in_bytes": "4000",
            "cg/mem/slurm/job_7/step_0/memory.limit_in_bytes": "9223372036854771712",
            "cg/cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cg/cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cg/cpu,cpuacct/slurm/job_7/cpu.cfs_quota_us": "300000",
            "cg/cpu,cpuacct/slurm/job_7/cpu.cfs_period_us": "100000",
        },
        4000,
        3,
    ),
    "a container that sees part of the tree": (
        {
            "proc/self/cgroup": "4:memory:/docker/abc/job",
            "proc/self/mountinfo": "1 0 0:1 /docker/abc /sys/fs/cgroup/memory ro - cgroup x memory",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "900",
            "sys/fs/cgroup/memory/job/memory.stat": "cache 3\nhierarchical_memory_limit 800",
        },
        800,
        math.inf,
    ),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_tightest_limit_above_the_process_is_found(machine, tmp_path):
    files, size, cores = MACHINES[machine]
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert (cgroups.memory_limit(tmp_path), cgroups.cpu_limit(tmp_path)) == (size, cores)


def test_the_defaults_follow_the_limits(monkeypatch):
    monkeypatch.setattr(cgroups, "memory_limit", lambda: 4000)
    monkeypatch.setattr(cgroups, "cpu_limit", lambda: 2.5)
    monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", 64)
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    assert memory.default_memory.__wrapped__() == 3000
    assert threads.usable_cores() == 3
    monkeypatch.setenv("NUMBA_NUM_THREADS", "64")
    assert threads.usable_cores() == 64


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_the_budget_follows_ulimit():
    script = (
        "from sdp._support.memory import default_memory; import resource as r;"
        "r.setrlimit(r.RLIMIT_AS, (4 * 10**8, r.getrlimit(r.RLIMIT_AS)[1]));"
        "assert default_memory() == 3e8"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
