"""Makes sure that a solve is as precise as "optimal" promises, or says that it is not.

Every method errs by at most a small share of the stakes of the policies that it compares. That is enough
unless some rival policy has far higher stakes than the one returned, which takes large gains and large
losses that cancel. The checks below rule that out, the cheapest first.
"""

import contextlib
import math
from dataclasses import replace
from functools import partial

from idsolve._errors import LimitError, ModelError
from idsolve._limits import Limits, Status, Stop
from idsolve._methods.interface import added
from idsolve._model.case import INFEASIBLE, Case
from idsolve._model.utilities import Magnitudes, inflated, smallest_entry
from idsolve._planning.problem import Problem
from idsolve._policy.evaluation import stakes_of
from idsolve._policy.policy import Policy
from idsolve._solving.portfolio import Portfolio
from idsolve._solving.race import Outcome
from idsolve._solving.unaffected import UnaffectedValue
from idsolve._solving.unproved import unproved, with_postponed
from idsolve._tolerances import (
    EPSILON,
    MOST_ROUNDING,
    OF_STAKES,
    PRUNING_OF_LARGEST,
    RAREST_STATE,
    ROUNDING,
    SEARCH_ERROR,
    UNPRUNED_ERROR,
)

_COMPLETE = (Status.OPTIMAL, Status.GAP_LIMIT, Status.PRECISION_LIMIT)


def rounding_of(problem: Problem) -> float:
    """What rounding can change a policy's value by, as a share of its stakes: each variable adds a sum."""
    return min(EPSILON * sum(problem.sizes) + ROUNDING * (1 + len(problem.sizes)), MOST_ROUNDING)


class CheckedSolver:
    """Checks a portfolio's outcomes, and values the utilities that no decision affects."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.problem = problem = portfolio.problem
        self.rounding = rounding_of(problem)
        self._utilities = problem.utilities
        self._planned: Magnitudes | None = None  # Of the diagram's own tables.
        self._unaffected = UnaffectedValue(problem.unaffected) if problem.unaffected else None

    def solve(self, case: Case, limits: Limits) -> Outcome:
        if self._unaffected is None:
            return self._solve_affected(case, limits)
        limits.unaffected, rest, status = self._unaffected.of(case, limits)
        limits.unaffected_is_exact = rest is None
        outcome = self._solve_affected(case, limits)
        if rest is not None:  # `limits.unaffected` is added to the value too, but is only a bound.
            outcome.upper_bound = max(outcome.upper_bound, outcome.value)
            outcome.estimate = added([outcome.estimate or outcome.value, rest, -limits.unaffected])
            outcome.value += rest.mean - limits.unaffected
            outcome.status = status if outcome.status in _COMPLETE else outcome.status
        return outcome

    def _solve_affected(self, case: Case, limits: Limits) -> Outcome:
        outcome = self.portfolio.solve(case, limits)
        outcome.error += self.rounding
        sizes = self._magnitudes(case)
        if case.evidence or outcome.value <= INFEASIBLE:
            _check_feasible(case, outcome, sizes)
        if outcome.estimate is not None:  # Rounding is lost in its error, but not in the bound.
            outcome.upper_bound += (self.rounding + SEARCH_ERROR) * sizes.largest
            return outcome
        value = abs(outcome.value)  # The stakes are at least this.
        rival = value + sizes.cancelling  # The most that those of a better policy can be.
        error = min(
            outcome.error * rival,
            (self.rounding + UNPRUNED_ERROR) * rival + PRUNING_OF_LARGEST * sizes.largest,
        )
        if error > OF_STAKES * value:
            self._look_closer(case, outcome, error, sizes, limits)
        if case.recall == "perfect":
            outcome.controller = partial(with_postponed, outcome.controller, self.problem, case, sizes)
        return outcome

    def _magnitudes(self, case: Case) -> Magnitudes:
        if case.tables and not case.tables.keys().isdisjoint(self._utilities):
            return Magnitudes.of(case.arrays(self._utilities))
        if self._planned is None:
            self._planned = Magnitudes.of(case.arrays(self._utilities))
        return self._planned

    def _look_closer(
        self, case: Case, outcome: Outcome, error: float, sizes: Magnitudes, limits: Limits
    ) -> None:
        """The value is too near zero to show that `error` is harmless."""
        status, bound = outcome.status, max(outcome.upper_bound, outcome.value) + error
        if status is not Status.OPTIMAL:
            outcome.upper_bound = bound
            if status is not Status.GAP_LIMIT or bound - outcome.value <= limits.gap:
                return
        smallest = smallest_entry(case.arrays(self._utilities))
        stakes = abs(outcome.value) or smallest
        try:
            if error > OF_STAKES * stakes:
                with contextlib.suppress(LimitError):
                    policy = Policy(case, outcome.controller)
                    stakes = stakes_of(policy, self._utilities, limits) or smallest
            if status is Status.OPTIMAL and error <= OF_STAKES * stakes:
                return
            second = self._solve_inflated(case, outcome.error, limits)
            bound = min(bound, second.upper_bound)
            status = Status.PRECISION_LIMIT if second.status in _COMPLETE else second.status
        except Stop as stop:
            status = stop.status
        except (LimitError, MemoryError):
            status = Status.MEMORY_LIMIT
        slack = bound - outcome.value - OF_STAKES * stakes
        outcome.upper_bound = bound
        if slack > 0:
            outcome.status = Status.GAP_LIMIT if slack <= limits.gap else status
        elif case.recall == "perfect" and self.rounding * sizes.cancelling > OF_STAKES * max(
            stakes, smallest
        ):
            # The gamble that was ruled out on the whole may still decide some rare history.
            names = [self.problem.names[decision] for decision in self.problem.decisions]
            outcome.controller = unproved(outcome.controller, names)

    def _solve_inflated(self, case: Case, error: float, limits: Limits) -> Outcome:
        """With each policy raised by more than a solve can understate it, the optimum is a true bound."""
        tables = dict(zip(self._utilities, case.arrays(self._utilities), strict=True))
        progress, limits.progress = limits.progress, None
        try:
            while True:
                limits.lower_bound, limits.upper_bound = -math.inf, math.inf
                raised = replace(case, tables={**case.tables, **inflated(tables, 2 * error)})
                outcome = self.portfolio.solve(raised, limits)
                if outcome.error + self.rounding <= error:
                    return outcome
                error = outcome.error + self.rounding
        finally:
            limits.progress = progress


def _check_feasible(case: Case, outcome: Outcome, sizes: Magnitudes) -> None:
    """A value below all the utilities has met the penalty for a forbidden action, if only very rarely.

    Only a fixed decision can force that on a policy.
    """
    fixed = case.restricted_fixings()
    least = sizes.lowest - OF_STAKES * sizes.largest - RAREST_STATE if fixed else INFEASIBLE
    if outcome.value > least:
        return
    if outcome.status is not Status.OPTIMAL and outcome.upper_bound > least:
        raise LimitError("No policy that keeps the fixed actions allowed was found in time. Allow more.")
    labels = case.evidence_labels()
    raise ModelError(
        f"The evidence fixes {', '.join(f'{name}={labels[name]}' for name in fixed)}, but whatever is "
        "decided before, a history can occur in which that is not allowed. Fix another action, or add "
        "evidence on the decision's parents."
    )
