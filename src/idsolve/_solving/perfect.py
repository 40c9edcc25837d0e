"""Chooses and runs a method under perfect recall."""

from __future__ import annotations

import contextlib
import math

from idsolve._errors import LimitError
from idsolve._limits import Limits, Status, Stop, describe_bytes
from idsolve._methods.bounds.chain import PlannedChain
from idsolve._methods.interface import Outcome
from idsolve._methods.join_tree.conditioned import solve_conditioned
from idsolve._methods.join_tree.conditioning import Conditioned, condition
from idsolve._methods.join_tree.program import JoinTree
from idsolve._methods.join_tree.running import solve_join_tree
from idsolve._methods.search.branch_and_bound import search
from idsolve._methods.search.refinements import PRESETS, Refinements
from idsolve._methods.wide.blind_policy import GRACE, solve_relaxed
from idsolve._model.case import Case
from idsolve._planning.problem import Problem
from idsolve._planning.triangulation import TooWide
from idsolve._programs.routine import Routine, Underflow
from idsolve._solving.programs import Programs

_INSTANT = 400_000
_PLANNING_A_STAGE = 300_000  # The work that planning one decision of a search is worth.
_SECONDS_PER_WORK = 1.5e-9
_SLOWEST_NODE = 1e8  # A search cannot be stopped within a node.
_LONGEST_ELIMINATION = 1e15  # Days. Past this, bounds are the better answer.


class PerfectRecall:
    def __init__(self, problem: Problem, method: str, refinements: Refinements | None = None) -> None:
        self.problem, self.method = problem, method
        self.programs = Programs(problem, refinements or PRESETS.get(method, PRESETS["graph"]))
        self.instant = False

    def join_tree(self, limits: Limits) -> JoinTree | TooWide:
        return self.programs.join_tree(limits)

    def solve(self, case: Case, limits: Limits) -> Outcome:
        if self.method == "jointree" or self.instant:
            tree = self.join_tree(limits)
            if isinstance(tree, JoinTree) and limits.fits(tree.routine.bytes):
                self.instant = tree.routine.work < _INSTANT
                return solve_join_tree(self.problem, tree, case, limits)
            if self.method == "jointree":
                raise _too_large("The join tree", tree if isinstance(tree, TooWide) else tree.routine, limits)
        if self.method == "exhaustive":
            chain = self.programs.chain(limits)
            if not _searchable(chain, limits):
                raise _too_large("The search", chain, limits)
            assert isinstance(chain, PlannedChain)
            return _search(self.programs, chain, case, limits, self.method, math.inf)
        return _Attempts(self, case, limits).best_answer()

    def _small_tree(self, limits: Limits) -> bool:
        """Whether the join tree would be done before a search was planned."""
        return self.instant or self.programs.join_tree_cost(limits) < _PLANNING_A_STAGE * (
            10 + len(self.problem.decisions)
        )

    def prefers_search(self, limits: Limits) -> bool:
        """Whether to search first. `auto` still turns to the join tree if the search costs too much."""
        if self.method != "auto":
            return self.method != "jointree"
        if self._small_tree(limits):
            return False
        chain = self.programs.chain(limits, tuned=False)
        return isinstance(chain, PlannedChain) and chain.least_work < self.programs.join_tree_cost(limits) / 4

    def describe(self) -> list[str]:
        limits = Limits()
        searches = self.prefers_search(limits)
        first = ("graph" if searches else "jointree") if self.method == "auto" else self.method
        problem = self.problem
        lines = [
            f"method: {self.method}" + (f" (starts with {first})" if self.method == "auto" else ""),
            f"after reduction: {len(problem.factors)} tables, {len(problem.decisions)} decisions, "
            f"{sum(map(len, problem.observed))} requisite observations",
        ]
        tree, chain = self.join_tree(limits), self.programs.chain(limits, tuned=searches)
        lines.append(f"strong join tree: {_size(tree if isinstance(tree, TooWide) else tree.routine)}")
        lines.append(f"upper-bound join tree: {_size(chain)}")
        stages = self.programs.staging(limits).stages
        sets = [(*stage.context, *stage.hidden) for stage in stages if stage.is_decision]
        states = max((math.prod(problem.sizes[v] for v in variables) for variables in sets), default=1)
        lines.append(
            f"information sets: up to {max(map(len, sets), default=0)} variables and {states:,} states"
        )
        return lines


def _size(program: Routine | PlannedChain | TooWide) -> str:
    prefix = "at least " if isinstance(program, TooWide) else ""
    return f"width {prefix}{program.width}, memory {prefix}{describe_bytes(program.bytes)}"


def _too_large(what: str, program: Routine | PlannedChain | TooWide, limits: Limits) -> LimitError:
    return LimitError(
        f"{what} is too large: {_size(program)}, with room for {describe_bytes(limits.memory)}. "
        "Use method='auto', or allow more memory."
    )


def _searchable(chain: PlannedChain | TooWide, limits: Limits) -> bool:
    return (
        isinstance(chain, PlannedChain)
        and limits.fits(1.2 * chain.bytes)
        and all(layer.advance_work < _SLOWEST_NODE for layer in chain.layers)
    )


def _search(
    programs: Programs, chain: PlannedChain, case: Case, limits: Limits, method: str, most_work: float
) -> Outcome:
    """A stage's tables are multiplied without rescaling; if its evidence is too faint for that, move it."""
    try:
        return search(programs.problem, chain, case, limits, method, programs.refinements, most_work)
    except Underflow:
        other = programs.with_evidence_first.chain(limits)
        if not (isinstance(other, PlannedChain) and _searchable(other, limits)):
            raise
    return search(programs.problem, other, case, limits, method, programs.refinements, most_work)


class _Attempts:
    """One solve by a method that always answers: search, elimination, and failing both, bounds."""

    def __init__(self, solver: PerfectRecall, case: Case, limits: Limits) -> None:
        self.solver, self.case, self.limits = solver, case, limits
        self.problem, self.programs = solver.problem, solver.programs
        self.name = "graph" if solver.method == "auto" else solver.method
        self.best: Outcome | None = None
        self.refusal: LimitError | None = None
        self.relaxed = False

    def best_answer(self) -> Outcome:
        limits = self.limits
        try:
            self._attempt()
            status = Status.MEMORY_LIMIT
            if self.best is None:
                self._relax(limits, min(2.0, limits.remaining / 2))
        except (Stop, MemoryError) as stop:
            status = stop.status if isinstance(stop, Stop) else Status.MEMORY_LIMIT
            if self.best is None and not self.relaxed:
                with contextlib.suppress(Stop):
                    self._relax(limits.afterwards(GRACE), GRACE / 3)
            if self.best is None and (self.refusal is None or status is Status.INTERRUPTED):
                raise
        if self.best is None:
            assert self.refusal is not None
            raise self.refusal
        if self.best.status is not Status.OPTIMAL:
            self.best.status = status
        return self.best

    def _attempt(self) -> None:
        """Returns once the problem is solved, or nothing more fits in memory."""
        solver, limits = self.solver, self.limits
        if len(self.problem.decisions) * 2e-3 > max(limits.remaining, GRACE):
            self._relax(limits, 0.1 * limits.remaining)  # Planning a search may take all the time there is.
        searched = solver.prefers_search(limits) and self._search(self._rival_work())
        if self._finished() or solver.method == "dfbnb":
            return
        elimination = self._elimination()
        seconds = math.inf if elimination is None else elimination.cost * _SECONDS_PER_WORK
        if elimination is not None and elimination.cost < _INSTANT:
            solver.instant, seconds = solver.method == "auto" and not elimination.variables, -math.inf
        else:
            seconds /= limits.threads
        if seconds > 3 * limits.remaining or elimination is None:
            if not (searched and self.best is not None and self.best.status is Status.MEMORY_LIMIT):
                self._search(math.inf)
            if self.best is None and elimination is not None:
                self._relax(limits, 0.8 * limits.remaining)
                raise Stop(Status.TIME_LIMIT)
            return
        if self.best is None and (seconds > 0.2 * limits.remaining or (limits.gap and seconds > 0.5)):
            self._relax(limits, min(0.1 * limits.remaining, 0.1 * seconds))
        if elimination.variables:
            self.best = solve_conditioned(self.problem, elimination, self.case, limits)
        else:
            self.best = solve_join_tree(self.problem, elimination.tree, self.case, limits)
        if solver.method == "graph":
            self.best.method = "graph"

    def _finished(self) -> bool:
        return self.best is not None and self.best.status is Status.OPTIMAL

    def _rival_work(self) -> float:
        """The search gets about half of what the join tree would take, so `auto` is never far behind."""
        cost = self.programs.join_tree_cost(self.limits) if self.solver.method == "auto" else math.inf
        return cost / 2 if cost < _LONGEST_ELIMINATION else math.inf

    def _search(self, most_work: float) -> bool:
        """False if the search does not fit."""
        limits = self.limits
        chain = self.programs.chain(limits)
        if not _searchable(chain, limits):
            return False
        assert isinstance(chain, PlannedChain)
        if self.best is None and chain.routine.work * _SECONDS_PER_WORK > 0.1 * limits.remaining:
            self._relax(limits, 0.1 * limits.remaining)
        try:
            outcome = _search(self.programs, chain, self.case, limits, self.name, most_work)
        except Underflow:
            if self.solver.method == "dfbnb":
                raise
            return False
        self._offer(outcome)
        if not self._finished():
            limits.check()
        return True

    def _elimination(self) -> Conditioned | None:
        tree = self.programs.join_tree(self.limits)
        if isinstance(tree, TooWide) or tree.routine.work > _LONGEST_ELIMINATION:
            return None
        found = condition(self.problem, tree, self.limits)
        return found if found is not None and found.cost < _LONGEST_ELIMINATION else None

    def _relax(self, limits: Limits, seconds: float) -> None:
        try:
            outcome = solve_relaxed(self.problem, self.case, limits, seconds)
        except LimitError as refusal:
            self.refusal, self.relaxed = refusal, True
            return
        outcome.method, self.relaxed = self.name, True
        self._offer(outcome)

    def _offer(self, outcome: Outcome) -> None:
        """Keep the better policy and the lower bound; stop if they are close enough."""
        best = self.best
        if best is not None and outcome.status is not Status.OPTIMAL:
            outcome.upper_bound = min(outcome.upper_bound, best.upper_bound)
            if best.value > outcome.value:
                outcome.value, outcome.controller = best.value, best.controller
        self.best, limits = outcome, self.limits
        limits.lower_bound, limits.upper_bound = outcome.value, outcome.upper_bound
        if limits.gap and outcome.upper_bound - outcome.value <= limits.gap and not limits.interrupted:
            raise Stop(Status.GAP_LIMIT)
