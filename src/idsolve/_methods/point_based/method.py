"""Heuristic search value iteration as a member of the portfolio."""

import math

from idsolve._limits import Status
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.interface import Method, Report, Run, Solution, Solve
from idsolve._methods.point_based.heuristic_search import HeuristicSearch
from idsolve._scheduler import MOST_HANDICAP, NUMPY_CALLS, Forecast, Steps

_FIRST_TRIAL = 10 * NUMPY_CALLS  # Its work at each layer. Less than a whole trial gains nothing.


class PointBased(Method):
    """Narrows both bounds by trials."""

    name, waits_for = "point_based", SearchSpace

    def start(self, solve: Solve) -> Run:
        return _TrialRun(solve.shared[SearchSpace])


class _TrialRun(Run):
    approximate = True

    def __init__(self, space: SearchSpace) -> None:
        self.space = space
        self._search: HeuristicSearch | None = None
        super().__init__(self._run(), _FIRST_TRIAL * len(space.bounds.plan.layers))

    def report(self) -> Report:
        if self._search is None:
            return Report()
        lower, upper, _ = self._search.best()
        return self.space.report(
            lower, upper, Status.OPTIMAL if self.space.bounds.have_met(lower, upper) else None
        )

    def solution(self) -> Solution:
        assert self._search is not None
        return self.space.solution(self._search.best()[2], complete=False)

    def _run(self) -> Steps:
        """The work left is forecast as if each doubling of the work shrinks the gap as the last one did."""
        search = self._search = HeuristicSearch(self.space)
        wanted, left = self.space.bounds.limits.gap, math.inf
        charged, last_work, last_gap = 0.0, 0.0, 0.0
        for gap in search.trials():
            if search.work > 2 * last_work:
                shrinking = math.log(last_gap / gap) if wanted and last_gap > gap else 0
                doublings = math.log(gap / wanted) / shrinking if shrinking else math.inf
                left = search.work * 2**doublings if doublings < MOST_HANDICAP else math.inf
                last_work, last_gap = search.work, gap
            yield Forecast(search.work - charged, 0, left)
            charged = search.work
