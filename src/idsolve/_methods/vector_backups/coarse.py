"""Incremental pruning that drops every vector which gains little, in ever finer passes.

Each vector is still the true value of its policy, and the optimum lies above the best of them by no more
than all the prunings may have lost. So a pass gives both bounds, often long before exact pruning ends.
"""

import math

import numpy as np

from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.interface import Method, Report, Run, Solution, Solve
from idsolve._methods.vector_backups.incremental_pruning import BackupRun, IncrementalPruning
from idsolve._methods.vector_backups.steps import StepReader
from idsolve._scheduler import MOST_HANDICAP, Steps
from idsolve._tolerances import SEARCH_ERROR

_REFINEMENT = 16  # Each pass may lose this many times less than the last, and takes a few times as long.
_GAP_SHARE = 0.99  # Of a gap, that pruning may lose. The rest is left for rounding.


class CoarseBackups(Method):
    """Narrows both bounds by pruning more and more finely."""

    name, waits_for = "coarse_pruning", SearchSpace

    def start(self, solve: Solve) -> Run:
        return _CoarseRun(solve.shared[SearchSpace])


class _CoarseRun(BackupRun):
    approximate = True

    def __init__(self, space: SearchSpace) -> None:
        super().__init__(space, hopeful=bool(space.bounds.limits.gap))
        self._lower, self._upper, self._node = -math.inf, math.inf, np.zeros(1, np.int32)

    def report(self) -> Report:
        utility = self.space.bounds.utility
        return Report(utility(self._lower), utility(self._upper), error=SEARCH_ERROR)

    def solution(self) -> Solution:
        return self.space.solution(int(self._node[0]), complete=False)

    def back_up(self, reader: StepReader) -> Steps:
        """The work of a finer pass is forecast as if it will grow as it did from the last pass but one."""
        space, bounds = self.space, self.space.bounds
        space.policies.roots.append(lambda: [self._node])
        wanted = _GAP_SHARE * bounds.limits.gap
        exact = bounds.exact_loss
        loss, last, growth = space.upper - space.lower, 0.0, math.inf

        def work_for(finer: float) -> float:
            doublings = math.log2(growth) * math.log(loss / finer, _REFINEMENT) if finer else math.inf
            return last * 2**doublings if doublings < MOST_HANDICAP else math.inf

        while math.inf > loss > max(wanted, _REFINEMENT**2 * exact):
            finer = loss / _REFINEMENT
            finer = wanted if finer < _REFINEMENT * wanted else finer
            backups, work = IncrementalPruning(space, reader, bounds.coarse_tolerance(finer)), 0.0
            to_gap = work_for(wanted)
            for forecast in backups.steps():
                work += forecast.spent
                left = forecast.left if finer == wanted else max(forecast.left, to_gap - work)
                yield forecast._replace(left=left)
            value, node = backups.result()
            if value > self._lower:
                self._lower, self._node[0] = value, node
            self._upper = min(self._upper, value + finer)
            loss, last, growth = finer, work, max(work / last, 1.0) if last else math.inf
            space.exact_work = work_for(exact)
