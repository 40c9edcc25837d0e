"""Incremental pruning as a member of the portfolio, and for a stored policy whose vectors are gone."""

import contextlib
import itertools
from abc import abstractmethod
from functools import partial

from idsolve._core.lookup import LookupTable
from idsolve._core.projections import Projections
from idsolve._errors import LimitError
from idsolve._limits import Limits, Status, Stop
from idsolve._methods.bounds.chain import PlannedChain
from idsolve._methods.bounds.planner import ChainPlanner
from idsolve._methods.bounds.policy_store import Names
from idsolve._methods.bounds.refinements import PRESETS
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.bounds.tables import Bounds, prunings_at
from idsolve._methods.interface import HistoryValues, Method, Report, Run, Solution, Solve
from idsolve._methods.vector_backups.incremental_pruning import STEP_WORK, IncrementalPruning
from idsolve._methods.vector_backups.steps import Step
from idsolve._methods.vector_backups.value_function import ValueFunction
from idsolve._model.case import Case
from idsolve._model.utilities import affected_utilities
from idsolve._planning.problem import reduce_diagram, split_off_unaffected
from idsolve._policy.controller import Controller
from idsolve._policy.evaluation import stakes_of
from idsolve._policy.policy import Policy
from idsolve._scheduler import Steps
from idsolve._tolerances import SEARCH_ERROR

_ACTIONS_SEARCHED = 2.0  # Per decision node, as a rule of thumb, once the bounds have pruned.
_NODE_WORK = 60  # The fixed cost of searching a node.
_GAP_SHARE = 0.99  # Of the gap, that coarse pruning may lose. The rest is left for rounding.


class VectorBackups(Method):
    """Solves the last stages, or all of them, for every belief."""

    name, waits_for = "incremental_pruning", SearchSpace

    def start(self, solve: Solve) -> Run:
        return _ExactRun(solve.shared[SearchSpace])


class CoarseVectorBackups(VectorBackups):
    """With a gap: the same again, dropping all vectors that the gap can spare."""

    def start(self, solve: Solve) -> Run:
        run = _CoarseRun(solve.shared[SearchSpace])
        if not solve.limits.gap:
            run.close()
        return run


class _BackupRun(Run):
    def __init__(self, space: SearchSpace) -> None:
        self.space = space
        self._backups: IncrementalPruning | None = None
        self._least = STEP_WORK * len(space.bounds.depths)
        super().__init__(self._run(), min(self._least, 3 * STEP_WORK), self._least)

    @abstractmethod
    def _begin(self) -> IncrementalPruning: ...

    def _solved(self, backups: IncrementalPruning, step: Step, sets: Projections) -> None:
        """Called for each step, from the last."""

    def _run(self) -> Steps:
        for forecast in self.space.find_reachable():
            yield forecast._replace(left=forecast.needs + self._least)
        if self.space.knows_reachable:
            backups = self._backups = self._begin()
            yield from backups.steps(partial(self._solved, backups))

    @property
    def _value(self) -> float | None:
        return self._backups.root[0] if self._backups and self._backups.root else None

    @property
    def _node(self) -> int:
        assert self._backups and self._backups.root and self._backups.root[1].nodes is not None
        return int(self._backups.root[1].nodes[0])


class _CoarseRun(_BackupRun):
    """Its vectors are the true values of their policies, but are not exact enough to help the search."""

    approximate = True

    def _begin(self) -> IncrementalPruning:
        bounds = self.space.bounds
        tolerance = bounds.coarse_tolerance(_GAP_SHARE * bounds.limits.gap)
        return IncrementalPruning(self.space, tolerance, self.space.memory_share)

    def report(self) -> Report:
        if self._value is None:
            return Report()
        value = self.space.bounds.utility(self._value)
        return Report(value, value + _GAP_SHARE * self.space.bounds.limits.gap, error=SEARCH_ERROR)

    def solution(self) -> Solution:
        return self.space.solution(self._node, complete=False)


class _ExactRun(_BackupRun):
    """The optimum's stakes must be `stakes` at least. They tell how finely to prune."""

    def __init__(self, space: SearchSpace, stakes: float | None = None) -> None:
        super().__init__(space)
        self._stakes = stakes
        self.solved: dict[int, Projections] = {}  # By the depth of the step's first layer.
        self._installed: list[Names] = []
        self._node_work = 0.0  # What one belief costs the search at the step that was solved last.

    def _begin(self) -> IncrementalPruning:
        space, bounds = self.space, self.space.bounds
        stakes = bounds.least_stakes(space.lower, space.upper) if self._stakes is None else self._stakes
        tolerance = bounds.vector_tolerance(stakes)
        # By depth: what the prunings from there on may lose, beyond a share of the entries.
        losses = [tolerance.least * prunings_at(layer) for layer in reversed(bounds.plan.layers)]
        errors = [*itertools.accumulate(losses, initial=0.0)][::-1]
        space.value_function = partial(ValueFunction, bounds, self.solved, errors)
        space.policies.roots.append(partial(list, self._installed))
        return IncrementalPruning(space, tolerance, space.memory_share)

    def _solved(self, backups: IncrementalPruning, step: Step, sets: Projections) -> None:
        """Hands the step to the search, if looking a belief up there is cheaper than searching below."""
        bounds, moves = self.space.bounds, sets.transitions
        self.solved[step.first] = sets
        backups.charge(sets.bytes)
        if sets.nodes is None:
            return
        table = LookupTable(sets, bounds.noise)
        readings = moves.n_readings * (bounds.plan.layers[step.end].n_hidden + self._node_work)
        searching = sum(bounds.advance_work[step.first : step.end]) + readings
        if table.work < searching:
            backups.charge(table.bytes)
            self._installed.append(sets.nodes)
            self.space.install(step.first, sets, table)
        self._node_work = _NODE_WORK + min(_ACTIONS_SEARCHED, moves.n_actions) * min(table.work, searching)

    def report(self) -> Report:
        return (
            Report()
            if self._value is None
            else self.space.report(self._value, self._value, Status.OPTIMAL, True)
        )

    def solution(self) -> Solution:
        return self.space.solution(self._node, complete=True, solved_from=0)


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
        if not depths.keys() >= controller.unproved:
            return None
        needed = min([depths[name] for name in from_vectors], default=len(chain.layers) - 1)
        run = _ExactRun(space, stakes_of(Policy(case, controller), problem.utilities, limits))
        while needed not in run.solved and not run.finished:
            run.advance(0)
        if needed in run.solved and space.value_function:
            return space.value_function(from_vectors)
    return None
