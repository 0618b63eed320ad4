import os
import signal
import sys
import threading
import time
import warnings
from contextlib import contextmanager

import pytest
import textbook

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


@pytest.mark.parametrize("workers", [1, 2])
def test_no_way_to_fail_ends_the_sweep(workers):
    class Unspeakable(BaseException):
        __str__ = None

    def instance(n):
        if n == 1:
            sys.exit(4)
        if n == 2:
            raise Unspeakable
        return threading.Lock() if n == 3 else 0

    with pytest.warns(UserWarning, match="n=1: SystemExit: 4"):
        table = sdp.sweep(instance, {"n": [0, 1, 2, 3, threading.Lock(), 5]}, workers=workers)
    errors = table["error"].dropna()
    assert errors.index.tolist() == ([1, 2] if workers == 1 else [1, 2, 3, 4])
    assert errors[2] == "Unspeakable"
    assert all("cannot be sent" in error for error in errors.iloc[2:])


def test_a_gap_in_a_column_rounds_no_large_integer():
    with pytest.warns(UserWarning, match="1 of 2"):
        table = sdp.sweep(lambda mask: mask | 2, {"mask": [2**60 + 1, 0.5]}, workers=1)
    assert [int(table[name][0]) for name in ("mask", "value")] == [2**60 + 1, 2**60 + 3]


@contextmanager
def dask_client(**options):
    from distributed import Client, LocalCluster

    options |= {"protocol": "tcp://", "dashboard_address": None, "silence_logs": 60}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        yield client


def test_dask_blames_only_the_instance_that_kills_its_worker():
    import dask
    import distributed  # noqa: F401 (its defaults must be there before one is changed)

    class LostInTransit:
        def __reduce__(self):
            os._exit(3)

    def instance(n):
        time.sleep(0.3 if n == 0 else 0)  # still at work when its neighbour crashes
        return LostInTransit() if n == 1 else n

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        dask_client(n_workers=1, threads_per_worker=2) as client,
        pytest.warns(UserWarning, match="1 of 2 instances failed.*n=1: Its worker failed"),
    ):
        assert sdp.sweep(instance, {"n": [0, 1]}, client=client)["value"][0] == 0


def test_closing_the_client_ends_the_sweep_and_keeps_its_results(monkeypatch):
    def instance(n):
        time.sleep(0.2 * n)
        return n

    with dask_client(n_workers=1, threads_per_worker=2, processes=False) as client:
        monkeypatch.setattr("sdp._support.progress.Progress.advance", lambda _: client.close())
        with pytest.warns(UserWarning, match="The cluster was lost"):
            table = sdp.sweep(instance, {"n": [0, 4, 4, 4, 4, 4]}, client=client)
    assert table["error"].isna().tolist() == [True] + [False] * 5


def test_a_cluster_without_workers_is_reported(monkeypatch):
    monkeypatch.setattr("sdp._sweep.pools._PATIENCE", 0)
    with dask_client(n_workers=0, processes=False) as client, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(UserWarning, match="no workers"):
            sdp.sweep(lambda n: n, {"n": [1]}, client=client)


def test_a_dask_cluster_outlives_a_killed_worker(tmp_path):
    solve, marker = inventory(), tmp_path / "killed"

    def instance(scale, stock):
        if (scale, stock) == (2, 1) and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return {**solve(scale, stock), "process": os.getpid()}

    with dask_client(n_workers=2, threads_per_worker=1) as client:
        table = sdp.sweep(instance, GRID, client=client)
    assert table["value"].tolist() == EXPECTED
    assert table["process"][5] not in (int(marker.read_text()), os.getpid())
    assert set(table["threads"]) == {1}
