"""Plans the search with factored beliefs: where its tree ends, and the programs that bound its leaves."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from idsolve._methods.interface import Run, Solve
from idsolve._methods.wide.bound.first_stages import FirstStages, Program
from idsolve._methods.wide.bound.relaxation import Relaxation
from idsolve._methods.wide.bound.upper_bound import Way, mini_buckets
from idsolve._methods.wide.last_resort import planning, shared_player
from idsolve._methods.wide.runs import Working
from idsolve._methods.wide.search.history_tree import Step, paths, steps_of
from idsolve._methods.wide.search.leaves import Leaves, leaf_work
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Scoped

_HOPELESS = 1e13  # Work that takes hours.
_LARGEST_TERM = 1 << 18  # Entries. Larger terms would make the levels dearer, and hardly tighter.
_SURVIVAL = 0.4  # Of n sequences of first actions, about n to this power are searched, as measured.
_GIVE_UP = 3  # Fewer first stages are tried until that is forecast to take this many times the best.
_LEVEL_RATIO = 4  # A level is worth having if the next takes this many times its work.
_TREE_SHARE = 0.05  # Of the forecast work, for the bounds that all leaves start with.
_EFFORT, _LEAF_EFFORT = 0.2, 30  # In finding elimination orders. A leaf's program is run thousands of times.
_MOST_LEAVES = 1 << 22  # Setting the tree up cannot be stopped, and then takes about a fifth of a second.
_TREE_PER_LEAF = 300  # The work of setting the tree up.
_BYTES_PER_LEAF, _BYTES_PER_PATH = 64, 100  # In the tree, and while the policy is made into a graph.
_MEMORY_SHARE = 0.1  # For the tree, the terms and the levels, each. The other search may have all the rest.


class Cut(NamedTuple):
    """The tree has the first `known` stages, and the search is forecast to take so much work."""

    known: int
    work: float


class Planner:
    """Its work is charged to the `run`."""

    def __init__(self, run: Run, problem: Problem, solve: Solve) -> None:
        self._run, self._problem, self._solve = run, problem, solve
        self.stages, self._room = (
            shared_player(problem, None, solve).stages,
            _MEMORY_SHARE * solve.limits.memory,
        )
        self._count = len(self.stages.stages)
        self._terms: dict[int, Sequence[Scoped]] = {self._count: []}  # They bound all after so many stages.

    def steps(self, count: int) -> list[Step]:
        return steps_of(self.stages.stages[:count], self.stages.network.sizes)

    def best_cut(self) -> Working[Cut | None]:
        """More first stages let more be pruned, but their leaves share less work."""
        best = None
        if _BYTES_PER_PATH * paths(self.steps(self._count)) > self._room:
            return None
        for known in reversed(range(2, self._count)):
            steps = self.steps(known)
            leaves = math.prod([step.size for step in steps])
            if leaves > _MOST_LEAVES or _BYTES_PER_LEAF * leaves > self._room:
                continue
            searched = paths(steps) * (leaves / paths(steps)) ** _SURVIVAL
            most = (_GIVE_UP * best.work if best else _HOPELESS) / searched
            if (exact := (yield from self._plan(FirstStages.after, known, self._count, most))) is None:
                break
            work = _TREE_PER_LEAF * leaves + searched * leaf_work(exact)
            best = best if best and best.work <= work else Cut(known, work)
        return best

    def find_terms(self, cut: Cut) -> Working[float]:
        """Call this before `levels` and `tables`. Returns what rounding may cost a bound from the terms."""
        buckets = yield from mini_buckets(
            self._solve, Relaxation(self.stages), _LARGEST_TERM, Way(), self._room
        )
        for number in reversed(range(cut.known, self._count)):
            yield from buckets.back_up(number)
            self._terms[number] = list(buckets.terms)
        return buckets.rounding

    def levels(self, cut: Cut) -> Working[list[Leaves]]:
        """The cheapest first. There are none if the exact one does not fit."""
        levels, most = list[Leaves](), math.inf
        for count in reversed(range(cut.known + 1, self._count + 1)):
            effort = _EFFORT if levels else _LEAF_EFFORT
            if program := (yield from self._plan(FirstStages.after, cut.known, count, most, effort)):
                room, most = self._room / 2 ** (1 + len(levels)), program.routine.work / _LEVEL_RATIO
                levels.insert(
                    0, Leaves(program, len(self.stages.timeline(cut.known)), self._solve.limits, room)
                )
            elif not levels:
                break
        return levels

    def tables(self, cut: Cut) -> Working[Program | None]:
        """Those of the tree, with the tightest bounds that are cheap."""
        best = None
        for count in range(cut.known, self._count):
            most = _TREE_SHARE * cut.work if best else cut.work
            if (program := (yield from self._plan(FirstStages.tables, cut.known, count, most))) is None:
                break
            best = program
        return best

    def _plan(
        self,
        kind: Callable[[FirstStages, int], Program | None],
        known: int,
        count: int,
        most_work: float,
        effort: float = _EFFORT,
    ) -> Working[Program | None]:
        limits = self._solve.limits
        first = partial(FirstStages, self.stages, count, self._terms[count], limits, effort, most_work)
        program = yield from planning(self._run, self._problem, limits, lambda: kind(first(), known))
        return program if program and program.routine.bytes <= self._room else None
