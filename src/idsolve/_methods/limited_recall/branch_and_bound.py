"""A relaxation with its numbers: bounds, single policy updating, and the branch-and-bound."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from idsolve._core.rule_search import RuleSearch
from idsolve._core.rules import Routing, RuleTree
from idsolve._limits import Limits
from idsolve._methods.limited_recall.program import Bucket, Relaxation
from idsolve._methods.limited_recall.strategy import Actions, Strategy
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._programs.builder import ARENA, FIRST_SOURCE, ONE, SCRATCH, ZERO, Table
from idsolve._scheduler import SLICE
from idsolve._tolerances import SMALLEST_FLOW

_MOST_SWEEPS = 50  # Single policy updating settles in a few. This only stops it from creeping.
_FIRST_TURN, _LONGEST_TURN = 100_000, SLICE  # The work of a turn doubles from the one to the other.
_WORTH_KEEPING = 1 / 8  # Rules are reported if they gain this share of the margin, so that it is not used up.


class RelaxedDiagram:
    """The kernels number the entries bucket by bucket. Every method here takes them in the part's order."""

    def __init__(
        self,
        plan: Relaxation,
        strategy: Strategy,
        case: Case,
        sources: Sequence[Floats],
        limits: Limits,
        stakes_of: Callable[[Actions], float],
    ) -> None:
        self.plan, self.strategy, self._stakes_of = plan, strategy, stakes_of
        routine, values = plan.routine, strategy.part.problem.values(case.evidence)
        memory, scratch = routine.allocate(), np.empty(plan.scratch)
        machine = routine.bind(memory, sources, values, scratch=scratch)
        routine.run(machine, limits)
        if not all(memory[0][mass.slot.offset] > 0 for mass in plan.masses):
            raise case.impossible_evidence()
        self._buffers = {ARENA: memory[0], SCRATCH: scratch, **dict(enumerate(sources, FIRST_SOURCE))}
        self._values = dict(values)
        self._entries = np.concatenate([bucket.entries for bucket in plan.buckets])
        widths = np.repeat(
            [bucket.n_actions for bucket in plan.buckets], [len(g.entries) for g in plan.buckets]
        )
        self._first_options, self._n_options = np.cumsum(widths) - widths, widths.sum()
        self._picks, self._masses = np.zeros(len(widths), np.int32), np.zeros(len(widths))
        self._tree = RuleTree(machine, plan.description, self._picks, self._masses, limits.check)
        self._mask = self._read_mask()
        self.root_bound = math.inf
        self.search: RuleSearch | None = None

    def relax(self) -> None:
        """Bound the open rules, and try those that come closest to the relaxed ones."""
        self.root_bound = self._tree.value(self._mask)
        self.strategy.limit(self.root_bound)
        self.offer(self._replies(Routing.THOROUGH))

    def value_of(self, actions: Actions) -> float:
        chosen = np.zeros(self._n_options, np.uint8)
        chosen[self._first_options + actions[self._entries]] = 1
        return self._tree.value(chosen)

    def offer(self, actions: Actions) -> float:
        """Value some rules, and keep them if they are the best so far."""
        value = self.value_of(actions)
        if value >= self.strategy.value:
            self.strategy.adopt(actions, value, self._stakes_of)
        return value

    def climb(self, actions: Actions) -> None:
        """Single policy updating: make each rule the best reply to the others, until none gains."""
        value = self.offer(actions)
        for _ in range(_MOST_SWEEPS):
            value, before = self.offer(self._replies(Routing.THOROUGH)), value
            if value <= before:
                break

    def settle(self, decisions: Collection[int]) -> bool:
        """Fix the rules of decisions that rely on no open one: a best reply to any mixed play is optimal.

        Returns False, and fixes nothing, if some flow is too small to be trusted.
        """
        strategy = self.strategy
        self.trace_support()
        possible = self._masses > 0
        self.offer(strategy.actions)
        replies, actions = self._replies(Routing.EVEN), strategy.actions.copy()
        if (possible & (self._masses < SMALLEST_FLOW)).any():
            return False
        for decision in decisions:
            entries = strategy.part.entries[decision]
            rule = actions[entries.start : entries.stop] = replies[entries.start : entries.stop]
            strategy.options[decision] = rule[:, None] == np.arange(strategy.options[decision].shape[1])
        self._mask = self._read_mask()
        # These rules are no worse but for rounding, and must be kept even then: later ones rely on them.
        strategy.adopt(actions, self.value_of(actions), self._stakes_of)
        return True

    def trace_support(self) -> None:
        """Leave in each flow table a bound on its flows that is zero only where no open policy gives any."""
        self._tree.sweep(self._mask, Routing.SUPPORT)

    def branch_and_bound(self) -> Iterator[int]:
        """Yields the work of each turn, and ends once no open policy can pass the threshold."""
        strategy, tree, found = self.strategy, self._tree, np.empty_like(self._picks)
        search = self.search = RuleSearch(tree, self._mask, self.plan.priorities, found)
        turn = _FIRST_TURN
        while not search.finished:
            before = tree.work
            better = strategy.value + strategy.tolerance * _WORTH_KEEPING
            if search.advance(better, strategy.threshold, strategy.harmless, turn):
                self.climb(self._in_part_order(found))
            else:
                turn = min(2 * turn, _LONGEST_TURN)
            strategy.limit(search.upper_bound)
            yield tree.work - before

    def options(self, bucket: Bucket) -> NDArray[np.bool_]:
        """The open actions of each of the bucket's entries."""
        if bucket.decision is None:
            return np.ones((1, 1), bool)
        first = self.strategy.part.entries[bucket.decision].start
        return self.strategy.options[bucket.decision][bucket.entries - first]

    def array(self, table: Table) -> Floats:
        """A view of a table's numbers, with an axis for each variable of its scope."""
        if table is ONE or table is ZERO:
            return np.array(float(table is ONE))
        shape = [self.plan.routine.sizes[v] for v in table.axes]
        numbers = self._buffers[table.slot.buffer].reshape(-1)[table.slot.offset :]
        index = [slice(None) if v in table.scope else self._values.get(v, 0) for v in table.axes]
        return np.asarray(numbers[: math.prod(shape)].reshape(shape)[tuple(index)])

    def _read_mask(self) -> NDArray[np.uint8]:
        return np.concatenate([self.options(bucket).ravel() for bucket in self.plan.buckets]).view(np.uint8)

    def _replies(self, routing: Routing) -> Actions:
        self._tree.sweep(self._mask, routing)
        return self._in_part_order(self._picks)

    def _in_part_order(self, picks: Actions) -> Actions:
        actions = np.empty_like(picks)
        actions[self._entries] = picks
        return actions
