"""Lets the scheduler choose among ways of inference whose costs show only on trying them.

A way cannot be paused. It is abandoned when it has used up its grant, and starts afresh on its next turn.
"""

import math
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from idsolve._errors import LimitError
from idsolve._scheduler import Forecast, Steps, Task, next_turn

_T = TypeVar("_T")

_FIRST_TRY = 3e8  # About a quarter of a second, within which nearly every question is answered.
_GROWTH = 6  # Each try is allowed this many times the last, so that the abandoned ones add only a fifth.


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


class _Tries(Task, Generic[_T]):
    def __init__(self, guess: float, way: Callable[[Effort], _T]) -> None:
        self.answers: list[_T] = []
        needs = max(_FIRST_TRY, _GROWTH * guess)
        super().__init__(self._try(way), needs, needs)

    def _try(self, way: Callable[[Effort], _T]) -> Steps:
        while not self.answers:
            effort = Effort(self.grant)
            try:
                self.answers.append(way(effort))
            except _Spent:
                yield Forecast(self.grant, _GROWTH * effort.spent, 0)


def cheapest(ways: Sequence[tuple[float, Callable[[Effort], _T]]]) -> _T:
    """The answer of whichever way finishes first. Each comes with a guess at its cost."""
    rivals = [_Tries(*way) for way in sorted(ways, key=lambda way: way[0])]
    try:
        while turn := next_turn(rivals):
            rival, grant = turn
            try:
                rival.advance(grant)
            except LimitError as error:
                if isinstance(error, TooLarge) or all(other.finished for other in rivals):
                    raise
            if rival.answers:
                return rival.answers[0]
    finally:
        for rival in rivals:
            rival.close()
    raise ValueError("There is no way to try.")
