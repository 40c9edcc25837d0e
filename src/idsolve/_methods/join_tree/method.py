"""The join tree as a member of the portfolio.

It has nothing to show until it ends, but its cost is known beforehand. So it announces that cost, and runs
in one go once no rival has finished for less.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

from idsolve._limits import Limits, Status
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
from idsolve._methods.join_tree.conditioning import Conditioned, condition, solve_conditioned
from idsolve._methods.join_tree.program import JoinTree, plan_join_tree, solve_join_tree
from idsolve._planning.problem import Problem
from idsolve._planning.triangulation import TooWide, cliques, strong_order
from idsolve._policy.controller import LazyController
from idsolve._scheduler import Forecast, Steps

_ORDERING, _RECORDING = 20_000, 50_000  # The work of planning, for each table: a first order, the program.
_SMALL = 2e6  # Less work than this is done before a rival was planned, or a better order found.
_REORDERING = 0.4  # Looking for a better order takes up to this share of the work at stake...
_MOST_REORDERING = 1e9  # ...and about this much at most.
_LONGEST = 1e15  # Work that takes days. Past this, bounds are the better answer.


class JoinTreeMethod(Method):
    """With `conditions`, a tree that does not fit is solved once for each state of its first variables.

    Under limited recall, `parents` holds what each decision may read.
    """

    name = "jointree"

    def __init__(
        self, problem: Problem, conditions: bool = False, parents: Mapping[int, tuple[int, ...]] | None = None
    ) -> None:
        super().__init__(problem)
        self.conditions, self.parents = conditions, parents
        self._first: tuple[list[int], float] | None = None
        self._tree: JoinTree | TooWide | None = None

    def describe(self) -> Description:
        tree = self.tree(Limits())
        if isinstance(tree, TooWide):
            return Description(f"strong join tree: {describe_size(tree)}")
        return Description(f"strong join tree: {describe_size(tree.routine)}", tree.routine.work)

    def start(self, solve: Solve) -> JoinTreeRun:
        return JoinTreeRun(self, solve)

    def rough_work(self, limits: Limits) -> float:
        """The entries of all cliques under the first elimination order tried."""
        return self._first_order(limits)[1]

    def _first_order(self, limits: Limits) -> tuple[list[int], float]:
        if self._first is None:
            try:
                order, sizes = strong_order(self.problem, limits=limits, effort=0), self.problem.sizes
            except TooWide:
                self._first = [], math.inf
            else:
                found = cliques([factor.scope for factor in self.problem.factors], order)
                self._first = order, sum([math.prod([sizes[v] for v in clique]) for clique in found])
        return self._first

    def tree(self, limits: Limits) -> JoinTree | TooWide:
        """Two threads may plan it at once; they get equal trees."""
        if self._tree is None:
            try:
                order, work = self._first_order(limits)
                if work >= _SMALL:
                    order = strong_order(self.problem, limits=limits)
                self._tree = plan_join_tree(self.problem, order, limits=limits)
            except TooWide as refusal:
                self._tree = refusal.with_traceback(None)
        return self._tree


class JoinTreeRun(Run):
    def __init__(self, method: JoinTreeMethod, solve: Solve) -> None:
        self._method, self._solve = method, solve
        self._found: tuple[float, LazyController] | None = None
        self.whole: JoinTree | None = None  # The tree, if it was run without conditioning.
        ordering = _ORDERING * len(method.problem.factors)
        super().__init__(self._eliminate(), ordering, ordering)

    def report(self) -> Report:
        return Report() if self._found is None else Report(self._found[0], self._found[0], Status.OPTIMAL)

    def solution(self) -> Solution:
        assert self._found is not None
        return Solution(self._found[1])

    def _eliminate(self) -> Steps:
        problem, case, limits = self._method.problem, self._solve.case, self._solve.limits
        rough = self._method.rough_work(limits)
        planning: float = _RECORDING * len(problem.factors)
        if rough >= _SMALL:
            planning += min(_REORDERING * rough, _MOST_REORDERING)
        if planning >= _SMALL:
            yield Forecast(0, planning, planning + rough)
        plan = self._plan(limits)
        if plan.cost >= _SMALL:
            self.needs_all_memory = True
            yield Forecast(0, plan.cost, plan.cost)
        if plan.variables:
            self._found = solve_conditioned(problem, plan, case, limits)
        else:
            self._found, self.whole = solve_join_tree(problem, plan.tree, case, limits), plan.tree

    def _plan(self, limits: Limits) -> Conditioned:
        method = self._method
        tree, parents = method.tree(limits), method.parents
        if isinstance(tree, TooWide):
            raise too_large("The join tree", tree, limits)
        # A rule may also range over what cannot matter. Where that cannot occur, it holds any action.
        if parents and not all(set(c.scope).issubset(parents[c.decision]) for c in tree.choices):
            raise NoRoom("The join tree's rules read more than the decisions know.")
        if not method.conditions:
            plan = Conditioned(tree, (), 1) if limits.fits(tree.routine.bytes) else None
        else:
            plan = condition(method.problem, tree, limits) if tree.routine.work < _LONGEST else None
        if plan is None or plan.cost > _LONGEST:
            raise too_large("The join tree", tree.routine, limits)
        return plan
