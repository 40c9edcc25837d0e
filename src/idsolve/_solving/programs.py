"""The programs of one problem under perfect recall, each planned when it is first wanted."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

from idsolve._limits import Limits
from idsolve._methods.bounds.chain import PlannedChain, plan_chain
from idsolve._methods.join_tree.program import JoinTree, plan_join_tree
from idsolve._methods.search.refinements import Refinements
from idsolve._planning.information_sets import Staging, split_into_stages
from idsolve._planning.problem import Problem
from idsolve._planning.triangulation import TooWide, cliques, strong_order

WORTH_TUNING = 2e6  # Below this much work, a better elimination order would not repay finding it.
_MOST_JOINT_STATES = 128


class Programs:
    """Two threads may plan the same program at once; they get equal ones."""

    def __init__(self, problem: Problem, refinements: Refinements) -> None:
        self.problem, self.refinements = problem, refinements
        self._tree: JoinTree | TooWide | None = None
        self._staging: Staging | None = None
        self._chains: dict[bool, PlannedChain | TooWide] = {}
        self._first_order: list[int] | TooWide | None = None

    def join_tree_cost(self, limits: Limits) -> float:
        """The join tree's work: roughly, from the first order tried, until it has been planned."""
        if self._tree is not None:
            return math.inf if isinstance(self._tree, TooWide) else self._tree.routine.work
        if self._first_order is None:
            try:
                self._first_order = strong_order(self.problem, limits=limits, effort=0)
            except TooWide as refusal:
                self._first_order = refusal.with_traceback(None)
        return self._first_cost

    @cached_property
    def _first_cost(self) -> float:
        if not isinstance(self._first_order, list):
            return math.inf
        found = cliques([factor.scope for factor in self.problem.factors], self._first_order)
        return float(sum([math.prod([self.problem.sizes[v] for v in clique]) for clique in found]))

    def join_tree(self, limits: Limits) -> JoinTree | TooWide:
        if self._tree is None:
            try:
                small = self.join_tree_cost(limits) < WORTH_TUNING
                order = self._first_order if small else strong_order(self.problem, limits=limits)
                assert isinstance(order, list)
                self._tree = plan_join_tree(self.problem, order)
            except TooWide as refusal:
                self._tree = refusal.with_traceback(None)
        return self._tree

    @cached_property
    def with_evidence_first(self) -> Programs:
        return Programs(self.problem, replace(self.refinements, evidence_first=True))

    def staging(self, limits: Limits) -> Staging:
        if self._staging is None:
            joint = _MOST_JOINT_STATES if self.refinements.joint else 1
            by_weight, evidence_first = self.refinements.by_weight, self.refinements.evidence_first
            self._staging = split_into_stages(self.problem, by_weight, joint, evidence_first, limits)
        return self._staging

    def chain(self, limits: Limits, tuned: bool = True) -> PlannedChain | TooWide:
        """Untuned, it uses the first elimination orders tried."""
        rough = self.chain(limits, False) if tuned else None
        if isinstance(rough, PlannedChain) and rough.largest_step < WORTH_TUNING / 10:
            return rough
        if tuned not in self._chains:
            try:
                shortcut = self.refinements.shortcut
                self._chains[tuned] = plan_chain(
                    self.problem, self.staging(limits), shortcut, limits, float(tuned)
                )
            except TooWide as refusal:
                self._chains[tuned] = refusal.with_traceback(None)
        return self._chains[tuned]
