"""Shares the time between the exact search, its refinements and the anytime bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator

from idsolve._limits import Limits, Status, Stop
from idsolve._methods.bounds.chain import PlannedChain
from idsolve._methods.bounds.policy_store import Names, Policies
from idsolve._methods.bounds.reachable import find_reachable
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.interface import Outcome
from idsolve._methods.point_based.heuristic_search import Anytime
from idsolve._methods.search.lookahead import Tightening
from idsolve._methods.search.refinements import Refinements
from idsolve._methods.search.tasks import SLICE, Steps, Task
from idsolve._methods.search.threads import Crew
from idsolve._methods.vector_backups.incremental_pruning import Tail
from idsolve._methods.vector_backups.value_function import ValueFunction
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller
from idsolve._programs.routine import Underflow
from idsolve._tolerances import SEARCH_ERROR, UNPRUNED_ERROR

_WORTH = 0.15  # A refinement may cost this share of the search that is left...
_DEAREST = 1e9  # ...and no more than this for one gain.
_MERGING_TRIAL = 10_000_000  # The work after which merging must be paying.
_HOPELESS = 1e13  # Hours.


def search(
    problem: Problem,
    plan: PlannedChain,
    case: Case,
    limits: Limits,
    method: str,
    refinements: Refinements,
    most_work: float = math.inf,
) -> Outcome:
    """Solve, or stop at a limit with the best policy so far. `most_work` counts as a time limit."""
    bounds = Bounds(problem, plan, case, limits)
    if not plan.layers:
        value = bounds.utility(0.0)
        return Outcome(value, value, Status.OPTIMAL, method, Controller({}))
    driver = _Driver(bounds, refinements, most_work)
    try:
        return driver.solve(method)
    finally:
        driver.policies.roots.clear()  # They point back at their owners, which would keep the tables alive.
        driver.release()


class _Driver:
    def __init__(self, bounds: Bounds, refinements: Refinements, most_work: float) -> None:
        self.bounds, self.limits, self.refinements, self.most_work = (
            bounds,
            bounds.limits,
            refinements,
            most_work,
        )
        plan = bounds.plan
        self.spare = max(self.limits.memory - plan.bytes, 0.0)
        self.policies = Policies(bounds, (0.4 if refinements.merging else 0.8) * self.spare)
        self.crew = Crew(bounds, self.policies, refinements, min(0.2 * self.spare, 2e9))
        self.reachable: list[Floats] = []
        self.tail: Tail | None = None
        self.tightening: Tightening | None = None
        self.anytime: Anytime | None = None
        self.tuned = False
        self.backing_up = refinements.vectors  # Vector backups are keeping within their grants.
        self.began = self.limits.elapsed
        self.anytime_owed, self.attended, self.measured = 0.0, self.began, -math.inf
        self.gap = math.inf  # As last measured.
        self.policies.roots.append(self._anytime_names)

    def _anytime_names(self) -> list[Names]:
        return [] if self.anytime is None else self.anytime.names()

    def release(self) -> None:
        if self.anytime is not None:
            self.anytime.steps = iter(())

    def solve(self, method: str) -> Outcome:
        try:
            self._search()
            assert self.crew.finisher is not None
            (lower, node), status = self.crew.finisher.result(), Status.OPTIMAL
            upper = lower
        except (Stop, MemoryError) as stop:
            if not self.refinements.bounds:
                raise
            status = stop.status if isinstance(stop, Stop) else Status.MEMORY_LIMIT
            lower, upper, node = self._best(keep=True)
            if self.bounds.have_met(lower, upper) and status is not Status.INTERRUPTED:
                status = Status.OPTIMAL
        if not math.isfinite(lower):
            raise Underflow("The probabilities are too far apart for the search. Use method='auto'.")
        bounds, tail = self.bounds, self.tail
        unproved, from_vectors, values = frozenset[str](), None, None
        if self.crew.finisher is None:  # Bounds that meet at the root say little about a rare history.
            unproved = frozenset([bounds.problem.names[decision] for decision in bounds.problem.decisions])
        elif tail and tail.sets:
            unproved = frozenset([name for name, depth in bounds.depths.items() if depth])
            from_vectors = frozenset([name for name in unproved if bounds.depths[name] > tail.depth])
            values = ValueFunction(bounds, tail, from_vectors)
        controller = self.policies.export(node, unproved, from_vectors)
        error = SEARCH_ERROR if tail else UNPRUNED_ERROR
        figures = bounds.utility(lower), bounds.utility(upper), status, method
        return Outcome(*figures, controller, *self.crew.counts(), error, values)

    def _search(self) -> None:
        crew = self.crew
        if self._tune():
            return
        self.tuned, self.backing_up = True, False
        # Threads cannot share a memo without making the last digits depend on their timing. So merging
        # stays on only while it saves about as much as they would, or while it is the only hope.
        while crew.memo is not None and (
            crew.work_done < _MERGING_TRIAL or crew.merging_pays or crew.work_left > _HOPELESS
        ):
            if self._run(SLICE):
                return
        if self.refinements.cutoffs:
            room = int(0.1 * self.spare // (self.bounds.plan.thread_bytes + (2 << 20))) + 1
            crew.spread(min(self.limits.threads, room))
        while not self._run(2 * SLICE):
            if crew.work > self.most_work / 10 and crew.work_left > 3 * self.most_work:
                raise Stop(Status.TIME_LIMIT)

    def _run(self, work: float) -> bool:
        until = self.crew.work + work
        while self.crew.work < until:
            if self.crew.run(int(min(work, 2 * SLICE))):
                return True
            if self.crew.work > self.most_work:
                raise Stop(Status.TIME_LIMIT)
            self._attend()
        return False

    def _tune(self) -> bool:
        """Alternate ever longer probes with the refinements, until none is worth its cost. True if solved."""
        refinements, probe = self.refinements, self.refinements.first_probe
        if not (refinements.vectors or refinements.lookahead):
            return self._run(probe)
        backups, ahead = Task(self._backups()), None
        while not self._run(probe):
            worth = math.inf if refinements.eager else min(_WORTH * self.crew.work_left, _DEAREST)
            grant = (
                math.inf if refinements.eager else min(worth, probe * (1 if self.crew.merging_pays else 6))
            )
            before = self._gains()
            backups.spend(grant, self._attend)
            self.backing_up = not backups.finished and backups.expected < 4 * grant
            if self._gains() != before:
                self.tightening = ahead = None
            elif refinements.lookahead and len(self.reachable) == len(self.bounds.plan.layers):
                if ahead is None:
                    self.tightening = Tightening(
                        self.bounds, self.crew.new_search(), self.reachable, self._solved()
                    )
                    ahead = Task(self.tightening.steps())
                ahead.spend(grant / 2, self._attend)
            if self._gains() != before:
                self.crew.restart()
            elif all(task is None or task.finished or task.expected > worth for task in (backups, ahead)):
                return False
            probe *= 2
        return True

    def _backups(self) -> Steps:
        if 8 * sum(layer.n_contexts * layer.n_hidden for layer in self.bounds.plan.layers) > 0.1 * self.spare:
            return
        yield from find_reachable(self.bounds, self.reachable)
        if self.refinements.vectors:
            budget = min(0.1 * self.spare, 1e9)
            stakes = self.bounds.least_stakes(*self.crew.best(keep=False)[:2])
            self.tail = Tail(
                self.bounds, self.policies, self.reachable, budget, self.refinements.eager, stakes
            )
            yield from self.tail.steps()

    def _solved(self) -> int:
        return len(self.bounds.plan.layers) - 1 if self.tail is None else self.tail.depth

    def _gains(self) -> tuple[int, int]:
        return self._solved(), 0 if self.tightening is None else self.tightening.delay

    def _attend(self) -> None:
        """Between slices: the limits, the anytime bounds' share of the time, and the gap."""
        limits = self.limits
        limits.check()
        now = limits.elapsed
        if now - self.attended < 0.005:
            return
        share = self._anytime_share(now)
        self.anytime_owed += (now - self.attended) * share / (1 - share)
        self._measure()
        while self.anytime_owed > 0 and share > 0:
            now = limits.elapsed
            if next(self._trials(), True):
                self.anytime_owed = 0.0
            self.anytime_owed -= limits.elapsed - now
            self._measure()
            limits.check()
        self.attended = limits.elapsed

    def _anytime_share(self, now: float) -> float:
        """Small while the exact search may well finish, so that limits which are not reached cost little."""
        limits, running = self.limits, now - self.began
        # While the tail grows, the size of the tree says nothing about the time that is left.
        if not self.refinements.anytime or (
            self.backing_up and now < 0.7 * limits.time_limit and running < 5
        ):
            return 0.0
        seconds_left = self.crew.work_left * running / max(self.crew.work, 1)
        known = self.tuned and not self.crew.merging_pays
        if seconds_left > 4 * limits.remaining and (known or now > 0.5 * limits.time_limit):
            return 0.9 if known or not self.crew.merging_pays else 0.5
        if limits.gap and (self.gap < 30 * limits.gap or seconds_left > 30 and running > 1):
            return 0.7 if seconds_left > running else 0.0
        if seconds_left > 100 * min(limits.remaining, 60) and running > 0.2 and not self.crew.merging_pays:
            return 0.3
        return 0.05 if limits.gap else 0.02 if running > 0.2 else 0.0

    def _trials(self) -> Iterator[None]:
        exact = {} if self.tail is None else self.tail.sets
        if self.anytime is None:
            self.anytime = Anytime(
                self.bounds, self.policies, self._solved(), exact, min(0.1 * self.spare, 2e9)
            )
        self.anytime.solved_from(self._solved(), exact)
        return self.anytime.steps

    def _measure(self) -> None:
        limits = self.limits
        limits.nodes = self.crew.counts()[0]
        wanted = limits.gap or limits.progress is not None or self.anytime is not None
        if not (wanted and self.refinements.bounds) or limits.elapsed < self.measured + 0.02:
            return
        self.measured = limits.elapsed
        lower, upper, _ = self._best(keep=False)
        self.gap = upper - lower
        limits.lower_bound, limits.upper_bound = self.bounds.utility(lower), self.bounds.utility(upper)
        if limits.gap and limits.upper_bound - limits.lower_bound <= limits.gap:
            raise Stop(Status.GAP_LIMIT)
        if self.bounds.have_met(lower, upper) and self.tuned and self.crew.work_left > 100 * self.crew.work:
            raise Stop(Status.OPTIMAL)

    def _best(self, keep: bool) -> tuple[float, float, int]:
        candidates = [self.crew.best(keep)] + ([] if self.anytime is None else [self.anytime.best()])
        lower, _, node = max(candidates)
        return lower, max(lower, min(upper for _, upper, _ in candidates)), node
