"""A policy that ignores its observations. It can be valued where no better one can, under either recall."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from idsolve._limits import Limits
from idsolve._methods.wide.last_resort import LastResort, LastResortRun
from idsolve._methods.wide.policies.piecewise import plan_piecewise
from idsolve._methods.wide.valuation import plan_valuation
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller, Rule, constant_rule
from idsolve._policy.forward import Ints
from idsolve._scheduler import NUMPY_CALLS, Forecast, Steps

_BINDING = 2000  # The work, for each table, of starting a program.
_MOST_WORK = 7e8  # For improving it. It is crude, so more would gain little.


class LeastValuation(NamedTuple):
    """Shared once it is known that some policy can be valued exactly."""

    work: float


class BlindPolicy(LastResort):
    """A policy that ignores what it sees, which is the cheapest to value exactly."""

    name = "blind_policy"

    def is_urgent(self, run: LastResortRun) -> bool:
        return run.solve.leader is None and not run.limits.estimate

    def rests(self, run: LastResortRun) -> bool:
        return LeastValuation in run.solve.shared and run.limits.lower_bound > run.value

    def steps(self, run: LastResortRun) -> Steps:
        problem, limits = self.problem, run.limits
        choices = yield from run.planning(lambda: _Choices(problem, run.solve.case, limits, run.effort))
        work = NUMPY_CALLS + _BINDING * len(problem.factors) + choices.valuation.work
        run.solve.shared[LeastValuation] = LeastValuation(work)
        yield Forecast(0, work)
        for _ in zip(range(int(_MOST_WORK // work) + 1), choices.improvements(), strict=False):
            if choices.value > run.value:
                run.value, run.controller = choices.value, choices.controller()
            yield Forecast(work, work)


class _Choices:
    """One preferred action per decision; where that is not allowed, the first that is."""

    def __init__(self, problem: Problem, case: Case, limits: Limits, effort: float) -> None:
        self.problem, self.case, self.limits = problem, case, limits
        self.sources = case.arrays(problem.sources)
        free = {problem.names[decision]: decision for decision in problem.decisions}
        self.restricted = {free[f.name]: f for f in problem.factors if f.name in free}
        self.valuation = plan_piecewise(problem, limits) or plan_valuation(problem, limits, effort)
        self._rules: dict[tuple[int, int], Ints] = {}  # Stages often share an `allowed` table.
        self.actions, self.value = dict.fromkeys(problem.decisions, 0), -math.inf

    def improvements(self) -> Iterator[None]:
        """Keep every change that helps, until a whole round brings none. Yields after each valuation."""
        before, self.value = None, self._value(self.actions)
        yield
        while self.value != before:
            before = self.value
            for change in self._changes():
                if (trial := self.actions | change) != self.actions:
                    if (value := self._value(trial)) > self.value:
                        self.actions, self.value = trial, value
                    yield

    def _changes(self) -> Iterator[dict[int, int]]:
        """The same action throughout, which suits a long process; then single actions, the last first."""
        decisions, sizes = self.problem.decisions, self.problem.sizes
        for action in range(max((sizes[decision] for decision in decisions), default=0)):
            yield {decision: action for decision in decisions if action < sizes[decision]}
        for decision in reversed(decisions):
            yield from ({decision: action} for action in range(sizes[decision]))

    def controller(self) -> Controller:
        names, rules = self.problem.names, {}
        for decision, action in self.actions.items():
            rules[names[decision]] = constant_rule(action)
            if decision in self.restricted:
                factor = self.restricted[decision]
                at = self.problem.at_evidence(factor.axes[:-1], self.case.evidence)
                table = np.asarray(self._rule(decision, action)[at], np.int32)
                rules[names[decision]] = Rule(tuple(names[v] for v in factor.scope[:-1]), table)
        return Controller(rules)

    def _rule(self, decision: int, action: int) -> Ints:
        penalties = self.sources[self.restricted[decision].source]
        if (key := (id(penalties), action)) not in self._rules:
            allowed = penalties == 0
            self._rules[key] = np.where(allowed[..., action], action, allowed.argmax(axis=-1))
        return self._rules[key]

    def _value(self, actions: dict[int, int]) -> float:
        sources, tables = list(self.sources), dict[int, Floats]()
        for decision, factor in self.restricted.items():
            rule, size = self._rule(decision, actions[decision]), self.problem.sizes[decision]
            if id(rule) not in tables:
                tables[id(rule)] = np.equal.outer(rule, np.arange(size)).astype(float, order="C")
            sources[factor.source] = tables[id(rule)]
        values = dict([*self.problem.values(self.case.evidence), *actions.items()])
        return self.valuation.of(sources, values, self.case, self.limits)
