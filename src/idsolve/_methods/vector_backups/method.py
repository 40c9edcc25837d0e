"""Incremental pruning as a member of the portfolio, and for a stored policy whose vectors are gone."""

import contextlib
import itertools

from idsolve._errors import LimitError
from idsolve._limits import Limits, Status, Stop
from idsolve._methods.bounds.chain import PlannedChain
from idsolve._methods.bounds.planner import ChainPlanner
from idsolve._methods.bounds.refinements import PRESETS
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.interface import HistoryValues, Method, Report, Run, Solution, Solve
from idsolve._methods.vector_backups.incremental_pruning import IncrementalPruning, least_work
from idsolve._model.case import Case
from idsolve._model.utilities import affected_utilities
from idsolve._planning.problem import reduce_diagram, split_off_unaffected
from idsolve._policy.controller import Controller
from idsolve._policy.evaluation import stakes_of
from idsolve._policy.policy import Policy
from idsolve._scheduler import Steps


class VectorBackups(Method):
    """Solves the last stages, or all of them, for every belief."""

    name, waits_for = "incremental_pruning", SearchSpace

    def start(self, solve: Solve) -> Run:
        return _BackupRun(solve.shared[SearchSpace])


class _BackupRun(Run):
    def __init__(self, space: SearchSpace) -> None:
        self.space, layers = space, space.bounds.plan.layers
        self._root: tuple[float, int] | None = None  # The optimum, and which vector gives it.
        self._least = sum(map(least_work, layers))
        super().__init__(self._run(), sum(map(least_work, layers[-3:])), self._least)

    def report(self) -> Report:
        return self.space.report(self._root[0], self._root[0], Status.OPTIMAL) if self._root else Report()

    def solution(self) -> Solution:
        assert self._root is not None
        return self.space.solution(int(self.space.exact[0].nodes[self._root[1]]), complete=True)

    def _run(self) -> Steps:
        space = self.space
        for forecast in space.find_reachable():
            yield forecast._replace(left=forecast.needs + self._least)
        if space.knows_reachable:
            yield from IncrementalPruning(space, space.bounds.least_stakes(space.lower, space.upper)).steps()
            values = space.exact[0].vectors @ space.bounds.belief
            self._root = float(values.max()), int(values.argmax())


def back_up_again(case: Case, controller: Controller) -> HistoryValues | None:
    """The value function for the unproved decisions of a policy that was stored. None if it does not fit."""
    problem = reduce_diagram(case.planned, case.decisions, frozenset(case.evidence))
    problem = split_off_unaffected(problem, set(affected_utilities(case.planned, case.evidence)))
    from_vectors, limits = controller.from_vectors or frozenset(), Limits(threads=1)
    with contextlib.suppress(Stop, LimitError, MemoryError):
        chain = ChainPlanner(problem, PRESETS["graph"]).chain(limits)
        if not (isinstance(chain, PlannedChain) and limits.fits(2 * chain.bytes)):
            return None
        space = SearchSpace(Bounds(problem, chain, case, limits))
        depths = space.bounds.depths
        list(space.find_reachable())
        if not (depths.keys() >= controller.unproved and space.knows_reachable):
            return None
        needed = min([depths[name] + 1 for name in from_vectors], default=len(chain.layers))
        backups = IncrementalPruning(space, stakes_of(Policy(case, controller), problem.utilities, limits))
        for _ in itertools.chain([None], backups.steps(), [None]):
            if backups.depth <= needed and space.value_function:
                return space.value_function(from_vectors)
    return None
