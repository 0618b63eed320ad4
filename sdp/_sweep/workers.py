"""Handing a sweep's instances to workers, and outliving a worker that dies."""

from __future__ import annotations

import pickle
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from typing import Any

from sdp._support.errors import ModelError
from sdp._support.progress import silenced
from sdp._support.threads import default_threads

Outcome = dict[str, Any] | str  # the results, or why there are none
_TASK_SECONDS = 0.25  # quick instances travel in groups of about this much work
_ATTEMPTS = 2  # alone, before an instance is blamed for its worker's death
_HOPELESS = 8  # deaths, with nothing finished, after which the fault is not in an instance
_ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)


def outcomes(
    function: Callable[..., Any],
    instances: list[dict[str, Any]],
    pending: list[int],
    workers: int,
    client: Any,
) -> Generator[tuple[int, Outcome], None, None]:
    """The number and outcome of each pending instance, as it finishes."""
    if client is None and workers == 1:
        for number in pending:
            yield number, _run(function, [instances[number]])[0][0]
        return
    _require_portable(function)
    with closing(_Processes(workers) if client is None else _Cluster(client)) as pool:
        fresh, suspects, deaths = deque(pending), deque[int](), Counter[int]()
        running: dict[Future[Any], list[int]] = {}
        size, any_returned = 1, False
        while fresh or suspects or running:
            while (fresh or suspects) and len(running) < pool.slots():
                count = min(size, 1 + len(fresh) // (2 * pool.slots()), len(fresh))
                group = (
                    [suspects.popleft()] if suspects else [fresh.popleft() for _ in range(count)]
                )
                running[pool.submit(function, [instances[number] for number in group])] = group
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                group = running.pop(future)
                try:
                    results, seconds = pool.result(future)
                except Exception as error:
                    deaths.update(group if len(group) == 1 else ())
                    if not any_returned and deaths.total() >= _HOPELESS:
                        raise ModelError(
                            f"No worker has finished an instance ({_reason(error)}). Check that a "
                            "new process can load all that the function uses, or pass workers=1."
                        ) from error
                    if deaths[group[0]] < _ATTEMPTS:
                        suspects.extend(group)
                    else:
                        yield group[0], f"Its worker failed: {_reason(error).splitlines()[0]}"
                    continue
                any_returned = True
                size = max(1, min(2 * size, int(_TASK_SECONDS * len(group) / (seconds + 1e-6))))
                yield from zip(group, results)


def _run(function: Callable[..., Any], group: list[dict[str, Any]]) -> tuple[list[Outcome], float]:
    start, threads, quiet = time.perf_counter(), default_threads.set(1), silenced.set(True)
    results: list[Outcome] = []
    try:
        for instance in group:
            try:
                result = function(**instance)
                results.append(dict(result) if isinstance(result, Mapping) else {"value": result})
            except Exception as error:
                results.append(_reason(error))
    finally:
        default_threads.reset(threads)
        silenced.reset(quiet)
    return results, time.perf_counter() - start


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _require_portable(function: Callable[..., Any]) -> None:
    import cloudpickle

    try:
        cloudpickle.dumps(function)
    except (pickle.PicklingError, TypeError) as error:
        raise ModelError(
            f"The function cannot be sent to another process ({error}). Have it make what it "
            "needs itself, or pass workers=1."
        ) from None


class _Processes:
    """A pool for each worker: a death breaks a whole pool, and so takes no other work with it."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._idle: list[Any] = []
        self._busy: dict[Future[Any], Any] = {}

    def slots(self) -> int:
        return self._count

    def submit(self, *arguments: Any) -> Future[Any]:
        import loky

        pool = self._idle.pop() if self._idle else loky.ProcessPoolExecutor(1, env=_ONE_THREAD)
        try:
            future = pool.submit(_run, *arguments)
        except loky.BrokenProcessPool:  # it died between two tasks
            return self.submit(*arguments)
        self._busy[future] = pool
        return future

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


class _Cluster:
    """Dask itself runs a task again when its worker is lost, and gives up after a few losses."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._slots, self._counted = 0, 0.0

    def slots(self) -> int:
        if time.monotonic() > self._counted + 5 or not self._slots:  # clusters grow and shrink
            self._slots = 2 * max(1, sum(self._client.nthreads().values()))
            self._counted = time.monotonic()
        return self._slots

    def submit(self, *arguments: Any) -> Future[Any]:
        # Wrapped, or Dask would search the parameters for tasks of its own.
        return self._executor.submit(lambda: _run(*arguments))

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        self._executor.shutdown(wait=False)
