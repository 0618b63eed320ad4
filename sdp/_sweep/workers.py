"""Handing a sweep's instances to workers, and outliving a worker that dies."""

from __future__ import annotations

import pickle
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from typing import Any

import cloudpickle

from sdp._support.errors import ModelError
from sdp._support.progress import silenced
from sdp._support.threads import default_threads
from sdp._sweep.pools import Cluster, ClusterLost, Processes

Outcome = dict[str, Any] | str  # the results, or why there are none
_TASK_SECONDS = 0.25  # quick instances travel in groups of about this much work
_ATTEMPTS = 2  # alone, before an instance is blamed for its worker's death
_HOPELESS = 8  # deaths, with nothing finished, after which the fault is not in an instance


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
            yield number, _outcome(function, instances[number])
        return
    try:
        packed = cloudpickle.dumps(function)
    except Exception as error:
        raise ModelError(
            f"The function cannot be sent to another process ({error}). Have it make what it "
            "needs itself, or pass workers=1."
        ) from None
    waiting = set(pending)
    with closing(Processes(workers) if client is None else Cluster(client)) as pool:
        try:
            for number, outcome in _Dispatch(pool, packed, instances, pending):
                waiting.remove(number)
                yield number, outcome
        except ClusterLost as error:
            for number in sorted(waiting):
                yield number, f"The cluster was lost: {error}"


class _Dispatch:
    """Instances go out in groups. Those of a group that fails are suspects, and run again alone."""

    def __init__(
        self,
        pool: Processes | Cluster,
        function: bytes,
        instances: list[dict[str, Any]],
        pending: list[int],
    ) -> None:
        self._pool, self._function, self._instances = pool, function, instances
        self._fresh, self._suspects, self._deaths = deque(pending), deque[int](), Counter[int]()
        self._running: dict[Any, tuple[list[int], bool]] = {}
        self._size, self._any_returned = 1, False
        self._news = threading.Event()

    def __iter__(self) -> Iterator[tuple[int, Outcome]]:
        while self._fresh or self._suspects or self._running:
            self._submit()
            self._news.wait(0.25)
            self._news.clear()
            for future in self._pool.ended():
                yield from self._collect(future)

    def _submit(self) -> None:
        fresh, pool, news = self._fresh, self._pool, self._news
        while fresh or self._suspects:
            # Running alone leaves a cluster half idle, so it waits until the rest is done.
            alone = bool(self._suspects) and not (fresh and self._any_returned)
            if not pool.has_room(alone):
                return
            count = min(self._size, 1 + len(fresh) // (2 * pool.slots), len(fresh))
            group = [self._suspects.popleft()] if alone else [fresh.popleft() for _ in range(count)]
            parameters = [_packed(self._instances[number], "parameters") for number in group]
            future = pool.submit(alone, _run, self._function, pickle.dumps(parameters))
            self._running[future] = group, alone or (pool.always_alone and len(group) == 1)
            future.add_done_callback(lambda _: news.set())

    def _collect(self, future: Any) -> Iterator[tuple[int, Outcome]]:
        group, alone = self._running.pop(future)
        try:
            results, seconds = self._pool.result(future)
        except ClusterLost:
            raise
        except Exception as error:
            self._deaths.update(group if alone else ())
            if not self._any_returned and self._deaths.total() >= _HOPELESS:
                raise ModelError(
                    f"No worker has finished an instance ({_reason(error)}). Check that a "
                    "new process can load all that the function uses, or pass workers=1."
                ) from error
            if self._deaths[group[0]] < _ATTEMPTS:
                self._suspects.extend(group)
            else:
                yield group[0], f"Its worker failed: {_reason(error).splitlines()[0]}"
            return
        self._any_returned = True
        fitting = int(_TASK_SECONDS * len(group) / (seconds + 1e-6))
        self._size = max(1, min(2 * self._size, fitting))
        for number, result in zip(group, pickle.loads(results)):
            yield number, _unpacked(result, "results")


def _run(function: bytes, group: bytes) -> tuple[bytes, float]:
    """Each instance travels in a pickle of its own, so that one that cannot spoils no other.

    Their list is pickled too, or Dask would look through it for tasks of its own.
    """
    start, loaded = time.perf_counter(), pickle.loads(function)
    results = []
    for packed in pickle.loads(group):
        instance = _unpacked(packed, "parameters")
        outcome = instance if isinstance(instance, str) else _outcome(loaded, instance)
        results.append(_packed(outcome, "results"))
    return pickle.dumps(results), time.perf_counter() - start


def _outcome(function: Callable[..., Any], instance: dict[str, Any]) -> Outcome:
    threads, quiet = default_threads.set(1), silenced.set(True)
    try:
        result = function(**instance)
        return dict(result) if isinstance(result, Mapping) else {"value": result}
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # sys.exit() ends the instance, not the sweep
        return _reason(error)
    finally:
        default_threads.reset(threads)
        silenced.reset(quiet)


def _packed(outcome: Outcome, noun: str) -> bytes:
    try:
        return cloudpickle.dumps(outcome)
    except Exception as error:
        return pickle.dumps(f"Its {noun} cannot be sent between processes: {_reason(error)}")


def _unpacked(packed: bytes, noun: str) -> Outcome:
    try:
        return pickle.loads(packed)
    except Exception as error:
        return f"Its {noun} cannot be sent between processes: {_reason(error)}"


def _reason(error: BaseException) -> str:
    try:
        return f"{type(error).__name__}: {error}"
    except Exception:  # its own __str__ is at fault
        return type(error).__name__
