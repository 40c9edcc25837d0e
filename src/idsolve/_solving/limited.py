"""Chooses and runs a method under limited recall."""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace

from idsolve._errors import LimitError
from idsolve._limits import Limits, Status, Stop, describe_bytes
from idsolve._methods.interface import Outcome
from idsolve._methods.join_tree.program import JoinTree, plan_join_tree
from idsolve._methods.join_tree.running import solve_join_tree
from idsolve._methods.limited_recall.proof import Relaxations
from idsolve._methods.limited_recall.rule_search import METHOD, search_rules
from idsolve._methods.wide.blind_policy import GRACE, solve_relaxed
from idsolve._model.case import Case
from idsolve._planning.independent_parts import split
from idsolve._planning.problem import Problem
from idsolve._planning.solubility import Limid
from idsolve._planning.triangulation import TooWide, strong_order

_INSTANT_WORK = 400_000
_SECONDS_PER_WORK = 3e-9
_SECONDS_PER_FACTOR = 5e-4  # Of planning.
_PASSES = 5  # Over its tables, before the search has valued a policy.


class LimitedRecall:
    """A soluble diagram goes to the join tree, and any other to the search over rules."""

    def __init__(self, limid: Limid) -> None:
        self.problem, self.method = limid.problem, "auto"
        self.instant = False
        self._limid = limid
        self._tree: JoinTree | TooWide | None = None
        self._reads_parents = False
        self._parts: list[Relaxations] | None = None

    def join_tree(self, limits: Limits) -> JoinTree | TooWide | None:
        """For batches: the tree that gives the value, if one does and it starts with the first decision."""
        in_order = self.problem.decisions[:1] == tuple(self._limid.parents)[:1]
        return self._soluble_tree(limits) if in_order else None

    def solve(self, case: Case, limits: Limits) -> Outcome:
        if self.instant and (tree := self._direct(limits)):
            return solve_join_tree(self.problem, tree, case, limits)
        reserve = _Reserve(self.problem, case, limits)
        try:
            reserve.prepare(_SECONDS_PER_FACTOR * len(self.problem.factors))
            if tree := self._direct(limits):
                self.instant = tree.routine.work < _INSTANT_WORK
                reserve.prepare(_SECONDS_PER_WORK * tree.routine.work)
                return solve_join_tree(self.problem, tree, case, limits)
            parts = self._relaxations(limits)
            reserve.prepare(_PASSES * _SECONDS_PER_WORK * sum([part.ladder.costs[0] for part in parts]))
            return reserve.improve(search_rules(parts, case, limits))
        except (Stop, MemoryError) as stop:
            outcome = reserve.instead(stop.status if isinstance(stop, Stop) else Status.MEMORY_LIMIT)
            if outcome is None:
                raise
            return outcome

    def describe(self) -> list[str]:
        limits, problem, limid = Limits(), self.problem, self._limid
        tree = self._direct(limits)
        lines = [
            f"method: auto ({'jointree' if tree else METHOD}: the diagram is "
            f"{'soluble' if limid.soluble else 'not known to be soluble'})",
            f"after reduction: {len(problem.factors)} tables, {len(problem.decisions)} decisions, "
            f"{sum(map(len, limid.parents.values()))} requisite arcs into them",
        ]
        if tree:
            return [
                *lines,
                f"join tree: width {tree.routine.width}, memory {describe_bytes(tree.routine.bytes)}",
            ]
        parts = self._relaxations(limits)
        bases = [part.rung(0, limits) for part in parts]
        least = "at least " if any(isinstance(base, TooWide) for base in bases) else ""
        return [
            *lines,
            f"independent parts: {len(parts)}, with {sum([p.part.n_entries for p in parts]):,} rule entries",
            f"cheapest bound: width {least}{max([base.width for base in bases])}, "
            f"memory {least}{describe_bytes(sum([base.bytes for base in bases]))}",
        ]

    def _soluble_tree(self, limits: Limits) -> JoinTree | TooWide | None:
        if self._tree is None and self._limid.soluble:
            try:
                tree = plan_join_tree(self.problem, strong_order(self.problem, limits=limits))
            except TooWide as refusal:
                self._tree = refusal
                return refusal
            # A rule may also range over what cannot matter. Where that cannot occur, it holds any action.
            parents = self._limid.parents
            self._reads_parents = all(set(c.scope).issubset(parents[c.decision]) for c in tree.choices)
            self._tree = tree
        return self._tree

    def _direct(self, limits: Limits) -> JoinTree | None:
        """The join tree, if it fits and gives the rules as well as the value."""
        tree = self._soluble_tree(limits)
        if isinstance(tree, JoinTree) and self._reads_parents and limits.fits(tree.routine.bytes):
            return tree
        return None

    def _relaxations(self, limits: Limits) -> list[Relaxations]:
        if self._parts is None:
            self._parts = [Relaxations(part, limits) for part in split(self._limid)]
        return self._parts


class _Reserve:
    """The answer of last resort. Its policy sees next to nothing, so it holds under any recall."""

    def __init__(self, problem: Problem, case: Case, limits: Limits) -> None:
        self._problem, self._case, self._limits = problem, case, limits
        self._outcome: Outcome | None = None
        self._refusal: LimitError | None = None

    def prepare(self, seconds: float) -> None:
        """Before work of about `seconds` that gives no policy until it ends."""
        limits = self._limits
        if limits.time_limit < math.inf and seconds > limits.remaining / 2:
            self._find(limits, 0.1 * limits.remaining)

    def improve(self, outcome: Outcome) -> Outcome:
        """The better policy and the lower bound of the two."""
        if self._outcome is not None and outcome.status is not Status.OPTIMAL:
            outcome.upper_bound = min(outcome.upper_bound, self._outcome.upper_bound)
            if self._outcome.value > outcome.value:
                outcome.value, outcome.controller = self._outcome.value, self._outcome.controller
        if outcome.upper_bound <= outcome.value:
            outcome.status = Status.OPTIMAL
        return outcome

    def instead(self, status: Status) -> Outcome | None:
        """The answer of a solve that was stopped before it had a policy."""
        limits = self._limits
        if status is Status.MEMORY_LIMIT:
            self._find(limits, min(2.0, limits.remaining / 2))
        else:
            with contextlib.suppress(Stop):
                self._find(limits.afterwards(GRACE), GRACE / 3)
        if self._outcome is not None:
            return self.improve(replace(self._outcome, status=status, method=METHOD))
        if self._refusal is not None and status is not Status.INTERRUPTED:
            raise self._refusal from None
        return None

    def _find(self, limits: Limits, seconds: float) -> None:
        if self._outcome is None and self._refusal is None:
            try:
                self._outcome = outcome = solve_relaxed(self._problem, self._case, limits, seconds)
                limits.lower_bound, limits.upper_bound = outcome.value, outcome.upper_bound
            except LimitError as refusal:
                self._refusal = refusal
