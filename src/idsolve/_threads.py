"""A pool of threads that works wherever a solve can run.

The standard library's pool refuses all work once the main thread has ended, and fails where the system
has no room for another thread. This one makes do with the threads that it can start.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

_R = TypeVar("_R")
_Call = tuple[Future[Any], Callable[[], object]]


class Pool:
    """Its threads end when it is closed or dropped, and never keep the interpreter from exiting."""

    def __init__(self) -> None:
        self._calls: SimpleQueue[_Call | None] = SimpleQueue()  # None ends a thread.
        self._threads: list[threading.Thread] = []
        self._refused = False

    def __del__(self) -> None:
        self._calls.put(None)

    def grow(self, size: int) -> int:
        """Start threads until there are `size`, or the system refuses one. Returns how many there are."""
        while len(self._threads) < size and not self._refused:
            name = f"idsolve_{len(self._threads)}"
            thread = threading.Thread(target=_serve, args=(self._calls,), name=name, daemon=True)
            try:
                thread.start()
            except (RuntimeError, MemoryError):
                self._refused = True
            else:
                self._threads.append(thread)
        return len(self._threads)

    def submit(self, function: Callable[..., _R], *arguments: object) -> Future[_R]:
        """Only for a pool that has a thread."""
        future: Future[_R] = Future()
        self._calls.put((future, partial(function, *arguments)))
        return future

    def close(self) -> None:
        """Wait for the calls that were not cancelled, and end the threads."""
        self._calls.put(None)
        for thread in self._threads:
            thread.join()


def _serve(calls: SimpleQueue[_Call | None]) -> None:
    while (call := calls.get()) is not None:
        _perform(*call)
        del call  # An idle thread must keep neither a solve's tables nor its own pool alive.
    calls.put(None)  # For the next thread.


def _perform(future: Future[_R], function: Callable[[], _R]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)
            del future  # The error's traceback holds this frame, which would make a cycle.
