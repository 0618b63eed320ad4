"""Where a sweep's tasks run: in local processes, or on a Dask cluster.

A task that is submitted `alone` shares its process with no other, so a crash there is its own.
"""

from __future__ import annotations

import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)
_RECOUNT_SECONDS = 0.5  # clusters grow and shrink
_RESTART_SECONDS = 10  # time for a worker to come back, before a cluster is asked for a new one
_PATIENCE = 60  # seconds without a worker, before the user is told


class ClusterLost(Exception):
    """The client is closed, or cannot reach its scheduler."""


class Processes:
    """A pool for each worker: a death breaks a whole pool, and so takes no other work with it."""

    always_alone = True

    def __init__(self, count: int) -> None:
        self.slots = count
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], Any] = {}

    def has_room(self, alone: bool) -> bool:
        return len(self._busy) < self.slots

    def submit(self, alone: bool, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        import loky

        pool = self._idle.pop() if self._idle else loky.ProcessPoolExecutor(1, env=_ONE_THREAD)
        try:
            future = pool.submit(work, *arguments)
        except loky.BrokenProcessPool:  # it died between two tasks
            return self.submit(alone, work, *arguments)
        self._busy[future] = pool
        return future

    def ended(self) -> list[Future[Any]]:
        return [future for future in self._busy if future.done()]

    def result(self, future: Future[Any]) -> Any:
        pool = self._busy.pop(future)
        if future.exception() is None:
            self._idle.append(pool)
        else:
            pool.shutdown(kill_workers=True)
        return future.result()

    def close(self) -> None:
        for pool in self._busy.values():
            pool.shutdown(kill_workers=True)
        for pool in self._idle:
            pool.shutdown()


class Cluster:
    """Dask's own futures, as its concurrent.futures adapter drops the error of a lost result.

    When a worker dies, Dask runs all of its tasks again, and in the end blames them all. So a task
    that is to run alone is tied to a worker of its own, and fails when that worker is gone.
    """

    always_alone = False

    def __init__(self, client: Any) -> None:
        self._client = client
        self._shared: set[Any] = set()
        self._alone: dict[Any, str | None] = {}  # its worker, or None if it has the whole cluster
        self._threads: dict[str, int] = {}
        self._counted, self._staffed, self._warned = -_RECOUNT_SECONDS, time.monotonic(), False

    @property
    def slots(self) -> int:
        return 2 * max(1, sum(self._threads.values()))

    def has_room(self, alone: bool) -> bool:
        if not alone:
            self._count_workers()
            return not self._alone and len(self._shared) < self.slots
        if self._shared or None in self._alone.values():
            return False
        self._count_workers(at_once=True)
        # An adaptive cluster starts a worker only for a task that any worker may take.
        deserted = not self._alone and time.monotonic() > self._staffed + _RESTART_SECONDS
        return deserted or self._free_worker() is not None

    def submit(self, alone: bool, work: Callable[..., Any], *arguments: Any) -> Any:
        worker = self._free_worker() if alone else None
        key = f"sweep-{uuid.uuid4().hex}"
        future = self._ask(self._client.submit, work, *arguments, key=key, workers=worker)
        if alone:
            self._alone[future] = worker
        else:
            self._shared.add(future)
        return future

    def ended(self) -> list[Any]:
        self._count_workers()
        return [f for f in (*self._shared, *self._alone) if f.done() or self._stranded(f)]

    def result(self, future: Any) -> Any:
        try:
            # A result that is lost on its way is computed again, if a worker may still take it.
            # Each wait is longer than the last, so that a large result has time to arrive.
            patience = 10.0
            while not self._stranded(future):
                if future.done():
                    try:
                        return future.result(timeout=patience)
                    except TimeoutError:
                        if future.status == "error":  # the task itself raised it
                            raise
                    patience *= 2
                time.sleep(0.1)
                self._count_workers()
            raise RuntimeError("its worker died")
        finally:
            self._shared.discard(future)
            self._alone.pop(future, None)
            future.release()

    def close(self) -> None:
        for future in (*self._shared, *self._alone):
            future.release()

    def _free_worker(self) -> str | None:
        taken = set(self._alone.values())
        return next((worker for worker in self._threads if worker not in taken), None)

    def _stranded(self, future: Any) -> bool:
        worker = self._alone.get(future)
        return worker is not None and worker not in self._threads

    def _count_workers(self, at_once: bool = False) -> None:
        if not at_once and time.monotonic() < self._counted + _RECOUNT_SECONDS:
            return
        self._threads, self._counted = self._ask(self._client.nthreads), time.monotonic()
        if self._threads:
            self._staffed = self._counted
        elif self._counted > self._staffed + _PATIENCE and not self._warned:
            self._warned = True
            warnings.warn(
                "The Dask cluster has no workers, and the sweep is waiting for one. Scale the "
                "cluster up, or interrupt the sweep.",
                stacklevel=2,
            )

    def _ask(self, method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            if self._client.status in ("closing", "closed"):
                raise ConnectionError("the client is closed")
            return method(*arguments, **options)
        except Exception as error:
            raise ClusterLost(f"{type(error).__name__}: {error}") from error
