import functools
import os
import shutil
import signal

import pytest
import textbook
from references import DATA

import sdp
from sdp._support.threads import thread_count

GRID = {"scale": [1, 2, 3], "stock": range(4)}
EXPECTED = [scale * value / 16 for scale in (1, 2, 3) for value in (67, 129, 194, 227)]


def inventory():
    """A local function, as in a notebook, which closes over a model."""
    model = textbook.puterman()

    def instance(scale, stock):
        return {
            "value": scale * sdp.solve(model).value(0, stock=stock),
            "threads": thread_count(None),
        }

    return instance


def test_results_do_not_depend_on_the_workers():
    alone, shared = (sdp.sweep(inventory(), GRID, workers=workers) for workers in (1, 2))
    assert list(alone) == ["scale", "stock", "value", "threads", "error"]
    assert alone["value"].tolist() == EXPECTED
    assert alone.equals(shared)
    assert set(shared["threads"]) == {1}


def test_a_failure_or_a_crash_loses_no_other_instance():
    def instance(n):
        if n == 30:
            os._exit(1)
        return 1 / (n - 5)

    with pytest.warns(UserWarning, match="2 of 60 instances failed.*n=5: ZeroDivisionError"):
        table = sdp.sweep(instance, {"n": range(60)}, workers=2)
    assert table.loc[table["error"].notna(), "n"].tolist() == [5, 30]
    assert table["value"].dropna().tolist() == [1 / (n - 5) for n in range(60) if n not in (5, 30)]


def test_a_function_that_no_worker_survives_stops_the_sweep(monkeypatch):
    monkeypatch.setattr("sdp._sweep.workers._HOPELESS", 2)
    with pytest.raises(sdp.ModelError, match="No worker has finished"):
        sdp.sweep(lambda n: os._exit(1), {"n": range(1000)}, workers=2)


def test_an_interrupted_sweep_resumes(tmp_path):
    seen, path = [], tmp_path / "sweep.jsonl"

    def square(n, stop_at):
        if n == stop_at:
            raise KeyboardInterrupt
        seen.append(n)
        return {"square": n * n / 3}

    with pytest.raises(KeyboardInterrupt):
        sdp.sweep(functools.partial(square, stop_at=3), {"n": range(6)}, workers=1, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-9])  # as if the power went in the middle of a line
    for _ in range(2):
        table = sdp.sweep(
            functools.partial(square, stop_at=9), {"n": range(6)}, workers=1, checkpoint=path
        )
    assert table["square"].tolist() == [n * n / 3 for n in range(6)]
    assert seen == [0, 1, 2, 2, 3, 4, 5]


def test_checkpoint_version_1_still_opens(tmp_path):
    def square(n):
        return "computed again"

    path = shutil.copy(DATA / "sweep-v1.jsonl", tmp_path)
    table = sdp.sweep(square, {"n": [3, 2]}, workers=1, checkpoint=path)
    assert table["value"].tolist() == [9, 4]
    with pytest.raises(sdp.ModelError, match="results of square, not of <lambda>"):
        sdp.sweep(lambda n: n, {"n": [2]}, workers=1, checkpoint=path)


def test_two_lambdas_do_not_share_a_checkpoint(tmp_path):
    options = {"workers": 1, "checkpoint": tmp_path / "sweep.jsonl"}
    sdp.sweep(lambda n: n + 1, {"n": [2]}, **options)
    with pytest.raises(sdp.ModelError, match="holds results of"):
        sdp.sweep(lambda n: n + 2, {"n": [2]}, **options)


def test_another_file_is_not_written_over(tmp_path):
    (tmp_path / "notes").write_text("my notes")
    with pytest.raises(sdp.ModelError, match="not a sweep's checkpoint"):
        sdp.sweep(lambda n: n, {"n": [2]}, workers=1, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "my notes"


def test_a_dask_cluster_outlives_a_killed_worker(tmp_path):
    from distributed import Client, LocalCluster

    solve, marker = inventory(), tmp_path / "killed"

    def instance(scale, stock):
        if (scale, stock) == (2, 1) and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return {**solve(scale, stock), "process": os.getpid()}

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        table = sdp.sweep(instance, GRID, client=client)
    assert table["value"].tolist() == EXPECTED
    assert table["process"][5] not in (int(marker.read_text()), os.getpid())
    assert set(table["threads"]) == {1}
