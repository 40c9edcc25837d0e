"""The one rule that shares out work among rival ways to an answer.

Work is counted, never timed, so the rivals take the same turns on every run. One unit is about what a core
does in a nanosecond.

Each rival forecasts the work that it has left. If that means doubling its work d more times, it gets
1 / (1 + d) of the share of a rival that is about to finish. So a rival that is cheap goes first, and one
that looks hopeless still gets something, in case its forecast is wrong. No rival gets more than about
`MOST_HANDICAP` times the work of another, so the rule loses a constant factor at worst.
"""

import math
from collections.abc import Generator, Iterable
from typing import NamedTuple, TypeVar

WORK_PER_SECOND = 1e9
NUMPY_CALLS = 10_000  # The work of a few calls to NumPy on small arrays.
SLICE = 10_000_000  # The work between two looks at the limits: a hundredth of a second.
THREADED = 400_000  # Less work is over before another thread would wake.
MOST_HANDICAP = 32  # Three hopeless rivals then cost a winner under a tenth of its time.


class Forecast(NamedTuple):
    """What a task says after each step."""

    spent: float  # The work of that step. A step that only announces the next says 0, and ends the turn.
    needs: float = 0.0  # The least work after which the task will have something new.
    left: float = math.inf  # What seems left until it has the whole answer. 0 asks for a full share.


Steps = Generator[Forecast, None, None]


class Task:
    """A computation that can be put down between its steps. `needs` and `left` are its first forecast."""

    def __init__(self, steps: Steps, needs: float = 0.0, left: float = math.inf) -> None:
        self._steps, self._forecast = steps, Forecast(0.0, needs, left)
        self.spent = self.grant = 0.0
        self.finished = False

    def forecast(self) -> Forecast | None:
        """None while the task cannot go on. A subclass may also say so while it waits for another."""
        return None if self.finished else self._forecast

    def advance(self, grant: float) -> None:
        """Take at least one step, and go on for about this much work.

        The turn also ends where the task announces a step, or turns out to need more than it was granted.
        """
        self.grant, until, agreed = grant, self.spent + grant, max(grant, self._forecast.needs)
        self.finished = True  # It stays so if the steps end, or raise.
        for forecast in self._steps:
            spent, needs, _ = self._forecast = forecast
            self.spent += spent or _TURN
            if not spent or self.spent >= until or needs > agreed:
                self.finished = False
                return

    def close(self) -> None:
        """Let go of what the steps hold, without waiting for the garbage collector."""
        self.finished = True
        self._steps.close()


_TURN = NUMPY_CALLS  # Charged for a step that claims to be free, so that no task keeps the turn for ever.
_T = TypeVar("_T", bound=Task)


def next_turn(tasks: Iterable[_T]) -> tuple[_T, float] | None:
    """The task whose turn it is, and its grant. None if no task can go on.

    A task is due at the work that it will have done after its next step, times its handicap, and the one
    that is due first goes next. A grant doubles the task's work, and is larger if no rival is due for a
    long time.
    """
    chosen, needed, first, second = None, 0.0, math.inf, math.inf
    for task in tasks:
        if (forecast := task.forecast()) is None:
            continue
        due = task.spent + forecast.needs
        if forecast.left > forecast.needs and due:
            doublings = math.log2((task.spent + forecast.left) / due)
            due *= min(1 + doublings, MOST_HANDICAP)
        if due < first or chosen is None:
            chosen, needed, first, second = task, forecast.needs, due, first
        elif due < second:
            second = due
    return None if chosen is None else (chosen, max(needed, chosen.spent, second / MOST_HANDICAP))


def take_turns(tasks: list[Task]) -> Steps:
    """The steps of several tasks in the order of the rule, for a task that is made of rivals."""
    while turn := next_turn(tasks):
        task, before = turn[0], turn[0].spent
        task.advance(0)
        yield Forecast(task.spent - before)
