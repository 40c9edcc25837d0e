"""Worker processes on this machine. Each has one task at a time, so a death loses only that task.

The pools of the standard library give up all their tasks when one process dies, and cannot stop a task that
has begun.
"""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from multiprocessing.connection import Connection, wait

from idsolve._cli.batch.jobs import Solve
from idsolve._cli.batch.running import POLL_SECONDS, Members, Reply, perform
from idsolve._errors import LimitError

_MOST_FAILED_STARTS = 3  # Per worker, in a row. One may be bad luck, but so many will go on failing.


class Processes:
    def __init__(self, solve: Solve, count: int) -> None:
        self._solve, self._count = solve, count
        self._workers: list[_Worker] = []
        self._failed_starts = 0

    def has_room(self) -> bool:
        return sum([bool(worker.members) for worker in self._workers]) < self._count

    def submit(self, members: Members, task: object) -> None:
        worker = next((worker for worker in self._workers if not worker.members), None)
        if worker is None:
            self._workers.append(worker := _Worker())
        worker.members, worker.task = members, task
        if worker.ready:
            worker.send(task)

    def collect(self) -> list[tuple[Members, Reply]]:
        ended = []
        readable = wait([worker.connection for worker in self._workers], POLL_SECONDS)
        for worker in [worker for worker in self._workers if worker.connection in readable]:
            try:
                reply = worker.connection.recv()
            except (EOFError, OSError):
                ended += self._handle_death(worker)
                continue
            if worker.ready:
                ended.append((worker.members, reply))
                worker.members = ()
            else:
                worker.ready, self._failed_starts = True, 0
                worker.send(self._solve)
                worker.send(worker.task)
        return ended

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()

    def _handle_death(self, worker: _Worker) -> list[tuple[Members, Reply]]:
        """Report a dead worker's task as crashed, or submit it again if the worker never got it."""
        self._workers.remove(worker)
        cause = worker.stop()
        if worker.ready:
            crash = (
                f"The worker process died ({cause}). If the system ran out of memory, set --memory-limit "
                "or lower --jobs. Run the command again to retry."
            )
            return [(worker.members, Reply(crash=crash))] if worker.members else []
        self._failed_starts += 1
        if self._failed_starts >= _MOST_FAILED_STARTS * self._count:
            raise LimitError(f"Worker processes die as they start ({cause}). Try a lower --jobs.")
        self.submit(worker.members, worker.task)
        return []


class _Worker:
    def __init__(self) -> None:
        self.members: Members = ()
        self.task: object = None
        self.ready = False
        context = multiprocessing.get_context("spawn")  # A fork would copy the state of NumPy's threads.
        try:
            self.connection, theirs = context.Pipe()
            self._process = context.Process(target=_serve, args=(theirs,), daemon=True)
            with theirs, _ignoring_interrupts():
                self._process.start()
        except OSError as error:
            raise LimitError(f"A worker cannot be started ({error.strerror}). Try a lower --jobs.") from None

    def send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # Its death shows when its reply is awaited.
            self.connection.send(message)

    def stop(self) -> str:
        """End the process, and return its signal or exit status in words."""
        self._process.kill()
        self._process.join()
        self.connection.close()
        code = self._process.exitcode or 0
        return f"signal {-code}" if code < 0 else f"exit status {code}"


@contextlib.contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """A process started in this block ignores Ctrl-C from the outset. Its parent stops it instead."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _serve(connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        connection.send("ready")
        solve = connection.recv()
        while True:
            connection.send(perform(solve, connection.recv()))


def _die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
