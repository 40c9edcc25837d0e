"""The program of one stage of the upper-bound join tree.

It is planned from the stage's *shape*, in which the variables are numbered from zero. Stages that are
alike have the same shape, and so share one program, whatever their numbers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from idsolve._core.chain import OPERATION_WORK, PRODUCTS_PER_UNIT
from idsolve._limits import Limits
from idsolve._methods.bounds.hoisting import hoist
from idsolve._planning.information_sets import Stage
from idsolve._planning.problem import Factor
from idsolve._planning.triangulation import HOPELESS_BITS, TooWide, elimination_order
from idsolve._programs.buckets import Buckets
from idsolve._programs.builder import (
    ARENA,
    FIRST_SOURCE,
    INPUT,
    ONE,
    OUTPUT,
    SCRATCH,
    ZERO,
    Builder,
    Step,
    Table,
)
from idsolve._programs.contraction import contract, merge_likelihoods, shuffled_likelihoods
from idsolve._programs.layout import lay_out
from idsolve._programs.routine import Routine, work_of

_Ids = tuple[int, ...]

# A stage's first sources are the tables that the next stage hands back. Its own factors follow.
_FUTURE, _BOUND, _LOWER, _FIRST_FACTOR = range(4)


class Role(IntEnum):
    OPENING = 0  # Not a stage: the factors that give the first belief.
    SEARCHED = 1
    FINAL = 2  # The last that the search visits.
    BEYOND = 3  # Only its bound and its rule are wanted.


class Message(NamedTuple):
    """The form of a table that a stage hands back. Variables are positions in its separator."""

    axes: _Ids
    heads: frozenset[int] | None
    is_likelihood: bool


class Shape(NamedTuple):
    """All that planning reads of a stage. The fields are as in `Stage` and `Factor`."""

    role: Role
    sizes: _Ids
    variables: _Ids
    is_decision: bool
    context: _Ids
    hidden: _Ids
    factors: tuple[tuple[_Ids, _Ids, bool, int | None], ...]  # Axes, scope, is_utility, child.
    next_context: _Ids
    next_hidden: _Ids
    messages: tuple[Message | None, ...]  # The next stage's future and bound.


@dataclass(frozen=True, eq=False)
class Collection:
    """Steps that run once per solve. What is read afterwards lies in the stage's own arena."""

    routine: Routine
    rules_from: int  # The steps from here on value the rules, and may be put off.
    temporary: int  # Entries of scratch memory, which all stages share.
    scales: Sequence[Table]  # What the likelihoods were divided by.
    likelihoods: Sequence[Table]  # The largest, if the stage has evidence: it must not underflow.


@dataclass(frozen=True, eq=False)
class Opening(Collection):
    belief: Table  # At the first layer, up to a constant.
    settled: Table  # The expected utility that no decision affects.
    masses: Sequence[Table]  # If one of these is zero, the evidence is impossible.


@dataclass(frozen=True, eq=False)
class StageProgram(Collection):
    """`_core/chain.pxd` explains the fields that the search reads."""

    messages: tuple[Message | None, ...]
    handed_back: tuple[Table | None, ...]  # The future, the bound, and the value of the rules.
    indicator: Table | None  # To be set to 1 at the rule's actions before the rules are valued.
    upper: Table
    reward: Table | None
    indexes: NDArray[np.int64]  # The variables, the context, its strides, and the branches' contexts.
    operations: tuple[int, int, int]
    advance_work: int
    scratch: int  # Entries that a thread needs for those operations.


class _Planner(Builder):
    def __init__(self, shape: Shape, limits: Limits, effort: float) -> None:
        super().__init__(shape.sizes, buffer=SCRATCH)
        self.limits: Limits = limits
        self.effort = effort
        factors = [Factor("", _FIRST_FACTOR + i, *factor) for i, factor in enumerate(shape.factors)]
        self.stage = Stage(shape.variables, shape.is_decision, tuple(factors), shape.context, shape.hidden)
        self.following = Stage((), False, (), shape.next_context, shape.next_hidden)
        self.likelihoods: list[Table] = []
        self.reciprocal: Table | None = None
        # The probability of all later factors given the separator, up to a constant; and the utility still
        # to come if the separator is known at each later decision.
        self.future = self._received(_FUTURE, shape.messages[_FUTURE]) or ONE
        self.bound = self._received(_BOUND, shape.messages[_BOUND]) or ZERO

    def _received(self, source: int, message: Message | None) -> Table | None:
        if message is None:
            return None
        separator = self.following.separator
        table = self.table(FIRST_SOURCE + source, tuple([separator[i] for i in message.axes]))
        table.heads = None if message.heads is None else frozenset([separator[i] for i in message.heads])
        table.is_likelihood = message.is_likelihood
        return table

    def message(self, table: Table | None) -> Message | None:
        if table is None:
            return None
        position = self.stage.separator.index
        heads = None if table.heads is None else frozenset(map(position, table.heads))
        return Message(tuple(map(position, table.axes)), heads, table.is_likelihood)

    def place(self, axes: _Ids) -> Table:
        return self.table(SCRATCH, axes)

    def conditional(self, axes: _Ids) -> list[Table]:
        """The stage's factors need not be a distribution given its separator, as they can hold evidence
        or point against the order of time. Weighting by the future's probability makes them one.
        """
        tables = [self.source(factor) for factor in self.stage.factors if not factor.is_utility]
        tables, self.future = self._with_likelihoods_joined([*tables, self.future]), ONE
        total = contract(self, tables, axes)
        if total is ONE:
            return tables
        # All that the decision influences is summed out, so any action gives the same total.
        total = self.given(total, self.stage.decided)
        self.future = self.rescale(total) if total.scope else ONE
        if total.scope and (self.future.axes != self.future.scope or self.future.slot.buffer != SCRATCH):
            self.future = self.multiply(self.future, ONE)
        if total.is_likelihood:
            largest = self.scales[-1] if total.scope else total
            self.likelihoods.append(self.multiply(largest, ONE, out=self.scalar()))
        self.reciprocal = self.divide(ONE, total)
        return [*tables, self.reciprocal]

    def _with_likelihoods_joined(self, tables: list[Table]) -> list[Table]:
        """The same product up to a constant, with likelihoods of the same variables joined and rescaled."""
        likelihoods: dict[frozenset[int], Table] = {}
        for table in shuffled_likelihoods(tables):
            scope, table = frozenset(table.scope), self.rescale(table)
            product = self.product([table, likelihoods.get(scope, ONE)])
            likelihoods[scope] = self.rescale(product)
        others = [table for table in tables if not table.is_likelihood and table is not ONE]
        return [*others, *likelihoods.values()]

    def expected(self, transition: list[Table], value: Table, axes: _Ids) -> Table:
        if set(value.scope).issubset(axes):
            return value
        self.limits.check()
        # The reciprocal goes in last: it can be so large that its product with a penalty would overflow.
        first = [table for table in transition if table is not self.reciprocal]
        last = [table for table in transition if table is self.reciprocal]
        return self.product([contract(self, [*first, value], axes), *last])

    def value_rule(self, terms: list[Table]) -> tuple[Table, Table | None]:
        """The value of following the rules from here on, and the indicator that it reads."""
        stage, lower = self.stage, self.place(self.stage.separator)
        if not stage.is_decision:
            return self.add(terms, lower), None
        indicator = self.place((*stage.context, *stage.variables))
        return self.multiply(self.add(terms), indicator, stage.variables, lower), indicator

    def finish(self, kept: Sequence[Table | None], rules_from: int, extra: Sequence[Step] = ()) -> Collection:
        """Move into the arena the `kept` tables, and all that must outlast the first steps."""
        early = {step.out.slot for step in self.steps[:rules_from]}
        read_later = [table for step in (*self.steps[rules_from:], *extra) for table in (step.a, step.b)]
        arena, lasting = 0, [table for table in read_later if table.slot in early]
        for table in (*kept, *self.scales, *self.likelihoods, *lasting):
            if table is not None and table.slot.buffer == SCRATCH:
                table.slot.buffer, table.slot.offset, arena = ARENA, arena, arena + table.slot.size
        n_sources, work = _FIRST_FACTOR + len(self.stage.factors), work_of(self.steps)
        routine = Routine(self.sizes, self.steps, n_sources, arena, self.choices, work, extra)
        return Collection(routine, rules_from, lay_out(self.steps, SCRATCH), self.scales, self.likelihoods)


def plan_opening(shape: Shape, limits: Limits, effort: float) -> Opening:
    planner = _Planner(shape, limits, effort)
    buckets, factors, hidden = Buckets(planner), planner.stage.factors, shape.next_hidden
    buckets.add(planner.future, False)
    for factor in factors:
        buckets.add(planner.source(factor), factor.is_utility)
    scopes = [planner.future.scope, *(factor.scope for factor in factors)]
    before = sorted({v for scope in scopes for v in scope}.difference(hidden))
    for variable in elimination_order(scopes, [before], shape.sizes, limits, effort):
        buckets.average(variable)
    belief = planner.product(merge_likelihoods(planner, list(buckets.probabilities), []))
    belief = planner.product([planner.rescale(belief)], (), planner.place(hidden))
    for variable in hidden:
        buckets.average(variable)
    settled, masses = buckets.finish()
    collection = planner.finish([belief, settled, *masses], len(planner.steps))
    return Opening(**vars(collection), belief=belief, settled=settled, masses=masses)


def plan_stage(shape: Shape, limits: Limits, effort: float) -> StageProgram:
    planner = _Planner(shape, limits, effort)
    stage, following, searched = planner.stage, planner.following, shape.role is Role.SEARCHED
    axes = (*stage.separator, *stage.decided)
    if (bits := math.log2(planner.size(axes))) > HOPELESS_BITS:
        raise TooWide(len(axes), bits)
    transition = planner.conditional(axes)
    rewards = [planner.expected(transition, planner.source(f), axes) for f in stage.factors if f.is_utility]
    later = planner.expected(transition, planner.bound, axes)
    reward = planner.add(rewards, planner.place(axes) if rewards and searched else None)
    bound = upper = planner.add([reward, later], planner.place(axes))
    if stage.is_decision and stage.hidden:
        # The rule takes the best bound, on average over the hidden states.
        bound = planner.maximise([upper], stage.variables)
        planner.choose([planner.multiply(upper, ONE, stage.hidden)], *stage.variables)
    elif stage.is_decision:
        bound, _ = planner.choose([upper], *stage.variables)
    if searched:
        transition = hoist(planner, transition, stage, following)
    rules_from, lower, indicator = len(planner.steps), None, None
    if searched:
        later = planner.expected(transition, planner.table(FIRST_SOURCE + _LOWER, following.separator), axes)
    if shape.role is not Role.BEYOND:
        lower, indicator = planner.value_rule([reward, later] if searched else [upper])
    steps = _NodeSteps(shape.sizes, limits)
    indexes, middle = steps.record(stage, following if searched else None, transition)
    future = None if planner.future is ONE else planner.future
    earned = reward if rewards and searched else None
    kept = [future, bound, lower, indicator, earned, None if shape.role is Role.BEYOND else upper]
    first = len(planner.steps)
    return StageProgram(
        **vars(planner.finish(kept, rules_from, steps.steps)),
        messages=(planner.message(future), planner.message(bound)),
        handed_back=(future, bound, lower),
        indicator=indicator,
        upper=upper,
        reward=earned,
        indexes=np.array(indexes, np.int64),
        operations=(first, first + middle, first + len(steps.steps)),
        advance_work=sum([OPERATION_WORK + step.work // PRODUCTS_PER_UNIT for step in steps.steps[:middle]]),
        scratch=steps.scratch,
    )


class _NodeSteps(Builder):
    """Records the steps that run at each node of the search, with the context and the action given."""

    def __init__(self, sizes: Sequence[int], limits: Limits) -> None:
        super().__init__(sizes, buffer=SCRATCH)
        self.limits, self.scratch = limits, 0

    def record(self, stage: Stage, following: Stage | None, transition: list[Table]) -> tuple[list[int], int]:
        """Returns the stage's `indexes`, and how many steps go forwards. The rest go back."""
        indexes = [*stage.variables, *stage.context]
        if following is None:
            return indexes, 0
        tables = [self.given(table, (*stage.context, *stage.decided)) for table in transition]
        children = following.hidden if stage.is_decision else (*stage.variables, *following.hidden)
        self._record(tables, stage.hidden, children)
        middle = len(self.steps)
        self._record(tables, children, stage.hidden)
        branches = [0]
        for v in stage.variables:
            stride = self.stride(following.context, v)
            branches = [index + state * stride for index in branches for state in range(self.sizes[v])]
        return [*indexes, *(self.stride(following.context, v) for v in stage.context), *branches], middle

    def _record(self, tables: list[Table], source: _Ids, target: _Ids) -> None:
        start = len(self.steps)
        contract(self, [*tables, self.table(INPUT, source)], target, out=self.table(OUTPUT, target))
        self.scratch = max(self.scratch, lay_out(self.steps[start:], SCRATCH))
