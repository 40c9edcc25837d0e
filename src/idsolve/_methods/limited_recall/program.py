"""The program that bounds a limited-memory diagram (LIMID), values its policies and shows where they lose.

It is bucket elimination on a *relaxation*, in which decisions also see some hidden variables. Each
maximisation is left to the search, which knows what actions are still open. Probability tables do not
depend on the rules, and each utility table is read once. So the steps that do depend on the rules are
linear, and join the decisions' buckets into a tree. Run forwards, they carry values towards the root.
Transposed, as in reverse-mode differentiation, they carry back the *flow*: the probability of each
*cell*, which is a joint state of a decision's parents and of the hidden variables that it sees.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from idsolve._core.potential import Code
from idsolve._limits import Limits
from idsolve._planning.independent_parts import Part
from idsolve._programs.buckets import Buckets, Choice
from idsolve._programs.builder import CHOICES, ONE, SCRATCH, Builder, Slot, Step, Table
from idsolve._programs.routine import Routine, work_of

Indices = NDArray[np.int64]


@dataclass(eq=False)
class Bucket:
    """The maximisation over one decision, from `actions` to `best`. The root has a single action.

    The axes of `actions` are the decision, some of its parents, and then the variables that only the
    relaxation sees. Those of `best` are all the parents, and then the same variables.
    """

    decision: int | None
    n_actions: int
    actions: Table
    best: Table
    entries: Indices  # The part's number for each state of the parents.
    rows: Indices  # For each such state, the position of its cells among one action's values.
    inputs: list[Bucket] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)  # These compute `actions` from the inputs' `best`.
    operations: tuple[int, int, int] = (0, 0, 0)  # Where they start, where their transposes do, and the end.
    work: int = 0


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`routine` runs the steps that no rule affects. The others work in a SCRATCH buffer of their own."""

    routine: Routine
    masses: Sequence[Table]  # Their product is the probability of the evidence.
    buckets: Sequence[Bucket]  # Each after its inputs. The last is the root.
    flows: Mapping[Slot, Table]
    scratch: int
    bytes: int

    @cached_property
    def width(self) -> int:
        """The most variables that one step ranges over."""
        return max([self.routine.width, *(len(s.out.axes) + len(s.reduced) for s in self.routine.extra)])

    @cached_property
    def priorities(self) -> list[float]:
        """The work from each bucket to the root. Branching on costly ones first keeps deep nodes cheap."""
        above = {self.buckets[-1]: 0}
        for bucket in reversed(self.buckets):
            above[bucket] += bucket.best.size * bucket.n_actions
            above.update(dict.fromkeys(bucket.inputs, above[bucket] + bucket.work))
        return [above[bucket] for bucket in self.buckets]

    @cached_property
    def description(self) -> list[tuple[object, ...]]:
        """The buckets as `RuleTree` takes them."""
        parents = {child: i for i, bucket in enumerate(self.buckets) for child in bucket.inputs}
        described: list[tuple[object, ...]] = []
        for bucket in self.buckets:
            actions, best = bucket.actions, bucket.best
            tables = actions, self.flows.get(actions.slot), best, self.flows[best.slot]
            places = tuple([table and (table.slot.buffer, table.slot.offset) for table in tables])
            parent, cells = parents.get(bucket, -1), best.size // len(bucket.entries)
            described.append((parent, bucket.n_actions, cells, bucket.rows, bucket.operations, places))
        return described


class _RelaxationBuilder(Builder):
    """Records no step for a maximisation over a decision, but a `Bucket` for the search to work out."""

    def __init__(self, part: Part, order: Sequence[int]) -> None:
        rank = [len(order)] * len(part.problem.sizes)
        for position, variable in enumerate(order):
            rank[variable] = position
        super().__init__(part.problem.sizes, rank)
        self._part = part
        self.buckets: dict[Slot, Bucket] = {}

    def choose(self, terms: Sequence[Table], decision: int) -> tuple[Table, Slot]:
        declared = self._part.parents[decision]
        scope = {v for term in terms for v in term.scope}
        parents, unseen = self.ordered(declared), self.ordered(scope.difference(declared, [decision]))
        axes = (decision, *[v for v in parents if v in scope], *unseen)
        if len(terms) == 1 and terms[0].axes == axes and terms[0].slot.buffer == self.buffer:
            actions = terms[0]
        else:
            actions = self.add(terms, self.table(self.buffer, axes))
        best = self.table(self.buffer, (*parents, *unseen))
        entries = self._part.entries[decision].start + self._positions(declared, parents)
        rows = self._positions([v for v in parents if v in scope], parents)
        self.buckets[best.slot] = Bucket(decision, self.sizes[decision], actions, best, entries, rows)
        return best, Slot(CHOICES, 0)  # Empty, since the search keeps the actions.

    def _positions(self, axes: Sequence[int], over: Sequence[int]) -> Indices:
        """For each state of `over`, its position in a table with these axes."""
        positions = np.zeros(1, np.int64)
        for v in over:
            positions = (positions[:, None] + self.stride(axes, v) * np.arange(self.sizes[v])).ravel()
        return positions


class _UnweightedElimination(Buckets):
    """Divides out the terms' probabilities before each decision, so that the flows are probabilities."""

    def maximise(self, decision: int) -> Choice:
        for term in self._merged(self.utilities.take(decision)):
            self.utilities.add(self._unweighted(term))
        return super().maximise(decision)


def plan_relaxation(part: Part, order: Sequence[int], limits: Limits) -> Relaxation:
    builder = _RelaxationBuilder(part, order)
    elimination = _UnweightedElimination(builder)
    for factor in part.factors:
        elimination.add(builder.source(factor), factor.is_utility)
    for variable in order:
        limits.check()
        if variable in part.parents:
            elimination.maximise(variable)
        else:
            elimination.average(variable)
    value, masses = elimination.finish()
    step_of: dict[Slot, Step] = {}  # The steps that depend on a rule, by their result.
    for step in builder.steps:
        if any(slot in step_of or slot in builder.buckets for slot in (step.a.slot, step.b.slot)):
            step_of[step.out.slot] = step
    builder.steps = [step for step in builder.steps if step.out.slot not in step_of]
    spare = np.array([part.n_entries])  # The root's one entry comes after those of the rules.
    root = Bucket(None, 1, value, builder.table(SCRATCH, ()), spare, np.zeros(1, np.int64))
    buckets = [*builder.buckets.values(), root]
    transposer = _Transposer(builder, {*step_of, *builder.buckets})
    transposer.flows[root.best.slot] = ONE
    for bucket in buckets:
        limits.check()
        _connect(bucket, step_of, builder.buckets)
        transposer.append(bucket)
    flows = [flow for flow in transposer.flows.values() if flow is not ONE]
    results = [step.out for step in transposer.steps]
    scratch = _lay_out_scratch([*(bucket.best for bucket in buckets), *flows, *results])
    kept = [*masses, *(bucket.actions for bucket in buckets)]
    routine = Routine.of(builder, len(part.problem.factors), kept, transposer.steps)
    size = routine.bytes + 8 * (scratch + max([bucket.best.size for bucket in buckets])) + part.bytes
    return Relaxation(routine, masses, buckets, transposer.flows, scratch, size)


def _connect(bucket: Bucket, step_of: Mapping[Slot, Step], buckets: Mapping[Slot, Bucket]) -> None:
    """Fill in the bucket's `steps` and `inputs`, by tracing its action values back to other buckets."""
    pending = [bucket.actions.slot]
    while pending:
        slot = pending.pop()
        if slot in buckets:
            bucket.inputs.append(buckets[slot])
        elif slot in step_of:
            bucket.steps.append(step_of[slot])
            pending += [step_of[slot].a.slot, step_of[slot].b.slot]
    bucket.steps.reverse()


def _lay_out_scratch(tables: Iterable[Table]) -> int:
    """Give each table a place of its own, since the search redoes only the steps whose inputs changed."""
    end = 0
    for slot in dict.fromkeys([table.slot for table in tables]):
        slot.buffer, slot.offset, end = SCRATCH, end, end + slot.size
    return end


class _Transposer(Builder):
    """Lists each bucket's steps, followed by their transposes."""

    def __init__(self, builder: Builder, dependent: set[Slot]) -> None:
        super().__init__(builder.sizes, builder.rank, SCRATCH)
        self._first, self._dependent = len(builder.steps), dependent
        self.flows: dict[Slot, Table] = {}

    def append(self, bucket: Bucket) -> None:
        start = len(self.steps)
        self.steps += bucket.steps
        middle = len(self.steps)
        if bucket.inputs:
            self.flows[bucket.actions.slot] = self.table(SCRATCH, bucket.actions.axes)
        for step in reversed(bucket.steps):
            for operand, other in ((step.a, step.b), (step.b, step.a)):
                if operand.slot in self._dependent:
                    self.flows[operand.slot] = self._transpose(step, operand, other)
        bucket.operations = (self._first + start, self._first + middle, self._first + len(self.steps))
        bucket.work = work_of(self.steps[start:])

    def _transpose(self, step: Step, operand: Table, other: Table) -> Table:
        flow = self.flows[step.out.slot]
        if step.code is Code.DIVIDE:
            flow = self.divide(flow, other)
        weight = other if step.code is Code.SUM_PRODUCT else ONE
        if weight is ONE and flow.axes == operand.axes:
            return flow
        summed = self.ordered({*flow.scope, *weight.scope}.difference(operand.scope))
        return self.emit(Code.SUM_PRODUCT, flow, weight, summed, self.table(SCRATCH, operand.axes))
