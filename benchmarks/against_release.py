"""Nine rooms of four unit cases, 72 million states, beside the first release. It needs 8 GB."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import _jobs as jobs
from _measure import peak_megabytes, report, timed

RELEASE, ROOT = "87321f6", Path(__file__).resolve().parent.parent


def measure():
    import sdp

    sdp.solve(jobs.queue_problem(5, 4).model())
    problem = jobs.queue_problem(9, 4)
    seconds, best = timed(lambda: sdp.solve(problem.model(), keep_values=False), 1)
    print(json.dumps([seconds, peak_megabytes(), best.value(0, **problem.start()), sdp.__file__]))


def measured_in(checkout):
    command, path = [sys.executable, __file__, "measure"], {"PYTHONPATH": str(checkout)}
    *figures, source = json.loads(subprocess.check_output(command, env=os.environ | path))
    assert Path(source).is_relative_to(checkout)
    return figures


def main():
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        then, now = measured_in(folder), measured_in(ROOT)
    assert abs(now[2] / then[2] - 1) < 1e-12
    figures = "{:.3g} s, {:.0f} MB; the release {:.3g} s, {:.0f} MB".format(*now[:2], *then[:2])
    share = now[0] / then[0]
    report("Nine rooms", f"{figures}; {share:.2f} of its time", "0.5", share <= 0.5)


if __name__ == "__main__":
    measure() if sys.argv[1:] else main()
