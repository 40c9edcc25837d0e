"""Side computations that run on a budget of work and can be put down between steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator

PYTHON_CALL = 10_000  # About what a few NumPy calls cost, in the kernels' units of a nanosecond.
SLICE = 10_000_000

# Each step yields the work that it stands for, and the least that it expects until the next gain.
Steps = Iterator[tuple[float, float]]


class Task:
    """Budgets are in work, not time, so the same input takes the same course on every run."""

    def __init__(self, steps: Steps) -> None:
        self._steps = steps
        self._credit = 0.0
        self.expected = 0.0
        self.finished = False

    def spend(self, work: float, attend: Callable[[], None]) -> None:
        """Go on while the work granted so far covers what is expected."""
        self._credit += work
        while not self.finished and self._credit > self.expected:
            attend()
            step = next(self._steps, None)
            if step is None:
                self.finished = True
            else:
                self._credit -= step[0]
                self.expected = step[1]
