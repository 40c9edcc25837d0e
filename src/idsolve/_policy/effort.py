"""Choosing among ways to an answer whose costs show only on trying them."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from idsolve._errors import LimitError

_T = TypeVar("_T")

_FIRST_TRY = 3e8  # About a quarter of a second.
_GROWTH = 6


class _Spent(Exception):
    pass


class TooLarge(LimitError):
    """The answer itself is too large, so no other way will do better."""


class Effort:
    """Work, in multiplications. Counted and not timed, so that the same way wins on every run."""

    def __init__(self, allowed: float = math.inf) -> None:
        self.allowed, self.spent = allowed, 0.0

    def spend(self, work: float) -> None:
        """Call before doing the work."""
        self.spent += work
        if self.spent > self.allowed:
            raise _Spent


def cheapest(ways: Sequence[tuple[float, Callable[[Effort], _T]]]) -> _T:
    """Each way comes with a guess at its cost. They take turns, with more allowed each time."""
    queue = sorted((guess, number) for number, (guess, _) in enumerate(ways))
    while True:
        guess, number = heapq.heappop(queue)
        effort = Effort(max(_FIRST_TRY, _GROWTH * guess, 2 * queue[0][0]) if queue else math.inf)
        try:
            return ways[number][1](effort)
        except _Spent:
            heapq.heappush(queue, (effort.spent, number))
        except LimitError as error:
            if not queue or isinstance(error, TooLarge):
                raise
