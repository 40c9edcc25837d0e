"""The last resort as a member of the portfolio: a blind policy and a mini-bucket bound, improved in turn."""

import math

import numpy as np

from idsolve._errors import LimitError
from idsolve._methods.interface import Method, NoRoom, Report, Run, Solution, Solve
from idsolve._methods.wide.blind_policy import BlindPolicy
from idsolve._methods.wide.mini_buckets import plan_mini_buckets
from idsolve._methods.wide.valuation import run_valuation
from idsolve._model.utilities import transformed
from idsolve._planning.problem import Problem
from idsolve._scheduler import NUMPY_CALLS, Forecast, Steps, Task, take_turns

_TABLE_SIZES = (1 << 8, 1 << 12, 1 << 16, 1 << 20)  # Of ever tighter bounds.
_PLANNING, _BINDING = 200_000, 2000  # The work, for each table, of planning a program and of starting it.
_MOST_WORK = 7e8  # For the policy, and again for the bound. Both are crude, so more would gain little.
_FULL_EFFORT = 10  # Under a time limit of fewer seconds, less is spent on finding an elimination order.


class Wide(Method):
    """The last resort: a policy that ignores what it sees, and a loose bound."""

    name, last_resort = "mini_buckets", True

    def start(self, solve: Solve) -> Run:
        return _WideRun(self.problem, solve)


class _WideRun(Run):
    approximate = True

    def __init__(self, problem: Problem, solve: Solve) -> None:
        self._problem, self._solve = problem, solve
        self._policy: BlindPolicy | None = None
        self._upper_bound = math.inf
        self._planning = _PLANNING * (2 + len(problem.factors))
        super().__init__(self._run(), self._planning)

    def forecast(self) -> Forecast | None:
        """It rests while another run has a better policy."""
        return super().forecast() if self._solve.leader in (None, self) else None

    def report(self) -> Report:
        return Report(self._policy.value, self._upper_bound) if self._policy else Report()

    def solution(self) -> Solution:
        assert self._policy is not None
        return Solution(self._policy.controller())

    def _run(self) -> Steps:
        problem, case, limits = self._problem, self._solve.case, self._solve.limits
        sources = case.arrays(problem.sources)
        utilities = {f.name: sources[f.source] for f in problem.factors if f.is_utility}
        self._upper_bound = sum(map(float, transformed(utilities, np.max).values()))
        try:
            effort = min(limits.time_limit / _FULL_EFFORT, 1.0)
            policy = self._policy = BlindPolicy(problem, case, sources, limits, effort)
        except LimitError as refusal:
            raise NoRoom(str(refusal)) from None
        yield Forecast(self._planning + policy.work)
        yield from take_turns([Task(self._tighten(policy)), Task(self._improve(policy))])

    def _tighten(self, policy: BlindPolicy) -> Steps:
        problem, case, limits = self._problem, self._solve.case, self._solve.limits
        for largest in _TABLE_SIZES:
            bound = plan_mini_buckets(problem, largest, limits)
            if not limits.fits(bound.routine.bytes) or bound.routine.work > _MOST_WORK:
                return
            value = run_valuation(bound, policy.sources, problem.values(case.evidence), case, limits)
            self._upper_bound = min(self._upper_bound, value)
            yield Forecast(self._planning + bound.routine.work)

    def _improve(self, policy: BlindPolicy) -> Steps:
        work = NUMPY_CALLS + _BINDING * len(self._problem.factors) + policy.work
        for _ in zip(range(int(_MOST_WORK // work) + 1), policy.improvements(), strict=False):
            yield Forecast(work)
