"""A join tree that does not fit, solved once for each state of its first variables in time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from idsolve._limits import Limits
from idsolve._methods.join_tree.program import JoinTree, plan_join_tree
from idsolve._planning.problem import Problem

_MOST_CASES = 1 << 20  # Starting more cases than this from Python would take minutes by itself.
_CASE_OVERHEAD = 10_000  # The work of starting one case from Python.
_CACHE_BYTES = 30e6  # A typical last-level cache. Tables ten times as large run at half the speed.
_GIVE_UP = 2  # Conditioning on more variables stops once it costs this many times the best way found.


@dataclass(frozen=True, eq=False)
class Conditioned:
    tree: JoinTree
    variables: tuple[int, ...]
    cases: int

    @property
    def result_bytes(self) -> int:
        return self.cases * (4 * self.tree.routine.choices + 64)

    @property
    def bytes(self) -> int:
        return self.tree.routine.bytes + self.result_bytes

    @property
    def cost(self) -> float:
        """Work, weighted up as the tables outgrow the cache, and the cost of fresh pages."""
        routine = self.tree.routine
        slowdown = 1 + min(routine.bytes / (10 * _CACHE_BYTES), 1)
        return self.cases * (routine.work * slowdown + _CASE_OVERHEAD) + routine.bytes / 2


def condition(problem: Problem, whole: JoinTree, limits: Limits) -> Conditioned | None:
    """The cheapest way to solve within the memory, by conditioning on no variables or on some."""
    candidates = [Conditioned(whole, (), 1)]
    first = _first_in_time(problem, whole.order)
    for count in range(1, len(first) + 1):
        variables = tuple(first[:count])
        cases = math.prod(problem.sizes[v] for v in variables)
        fitting = [c.cost for c in candidates if limits.fits(c.bytes)]
        if cases > _MOST_CASES or (fitting and candidates[-1].tree.routine.bytes <= _CACHE_BYTES):
            break
        if fitting and candidates[-1].cost > _GIVE_UP * min(fitting):
            break
        limits.check()
        order = [v for v in whole.order if v not in variables]
        candidates.append(
            Conditioned(plan_join_tree(problem, order, conditioned=variables), variables, cases)
        )
    return min((c for c in candidates if limits.fits(c.bytes)), key=lambda c: c.cost, default=None)


def _first_in_time(problem: Problem, order: Sequence[int]) -> list[int]:
    """The timeline, with the observations of each block in the reverse of their elimination order."""
    timeline = set(problem.timeline())
    return [v for v in reversed(order) if v in timeline]
