"""The point-based method as a member of the portfolio.

Its weak spot is the last digits. Unless good policies meet only a few beliefs, the bounds never quite meet.
"""

import contextlib
import math
from collections.abc import Generator, Iterator

import numpy as np

from idsolve._core.chain import PRODUCTS_PER_UNIT
from idsolve._core.shelves import Budget
from idsolve._limits import Status
from idsolve._methods.bounds.policy_store import Names
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.bounds.steps import Step
from idsolve._methods.interface import Method, NoRoom, Report, Run, Solution, Solve
from idsolve._methods.point_based.jobs import Jobs, is_due
from idsolve._methods.point_based.layout import Layout
from idsolve._methods.point_based.regions import (
    Chart,
    Kind,
    RegionFinder,
    charting_work,
    kinds_of,
    whole_contexts,
)
from idsolve._methods.point_based.rounds import Rounds
from idsolve._scheduler import MOST_HANDICAP, NUMPY_CALLS, SLICE, Forecast, Steps
from idsolve._tolerances import MERGING, MOST_ROUNDING

_SETTING_UP = 3 * NUMPY_CALLS  # The work at each layer before there is a first policy, beside its numbers.
_MEMORY_SHARES = 2  # Of the space's memory.
_SHORTEST_STEP = 30 * NUMPY_CALLS  # Less work is not worth a forecast.
_PATIENCE = 32  # If the gap stays put while the work grows this many times, only rounding is left of it.
_EXCHANGES = 50  # Bounds are exchanged with the search when that takes only one part in so many of the work.


class PointBased(Method):
    """Narrows both bounds by backups at chosen beliefs."""

    name, waits_for = "point_based", SearchSpace

    def start(self, solve: Solve) -> Run:
        return _PointRun(solve.shared[SearchSpace])


class _PointRun(Run):
    approximate = is_anytime = True

    def __init__(self, space: SearchSpace) -> None:
        self.space = space
        self._setting_up = _SETTING_UP * len(space.bounds.plan.layers) + space.bounds.work / PRODUCTS_PER_UNIT
        self._lower, self._upper, self._node = -math.inf, math.inf, np.zeros(1, np.int32)
        self._layout: Layout | None = None
        self._memory = _MEMORY_SHARES * space.memory_share
        self._left, self._milestone = math.inf, (0.0, 0.0)  # The work and the gap when the work last doubled.
        super().__init__(self._run(), self._setting_up)

    def report(self) -> Report:
        if self._lower == -math.inf:
            return Report()
        if self._upper - self._lower <= self._tolerance:
            return self.space.report(self._lower, self._lower, Status.OPTIMAL)
        return self.space.report(self._lower, self._upper)

    def solution(self) -> Solution:
        return self.space.solution(int(self._node[0]), complete=False)

    @property
    def _tolerance(self) -> float:
        """It merges no beliefs, and may lose instead what the search's merging may."""
        return MERGING * abs(self._lower)

    def _names(self) -> list[Names]:
        return [self._node, self._layout.nodes.names] if self._layout else [self._node]

    def _run(self) -> Steps:
        self.space.policies.roots.append(self._names)
        try:
            with contextlib.closing(self._work()) as works:
                total = 0.0
                for work in works:
                    if (total := total + work) >= _SHORTEST_STEP:
                        yield self._forecast_after(total)
                        total = 0.0
        except MemoryError:
            raise NoRoom("The point-based bounds outgrew their memory. Allow more.") from None
        finally:
            self._layout = None

    def _work(self) -> Generator[float, None, None]:
        """Where there are many contexts, regions take long to find, and whole contexts serve meanwhile."""
        bounds = self.space.bounds
        if len(bounds.plan.layers) == 1:  # Its bounds are the values.
            return
        steps = kinds_of(bounds)
        kinds = list(dict.fromkeys([kind for _, kind in steps]))
        if not is_due(price := charting_work(bounds, kinds), self._invested, bounds.limits):
            budget = Budget(self._memory)
            for work in self._rounds(steps, whole_contexts(bounds, kinds, budget), budget):
                yield work
                if is_due(price, self._invested, bounds.limits):
                    break
            else:
                return
        self._layout, budget = None, Budget(self._memory)
        try:
            chart = yield from RegionFinder(bounds, kinds, budget).chart()
        except MemoryError:
            chart = whole_contexts(bounds, kinds, budget := Budget(self._memory))
        yield from self._rounds(steps, chart, budget)

    @property
    def _invested(self) -> float:
        """Counting the setting up twice lets a job that is as cheap go before the first round."""
        return self.spent + self._setting_up

    def _rounds(self, steps: list[tuple[Step, Kind]], chart: Chart, budget: Budget) -> Iterator[float]:
        space = self.space
        layout = self._layout = Layout(space.bounds, steps, chart, budget)
        yield from layout.build()
        rounds = Rounds(space, layout, budget)
        yield from layout.find_worst(rounds.worker)
        gap, exchange_at, stall_at = math.inf, 0.0, 0.0
        jobs = Jobs(layout, rounds.worker, budget)
        while True:
            yield from jobs.do_what_is_due(self._invested)
            lower, upper, node = rounds.best()
            if lower > self._lower:
                self._lower, self._node[0] = lower, node
            if upper - lower < gap * (1 - MOST_ROUNDING):
                gap, stall_at = upper - lower, _PATIENCE * max(self.spent, SLICE)
            self._upper = min(self._upper, upper)
            if not self._upper - self._lower > self._tolerance or self.spent > stall_at:
                return
            if self.spent >= exchange_at:
                exchange_at = self.spent
                for work in layout.exchange(lambda: space.search_goes_on and not space.is_frozen):
                    exchange_at += _EXCHANGES * work
                    yield work
            yield from rounds.next_round()

    def _forecast_after(self, work: float) -> Forecast:
        """The work left is forecast as if each doubling of the work shrinks the gap as the last one did."""
        gap, (last_work, last_gap) = self._upper - self._lower, self._milestone
        if self.spent > 2 * last_work and 0 < gap < math.inf:
            wanted = max(self.space.bounds.limits.gap, self._tolerance)
            shrinking = math.log(last_gap / gap) if wanted and last_gap > gap else 0
            doublings = math.log(gap / wanted) / shrinking if shrinking else math.inf
            self._left = self.spent * 2**doublings if doublings < MOST_HANDICAP else math.inf
            self._milestone = self.spent, gap
        return Forecast(work, 0, self._left)
