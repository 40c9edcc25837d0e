"""A policy that ignores its observations. It can be valued where no better one can, under either recall."""

from collections.abc import Iterator

import numpy as np

from idsolve._limits import Limits
from idsolve._methods.wide.piecewise import Piecewise, plan_piecewise
from idsolve._methods.wide.valuation import plan_valuation, run_valuation
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller, Rule, constant_rule
from idsolve._policy.forward import Ints


class BlindPolicy:
    """One preferred action per decision; where that is not allowed, the first that is."""

    def __init__(
        self, problem: Problem, case: Case, sources: list[Floats], limits: Limits, effort: float
    ) -> None:
        self.problem, self.case, self.sources, self.limits = problem, case, sources, limits
        free = {problem.names[decision]: decision for decision in problem.decisions}
        self.restricted = {free[f.name]: f for f in problem.factors if f.name in free}
        self.valuation = plan_piecewise(problem, limits) or plan_valuation(problem, limits, effort)
        self.work = (self.valuation if isinstance(self.valuation, Piecewise) else self.valuation.routine).work
        self._rules: dict[tuple[int, int], Ints] = {}  # Stages often share an `allowed` table.
        self.actions = dict.fromkeys(problem.decisions, 0)
        self.value = self._value(self.actions)

    def improvements(self) -> Iterator[None]:
        """Keep every change that helps, until a whole round brings none. Yields before each valuation."""
        before = None
        while self.value != before:
            before = self.value
            for change in self._changes():
                if (trial := self.actions | change) != self.actions:
                    yield
                    if (value := self._value(trial)) > self.value:
                        self.actions, self.value = trial, value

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
        values = [*self.problem.values(self.case.evidence), *actions.items()]
        if isinstance(self.valuation, Piecewise):
            return self.valuation.value(sources, dict(values), self.limits)
        return run_valuation(self.valuation, sources, values, self.case, self.limits)
