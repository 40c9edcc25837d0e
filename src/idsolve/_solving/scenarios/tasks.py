"""The tasks that an executor is running: isolates any job that kills its worker, and stops cancelled ones.

Most of this is particular to Dask, which is optional and is never imported here.
"""

import contextlib
import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, InvalidStateError, wait
from typing import Any, Generic, TypeVar

from idsolve._limits import interrupted_when

_R = TypeVar("_R")

# A suspect task is cut into this many. Each round of cuts kills more workers, so rounds must be few.
_PIECES = 32


class Tasks(Generic[_R]):
    """A task is one or more jobs, its `members`. `resubmit` makes a task of any that were handed out before.

    When a worker dies, Dask blames every task that it had been assigned, even one that had not begun, and
    gives up on a task after a few such deaths. So a task that it gives up on is only a suspect. Once
    nothing else is running, suspects are run one at a time, in ever smaller pieces.
    """

    def __init__(self, resubmit: Callable[[Sequence[int]], Future[_R]]) -> None:
        self._resubmit = resubmit
        self._running: dict[Future[_R], Sequence[int]] = {}
        self._suspects: deque[Sequence[int]] = deque()
        self._isolating = False  # Whether a suspect is running, alone.

    def __bool__(self) -> bool:
        return bool(self._running or self._suspects)

    def has_room(self, most: int) -> bool:
        return not self._isolating and len(self._running) < most

    def add(self, members: Sequence[int], future: Future[_R]) -> None:
        self._running[future] = members

    def collect(self, seconds: float) -> Iterator[tuple[Sequence[int], Future[_R] | None]]:
        """The tasks that end within this time. None stands for a job that killed its workers on its own."""
        if self._suspects and not self._running:
            members, self._isolating = self._suspects.popleft(), True
            self.add(members, self._resubmit(members))
        for future in wait(self._running, seconds, FIRST_COMPLETED).done:
            members, alone, self._isolating = self._running.pop(future), self._isolating, False
            if not _blames_for_a_death(future.exception()):
                yield members, future
            elif alone and len(members) == 1:
                yield members, None
            else:
                size = -(-len(members) // _PIECES)
                self._suspects += [members[first : first + size] for first in range(0, len(members), size)]

    def cancel(self) -> None:
        for future in self._running:
            future.cancel()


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


def _blames_for_a_death(error: BaseException | None) -> bool:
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
