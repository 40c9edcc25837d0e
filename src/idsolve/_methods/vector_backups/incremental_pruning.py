"""Incremental pruning (Cassandra, Littman and Zhang 1997): solves the last stages for all beliefs at once.

A policy's value is linear in the belief, so the optimum is the maximum of a set of vectors, one for each
policy worth keeping. A *backup* makes a step's sets from the next step's; `_core/backup.pyx` has the loop.
The weak spot is that the sets can grow doubly exponentially. Even then they help the search, which looks
beliefs up in them where that is cheaper than searching below.
"""

from collections.abc import Generator, Iterator
from functools import partial

import numpy as np

from idsolve._core.backup import Backup, Lane
from idsolve._core.projections import Projections, Transitions
from idsolve._methods.bounds.policy_store import Names
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.interface import NoRoom
from idsolve._methods.pruning import VectorTolerance
from idsolve._methods.vector_backups.steps import NO_ROOM, Step, StepReader, steps_of
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS, SLICE, Forecast, Steps, Task, next_turn

_Way = Generator[Forecast, None, Projections]

STEP_WORK = 5 * NUMPY_CALLS  # The least that the backup of one step takes.
_SHORTEST_ROUND, _LONGEST_ROUND = 10 * NUMPY_CALLS, SLICE // 2  # The work of all lanes between two pauses.
_THREADED = 400_000  # A shorter round is over before another thread would wake.
_EDGE_WORK = 100  # The least that one edge's job spends on each edge of the next step.
_GROWING_STEPS = 3  # The sets are forecast to grow for this many more steps as they did in the last.
_STEP_BYTES = 1500  # What Python takes for a step, beside its numbers.


class IncrementalPruning:
    """Backs up one step after another, from the last. Each may lose what `tolerance` allows."""

    def __init__(self, space: SearchSpace, tolerance: VectorTolerance, budget: float) -> None:
        self._space, self._limits, self._tolerance = space, space.bounds.limits, tolerance
        self._reader = StepReader(space, budget)
        self._later = self._reader.final()
        self._held: list[Projections] = []  # Others whose policies the store must keep.
        self._by_edge = False  # Which way won last...
        self._patience = 0.0  # ...and the work that it may do in a step before the other is tried as well.
        self.root: tuple[float, Projections] | None = None  # In the end: the value, and what has its policy.
        space.policies.roots.append(self._names)

    def _names(self) -> list[Names]:
        return [sets.nodes for sets in (self._later, *self._held) if sets.nodes is not None]

    def charge(self, size: float) -> None:
        """For memory that the caller goes on holding."""
        self._reader.spend(size + _STEP_BYTES)

    def steps(self) -> Iterator[Forecast | tuple[Step, Projections]]:
        """Yields forecasts, and each step as soon as it is solved."""
        *steps, final = steps_of(self._space.bounds.plan.layers)
        yield final, self._later
        last, growth = float(STEP_WORK), 1.0
        for left, step in reversed(list(enumerate(steps))):
            cost = 0.0
            for work, ahead, _ in self._back_up(step):
                cost += work
                size = max(last, cost + ahead)
                rate = max(growth, size / last) ** min(left, _GROWING_STEPS)
                yield Forecast(work, ahead, ahead + left * size * rate)
            last, growth = cost, max(cost / last, 1.0)
            yield step, self._later
        self._later = yield from self._fill(self._reader.root(), self._later)
        self.root = self._later.best_vectors(0, np.ones(1)).item(), self._later

    def _back_up(self, step: Step) -> Steps:
        """There are two ways, which take turns.

        One set for all of a context's beliefs serves every edge into it. But few beliefs come through any
        one edge, so a set for those alone can be far smaller, and pruning takes time in its square.
        """
        transitions, rewards = yield from self._reader.read(step)
        ways = [
            partial(way, step, transitions, rewards) for way in (self._for_all_beliefs, self._for_each_edge)
        ]
        later = self._later.transitions
        least = STEP_WORK + _EDGE_WORK * transitions.n_edges * later.n_actions * (1 + later.n_readings)
        found: list[Projections] = []

        def attempt(by_edge: bool) -> Steps:
            found.append((yield from ways[by_edge]()))

        rivals = [Task(attempt(self._by_edge), 0, 0), Task(attempt(not self._by_edge), 0, 0)]
        rivals[1].spent = handicap = max(self._patience, least)
        try:
            while not found:
                turn = next_turn(rivals)
                if turn is None:
                    raise NoRoom(NO_ROOM)
                rival, before = turn[0], turn[0].spent
                try:
                    rival.advance(0)
                except MemoryError:
                    continue
                forecasts = [forecast.needs for other in rivals if (forecast := other.forecast())]
                yield Forecast(rival.spent - before, 0 if found else min(forecasts, default=0))
        finally:
            for other in rivals:
                other.close()
            self._held.clear()
        if rivals[1].spent > handicap:
            self._by_edge ^= rival is rivals[1]
            self._patience = 2 * (rival.spent - handicap * (rival is rivals[1]))
        self._later = found[0]

    def _for_all_beliefs(self, step: Step, transitions: Transitions, rewards: Floats) -> _Way:
        shared = yield from self._fill(self._reader.support(step.end).all_beliefs(), self._later)
        self._held.append(shared)
        return (yield from self._fill(Projections(transitions, rewards, *step), shared))

    def _for_each_edge(self, step: Step, transitions: Transitions, rewards: Floats) -> _Way:
        return self._fill(Projections(transitions, rewards, *step), self._later)

    def _fill(self, sets: Projections, later: Projections) -> _Way:
        """Raises `MemoryError` if there is no room."""
        backup = Backup(sets, later, self._tolerance, self._space.bounds.noise, self._reader.budget / 3)
        lanes, before, spent = backup.lanes, 0, 0
        while lanes:
            work = int(min(max(spent / 2, _SHORTEST_ROUND), _LONGEST_ROUND))
            threads = min(self._limits.threads, len(lanes)) if work >= _THREADED else 1
            self._limits.map(partial(_run, work // len(lanes)), [lanes[i::threads] for i in range(threads)])
            before, (lanes, spent, ahead) = spent, backup.progress()
            if lanes:
                yield Forecast(NUMPY_CALLS + spent - before, ahead, 0)
        self._space.policies.reserve(backup.words)
        backup.finish(self._space.policies.store)
        self._held.append(sets)
        yield Forecast(STEP_WORK / 2 + spent - before, 0, 0)
        return sets


def _run(work: int, lanes: list[Lane]) -> None:
    for lane in lanes:
        lane.run(work)
