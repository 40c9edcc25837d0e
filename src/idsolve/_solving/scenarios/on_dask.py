"""What is particular to Dask, on the client and on a worker. Nothing here imports it: it is optional."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from typing import Any, TypeVar

from idsolve._limits import interrupted_when

_R = TypeVar("_R")


class DaskExecutor(Executor):
    """Dask's own executor can hang, or fail, if a worker dies while a result is being fetched from it."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., _R], /, *arguments: Any, **keywords: Any) -> Future[_R]:
        remote = self._client.submit(function, *arguments, **keywords, pure=False)
        local: Future[_R] = Future()
        local.add_done_callback(lambda _: remote.release())  # Which cancels a task that has not ended.
        self._client.loop.add_callback(_relay, remote, local)
        return local


async def _relay(remote: Any, local: Future[Any]) -> None:
    with contextlib.suppress(InvalidStateError):  # It was cancelled meanwhile.
        try:
            result = await remote
        except Exception as error:
            local.set_exception(error)
        else:
            local.set_result(result)


def blames_for_a_death(error: BaseException | None) -> bool:
    """Whether Dask gave up on a task because the workers that it was assigned to died."""
    return isinstance(error, getattr(sys.modules.get("distributed"), "KilledWorker", ()))


@contextlib.contextmanager
def stopping_if_cancelled() -> Iterator[None]:
    """On a Dask worker, the solves in this block stop once their task is cancelled or its client has gone.

    Dask itself only marks such a task, and lets it run to its end.
    """
    try:
        distributed = sys.modules["distributed"]
        worker = distributed.get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    except (LookupError, ValueError, AttributeError):  # This is not a task of Dask's.
        task = None
    if task is None:
        yield
        return
    try:
        with interrupted_when(lambda: task.state == "cancelled"):
            yield
    except KeyboardInterrupt:
        # An interrupt would end the worker. Rescheduling drops the task, or restarts it if it is wanted.
        raise distributed.Reschedule from None
