"""Branch-and-bound for a diagram whose beliefs fit in no one table. They stay factored throughout.

The histories of the first few stages are the leaves of a tree. Each leaf has an upper bound, from a join
tree that is exact for some further stages and has mini-buckets for the rest. The policy of the highest bound
is followed to its leaves, and these get the next *level*: a join tree that is exact for more stages. The last
level is exact for all. Once all the leaves of that policy are exact, it is optimal. This is best-first search
(AO*), so that all of a step's leaves can be solved at once, and most of the tree's never are.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from idsolve._limits import Status
from idsolve._methods.interface import Method, Report, Run, Solution, Solve
from idsolve._methods.wide.blank_rules import constant_start
from idsolve._methods.wide.first_stages import FirstStages, Program
from idsolve._methods.wide.history_tree import HistoryTree, Step, as_layers, paths, steps_of
from idsolve._methods.wide.last_resort import planning, shared_player
from idsolve._methods.wide.leaves import Leaves, leaf_work, out_of_range
from idsolve._methods.wide.relaxation import Relaxation
from idsolve._methods.wide.runs import Working
from idsolve._methods.wide.stages import PER_TABLE, Stages
from idsolve._methods.wide.upper_bound import Way, mini_buckets
from idsolve._model.node import Floats
from idsolve._model.utilities import Magnitudes, smallest_entry, swamps
from idsolve._policy.controller import Controller, LazyController, Rule, Scoped
from idsolve._policy.forward import Ints
from idsolve._programs.routine import view
from idsolve._scheduler import NUMPY_CALLS, SLICE, Forecast, Steps

_MOST_HISTORY_BITS = 52  # With more, no pruning would bring the end within reach.
_HOPELESS = 1e13  # Work that takes hours.
_LARGEST_TERM = 1 << 18  # Entries. Larger terms would make the levels dearer, and hardly tighter.
_SURVIVAL = 0.4  # Of n sequences of first actions, about n to this power are searched, as measured.
_GIVE_UP = 3  # Fewer first stages are tried until that is forecast to take this many times the best.
_LEVEL_RATIO = 4  # A level is worth having if the next takes this many times its work.
_TREE_SHARE = 0.05  # Of the forecast work, for the bounds that all leaves start with.
_EFFORT, _LEAF_EFFORT = 0.2, 30  # In finding elimination orders. A leaf's program is run thousands of times.
_TREE_PER_LEAF, _TREE_PER_PATH = 300, 30  # The work of setting the tree up, and of following a policy in it.
_BYTES_PER_LEAF, _BYTES_PER_PATH = 64, 100  # In the tree, and while the policy is made into a graph.
_MEMORY_SHARE = 0.25  # For the tree, and again for the levels.


class FactoredSearch(Method):
    """Where the search does not fit: branch-and-bound with factored beliefs."""

    name = "factored_search"

    def applies(self) -> bool:
        return sum([math.log2(self.problem.sizes[v]) for v in self.problem.timeline()]) <= _MOST_HISTORY_BITS

    def start(self, solve: Solve) -> Run:
        return _SearchRun(self, solve)


class _Cut(NamedTuple):
    """The tree has the first `known` stages, and the search is forecast to take so much work."""

    known: int
    work: float


class _SearchRun(Run):
    def __init__(self, method: FactoredSearch, solve: Solve) -> None:
        self._problem, self._solve, self._limits = method.problem, solve, solve.limits
        self._report, self._work = Report(), math.inf
        self._controller: LazyController = Controller({})
        super().__init__(self._run(), PER_TABLE * len(method.problem.factors))

    def forecast(self) -> Forecast | None:
        """Past its forecast, it is taken to have half as much ahead as behind."""
        forecast = super().forecast()
        return forecast and forecast._replace(left=max(self._work - self.spent, self.spent / 2))

    def report(self) -> Report:
        return self._report

    def solution(self) -> Solution:
        return Solution(self._controller)

    @property
    def _stages(self) -> Stages:
        return shared_player(self._problem, None, self._solve).stages

    @property
    def _room(self) -> float:
        return _MEMORY_SHARE * self._limits.memory

    def _tree_steps(self, count: int | None = None) -> list[Step]:
        return steps_of(self._stages.stages[:count], self._stages.network.sizes)

    def _run(self) -> Steps:
        stages = self._stages
        if _BYTES_PER_PATH * paths(self._tree_steps()) > self._room or not (
            cut := (yield from self._best_cut())
        ):
            return
        self._work = cut.work
        buckets = yield from mini_buckets(self._solve, Relaxation(stages), _LARGEST_TERM, Way(), self._room)
        terms: dict[int, Sequence[Scoped]] = {len(stages.stages): []}
        for number in reversed(range(cut.known, len(stages.stages))):
            yield from buckets.back_up(number)
            terms[number] = list(buckets.terms)
        levels = yield from self._levels(cut.known, terms)
        if levels and (found := (yield from self._tree(cut, terms, buckets.rounding))):
            yield from self._search(cut, *found, levels, buckets.rounding)

    def _plan(
        self,
        count: int,
        terms: Sequence[Scoped],
        effort: float,
        most_work: float,
        plan: Callable[[FirstStages], Program | None],
    ) -> Working[Program | None]:
        first = partial(FirstStages, self._stages, count, terms, self._limits, effort, most_work)
        program = yield from planning(self, self._problem, self._limits, lambda: plan(first()))
        return program if program and program.routine.bytes <= self._room else None

    def _best_cut(self) -> Working[_Cut | None]:
        """More first stages let more be pruned, but their leaves share less work."""
        count, best = len(self._stages.stages), None
        for known in reversed(range(2, count)):
            steps = self._tree_steps(known)
            leaves, most = (
                math.prod([step.size for step in steps]),
                _GIVE_UP * best.work if best else _HOPELESS,
            )
            if _BYTES_PER_LEAF * leaves <= self._room:
                searched = paths(steps) * (leaves / paths(steps)) ** _SURVIVAL
                exact = yield from self._plan(
                    count, [], _EFFORT, most / searched, partial(FirstStages.after, known=known)
                )
                if exact is None:
                    break
                work = _TREE_PER_LEAF * leaves + searched * leaf_work(exact)
                best = best if best and best.work <= work else _Cut(known, work)
        return best

    def _levels(self, known: int, terms: Mapping[int, Sequence[Scoped]]) -> Working[list[Leaves]]:
        levels, dearer = list[Leaves](), math.inf
        for count in reversed(range(known + 1, len(self._stages.stages) + 1)):
            most = dearer / _LEVEL_RATIO
            effort = _EFFORT if levels else _LEAF_EFFORT
            if program := (
                yield from self._plan(
                    count, terms[count], effort, most, partial(FirstStages.after, known=known)
                )
            ):
                room, dearer = self._room / 2 ** (1 + len(levels)), program.routine.work
                levels.insert(0, Leaves(program, len(self._stages.timeline(known)), self._limits, room))
            elif not levels:
                break
        return levels

    def _tree(
        self, cut: _Cut, terms: Mapping[int, Sequence[Scoped]], rounding: float
    ) -> Working[tuple[HistoryTree, Floats] | None]:
        """With the tightest bounds that are cheap, and the chances of its leaves."""
        best = None
        for count in range(cut.known, len(self._stages.stages)):
            most = _TREE_SHARE * cut.work if best else cut.work
            program = yield from self._plan(
                count, terms[count], _EFFORT, most, partial(FirstStages.tables, known=cut.known)
            )
            if program is None:
                break
            best = program
        if best is None:
            return None
        routine = best.routine
        yield Forecast(0, routine.work)
        arena, _ = memory = routine.allocate()
        if routine.run(routine.bind(memory, best.sources), self._limits):
            raise out_of_range()
        bounds, chances, *earned = [view(arena, table, routine.sizes).flatten() for table in best.results]
        bounds += rounding * chances
        depths = [len(self._tree_steps(number + 1)) for number in range(cut.known)]
        tree = HistoryTree(self._tree_steps(cut.known), dict(zip(depths, earned, strict=True)), bounds)
        self._report = Report(upper_bound=tree.bound)
        yield Forecast(routine.work)
        return tree, chances

    def _search(
        self, cut: _Cut, tree: HistoryTree, chances: Floats, levels: Sequence[Leaves], rounding: float
    ) -> Steps:
        reached = np.where(chances > 0, 0, len(levels)).astype(np.int8)  # The levels that each leaf has had.
        steps = self._tree_steps(cut.known)
        overhead = 4 * NUMPY_CALLS * len(steps) + _TREE_PER_PATH * paths(steps)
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
        # Keeping the rules of every leaf would take too much memory, so those of the policy are solved again.
        stride, later = _batch_size(levels[-1].work, 0), list[list[Ints]]()
        for first in range(0, len(leaves), stride):
            later += levels[-1].actions(leaves[first : first + stride])
            yield Forecast(stride * levels[-1].work)
        actions = [*tree.best_policy()[1], *map(np.concatenate, zip(*later, strict=True))]
        self._controller = partial(_controller, self._stages, actions, chances[leaves] > 0)
        self._report = Report(tree.bound, tree.bound, Status.OPTIMAL)


def _batch_size(work: float, overhead: float) -> int:
    """Leaves enough for a few threads, and to make the `overhead` of a batch small."""
    return max(int(max(2 * SLICE, 10 * overhead) / work), 4)


def _controller(stages: Stages, actions: Sequence[Ints], is_possible: NDArray[np.bool_]) -> Controller:
    starts = [constant_start(stages, number, 0).start for number in range(len(stages.stages))]
    rules = {name: Rule(*rule) for start in starts for name, rule in start.items()}
    layers = as_layers(steps_of(stages.stages, stages.network.sizes), actions, is_possible)
    # A large utility of a stage's first decision may round away what its later ones can gain.
    tables = [table for name, (_, table) in stages.utilities.items() if name not in stages.network.sizes]
    is_swamped = swamps(Magnitudes.of(tables).largest, smallest_entry(tables))
    return Controller(rules, layers, frozenset(rules if is_swamped else ()))
