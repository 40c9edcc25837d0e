"""The search of Yuan, Wu and Hansen (2010) as a member of the portfolio. `_core/search.pyx` has the loop.

It plans the upper-bound diagram's join tree, fills it with the numbers, and walks the AND/OR tree depth
first. Its weak spot is the horizon: unless equal beliefs recur, the tree grows exponentially with it.
"""

import math
from collections.abc import Generator

from idsolve._limits import Limits, Status
from idsolve._methods.bounds.chain import PlannedChain
from idsolve._methods.bounds.planner import ChainPlanner
from idsolve._methods.bounds.refinements import Refinements
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.interface import (
    Description,
    Method,
    NoRoom,
    Report,
    Run,
    Solution,
    Solve,
    describe_size,
    too_large,
)
from idsolve._methods.search.threads import SearchThreads
from idsolve._planning.problem import Problem
from idsolve._planning.triangulation import TooWide
from idsolve._policy.controller import Controller
from idsolve._programs.routine import Underflow
from idsolve._scheduler import MOST_HANDICAP, SLICE, Forecast, Steps

_PLANNING, _PER_TABLE, _PER_DECISION = 2e6, 1e5, 3e5  # The work of planning the bounds, as measured.
_DISTINCT_STAGES, _ALIKE = 8, 1 / 8  # Further stages are taken to be like these, and cost this share as much.
_BEYOND_FIRST_STAGE = 4  # A search is forecast at this many times the work of its bounds and first stage.
_MOST_REORDERING = 1e9  # The work of looking for better elimination orders.
_HEADROOM = 1.2  # The search needs this many times the memory of its bounds.
_SLOWEST_NODE = 1e8  # A search cannot be stopped within a node, so none may take longer than this.
# Where beliefs recur, the size of the tree says nothing. Like any job of unknown length, such a search is
# taken to have at least a few times as much ahead as behind.
_MERGING_AHEAD = 8
_QUICKENING = 3  # It also tends to gain ground about this many times faster later on than it has so far.
_MERGING_TRIAL = 10_000_000  # If merging has not begun to pay after this much work, it seldom does.
_SAMPLE = 1024  # The forecast is good enough to commit to once this share of the tree is behind the search.
_FUTILE = 1e11  # Work that takes minutes. A shorter search is finished, so that its counts are whole.
_OVERRUN = 8  # A commitment lapses at this many times its forecast.


class SearchMethod(Method):
    """With `has_fallback`, numbers that are out of its range end only the search, not the solve."""

    def __init__(
        self, name: str, problem: Problem, refinements: Refinements, has_fallback: bool = False
    ) -> None:
        super().__init__(problem)
        self.name, self.planner, self.has_fallback = name, ChainPlanner(problem, refinements), has_fallback
        count = len(problem.decisions)
        share = _ALIKE + (1 - _ALIKE) * _DISTINCT_STAGES / max(count, _DISTINCT_STAGES)
        self.planning = _PLANNING + share * (_PER_TABLE * len(problem.factors) + _PER_DECISION * count)

    def describe(self) -> Description:
        limits, sizes = Limits(), self.problem.sizes
        chain, stages = self.planner.chain(limits), self.planner.staging(limits).stages
        sets = [(*stage.context, *stage.hidden) for stage in stages if stage.is_decision]
        states = max((math.prod(sizes[v] for v in variables) for variables in sets), default=1)
        return Description(
            f"upper-bound join tree: {describe_size(chain)}\n"
            f"information sets: up to {max(map(len, sets), default=0)} variables and {states:,} states",
            max(self.planning, _least_work(chain)),
        )

    def start(self, solve: Solve) -> Run:
        return _SearchRun(self, solve)


def _least_work(chain: PlannedChain | TooWide) -> float:
    return math.inf if isinstance(chain, TooWide) else _BEYOND_FIRST_STAGE * chain.least_work


def _searchable(chain: PlannedChain | TooWide, limits: Limits) -> PlannedChain:
    if (
        isinstance(chain, PlannedChain)
        and limits.fits(_HEADROOM * chain.bytes)
        and all(layer.program.advance_work < _SLOWEST_NODE for layer in chain.layers)
    ):
        return chain
    raise too_large("The search", chain, limits)


class _SearchRun(Run):
    def __init__(self, method: SearchMethod, solve: Solve) -> None:
        self._method, self._solve, self._refinements = method, solve, method.planner.refinements
        self._value: float | None = None  # Of a problem that leaves nothing to search.
        self._threads: SearchThreads | None = None
        self._gains = 0  # Those of the space that the search has taken account of.
        self._milestone = 0, 0.0  # The work and the share done, when the work last doubled...
        self._doublings = 0.0  # ...and how many more times it seemed that it would.
        super().__init__(self._run(), method.planning, method.planning)

    def forecast(self) -> Forecast | None:
        forecast = super().forecast()
        if forecast and self._threads and self._gains != self._threads.space.gains:
            return forecast._replace(needs=0)  # With the new help, any work that it announced is out of date.
        return forecast

    def report(self) -> Report:
        threads = self._threads
        if threads is None:
            return Report() if self._value is None else Report(self._value, self._value, Status.OPTIMAL)
        if threads.finisher is not None:
            lower = upper = threads.finisher.result()[0]
        elif threads.lower != -math.inf:
            lower, upper = threads.lower, threads.upper
        else:
            return Report()
        # A search would go on after its bounds have met, to prove each of the policy's nodes.
        is_futile = threads.work_done > _MERGING_TRIAL and threads.work_left > _FUTILE
        proved = threads.finisher or (is_futile and threads.space.bounds.have_met(lower, upper))
        report = threads.space.report(lower, upper, Status.OPTIMAL if proved else None)
        return report._replace(counts=threads.counts())

    def solution(self) -> Solution:
        threads = self._threads
        if threads is None:
            return Solution(Controller({}))
        node = threads.finisher.result()[1] if threads.finisher else int(threads.node[0])
        return threads.space.solution(node, complete=threads.finisher is not None)

    def close(self) -> None:
        super().close()
        if self._threads is not None:
            self._threads.space.policies.roots.clear()  # They point back at the runs, and so form cycles.

    def _run(self) -> Steps:
        """A stage's tables are multiplied without rescaling. If its evidence underflows, it is moved."""
        for planner in (self._method.planner, self._method.planner.with_evidence_first):
            try:
                yield from self._search(planner)
                return
            except Underflow as error:
                reason, self._threads = str(error), None
        raise NoRoom(reason) if self._method.has_fallback else Underflow(reason)

    def _search(self, planner: ChainPlanner) -> Steps:
        limits = self._solve.limits
        rough = planner.chain(limits, tuned=False)
        if not planner.is_final(rough):
            yield Forecast(
                0, min(_least_work(rough) / _BEYOND_FIRST_STAGE, _MOST_REORDERING), _least_work(rough)
            )
        chain = _searchable(planner.chain(limits), limits)
        yield Forecast(0, chain.work, _least_work(chain))
        bounds = Bounds(planner.problem, chain, self._solve.case, limits)
        if not chain.layers:
            self._value = bounds.utility(0.0)
            return
        space = SearchSpace(bounds, alone=not self._refinements.merging)
        threads = self._threads = SearchThreads(space, self._refinements)
        try:
            yield from self._probe(threads)
        finally:
            space.search_goes_on = self.committed = False
        assert threads.finisher is not None
        if not math.isfinite(threads.finisher.result()[0]):
            raise Underflow("The probabilities are too far apart for the search. Use method='auto'.")

    def _probe(self, threads: SearchThreads) -> Steps:
        """Search on one thread, where the work is the same on every run, until it is time to commit."""
        space, probe = threads.space, self._refinements.first_probe
        if threads.run(probe):
            return
        if self._refinements.bounds:
            space.lower, space.upper = threads.lower, threads.upper
            self._solve.shared[SearchSpace] = space
        self.spent += space.bounds.work + probe
        yield Forecast(0, probe, self._work_left(threads))
        while True:
            if self._gains != space.gains and not threads.merging_pays:
                self._make_room(threads)
                threads.restart()  # The open nodes were expanded with looser bounds.
            self._gains, before = space.gains, threads.work
            if threads.run(int(min(max(self.grant, probe), SLICE))):
                return
            done, left = threads.work_done, self._work_left(threads)
            yield Forecast(threads.work - before, probe, left)
            is_sampled = _MERGING_TRIAL <= done < left <= _SAMPLE * done and not threads.merging_pays
            if is_sampled and self._refinements.cutoffs and self._gains == space.gains:
                yield Forecast(0, left, left)  # So the rivals have their whole share first.
                if self._gains == space.gains and (yield from self._commit(threads, done + left)):
                    return

    def _commit(self, threads: SearchThreads, forecast: float) -> Generator[Forecast, None, bool]:
        """Search the whole tree on all threads, while no rival may finish first. True if it is solved.

        How much work threads do depends on their timing, so that must not decide who gives the answer.
        One thread decides: it is allowed `_OVERRUN` times the forecast. Threads try first with half of
        that, and if they finish, one thread would have too.
        """
        self.committed = threads.space.is_frozen = True
        spent, allowed = self.spent, _OVERRUN * forecast
        attempts = [(threads.most_threads, allowed / 2)] if threads.most_threads > 1 else []
        for count, work in [*attempts, (1, allowed)]:
            self._make_room(threads)
            threads.spread(count)
            while threads.work_done < work:
                before = threads.work
                if threads.run(2 * SLICE):
                    return True
                yield Forecast(threads.work - before, 0, min(threads.work_left, allowed))
        self.committed = threads.space.is_frozen = False
        self.spent = spent + allowed
        return False

    def _make_room(self, threads: SearchThreads) -> None:
        if self._solve.leader not in (self, None):
            threads.forget_policy()

    def _work_left(self, threads: SearchThreads) -> float:
        """Where merging pays, the share of the tree behind the search grows faster than its work."""
        done, share = threads.work_done, threads.share_done
        if not threads.merging_pays:
            return threads.work_left
        work, earlier = self._milestone
        if done > 2 * work:
            self._milestone = done, share
            gained = math.log(share / earlier) if share > earlier > 0 and work > _MERGING_TRIAL else math.inf
            self._doublings = min(-math.log(share or 1) / gained / _QUICKENING, MOST_HANDICAP)
        return min(threads.work_left, done * max(_MERGING_AHEAD, 2**self._doublings))
