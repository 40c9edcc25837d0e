"""Sufficient information sets (Nilsson and Höhle 2001): small sets that screen the past from the future.

Going backwards in time, each set is a minimum vertex cut of the moral graph between the history and
what is still to come: the utilities below the decision and the next set. Of the minimum cuts it is the
one closest to the utilities. The sets screen later observations as well, so a belief over a set is all
that the search must carry. They split the tables into *stages*, and a stage's set is its *separator*.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from idsolve._limits import Limits
from idsolve._planning.problem import Factor, Problem
from idsolve._planning.vertex_cut import closest_cut

_LARGEST_EXPANSION = 1 << 17  # Entries in the beliefs of one node's children: a megabyte, for the cache.
_COST_PER_BIT = 4096  # Costs are whole numbers, so that flows are exact. This keeps near sizes apart.


@dataclass(frozen=True, eq=False)
class Stage:
    """One level of the AND/OR tree. Its factors lead from its separator to the next stage's."""

    variables: tuple[int, ...]  # A decision, or observations that are expanded together.
    is_decision: bool
    factors: tuple[Factor, ...]
    context: tuple[int, ...]  # The part of the separator that is in the history...
    hidden: tuple[int, ...]  # ...and the rest.

    @property
    def separator(self) -> tuple[int, ...]:
        return (*self.context, *self.hidden)

    @property
    def decided(self) -> tuple[int, ...]:
        return self.variables if self.is_decision else ()


@dataclass(frozen=True, eq=False)
class Staging:
    initial: tuple[Factor, ...]  # The factors that give the first belief.
    stages: tuple[Stage, ...]


def split_into_stages(
    problem: Problem, by_weight: bool, most_joint: int, evidence_first: bool, limits: Limits
) -> Staging:
    """A set's size is the product of its state counts if `by_weight`, and else its number of variables.

    Observations are grouped up to `most_joint` joint states. `evidence_first` keeps all likelihoods out
    of the stages, at the price of larger sets.
    """
    splitter = _Splitter(problem, by_weight)
    if evidence_first:
        splitter.evidence_parents.update(v for f in problem.factors if f.is_likelihood for v in f.scope)
    below = _factors_below_decisions(problem)
    stages: list[Stage] = []
    for position in reversed(range(len(problem.decisions))):
        limits.check()
        stages.append(splitter.stage((problem.decisions[position],), True, below[position]))
        waiting = list(problem.observed[position])
        while waiting:
            room = min(most_joint, _LARGEST_EXPANSION // splitter.size(stages[-1].hidden))
            group = [waiting.pop()]
            while waiting and splitter.size([waiting[-1], *group]) <= room:
                group.insert(0, waiting.pop())
            stages.append(splitter.stage(tuple(group), False, []))
    return Staging(tuple(splitter.unplaced), tuple(reversed(stages)))


def information_sets(
    problem: Problem, staging: Staging, decisions: Iterable[str]
) -> dict[str, tuple[str, ...]]:
    """A decision that cannot affect any utility needs no information."""
    sets = dict.fromkeys(decisions, tuple[str, ...]())
    for stage in staging.stages:
        if stage.is_decision:
            sets[problem.names[stage.variables[0]]] = tuple(problem.names[v] for v in sorted(stage.separator))
    return sets


def _factors_below_decisions(problem: Problem) -> list[list[Factor]]:
    """For each decision, the factors that descend from it and from no later decision."""
    latest = problem.latest_decisions()
    below: list[list[Factor]] = [[] for _ in problem.decisions]
    for factor in problem.factors:
        position = max([latest.get(v, -1) for v in factor.scope], default=-1)
        if position >= 0:
            below[position].append(factor)
    return below


class _Splitter:
    """Takes factors off the end of the problem, one stage at a time."""

    def __init__(self, problem: Problem, by_weight: bool) -> None:
        self.sizes = problem.sizes
        self.costs = [round(_COST_PER_BIT * math.log2(size)) if by_weight else 1 for size in problem.sizes]
        self.history = set(problem.timeline())
        self.evidence_parents: set[int] = set()  # Screened off like the history, but not observed.
        self.unplaced = dict.fromkeys(problem.factors)
        self.holders: list[dict[Factor, None]] = [{} for _ in problem.sizes]
        for factor in problem.factors:
            for v in factor.scope:
                self.holders[v][factor] = None
        self.separator: list[int] = []

    def size(self, variables: Iterable[int]) -> int:
        return math.prod([self.sizes[v] for v in variables])

    def stage(self, variables: tuple[int, ...], is_decision: bool, forced: Sequence[Factor]) -> Stage:
        """The stage before those made so far. It takes the `forced` factors, and all beyond its cut."""
        self.history.difference_update(variables)
        factors = self._place(factor for factor in forced if factor in self.unplaced)
        future = sorted({*self.separator, *variables, *(v for factor in factors for v in factor.scope)})
        cut, beyond = closest_cut(future, self._neighbours, self._is_past, self.costs)
        factors += self._place({factor: None for v in beyond for factor in self.holders[v]})
        self.separator = cut
        context = tuple(v for v in cut if v in self.history)
        hidden = tuple(v for v in cut if v not in self.history)
        return Stage(variables, is_decision, tuple(factors), context, hidden)

    def _is_past(self, variable: int) -> bool:
        return variable in self.history or variable in self.evidence_parents

    def _place(self, factors: Iterable[Factor]) -> list[Factor]:
        placed = list(factors)
        for factor in placed:
            del self.unplaced[factor]
            for v in factor.scope:
                del self.holders[v][factor]
        return placed

    def _neighbours(self, variable: int) -> Iterator[int]:
        # The latest tables first: the history is reached soonest through those.
        return (v for factor in reversed(self.holders[variable]) for v in factor.scope if v != variable)
