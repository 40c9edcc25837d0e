"""Heuristic search value iteration as a member of the portfolio."""

from __future__ import annotations

import math

from idsolve._limits import Status
from idsolve._methods.bounds.space import SpaceRun
from idsolve._methods.interface import Description, Method, Report, Run, Solution, Solve
from idsolve._methods.point_based.heuristic_search import HeuristicSearch
from idsolve._planning.problem import Problem
from idsolve._scheduler import MOST_HANDICAP, Forecast, Steps


class PointBased(Method):
    name = "point_based"

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def describe(self) -> Description:
        return Description("narrows both bounds by trials")

    def start(self, solve: Solve) -> Run:
        return _TrialRun(solve, len(self.problem.decisions))


class _TrialRun(SpaceRun):
    approximate = True

    def __init__(self, solve: Solve, decisions: int) -> None:
        self._search: HeuristicSearch | None = None
        super().__init__(solve, self._run(), decisions, math.inf)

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
        wanted, left = self._solve.limits.gap, math.inf
        charged, last_work, last_gap = 0.0, 0.0, 0.0
        for gap in search.trials():
            if search.work > 2 * last_work:
                shrinking = math.log(last_gap / gap) if wanted and last_gap > gap else 0
                doublings = math.log(gap / wanted) / shrinking if shrinking else math.inf
                left = search.work * 2**doublings if doublings < MOST_HANDICAP else math.inf
                last_work, last_gap = search.work, gap
            yield Forecast(search.work - charged, 0, left)
            charged = search.work
