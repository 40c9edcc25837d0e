"""Branch-and-bound for a diagram whose beliefs fit in no one table. They stay factored throughout.

The histories of the first few stages are the leaves of a tree. Each leaf has an upper bound, from a join
tree that is exact for some further stages and has mini-buckets for the rest. The policy of the highest bound
is followed to its leaves, and these get the next *level*: a join tree that is exact for more stages. The last
level is exact for all. Once all the leaves of that policy are exact, it is optimal. This is best-first search
(AO*), so that all of a step's leaves can be solved at once, and most of the tree's never are.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from idsolve._limits import Limits, Status
from idsolve._methods.interface import Method, Report, Run, Solution, Solve
from idsolve._methods.wide.bound.first_stages import Program
from idsolve._methods.wide.policies.blank_rules import constant_start
from idsolve._methods.wide.runs import Working
from idsolve._methods.wide.search.history_tree import HistoryTree, as_layers, paths, steps_of
from idsolve._methods.wide.search.leaves import Leaves, out_of_range
from idsolve._methods.wide.search.planner import Planner
from idsolve._methods.wide.stages import PER_TABLE, Stages
from idsolve._model.node import Floats
from idsolve._model.utilities import Magnitudes, smallest_entry, swamps
from idsolve._policy.controller import Controller, LazyController, Rule
from idsolve._policy.forward import Ints
from idsolve._programs.routine import view
from idsolve._scheduler import NUMPY_CALLS, SLICE, Forecast, Steps

_MOST_HISTORY_BITS = 52  # With more, no pruning would bring the end within reach.
_AHEAD = 0.25  # Past its forecast, the search is taken to have this share of its work so far still ahead.
_PER_PATH = 30  # The work of following a policy to one of its leaves.


class FactoredSearch(Method):
    """Branch-and-bound with factored beliefs, for a wide diagram with few observations."""

    name = "factored_search"

    def applies(self) -> bool:
        return sum([math.log2(self.problem.sizes[v]) for v in self.problem.timeline()]) <= _MOST_HISTORY_BITS

    def start(self, solve: Solve) -> Run:
        return _SearchRun(self, solve)


class _SearchRun(Run):
    def __init__(self, method: FactoredSearch, solve: Solve) -> None:
        self._problem, self._solve = method.problem, solve
        self._report, self._work = Report(), math.inf
        self._controller: LazyController = Controller({})
        super().__init__(self._run(), PER_TABLE * len(method.problem.factors))

    def forecast(self) -> Forecast | None:
        forecast = super().forecast()
        return forecast and forecast._replace(left=max(self._work - self.spent, _AHEAD * self.spent))

    def report(self) -> Report:
        return self._report

    def solution(self) -> Solution:
        return Solution(self._controller)

    def _run(self) -> Steps:
        planner = Planner(self, self._problem, self._solve)
        if (cut := (yield from planner.best_cut())) is None:
            return
        self._work = cut.work
        yield Forecast(0, cut.work)  # So a join tree that is known to take less goes first.
        rounding = yield from planner.find_terms(cut)
        levels, tables = (yield from planner.levels(cut)), (yield from planner.tables(cut))
        if not levels or tables is None:
            return
        yield Forecast(0, tables.routine.work)
        bounds, chances, *earned = _filled(tables, self._solve.limits)
        bounds += rounding * chances
        self._solve.limits.check()
        tree = HistoryTree(planner.steps(cut.known), earned, bounds)
        self._report = Report(upper_bound=tree.bound)
        yield Forecast(tables.routine.work)
        yield from self._search(tree, chances, levels, rounding)
        leaves, actions = tree.best_policy()
        actions += yield from _later_actions(leaves, levels[-1])
        self._controller = partial(_controller, planner.stages, actions, chances[leaves] > 0)
        self._report = Report(tree.bound, tree.bound, Status.OPTIMAL)

    def _search(self, tree: HistoryTree, chances: Floats, levels: Sequence[Leaves], rounding: float) -> Steps:
        reached = np.where(chances > 0, 0, len(levels)).astype(np.int8)  # The levels that each leaf has had.
        overhead = 4 * NUMPY_CALLS * len(tree.steps) + _PER_PATH * paths(tree.steps)
        while (level := reached[(leaves := tree.best_policy()[0])].min()) < len(levels):
            # The likeliest go first. Between batches, the policy may turn out not to be the best.
            waiting, work = leaves[reached[leaves] == level], levels[level].work
            batch = waiting[np.argsort(-chances[waiting], kind="stable")[: _batch_size(work, overhead)]]
            values = levels[level].values(batch)
            if level + 1 < len(levels):
                values = np.minimum(values + rounding * chances[batch], tree.leaves[batch])
            tree.set_bounds(batch, values)
            reached[batch] += 1
            self._report = Report(upper_bound=tree.bound)
            yield Forecast(len(batch) * work + overhead)


def _filled(tables: Program, limits: Limits) -> list[Floats]:
    routine = tables.routine
    arena, _ = memory = routine.allocate()
    if routine.run(routine.bind(memory, tables.sources), limits):
        raise out_of_range()
    return [view(arena, table, routine.sizes).flatten() for table in tables.results]


def _later_actions(leaves: Ints, exact: Leaves) -> Working[list[Ints]]:
    """Keeping the rules of every leaf would take too much memory, so those of the policy are solved again."""
    stride, actions = _batch_size(exact.work, 0), list[list[Ints]]()
    for first in range(0, len(leaves), stride):
        actions += exact.actions(leaves[first : first + stride])
        yield Forecast(stride * exact.work)
    return [*map(np.concatenate, zip(*actions, strict=True))]


def _batch_size(work: float, overhead: float) -> int:
    """Leaves enough for a few threads, and to make the `overhead` of a batch small."""
    return max(int(max(2 * SLICE, 10 * overhead) / work), 4)


def _controller(stages: Stages, actions: Sequence[Ints], is_possible: NDArray[np.bool_]) -> Controller:
    starts = [constant_start(stages, number, 0).start for number in range(len(stages.stages))]
    rules = {name: Rule(*rule) for start in starts for name, rule in start.items()}
    layers = as_layers(steps_of(stages.stages, stages.network.sizes), actions, is_possible)
    # A large utility may round away what a later decision of its stage can gain.
    tables = [table for name, (_, table) in stages.utilities.items() if name not in stages.network.sizes]
    is_swamped = swamps(Magnitudes.of(tables).largest, smallest_entry(tables))
    return Controller(rules, layers, frozenset(rules if is_swamped else ()))
