"""The programs behind the search: the upper-bound diagram's join tree, and the steps along it.

The separators of the stages are those of that tree, which is a chain. Collecting from its far end
gives each stage's bounds once. During the search only one message changes per level: the belief.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from idsolve._limits import Limits
from idsolve._methods.bounds.hoisting import hoist
from idsolve._planning.information_sets import Stage, Staging
from idsolve._planning.problem import Factor, Problem
from idsolve._planning.triangulation import HOPELESS_BITS, TooWide, elimination_order
from idsolve._programs.buckets import Buckets, Choice
from idsolve._programs.builder import ARENA, INPUT, ONE, OUTPUT, SCRATCH, ZERO, Builder, Table
from idsolve._programs.contraction import contract, merge_likelihoods, shuffled_likelihoods
from idsolve._programs.layout import lay_out
from idsolve._programs.routine import Routine


@dataclass(frozen=True, eq=False)
class PlannedLayer:
    """A stage that the search visits. `_core/chain.pxd` explains the fields."""

    variables: tuple[int, ...]
    is_decision: bool
    context: tuple[int, ...]
    width: int
    n_hidden: int
    n_contexts: int
    indexes: NDArray[np.int64]  # The variables, the context, its strides, and the branches' contexts.
    operations: tuple[int, int, int]
    advance_work: int
    upper: Table
    reward: Table | None
    lower: Table


@dataclass(frozen=True, eq=False)
class PlannedChain:
    """`routine` fills the bounds. Its steps from `rules_from` on value the rules, and may be put off."""

    routine: Routine
    rules_from: int
    layers: Sequence[PlannedLayer]
    scratch: int
    belief: Table  # At the first layer, up to a constant.
    settled: Table  # The expected utility that no decision affects.
    masses: Sequence[Table]  # If one of these is zero, the evidence is impossible.
    likelihoods: Sequence[Table]  # The largest in each stage that has evidence: they must not underflow.
    choices: Sequence[Choice]  # A rule per decision: the best bound, on average over the hidden states.
    indicators: Sequence[tuple[Choice, Table]]  # To be set to 1 at each rule's action before valuing.

    @property
    def width(self) -> int:
        return self.routine.width

    @property
    def bytes(self) -> int:
        return self.routine.bytes + 2 * self.thread_bytes

    @cached_property
    def largest_step(self) -> int:
        return max(step.work for step in (*self.routine.steps, *self.routine.extra))

    @cached_property
    def least_work(self) -> float:
        """The bounds, and the nodes down to the second decision, which are seldom pruned."""
        work, nodes, decisions = float(self.routine.work), 1.0, 0
        for layer in self.layers:
            decisions += layer.is_decision
            if decisions > 1:
                break
            work += nodes * layer.advance_work
            nodes *= 1 if layer.is_decision else layer.width
        return work

    @cached_property
    def thread_bytes(self) -> int:
        pairs = zip(self.layers, self.layers[1:], strict=False)
        children = sum((1 if a.is_decision else a.width) * b.n_hidden + 3 * a.width for a, b in pairs)
        return 8 * (self.scratch + children)


@dataclass(eq=False)
class _Draft:
    stage: Stage
    transition: list[Table]  # Their product is the probability of the branch and the next separator.
    reward: Table
    upper: Table
    choice: Choice | None
    lower: Table = ZERO


def plan_chain(
    problem: Problem, staging: Staging, shortcut: bool, limits: Limits, effort: float
) -> PlannedChain:
    """With `shortcut`, the search ends at the first decision after which nothing stays hidden."""
    stages = staging.stages
    final = len(stages) - 1
    for depth in reversed(range(final) if shortcut else ()):
        if stages[depth].is_decision:
            if stages[final].hidden:
                break
            final = depth
    planner = _Planner(problem, limits, effort)
    drafts = [planner.collect(stages[depth], depth < final) for depth in reversed(range(len(stages)))][::-1]
    belief, settled, masses = planner.open(staging.initial, stages[0].hidden if stages else ())
    searched = drafts[: final + 1]
    for draft, following in zip(searched, searched[1:], strict=False):
        limits.check()
        draft.transition = hoist(planner, draft.transition, draft.stage, following.stage)
    rules_from = len(planner.steps)
    indicators = planner.value_rules(searched)
    steps = _Steps(problem.sizes, len(planner.steps), limits)
    layers = [steps.layer(draft, searched[depth + 1 : depth + 2]) for depth, draft in enumerate(searched)]
    bounds = [table for draft in searched for table in (draft.upper, draft.reward, draft.lower)]
    likelihoods = planner.likelihoods
    kept = [belief, settled, *masses, *likelihoods, *bounds]
    routine = Routine.of(planner, len(problem.factors), kept, steps.steps)
    for _, table in indicators:
        table.slot.offset, routine.arena = routine.arena, routine.arena + table.size
    choices = [draft.choice for draft in drafts if draft.choice is not None]
    return PlannedChain(
        routine, rules_from, layers, steps.scratch, belief, settled, masses, likelihoods, choices, indicators
    )


class _Planner(Builder):
    """Records the steps that run once per solve, from the last stage to the first."""

    def __init__(self, problem: Problem, limits: Limits, effort: float) -> None:
        super().__init__(problem.sizes)
        self.limits: Limits = limits
        self.effort = effort
        self.likelihoods: list[Table] = []
        self.reciprocals: set[Table] = set()
        self.future = ONE  # The probability of all later factors, given the separator: up to a constant.
        self.bound = ZERO  # The utility still to come if the separator is known at each later decision.

    def collect(self, stage: Stage, searched: bool) -> _Draft:
        self.limits.check()
        axes = (*stage.separator, *stage.decided)
        if (bits := math.log2(self.size(axes))) > HOPELESS_BITS:
            raise TooWide(len(axes), bits)
        transition = self._conditional(stage, axes)
        rewards = [self._expected(transition, self.source(f), axes) for f in stage.factors if f.is_utility]
        later = self._expected(transition, self.bound, axes)
        reward = self.add(rewards, self.table(ARENA, axes) if rewards and searched else None)
        upper = self.bound = self.add([reward, later], self.table(ARENA, axes))
        choice = None
        if stage.is_decision:
            (decision,) = stage.variables
            if stage.hidden:
                self.bound = self.maximise([upper], [decision])
                _, slot = self.choose([self.multiply(upper, ONE, stage.hidden)], decision)
            else:
                self.bound, slot = self.choose([upper], decision)
            choice = Choice(decision, stage.context, slot)
        return _Draft(stage, transition, reward if searched else ZERO, upper, choice)

    def _conditional(self, stage: Stage, axes: tuple[int, ...]) -> list[Table]:
        """The stage's factors need not be a distribution given its separator, as they can hold evidence
        or point against the order of time. Weighting by the future's probability makes them one.
        """
        tables = [self.source(factor) for factor in stage.factors if not factor.is_utility]
        tables, self.future = self._with_likelihoods_joined([*tables, self.future]), ONE
        total = contract(self, tables, axes)
        if total is ONE:
            return tables
        # All that the decision influences is summed out, so any action gives the same total.
        total = self.given(total, stage.decided)
        self.future = self.rescale(total) if total.scope else ONE
        if self.future.axes != self.future.scope:
            self.future = self.multiply(self.future, ONE)
        if total.is_likelihood:
            largest = self.scales[-1] if total.scope else total
            self.likelihoods.append(self.multiply(largest, ONE, out=self.table(ARENA, ())))
        reciprocal = self.divide(ONE, total)
        self.reciprocals.add(reciprocal)
        return [*tables, reciprocal]

    def _with_likelihoods_joined(self, tables: list[Table]) -> list[Table]:
        """The same product up to a constant, with likelihoods of the same variables joined and rescaled."""
        likelihoods: dict[frozenset[int], Table] = {}
        for table in shuffled_likelihoods(tables):
            scope, table = frozenset(table.scope), self.rescale(table)
            product = self.product([table, likelihoods.get(scope, ONE)])
            likelihoods[scope] = self.rescale(product)
        others = [table for table in tables if not table.is_likelihood and table is not ONE]
        return [*others, *likelihoods.values()]

    def _expected(self, transition: list[Table], value: Table, axes: tuple[int, ...]) -> Table:
        if set(value.scope).issubset(axes):
            return value
        self.limits.check()
        # A reciprocal goes in last: it can be so large that its product with a penalty would overflow.
        last = [table for table in transition if table in self.reciprocals]
        first = [table for table in transition if table not in last]
        return self.product([contract(self, [*first, value], axes), *last])

    def open(self, factors: Sequence[Factor], hidden: tuple[int, ...]) -> tuple[Table, Table, list[Table]]:
        """The first belief, the expectation of the utilities that come before it, and the masses."""
        buckets = Buckets(self)
        buckets.add(self.future, False)
        for factor in factors:
            buckets.add(self.source(factor), factor.is_utility)
        scopes = [self.future.scope, *(factor.scope for factor in factors)]
        before = sorted({v for scope in scopes for v in scope}.difference(hidden))
        for variable in elimination_order(scopes, [before], self.sizes, self.limits, self.effort):
            buckets.average(variable)
        belief = self.product(merge_likelihoods(self, list(buckets.probabilities), []))
        belief = self.product([self.rescale(belief)], (), self.table(ARENA, hidden))
        for variable in hidden:
            buckets.average(variable)
        return belief, *buckets.finish()

    def value_rules(self, drafts: Sequence[_Draft]) -> list[tuple[Choice, Table]]:
        indicators, later = [], None
        for draft in reversed(drafts):
            self.limits.check()
            stage, terms = draft.stage, [draft.upper]
            if later is not None:
                terms = [draft.reward, self._expected(draft.transition, later, draft.upper.axes)]
            later = self.table(ARENA, stage.separator)
            if draft.choice is None:
                draft.lower = self.add(terms, later)
            else:
                indicator = self.table(ARENA, (*stage.context, *stage.variables))
                indicators.append((draft.choice, indicator))
                draft.lower = self.multiply(self.add(terms), indicator, stage.variables, later)
        return indicators


class _Steps(Builder):
    """Records the steps that run at each node, with the context and the action given."""

    def __init__(self, sizes: Sequence[int], first: int, limits: Limits) -> None:
        super().__init__(sizes, buffer=SCRATCH)
        self.limits: Limits = limits
        self.first, self.scratch = first, 0

    def layer(self, draft: _Draft, rest: Sequence[_Draft]) -> PlannedLayer:
        stage = draft.stage
        start = middle = len(self.steps)
        indexes = [*stage.variables, *stage.context]
        if rest:
            self.limits.check()
            following = rest[0].stage
            tables = [self.given(table, (*stage.context, *stage.decided)) for table in draft.transition]
            children = following.hidden if stage.is_decision else (*stage.variables, *following.hidden)
            self._record(tables, stage.hidden, children)
            middle = len(self.steps)
            self._record(tables, children, stage.hidden)
            branches = [0]
            for v in stage.variables:
                stride = self.stride(following.context, v)
                branches = [index + state * stride for index in branches for state in range(self.sizes[v])]
            indexes += [*(self.stride(following.context, v) for v in stage.context), *branches]
        return PlannedLayer(
            stage.variables,
            stage.is_decision,
            stage.context,
            self.size(stage.variables),
            self.size(stage.hidden),
            self.size(stage.context),
            np.array(indexes, np.int64),
            (self.first + start, self.first + middle, self.first + len(self.steps)),
            sum([20 + step.work // 3 for step in self.steps[start:middle]]),
            draft.upper,
            None if draft.reward is ZERO else draft.reward,
            draft.lower,
        )

    def _record(self, tables: list[Table], source: tuple[int, ...], target: tuple[int, ...]) -> None:
        start = len(self.steps)
        contract(self, [*tables, self.table(INPUT, source)], target, out=self.table(OUTPUT, target))
        self.scratch = max(self.scratch, lay_out(self.steps[start:], SCRATCH))
