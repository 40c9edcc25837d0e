"""Tracks the tasks that an executor is running, and isolates any job that kills its worker."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Generic, TypeVar

from idsolve._solving.scenarios.on_dask import blames_for_a_death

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
            if not blames_for_a_death(future.exception()):
                yield members, future
            elif alone and len(members) == 1:
                yield members, None
            else:
                size = -(-len(members) // _PIECES)
                self._suspects += [members[first : first + size] for first in range(0, len(members), size)]

    def cancel(self) -> None:
        for future in self._running:
            future.cancel()
