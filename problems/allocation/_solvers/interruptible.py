"""Waiting for compiled code that does not notice Ctrl-C, as HiGHS does not."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any

_Inbox = SimpleQueue[tuple[Callable[[], Any], Future[Any]]]

# Threads are kept for reuse, because HiGHS can deadlock when one that ran it ends. They are listed
# by process, because they do not survive a fork.
_idle: dict[int, list[_Inbox]] = {}


def call(work: Callable[[], Any]) -> Any:
    """`work()` on another thread. After an interrupt it runs on unheeded, and never delays exit."""
    idle = _idle.setdefault(os.getpid(), [])
    try:
        inbox = idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox, idle), daemon=True).start()
    answer: Future[Any] = Future()
    inbox.put((work, answer))
    return answer.result()


def _serve(inbox: _Inbox, idle: list[_Inbox]) -> None:
    while True:
        work, answer = inbox.get()
        try:
            answer.set_result(work())
        except BaseException as error:
            answer.set_exception(error)
        idle.append(inbox)
