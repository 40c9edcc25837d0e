"""Values the utilities that no decision affects, which are added to every result."""

from idsolve._limits import Limits, Stop
from idsolve._methods.wide.valuation import Valuation, plan_valuation
from idsolve._model.case import Case
from idsolve._planning.problem import Problem


class UnaffectedValue:
    """The expectation of the utilities that no decision affects, as a problem without decisions."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._valuation: Valuation | None = None

    def of(self, case: Case, limits: Limits) -> float:
        try:
            return self._value(case, limits)
        except Stop:  # No answer can do without it.
            return self._value(case, limits.grace(len(case.planned.nodes)))

    def _value(self, case: Case, limits: Limits) -> float:
        problem = self._problem
        if self._valuation is None or not limits.fits(self._valuation.routine.bytes):
            self._valuation = plan_valuation(problem, limits, 1.0)
        values = dict(problem.values(case.evidence))
        return self._valuation.of(case.arrays(problem.sources), values, case, limits)
