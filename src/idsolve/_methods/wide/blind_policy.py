"""The answer of last resort: a simple policy with its exact value, and a loose but true upper bound."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np

from idsolve._errors import LimitError
from idsolve._limits import Limits, Status, Stop, describe_bytes
from idsolve._methods.interface import Outcome
from idsolve._methods.wide.mini_buckets import SCHEMES, Valuation, plan_blind_value, plan_split_bound
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._planning.problem import Problem
from idsolve._planning.triangulation import TooWide
from idsolve._policy.controller import Controller, Rule, constant_rule

GRACE = 0.12  # Seconds for finding some answer once the solve has been stopped.
_TABLE_SIZES = (1 << 8, 1 << 12, 1 << 16, 1 << 20)  # Of ever tighter bounds.


def solve_relaxed(problem: Problem, case: Case, limits: Limits, seconds: float) -> Outcome:
    """Improves both bounds for about `seconds`. The caller sets the status and the method."""
    until = limits.elapsed + seconds
    sources = case.arrays(problem.sources)
    policy = _BlindPolicy(problem, case, sources, limits, min(seconds, 1.0))
    upper = sum(float(sources[factor.source].max()) for factor in problem.factors if factor.is_utility)
    with contextlib.suppress(Stop):
        for largest in _TABLE_SIZES:
            began = limits.elapsed
            bound = plan_split_bound(problem, largest, limits)
            if not limits.fits(bound.routine.bytes) or began + 3e-9 * bound.routine.work > until:
                break
            upper = min(upper, _run(bound, sources, problem.values(case.evidence), case, limits))
            if 2 * limits.elapsed - began > until - seconds / 2:
                break
        policy.improve(until)
    return Outcome(policy.value, upper, Status.MEMORY_LIMIT, "graph", policy.controller())


class UnaffectedValue:
    """The expectation of the utilities that no decision affects, as a problem without decisions."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._valuation: Valuation | None = None

    def of(self, case: Case, limits: Limits) -> float:
        try:
            return self._value(case, limits)
        except Stop:  # No answer can do without it.
            return self._value(case, limits.afterwards(GRACE))

    def _value(self, case: Case, limits: Limits) -> float:
        problem = self._problem
        if self._valuation is None or not limits.fits(self._valuation.routine.bytes):
            self._valuation = _plan_valuation(problem, limits, 1.0)
        return _run(
            self._valuation, case.arrays(problem.sources), problem.values(case.evidence), case, limits
        )


def _run(
    valuation: Valuation, sources: Sequence[Floats], values: list[tuple[int, int]], case: Case, limits: Limits
) -> float:
    arena, _ = memory = valuation.routine.allocate()
    valuation.routine.run(valuation.routine.bind(memory, sources, values), limits)
    if not all(arena[mass.slot.offset] > 0 for mass in valuation.masses):
        raise case.impossible_evidence()
    return float(arena[valuation.value.slot.offset])


class _BlindPolicy:
    """One preferred action per decision; where that is not allowed, the first that is."""

    def __init__(
        self, problem: Problem, case: Case, sources: list[Floats], limits: Limits, effort: float
    ) -> None:
        self.problem, self.case, self.sources, self.limits = problem, case, sources, limits
        free = {problem.names[decision]: decision for decision in problem.decisions}
        self.restricted = {free[f.name]: f for f in problem.factors if f.name in free}
        self.valuation = _plan_valuation(problem, limits, effort)
        self.actions = dict.fromkeys(problem.decisions, 0)
        self.value = self._value(self.actions)

    def improve(self, until: float) -> None:
        """Keep every change that helps, until a whole round brings none."""
        before = None
        while self.value != before:
            before = self.value
            for change in self._changes():
                if self.limits.elapsed + 3e-9 * self.valuation.routine.work > until:
                    return
                self.limits.check()
                trial = self.actions | change
                if trial != self.actions and (value := self._value(trial)) > self.value:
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
                axes = self.restricted[decision].axes[:-1]
                given = self.problem.given
                at = tuple(self.case.evidence.get(names[v], 0) if v in given else slice(None) for v in axes)
                table = np.asarray(self._rule(decision, action)[at], np.int32)
                rules[names[decision]] = Rule(tuple(names[v] for v in axes if v not in given), table)
        return Controller(rules)

    def _rule(self, decision: int, action: int) -> np.typing.NDArray[np.int64]:
        allowed = self.sources[self.restricted[decision].source] == 0
        return np.where(allowed[..., action], action, allowed.argmax(axis=-1))

    def _value(self, actions: dict[int, int]) -> float:
        sources = list(self.sources)
        for decision, factor in self.restricted.items():
            chosen = self._rule(decision, actions[decision])[..., np.newaxis]
            sources[factor.source] = (chosen == np.arange(self.problem.sizes[decision])).astype(
                float, order="C"
            )
        values = [*self.problem.values(self.case.evidence), *actions.items()]
        return _run(self.valuation, sources, values, self.case, self.limits)


def _plan_valuation(problem: Problem, limits: Limits, effort: float) -> Valuation:
    options: list[Valuation] = []
    needs: list[tuple[float, int]] = []
    for scheme in SCHEMES:
        try:
            valuation = plan_blind_value(problem, scheme, limits, effort)
        except TooWide as refusal:
            needs.append((refusal.bytes, refusal.width))
            continue
        needs.append((valuation.routine.bytes, valuation.routine.width))
        if limits.fits(valuation.routine.bytes):
            options.append(valuation)
            if valuation.routine.work < 3e7 + 1000 * len(problem.factors):
                break
    if not options:
        size, width = min(needs)
        raise LimitError(
            f"Not even one policy can be valued: that takes tables over {width} variables and about "
            f"{describe_bytes(size)}, and there is room for {describe_bytes(limits.memory)}. "
            "Allow more memory, or simplify the diagram."
        )
    return min(options, key=lambda option: option.routine.work)
