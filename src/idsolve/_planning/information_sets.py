"""Sufficient information sets (Nilsson and Höhle 2001): small sets that screen the past from the future.

Going backwards in time, each set is a minimum vertex cut of the moral graph between the history and
what is still to come: the utilities below the decision and the next set. Of the minimum cuts it is the
one closest to the utilities. The sets screen later observations as well, so a belief over a set is all
that the search must carry. They split the tables into *stages*, and a stage's set is its *separator*.
"""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from idsolve._limits import Limits
from idsolve._planning.alike_cuts import AlikeCuts
from idsolve._planning.problem import Factor, Problem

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
    splitter = _Splitter(problem, by_weight, evidence_first)
    below = _factors_below_decisions(problem)
    stages: list[Stage] = []
    for position in reversed(range(len(problem.decisions))):
        limits.check()
        stages.append(splitter.stage((problem.decisions[position],), True, below[position]))
        waiting = list(problem.observed[position])
        while waiting:
            group = [waiting.pop()]
            room = min(most_joint, _LARGEST_EXPANSION // splitter.size(stages[-1].hidden)) if waiting else 0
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
        position = -1
        for v in factor.scope:
            if v in latest and latest[v] > position:
                position = latest[v]
        if position >= 0:
            below[position].append(factor)
    return below


class _Splitter:
    """Takes factors off the end of the problem, one stage at a time."""

    def __init__(self, problem: Problem, by_weight: bool, evidence_first: bool) -> None:
        self.sizes = problem.sizes
        costs = {size: round(_COST_PER_BIT * math.log2(size)) if by_weight else 1 for size in set(self.sizes)}
        self.history = set(problem.timeline())
        # These are screened off like the history, but not observed.
        self.evidence_parents = {
            v for f in problem.factors if evidence_first and f.is_likelihood for v in f.scope
        }
        self.past = self.history | self.evidence_parents
        self.unplaced = dict.fromkeys(problem.factors)
        self.holders: list[list[Factor]] = [[] for _ in problem.sizes]  # Some may have been placed.
        for factor in problem.factors:
            for v in factor.scope:
                self.holders[v].append(factor)
        self.separator: list[int] = []
        neighbours = partial(_neighbours, self.holders, self.unplaced)
        self.cuts = AlikeCuts(neighbours, self.past.__contains__, [costs[size] for size in self.sizes])

    def size(self, variables: Iterable[int]) -> int:
        return math.prod([self.sizes[v] for v in variables])

    def stage(self, variables: tuple[int, ...], is_decision: bool, forced: Sequence[Factor]) -> Stage:
        """The stage before those made so far. It takes the `forced` factors, and all beyond its cut."""
        history, unplaced = self.history, self.unplaced
        history.difference_update(variables)
        self.past -= set(variables) - self.evidence_parents
        factors, future = [], {*self.separator, *variables}
        for factor in forced:
            if factor in unplaced:
                del unplaced[factor]
                factors.append(factor)
                future.update(factor.scope)
        cut, beyond = self.cuts.closest(sorted(future))
        for v in beyond:
            for factor in self.holders[v]:
                if factor in unplaced:
                    del unplaced[factor]
                    factors.append(factor)
        self.separator = cut
        context = tuple([v for v in cut if v in history])
        hidden = tuple([v for v in cut if v not in history]) if context else tuple(cut)
        return Stage(variables, is_decision, tuple(factors), context, hidden)


def _neighbours(holders: list[list[Factor]], unplaced: Container[Factor], variable: int) -> Iterator[int]:
    """Itself included. The latest tables come first: the history is reached soonest through those."""
    own = holders[variable]
    while own and own[-1] not in unplaced:
        own.pop()
    for factor in reversed(own):
        if factor in unplaced:
            yield from factor.scope
