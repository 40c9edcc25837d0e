"""A planned chain filled with one case's numbers."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._core.chain import Chain, Propagator
from idsolve._core.program import Machine
from idsolve._limits import Limits
from idsolve._methods.bounds.chain import Link, PlannedChain
from idsolve._methods.pruning import VectorTolerance
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._model.utilities import Magnitudes, smallest_entry, sure_part, swamps
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Rule
from idsolve._policy.possibility import Possibility
from idsolve._programs.builder import Table
from idsolve._programs.routine import Underflow, check_range, log_product
from idsolve._scheduler import NUMPY_CALLS
from idsolve._tolerances import (
    ACTION_TIES,
    MERGING,
    MOST_MERGED_BITS,
    ONE_ACTION_TIE,
    PRUNING_OF_LARGEST,
    SAME_PRODUCT,
    SMALLEST_DIVISOR,
)

_STAGE_WORK = 2 * NUMPY_CALLS  # What Python takes to bind and run a stage.
_LONG_VALUATION = 4e7  # If the bounds take more work, valuing the rules cannot wait until time is up.


class Bounds:
    """The search works on utilities without their sure parts; `utility` turns a value back."""

    def __init__(self, problem: Problem, plan: PlannedChain, case: Case, limits: Limits) -> None:
        self.problem, self.plan, self.limits, self.case = problem, plan, limits, case
        self._sources = case.arrays(problem.sources)
        self._states = dict(problem.values(case.evidence))
        self._sure, self._largest = _take_off_sure_parts(problem, self._sources)
        self.work = 0  # Of filling the bounds. Sparse tables make it less than was planned.
        self._temporary = np.empty(plan.temporary)
        if (understated := self._collect(0.0)) is not None and self._underflowed:
            check_range(understated, lambda floor: self._collect(floor) or 0.0)
        opening, arena = plan.opening.program, self._opening_arena
        self._check_evidence([arena[mass.slot.offset] for mass in opening.masses])
        self._settled = float(arena[opening.settled.slot.offset])
        belief = _flat(arena, opening.belief)
        self.belief = belief / belief.sum()
        self.leaves = np.zeros(plan.layers[-1].width if plan.layers else 0, np.int32)
        self.chain = Chain(plan.layers, self._machines, self.leaves)
        self.advance_work = self.chain.advance_work()
        self._rules_valued = False
        if self.work > _LONG_VALUATION:
            self.value_rules(limits)

    def _collect(self, floor: float) -> float | None:
        """Run each stage's program, from the last. Returns the logarithm of the scales, if there are any."""
        plan, self._underflowed = self.plan, False
        self._arenas: list[Floats] = []
        self._machines: list[Machine] = []
        self._choices: list[NDArray[np.int32]] = []
        self._likelihoods: list[float] = []
        scales: list[float] = []
        received: list[Floats | None] = [None] * 3

        def run(link: Link[Any]) -> tuple[Machine, Floats, NDArray[np.int32]]:
            self.limits.check()
            program, routine = link.program, link.program.routine
            arena, choices = memory = routine.allocate()
            sources = [*received, *[self._sources[factor.source] for factor in link.stage.factors]]
            values = [(local, self._states.get(v, 0)) for local, v in link.given]
            machine = routine.bind(memory, sources, values, scratch=self._temporary)
            machine.floor = floor
            self.work += _STAGE_WORK + machine.work(0, len(routine.steps))
            self._underflowed |= routine.run(machine, self.limits, 0, program.rules_from)
            if program.scales or program.likelihoods:
                scales.extend([arena.item(scale.slot.offset) for scale in program.scales])
                self._likelihoods += [arena.item(table.slot.offset) for table in program.likelihoods]
            return machine, arena, choices

        for depth, layer in reversed(list(enumerate((*plan.layers, *plan.beyond)))):
            machine, arena, choices = run(layer)
            received = [None if t is None else arena[t.slot.offset :] for t in layer.program.handed_back]
            self._choices.append(choices)
            if depth < len(plan.layers):
                self._machines.append(machine)
                self._arenas.append(arena)
        for backwards in (self._choices, self._machines, self._arenas):
            backwards.reverse()
        self._opening_arena = run(plan.opening)[1]
        return log_product(scales) if scales else None

    def _check_evidence(self, masses: list[float]) -> None:
        case = self.case
        if not all(likelihood > SMALLEST_DIVISOR for likelihood in self._likelihoods):
            events = {name: s for name, s in case.evidence.items() if case.planned[name].allowed is None}
            if Possibility(case.diagram, frozenset(events))(events):
                raise Underflow("The evidence is too improbable for the search. Use method='auto'.")
            raise case.impossible_evidence()
        if not all(mass > 0 for mass in masses):
            raise case.impossible_evidence()

    def _at(self, depth: int, table: Table | None, context: int | None) -> Floats:
        """A layer's table, with a row per hidden state: of one context, or of each in turn."""
        layer = self.plan.layers[depth]
        rows = layer.n_hidden * (layer.n_contexts if context is None else 1)
        if table is None:
            return np.zeros((rows, layer.width if layer.is_decision else 1))
        size = table.slot.size // (1 if context is None else layer.n_contexts)
        start = table.slot.offset + (context or 0) * size
        return self._arenas[depth][start : start + size].reshape(rows, -1)

    def upper(self, depth: int, context: int | None = None) -> Floats:
        return self._at(depth, self.plan.layers[depth].program.upper, context)

    def lower(self, depth: int, context: int | None = None) -> Floats:
        """Only after `value_rules`."""
        return self._at(depth, self.plan.layers[depth].program.handed_back[-1], context)

    def reward(self, depth: int, context: int | None = None) -> Floats:
        return self._at(depth, self.plan.layers[depth].program.reward, context)

    def propagator(self) -> Propagator:
        return Propagator(self.chain, self.plan.scratch)

    def moves_of(self, depth: int) -> int:
        """Equal for layers that take equal beliefs to equal children."""
        return self._moves[depth]

    @cached_property
    def _moves(self) -> list[int]:
        kinds: dict[Hashable, int] = {}
        moves, layers = [], self.plan.layers
        for depth, layer in enumerate(layers[:-1]):
            kind = [id(self._sources[f.source]) for f in layer.stage.factors if not f.is_utility]
            kind += [self._states.get(v, 0) for _, v in layer.given]
            is_weighted = layers[depth + 1].program.messages[0] is not None  # By the future's probability.
            moves.append(depth if is_weighted else kinds.setdefault((layer.program, *kind), depth))
        return moves

    def rules(self) -> dict[str, Rule]:
        names, sizes, rules = self.problem.names, self.problem.sizes, {}
        for layer, actions in zip((*self.plan.layers, *self.plan.beyond), self._choices, strict=True):
            if layer.is_decision:
                context = layer.stage.context
                table = actions.reshape([sizes[v] for v in context])
                rules[names[layer.stage.variables[0]]] = Rule(tuple([names[v] for v in context]), table)
        return rules

    def value_rules(self, limits: Limits | None = None) -> None:
        """Fill the layers' `lower` tables."""
        if self._rules_valued:
            return
        limits = limits or Limits(threads=1)
        for depth, layer in reversed(list(enumerate(self.plan.layers))):
            program = layer.program
            if program.indicator is not None:
                indicator = _flat(self._arenas[depth], program.indicator).reshape(-1, layer.width)
                np.equal(self._choices[depth][:, np.newaxis], np.arange(layer.width), out=indicator)
            program.routine.run(self._machines[depth], limits, program.rules_from)
        self._rules_valued = True

    def utility(self, value: float) -> float:
        return value + self._settled + self._sure

    @cached_property
    def depths(self) -> dict[str, int]:
        """The layer of each decision that the search visits."""
        names, layers = self.problem.names, self.plan.layers
        return {names[at.stage.variables[0]]: depth for depth, at in enumerate(layers) if at.is_decision}

    def swamped_decisions(self) -> list[str]:
        """Those whose values also hold a utility from before them, so large that it may round theirs away."""
        problem, layers = self.problem, (*self.plan.layers, *self.plan.beyond)
        if not swamps(self._largest, smallest_entry(self.case.arrays(problem.utilities))):
            return []
        latest, earliest, found = problem.latest_decisions(), math.inf, []
        for stage in (layer.stage for layer in reversed(layers)):
            utilities = [factor for factor in stage.factors if factor.is_utility]
            earliest = min(
                [earliest, *[max([latest.get(v, -1) for v in f.scope], default=-1) for f in utilities]]
            )
            if stage.is_decision and earliest < latest[stage.variables[0]]:
                found.append(problem.names[stage.variables[0]])
        return found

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
        return VectorTolerance.of(self._prunings, self._largest, stakes)

    def coarse_tolerance(self, loss: float) -> VectorTolerance:
        """For pruning that may lose this much utility in all."""
        return VectorTolerance(0.0, loss / self._prunings, loss / self._prunings)

    @cached_property
    def noise(self) -> float:
        """Numbers that differ by this share count as equal. That loses no more than one pruning may."""
        return min(SAME_PRODUCT, PRUNING_OF_LARGEST / self._prunings / 2)

    @property
    def exact_loss(self) -> float:
        """The most that exact pruning may lose in all."""
        return PRUNING_OF_LARGEST * self._largest

    @cached_property
    def prunings(self) -> list[int]:
        """For each layer, how many prunings of vectors a policy passes there, at most.

        Each reading has its own, and one for its cross-sum or the union. Each step has one for pulling back
        a shared set, one for joining readings, and one for the states that a look-up leaves out. A decision
        and the observations after it are one step.
        """
        layers = self.plan.layers
        return [
            3 + 2 * layer.width if not layer.is_decision else 5 * following.is_decision
            for layer, following in zip(layers, [*layers[1:], layers[-1]], strict=True)
        ]

    @cached_property
    def _prunings(self) -> int:
        return sum(self.prunings)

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


def _flat(arena: Floats, table: Table) -> Floats:
    return arena[table.slot.offset : table.slot.offset + table.slot.size]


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
