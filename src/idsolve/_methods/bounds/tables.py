"""A planned chain filled with one case's numbers."""

import math
from functools import cached_property

import numpy as np

from idsolve._core.chain import Chain, Propagator
from idsolve._limits import Limits
from idsolve._methods.bounds.chain import PlannedChain, PlannedLayer
from idsolve._methods.pruning import VectorTolerance
from idsolve._methods.rules import read_rules
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._model.utilities import Magnitudes, sure_part
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Rule
from idsolve._policy.possibility import Possibility
from idsolve._programs.builder import Table
from idsolve._programs.routine import Underflow, view, work_of
from idsolve._tolerances import (
    ACTION_TIES,
    MERGING,
    MOST_MERGED_BITS,
    ONE_ACTION_TIE,
    SMALLEST_DIVISOR,
)


class Bounds:
    """The search works on utilities without their sure parts; `utility` turns a value back."""

    def __init__(self, problem: Problem, plan: PlannedChain, case: Case, limits: Limits) -> None:
        self.problem, self.plan, self.limits, self.case = problem, plan, limits, case
        self._sources = case.arrays(problem.sources)
        self._values = problem.values(case.evidence)
        self._sure, self._largest = _take_off_sure_parts(problem, self._sources)
        self._memory = self._arena, self._choices = plan.routine.allocate()
        self._machine = plan.routine.bind(self._memory, self._sources, self._values)
        plan.routine.run(self._machine, limits, 0, plan.rules_from)
        self._check_evidence(case)
        self._settled = float(self._arena[plan.settled.slot.offset])
        belief = self.array(plan.belief).ravel()
        self.belief = belief / belief.sum()
        self.leaves = np.zeros(plan.layers[-1].width if plan.layers else 0, np.int32)
        self.chain = Chain(plan.layers, self._arena, self.leaves)
        self._rules_valued = False
        if work_of(plan.routine.steps[plan.rules_from :]) > 2e7:  # Too long to start once time is up.
            self.value_rules(limits)

    def _check_evidence(self, case: Case) -> None:
        if not all(self._arena[t.slot.offset] > SMALLEST_DIVISOR for t in self.plan.likelihoods):
            events = {name: s for name, s in case.evidence.items() if case.planned[name].allowed is None}
            if Possibility(case.diagram, frozenset(events))(events):
                raise Underflow("The evidence is too improbable for the search. Use method='auto'.")
            raise case.impossible_evidence()
        if not all(self._arena[mass.slot.offset] > 0 for mass in self.plan.masses):
            raise case.impossible_evidence()

    def array(self, table: Table) -> Floats:
        return view(self._arena, table, self.problem.sizes)

    def at(self, depth: int, table: Table, context: int) -> Floats:
        """One context's part of a layer's table: a row per hidden state."""
        layer = self.plan.layers[depth]
        size = table.slot.size // layer.n_contexts
        start = table.slot.offset + context * size
        return self._arena[start : start + size].reshape(layer.n_hidden, -1)

    def reward(self, depth: int, context: int) -> Floats:
        layer = self.plan.layers[depth]
        if layer.reward is None:
            return np.zeros((layer.n_hidden, layer.width if layer.is_decision else 1))
        return self.at(depth, layer.reward, context)

    def propagator(self) -> Propagator:
        scratch = np.empty(self.plan.scratch)
        return Propagator(
            self.chain, self.plan.routine.bind(self._memory, self._sources, self._values, scratch=scratch)
        )

    def rules(self) -> dict[str, Rule]:
        return read_rules(self.problem, self.plan.choices, self._choices)

    def value_rules(self, limits: Limits | None = None) -> None:
        """Fill the layers' `lower` tables."""
        if not self._rules_valued:
            for choice, table in self.plan.indicators:
                actions = self._choices[choice.slot.offset : choice.slot.offset + choice.slot.size]
                indicator = self.array(table).reshape(len(actions), -1)
                np.equal(actions[:, np.newaxis], np.arange(indicator.shape[1]), out=indicator)
            self.plan.routine.run(self._machine, limits or Limits(threads=1), self.plan.rules_from)
            self._rules_valued = True

    def utility(self, value: float) -> float:
        return value + self._settled + self._sure

    @cached_property
    def depths(self) -> dict[str, int]:
        """The layer of each decision that the search visits."""
        names, layers = self.problem.names, self.plan.layers
        return {names[layer.variables[0]]: depth for depth, layer in enumerate(layers) if layer.is_decision}

    # Each shortcut loses a little at every stage, so what it may lose in all is divided over the stages.

    @property
    def tie_tolerance(self) -> float:
        return min(ONE_ACTION_TIE, ACTION_TIES / max(len(self.problem.decisions), 1))

    def have_met(self, lower: float, upper: float) -> bool:
        """Whether bounds on the optimum are as close as the search's own ties."""
        return upper - lower <= ONE_ACTION_TIE * abs(lower)

    def least_stakes(self, lower: float, upper: float) -> float:
        """What the stakes of the optimum are at least, given these bounds on the search's value."""
        return max(self.utility(lower), -self.utility(upper), self._least_entries)

    def vector_tolerance(self, stakes: float) -> VectorTolerance:
        prunings = sum(map(prunings_at, self.plan.layers))
        return VectorTolerance.of(prunings, self._largest, stakes)

    @cached_property
    def _least_entries(self) -> float:
        tables = self.case.arrays(self.problem.utilities)
        least = {id(table): table for table in tables}
        sizes = {key: float(np.abs(table).min()) for key, table in least.items()}
        return sum([sizes[id(table)] for table in tables])

    @property
    def dropped_bits(self) -> int:
        """A relative change of e in each probability moves a policy's value by at most e times its stakes.

        One merge pays that twice: in the policy and in the optimum.
        """
        change = MERGING / 2 / len(self.problem.decisions)
        return min(max(math.floor(math.log2(change)) + 52, 0), MOST_MERGED_BITS)


def prunings_at(layer: PlannedLayer) -> int:
    """How many prunings of vectors a policy passes there: each reading's own, and each cross-sum."""
    return 1 if layer.is_decision else 2 * layer.width


def _take_off_sure_parts(problem: Problem, sources: list[Floats]) -> tuple[float, float]:
    """Shift each utility table to touch zero. Returns the total shift, and the sum of the largest entries."""
    utilities = [f.source for f in problem.factors if f.is_utility and f.name not in problem.ids]
    distinct = {id(sources[source]): sources[source] for source in utilities}
    sure = {key: sure_part(table) for key, table in distinct.items()}
    shifted = {key: np.asarray(table - sure[key]) if sure[key] else table for key, table in distinct.items()}
    keys = [id(sources[source]) for source in utilities]
    for source, key in zip(utilities, keys, strict=True):
        sources[source] = shifted[key]
    return math.fsum([sure[key] for key in keys]), Magnitudes.of([shifted[key] for key in keys]).largest
