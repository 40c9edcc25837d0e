"""Rounds of two kinds take turns: one improves the policy, and the other runs trials that lower the bound.

Each is a sweep forwards and a sweep back. `_core/improvement.pyx` and `_core/trials.pyx` have the sweeps.
All the generators here yield their work.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator

from idsolve._core.beliefs import Beliefs
from idsolve._core.improvement import Flow, Improvement
from idsolve._core.point_step import Worker
from idsolve._core.shelves import Budget
from idsolve._core.sweep import Desk, Sweep
from idsolve._core.trials import Ascent, Descent
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.point_based.layout import Layout
from idsolve._scheduler import NUMPY_CALLS, SLICE, THREADED

_CHUNK_WORK = SLICE // 2  # Between two looks at the limits.
_CALL_WORK = NUMPY_CALLS // 5  # What Python takes for a chunk.
_MOST_RUNS = 2.0**40  # They cost nothing where they stay together, and so could grow for ever.

# The work of trials, for each unit that improves the policy. That comes first, since it is what gets used.
# But each round that gains nothing doubles the trials' share, up to the second number.
_BOUND_SHARE, _MOST_BOUND_SHARE = 0.6, 8

_FIRST_RUNS = 8
_GROWTH = 1.4  # Of the runs, per round. It doubles the work, so an unfinished round wastes half at most.
_FULL_GAP = 0.1  # Where the gap is below this share of its widest, the runs thin out with its square root.
_NEGLIGIBLE = 1e-9  # Of the gap at the start. Later steps that cannot gain more are left as they are.

_AIMS = 0.8, 0.2, 0.5  # Shares of the gap at which trials end. Some problems need many, and some deep ones.
_FEEDBACK = 50  # A round of trials takes one part in so many of all so far, and learns from the rest.
_FEWEST_TRIALS = 4.0  # In a round, so that there is work for several threads.
_ADJUSTMENT = 1.2  # Of their number, from one round to the next.
_PRUNING = 1.2  # Unused points are dropped when there are this many times as many as were kept last time.
_SLACKENING = 1.1  # That number grows at least this fast, in case the points were needed after all.


class Rounds:
    """Raises `MemoryError` at any time."""

    def __init__(self, space: SearchSpace, layout: Layout, budget: Budget) -> None:
        self._space, self._layout, self._steps = space, layout, layout.steps
        self.worker = Worker(space.bounds.propagator(), self._steps, budget)
        self._workers, self._may_hire = [self.worker], True
        desk = Desk(self.worker, space.policies.store, budget)
        self._flow, self._improvement = Flow(desk), Improvement(desk)
        self._descent, self._ascent = Descent(desk), Ascent(desk)
        self._beliefs = [Beliefs(space.bounds.noise, budget) for _ in self._steps]
        self._job_work: dict[Sweep, float] = {}  # What one belief took lately.
        self._runs, self._trials, self._aims = float(_FIRST_RUNS), 1.0, itertools.cycle(_AIMS)
        self._bound_share, self._owed = _BOUND_SHARE, 0.0  # To the trials.
        self._trial_work, self._points_kept = 0.0, 1.0

    def best(self) -> tuple[float, float, int]:
        """The bounds at the start, and the policy that is worth the lower one."""
        first, belief = self._steps[0], self._layout.belief
        lower, node = first.vectors.best(0, belief)
        return lower, first.points.best(0, belief), node

    def next_round(self) -> Iterator[float]:
        (lower, upper, _), total, improves = self.best(), 0.0, self._owed <= 0
        for work in self._improve(upper - lower) if improves else self._try(upper - lower):
            total += work
            yield work
        if improves:
            share = _BOUND_SHARE if self.best()[0] > lower else 2 * self._bound_share
            self._bound_share = min(share, _MOST_BOUND_SHARE)
            self._owed += self._bound_share * total
            self._runs = min(self._runs * _GROWTH, _MOST_RUNS)
        else:
            self._owed -= total
            self._trial_work += total
            change = _ADJUSTMENT if total * _FEEDBACK < self._trial_work else 1 / _ADJUSTMENT
            self._trials = min(max(self._trials * change, _FEWEST_TRIALS), _MOST_RUNS)

    def _improve(self, gap: float) -> Iterator[float]:
        flow, beliefs, widest, reached = self._flow, self._beliefs, 0.0, 0
        self._improvement.round += 1
        self._ascent.round = self._improvement.round + 1
        beliefs[0].start(0, self._layout.belief, int(self._runs), 1.0)
        flow.survival = 1.0
        while reached < len(self._steps) - 1:
            beliefs[reached + 1].clear()
            yield from self._sweep(flow, reached)
            yield flow.finish()
            reached, mean = reached + 1, flow.gap / max(beliefs[reached].runs, 1)
            if flow.policy_gap <= _NEGLIGIBLE * gap and not beliefs[reached].runs:
                break
            widest = max(widest, mean)
            wanted = self._runs * math.sqrt(min(mean / widest / _FULL_GAP, 1.0)) if widest else 0.0
            flow.survival = wanted / max(beliefs[reached].runs, 1)
        for number in reversed(range(reached)):
            yield from self._sweep(self._improvement, number)
            yield self._steps[number].vectors.prune(self._improvement.round)

    def _try(self, gap: float) -> Iterator[float]:
        beliefs, pools, reached = self._beliefs, self._layout.pools, 0
        self._descent.aim = next(self._aims) * gap
        beliefs[0].start(0, self._layout.belief, int(self._trials), 0.0)
        while beliefs[reached].count:
            beliefs[reached + 1].clear()
            yield from self._sweep(self._descent, reached)
            reached += 1
        for number in reversed(range(reached)):
            yield from self._sweep(self._ascent, number)
        if sum([pool.count for pool in pools]) > _PRUNING * self._points_kept:
            for pool in pools:
                yield pool.prune()
            self._points_kept = max(sum([pool.count for pool in pools]), _SLACKENING * self._points_kept)

    def _sweep(self, sweep: Sweep, number: int) -> Iterator[float]:
        step, each = self._steps[number], self._job_work.get(sweep, _CHUNK_WORK)
        sweep.begin(step, self._beliefs[number], self._beliefs[number + 1])
        while count := sweep.take(max(int(_CHUNK_WORK / each), 2)):
            work = (
                self._on_threads(sweep, count) if count * each >= THREADED else sweep.run(self.worker, 0, 1)
            )
            each = self._job_work[sweep] = work / count
            self._space.policies.reserve(count * step.policy_words)
            yield _CALL_WORK + work + sweep.enter()

    def _on_threads(self, sweep: Sweep, count: int) -> int:
        """Their memory is not the method's own, or the number of threads would change when that runs out."""
        bounds, workers = self._space.bounds, self._workers
        if self._may_hire:
            self._may_hire, budget = False, Budget(self._space.memory_share)
            with contextlib.suppress(MemoryError):
                while len(workers) < bounds.limits.threads:
                    workers.append(Worker(bounds.propagator(), self._steps, budget))
        threads = min(len(workers), count)
        return sum(bounds.limits.map(lambda i: sweep.run(workers[i], i, threads), range(threads)))
