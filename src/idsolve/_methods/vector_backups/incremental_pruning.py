"""Incremental pruning (Cassandra, Littman and Zhang 1997): solves the last stages for all beliefs at once.

A policy's value is linear in the belief, so the optimum is the maximum of a set of vectors, one for each
policy worth keeping. A *backup* makes a step's sets from the next step's; `_core/lane.pyx` has the loop.
The weak spot is that the sets can grow doubly exponentially. Even then they help the search, which looks
beliefs up in them where that is cheaper than searching below.
"""

import contextlib
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from idsolve._core.backup import Backup
from idsolve._core.lane import Lane
from idsolve._core.projections import Projections
from idsolve._methods.bounds.policy_store import Names
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.bounds.steps import Step, steps_of
from idsolve._methods.interface import NoRoom, Run
from idsolve._methods.pruning import VectorTolerance
from idsolve._methods.vector_backups.steps import NO_ROOM, StepReader
from idsolve._scheduler import NUMPY_CALLS, SLICE, THREADED, Forecast, Steps, Task, next_turn

STEP_WORK = 5 * NUMPY_CALLS  # The least that the backup of one step takes.
_FIRST_STEPS = 3  # Fewer would be of no help to the search.
_SHORTEST_ROUND, _LONGEST_ROUND = 10 * NUMPY_CALLS, SLICE // 2  # The work of all lanes between two pauses.
_EDGE_WORK = 100  # The least that one edge's job spends on each edge of the next step.
_GROWING_STEPS = 3  # The sets are forecast to grow for this many more steps as they did in the last.
_AT_ONCE = 3  # Both ways may be at work, and one of them copies its vectors when it finishes.


class BackupRun(Run):
    """What the exact and the coarse backups have in common. Unless `hopeful`, it expects no proof."""

    memory_shares = 1.0

    def __init__(self, space: SearchSpace, hopeful: bool = True) -> None:
        self.space, work = space, STEP_WORK * len(space.bounds.depths)
        self._least = work if hopeful else math.inf
        super().__init__(self._run(), min(work, _FIRST_STEPS * STEP_WORK), self._least)

    def _run(self) -> Steps:
        for forecast in self.space.find_reachable():
            yield forecast._replace(left=forecast.needs + self._least)
        if self.space.knows_reachable:
            yield from self.back_up(StepReader(self.space, self.memory_shares * self.space.memory_share))

    def back_up(self, reader: StepReader) -> Steps:
        raise NotImplementedError


class IncrementalPruning:
    """Backs up one step after another, from the last. Each pruning may lose what `tolerance` allows."""

    def __init__(self, space: SearchSpace, reader: StepReader, tolerance: VectorTolerance) -> None:
        self._space, self._reader, self._tolerance = space, reader, tolerance
        self._limits, self._later = space.bounds.limits, reader.final()
        self._held: list[Projections] = []  # Others whose policies the store must keep.
        self._by_edge = False  # Which way won last...
        self._patience = 0.0  # ...and the work that it may do in a step before the other is tried as well.

    def _names(self) -> list[Names]:
        return [sets.nodes for sets in (self._later, *self._held) if sets.nodes is not None]

    def result(self) -> tuple[float, int]:
        """Straight after the last step: the best policy's value, and its node."""
        return self._later.best_vectors(0, np.ones(1)).item(), int(self._names()[0][0])

    def steps(self, solved: Callable[[Step, Projections], object] = lambda *_: None) -> Steps:
        """`solved` is told of each step as soon as it has its vectors."""
        roots = self._space.policies.roots
        roots.append(self._names)
        try:
            yield from self._steps(solved)
        finally:
            with contextlib.suppress(ValueError):  # The end of the solve clears them.
                roots.remove(self._names)

    def _steps(self, solved: Callable[[Step, Projections], object]) -> Steps:
        *steps, final = steps_of(self._space.bounds.plan.layers)
        solved(final, self._later)
        last, growth = float(STEP_WORK), 1.0
        for left, step in reversed(list(enumerate(steps))):
            cost = 0.0
            for work, ahead, _ in self._back_up(step):
                cost += work
                size = max(last, cost + ahead)
                rate = max(growth, size / last) ** min(left, _GROWING_STEPS)
                yield Forecast(work, ahead, ahead + left * size * rate)
            last, growth = cost, max(cost / last, 1.0)
            solved(step, self._later)
        root = self._reader.root()
        yield from self._fill(root, self._later)
        self._later = root

    def _back_up(self, step: Step) -> Steps:
        """There are two ways. The one that won last starts, and the other joins in if that takes long.

        One set for all of a context's beliefs serves every edge into it. But few beliefs come through any
        one edge, so a set for those alone can be far smaller, and pruning takes time in its square.
        """
        transitions, rewards = yield from self._reader.read(step)
        later = self._later.transitions
        least = STEP_WORK + _EDGE_WORK * transitions.n_edges * later.n_actions * (1 + later.n_readings)
        head_start = max(self._patience, least)
        way = usual = _Way(self._fill_step, Projections(transitions, rewards, *step), step, self._by_edge)
        ways = [usual]
        try:
            way.attempt(min(head_start, SLICE))
            yield Forecast(way.spent + NUMPY_CALLS)
            if not way.is_solved:
                ways.append(
                    _Way(self._fill_step, Projections(transitions, rewards, *step), step, not way.by_edge)
                )
                ways[1].spent = head_start
            while not way.is_solved:
                if (turn := next_turn(ways)) is None:
                    raise NoRoom(NO_ROOM)
                way, before = turn[0], turn[0].spent
                way.attempt(0)
                needs = [forecast.needs for other in ways if (forecast := other.forecast())]
                yield Forecast(way.spent - before + 1, 0 if way.is_solved else min(needs, default=0))
        finally:
            for other in ways:
                other.close()
            self._held.clear()
        if len(ways) > 1 and ways[1].spent > head_start:
            self._by_edge, self._patience = way.by_edge, 2 * (way.spent - (0 if way is usual else head_start))
        self._later = way.sets

    def _fill_step(self, sets: Projections, step: Step, by_edge: bool) -> Steps:
        later = self._later
        if not by_edge:
            later = self._reader.support(step.end).all_beliefs()
            yield from self._fill(later, self._later)
        yield from self._fill(sets, later)

    def _fill(self, sets: Projections, later: Projections) -> Steps:
        """Raises `MemoryError` if there is no room."""
        backup = Backup(
            sets, later, self._tolerance, self._space.bounds.noise, self._reader.budget / _AT_ONCE
        )
        lanes, spent = backup.lanes, 0
        while True:
            work = int(min(max(spent / 2, _SHORTEST_ROUND), _LONGEST_ROUND))
            run = partial(_run, work // max(len(lanes), 1))
            if work >= THREADED and (threads := min(self._limits.threads, len(lanes))) > 1:
                self._limits.map(run, [lanes[i::threads] for i in range(threads)])
            else:
                run(lanes)
            before, (lanes, spent, ahead) = spent, backup.progress()
            if not lanes:
                break
            yield Forecast(NUMPY_CALLS + spent - before, ahead, 0)
        self._space.policies.reserve(backup.words)
        backup.finish(self._space.policies.store)
        self._held.append(sets)
        yield Forecast(2 * NUMPY_CALLS + spent - before, 0, 0)


class _Way(Task):
    """One of the two ways to fill a step's `sets`."""

    def __init__(
        self, fill: Callable[[Projections, Step, bool], Steps], sets: Projections, step: Step, by_edge: bool
    ) -> None:
        super().__init__(fill(sets, step, by_edge), 0, 0)
        self.sets, self.by_edge = sets, by_edge

    @property
    def is_solved(self) -> bool:
        return self.sets.nodes is not None

    def attempt(self, grant: float) -> None:
        with contextlib.suppress(MemoryError):  # The other way may still fit.
            self.advance(grant)


def _run(work: int, lanes: list[Lane]) -> None:
    for lane in lanes:
        lane.run(work)
