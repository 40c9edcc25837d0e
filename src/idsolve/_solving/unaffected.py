"""Values the utilities that no decision affects, which are added to every result."""

import contextlib
from typing import NamedTuple

from idsolve._errors import LimitError
from idsolve._limits import Limits, Status, Stop
from idsolve._methods.interface import Estimate, Solve
from idsolve._methods.wide.bound.upper_bound import UpperBound
from idsolve._methods.wide.policies.learnt_policies import Rollouts
from idsolve._methods.wide.valuation import Valuation, plan_valuation
from idsolve._model.case import Case
from idsolve._planning.problem import Problem
from idsolve._scheduler import SLICE, WORK_PER_SECOND

_EXACT_SHARE = 0.5  # Of the time. If an estimate is allowed, an exact value that would take more is left.
_BOUND_SHARE, _MOST_FOR_THE_BOUND = 0.1, 1e9  # Its bound then gets this share, up to so much work.


class Rest(NamedTuple):
    """Without an estimate, the bound is the exact value. With one, `status` names the limit behind it."""

    upper_bound: float
    estimate: Estimate | None = None
    status: Status = Status.OPTIMAL


class UnaffectedValue:
    """The expectation of the utilities that no decision affects, as a problem without decisions."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._valuation: Valuation | None = None

    def of(self, case: Case, limits: Limits) -> Rest:
        try:
            return self._value(case, limits)
        except Stop as stop:  # No answer can do without it.
            if stop.status is not Status.MEMORY_LIMIT:
                with contextlib.suppress(Stop):
                    return self._value(case, limits.grace(len(case.planned.nodes)))
            raise

    def _value(self, case: Case, limits: Limits) -> Rest:
        problem = self._problem
        try:
            if self._valuation is None or not limits.fits(self._valuation.routine.bytes):
                self._valuation = plan_valuation(problem, limits, 1.0)
        except LimitError:
            if not limits.estimate:
                raise
            return self._estimated(case, limits, Status.MEMORY_LIMIT)
        if limits.estimate and self._valuation.work > max(
            _EXACT_SHARE * limits.time_limit * WORK_PER_SECOND, SLICE
        ):
            return self._estimated(case, limits, Status.TIME_LIMIT)
        values = dict(problem.values(case.evidence))
        return Rest(self._valuation.of(case.arrays(problem.sources), values, case, limits))

    def _estimated(self, case: Case, limits: Limits, status: Status) -> Rest:
        solve = Solve(case, limits)
        simulation, bound = Rollouts(self._problem).start(solve), UpperBound(self._problem).start(solve)
        while simulation.report().estimate is None and not simulation.finished:
            simulation.advance(0)
        work = min(_BOUND_SHARE * limits.time_limit * WORK_PER_SECOND, _MOST_FOR_THE_BOUND)
        with contextlib.suppress(Stop):
            while bound.spent < work and not (bound.finished or bound.waits_for_room):
                bound.advance(0)
        report = simulation.report()
        return Rest(min(report.upper_bound, bound.report().upper_bound), report.estimate, status)
