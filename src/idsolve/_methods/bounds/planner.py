"""Plans the upper-bound join tree of one problem when it is first wanted, and keeps it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

from idsolve._limits import Limits
from idsolve._methods.bounds.chain import PlannedChain, plan_chain
from idsolve._methods.bounds.refinements import Refinements
from idsolve._planning.information_sets import Staging, split_into_stages
from idsolve._planning.problem import Problem
from idsolve._planning.triangulation import TooWide

_WORTH_REORDERING = 2e5  # If no step is larger, better elimination orders would not repay finding them.
_MOST_JOINT_STATES = 128  # Observations are expanded together up to this many states, which vectorises well.


class ChainPlanner:
    """Two threads may plan the same chain at once; they get equal ones."""

    def __init__(self, problem: Problem, refinements: Refinements) -> None:
        self.problem, self.refinements = problem, refinements
        self._staging: Staging | None = None
        self._chains: dict[bool, PlannedChain | TooWide] = {}

    @cached_property
    def with_evidence_first(self) -> ChainPlanner:
        return ChainPlanner(self.problem, replace(self.refinements, evidence_first=True))

    def staging(self, limits: Limits) -> Staging:
        if self._staging is None:
            joint = _MOST_JOINT_STATES if self.refinements.joint else 1
            by_weight, evidence_first = self.refinements.by_weight, self.refinements.evidence_first
            self._staging = split_into_stages(self.problem, by_weight, joint, evidence_first, limits)
        return self._staging

    @staticmethod
    def is_final(rough: PlannedChain | TooWide) -> bool:
        """Whether a chain that was not tuned is good enough as it is."""
        return isinstance(rough, PlannedChain) and rough.largest_step < _WORTH_REORDERING

    def chain(self, limits: Limits, tuned: bool = True) -> PlannedChain | TooWide:
        """Unless it is `tuned`, it uses the first elimination orders tried."""
        rough = self.chain(limits, False) if tuned else None
        if rough is not None and self.is_final(rough):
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
