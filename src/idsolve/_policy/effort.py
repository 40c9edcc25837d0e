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
# Following some policies exactly can take hours, and nothing shows that beforehand. They get a few seconds.
PATIENCE = 3e9


class _Spent(Exception):
    pass


class TooLarge(LimitError):
    """The answer itself is too large, so no other way will do better."""


def out_of_reach() -> LimitError:
    return LimitError(
        "This policy reads too many variables to be followed exactly. idsolve.simulate gives an estimate."
    )


class Effort:
    """Work, in multiplications. Counted and not timed, so that the same way wins on every run.

    One try ends beyond `allowed`. Beyond `patience`, the way is given up with a `LimitError`.
    """

    def __init__(self, allowed: float = math.inf, patience: float = math.inf) -> None:
        self.allowed, self.patience, self.spent = allowed, patience, 0.0

    def spend(self, work: float) -> None:
        """Call before doing the work."""
        self.spent += work
        if self.spent > self.patience:
            raise out_of_reach()
        if self.spent > self.allowed:
            raise _Spent


class _Tries(Task, Generic[_T]):
    def __init__(self, guess: float, way: Callable[[Effort], _T], patience: float) -> None:
        self.answers: list[_T] = []
        needs = max(_FIRST_TRY, _GROWTH * guess)
        super().__init__(self._try(way, patience), needs, needs)

    def _try(self, way: Callable[[Effort], _T], patience: float) -> Steps:
        while not self.answers:
            effort = Effort(self.grant, patience)
            try:
                self.answers.append(way(effort))
            except _Spent:
                yield Forecast(self.grant, _GROWTH * effort.spent, 0)


def cheapest(ways: Sequence[tuple[float, Callable[[Effort], _T]]], patience: float = math.inf) -> _T:
    """The answer of whichever way finishes first. Each comes with a guess at its cost."""
    rivals = [_Tries(*way, patience) for way in sorted(ways, key=lambda way: way[0])]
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
