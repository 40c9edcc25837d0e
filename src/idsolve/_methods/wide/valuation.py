"""Programs that give one number: here, the exact value of a policy whose rules read little or nothing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from idsolve._errors import LimitError
from idsolve._limits import Limits, describe_bytes
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._model.support import causal_order
from idsolve._planning.problem import Factor, Problem, parents_of
from idsolve._planning.triangulation import TooWide, elimination_order
from idsolve._policy.controller import Rule
from idsolve._programs.buckets import Buckets
from idsolve._programs.builder import ARENA, Builder, Table
from idsolve._programs.routine import Routine

# Below this much work, planning another scheme would cost more than it could save.
_CHEAP, _CHEAP_PER_TABLE = 3e7, 1000
_RECORDING = 20_000  # The work of planning one step.
_USES = 10  # A program values about so many policies, over which the work of planning it is spread.

# Ways to order the elimination: freely; from the last decision's descendants back to the first's, which
# suits a process in time; or freely, for each utility over its own ancestors alone.
SCHEMES = ("free", "backwards", "apart")


class Valuation(NamedTuple):
    routine: Routine
    value: Table
    masses: Sequence[Table] = ()

    @property
    def work(self) -> int:
        return self.routine.work

    def of(self, sources: Sequence[Floats], values: Mapping[int, int], case: Case, limits: Limits) -> float:
        """The number, at these states of the variables that are given at run time."""
        arena, _ = memory = self.routine.allocate()
        self.routine.run(self.routine.bind(memory, sources, values.items()), limits)
        if not all(arena[mass.slot.offset] > 0 for mass in self.masses):
            raise case.impossible_evidence()
        return float(arena[self.value.slot.offset])


def blind_factors(problem: Problem) -> tuple[list[Factor], set[int]]:
    """The factors under a policy that ignores what it sees, and the decisions that are given at run time.

    Each other decision has an `allowed` table. That source must hold its rule as probabilities instead.
    """
    ruled = {problem.names[decision]: decision for decision in problem.decisions}
    factors = [
        Factor(f.name, f.source, f.axes, f.scope, False, ruled.pop(f.name)) if f.name in ruled else f
        for f in problem.factors
    ]
    return factors, set(ruled.values())


def with_rules(
    problem: Problem, sources: Sequence[Floats], rules: Mapping[str, Rule]
) -> tuple[Problem, list[Floats], dict[int, int]]:
    """The problem with a table of probabilities for each rule that reads something, and its sources.

    The other decisions are given at run time, with the actions that come last.
    """
    pairs = [(f, own) for f, own in zip(problem.factors, sources, strict=True) if f.name not in rules]
    for name, rule in rules.items():
        if rule.scope:
            axes = tuple([problem.ids[v] for v in (*rule.scope, name)])
            chances = np.equal.outer(rule.actions, np.arange(problem.sizes[axes[-1]]))
            pairs.append((Factor(name, 0, axes, axes, False, axes[-1]), chances.astype(float, order="C")))
    factors = tuple([replace(factor, source=number) for number, (factor, _) in enumerate(pairs)])
    actions = {problem.ids[name]: int(rule.actions) for name, rule in rules.items() if not rule.scope}
    return replace(problem, factors=factors), [own for _, own in pairs], actions


def plan_blind_value(
    problem: Problem, scheme: str, limits: Limits, effort: float, give_up: float = math.inf
) -> Valuation | None:
    """The exact value of a blind policy by one of the `SCHEMES`.

    Valuing utilities apart is quadratic in a long process, so that ends in None once planning and running
    it are known to take more work than `give_up`.
    """
    builder = Builder(problem.sizes)
    factors, blind = blind_factors(problem)
    parents = parents_of(factors)
    utilities = [factor for factor in factors if factor.is_utility]
    likelihoods = [f for f in factors if f.is_likelihood]
    epochs = problem.latest_decisions() if scheme == "backwards" else {}
    values, masses, work = [], list[Table](), 0.0
    for group in [[factor] for factor in utilities[::-1]] if scheme == "apart" and utilities else [utilities]:
        if work > give_up:
            return None
        recorded = len(builder.steps)
        above = set(causal_order([v for f in (*group, *likelihoods) for v in f.scope], parents.get, set()))
        buckets, scopes = Buckets(builder), []
        for factor in (*group, *likelihoods, *(f for f in factors if f.child in above)):
            table = builder.given(builder.source(factor), blind)
            buckets.add(table, factor.is_utility)
            scopes.append(table.scope)
        blocks: dict[int, list[int]] = {}
        for variable in sorted(above, key=lambda v: (-epochs.get(v, -1), v)):
            blocks.setdefault(epochs.get(variable, -1), []).append(variable)
        for variable in elimination_order(scopes, blocks.values(), problem.sizes, limits, effort):
            buckets.average(variable)
        value, masses = buckets.finish()
        values.append(value)
        widest = max([step.out for step in builder.steps[recorded:]], key=lambda table: table.size)
        if scheme == "apart" and not limits.fits(
            8 * widest.size
        ):  # The last utilities tend to be the widest.
            raise TooWide(len(widest.axes), math.log2(widest.size))
        work += sum([step.work + _RECORDING / _USES for step in builder.steps[recorded:]])
    value = builder.add(values, builder.table(ARENA, ()))
    return Valuation(Routine.of(builder, len(factors), [value, *masses]), value, masses)


def plan_valuation(problem: Problem, limits: Limits, effort: float) -> Valuation:
    """The cheapest of the `SCHEMES` that fits. Raises `LimitError` if none does."""
    options: list[Valuation] = []
    needs: list[tuple[float, int]] = []
    for scheme in SCHEMES:
        try:
            least = min([option.routine.work for option in options], default=math.inf)
            valuation = plan_blind_value(problem, scheme, limits, effort, least)
        except TooWide as refusal:
            needs.append((refusal.bytes, refusal.width))
            continue
        if valuation is None:
            continue
        needs.append((valuation.routine.bytes, valuation.routine.width))
        if limits.fits(valuation.routine.bytes):
            options.append(valuation)
            if valuation.routine.work < _CHEAP + _CHEAP_PER_TABLE * len(problem.factors):
                break
    if not options:
        size, width = min(needs)
        raise LimitError(
            f"Not even one policy can be valued exactly: that takes tables over {width} variables and "
            f"at least {describe_bytes(size)}, and there is room for {describe_bytes(limits.memory)}. "
            "Allow more memory, or simplify the diagram."
        )
    return min(options, key=lambda option: option.routine.work)
