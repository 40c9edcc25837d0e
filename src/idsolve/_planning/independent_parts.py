"""Splits a limited-memory diagram (LIMID) into parts that can be optimised one at a time.

Expected utility is a sum over the utilities. So groups of decisions that have no descendant in common, of
those that lead to a utility, do not affect each other's best rules.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from idsolve._planning.components import components
from idsolve._planning.problem import Factor, Problem, parents_of
from idsolve._planning.requisite import closure
from idsolve._planning.solubility import Limid

_BYTES_PER_OPTION = 96  # A dozen words, for a search's masks, regrets and branches.


@dataclass(frozen=True, eq=False)
class Part:
    """Some decisions, the utilities below them, and the chance factors that bear on those.

    `factors` lacks these decisions' `allowed` tables, since the search rules those actions out directly.
    `parents` and `settled` are as in `Limid`.
    """

    problem: Problem
    factors: Sequence[Factor]
    parents: Mapping[int, tuple[int, ...]]
    settled: Sequence[Sequence[int]]

    @cached_property
    def arcs(self) -> dict[int, tuple[int, ...]]:
        """The parents of each variable without evidence. One with evidence descends from no decision."""
        return {**parents_of(self.factors), **self.parents}

    @cached_property
    def penalised(self) -> bool:
        """Whether the utilities include a fixed decision's `allowed` table, with its vast penalty."""
        return any(factor.is_utility and factor.name in self.problem.ids for factor in self.factors)

    @cached_property
    def entries(self) -> dict[int, range]:
        """Numbers the rules' entries: one per state of a decision's parents, the last running fastest."""
        counts = [math.prod(self.shape(decision)[:-1]) for decision in self.parents]
        ends = itertools.pairwise(itertools.accumulate(counts, initial=0))
        return {decision: range(*pair) for decision, pair in zip(self.parents, ends, strict=True)}

    @cached_property
    def n_entries(self) -> int:
        return max([entries.stop for entries in self.entries.values()], default=0)

    @cached_property
    def bytes(self) -> int:
        """The memory that a search needs for each action of each entry."""
        return _BYTES_PER_OPTION * sum([math.prod(self.shape(decision)) for decision in self.parents])

    def shape(self, decision: int) -> list[int]:
        return [self.problem.sizes[v] for v in (*self.parents[decision], decision)]


def split(limid: Limid) -> list[Part]:
    """One part per group of decisions that needs a search, and one for all the rest, if there is any."""
    problem = limid.problem
    factors = [factor for factor in problem.factors if problem.ids.get(factor.name) not in limid.parents]
    whole = Part(problem, factors, limid.parents, limid.settled)
    group_of = _groups(whole)
    utilities = {
        factor: next((group_of[v] for v in factor.scope if v in group_of), None)
        for factor in factors
        if factor.is_utility
    }
    rounds = {decision: i for i, group in enumerate(limid.settled) for decision in group}
    searched: set[int | None] = {group_of[decision] for decision in limid.parents if decision not in rounds}
    searched.update([group for factor, group in utilities.items() if factor.name in problem.ids])
    members: dict[int | None, tuple[list[int], list[Factor]]] = {}
    for decision in limid.parents:
        key = group_of[decision] if group_of[decision] in searched else None
        members.setdefault(key, ([], []))[0].append(decision)
    for factor, key in utilities.items():
        members.setdefault(key if key in searched else None, ([], []))[1].append(factor)
    if len(members) < 2:
        return [whole]
    return [_part(whole, decisions, own, rounds) for decisions, own in members.values()]


def _groups(whole: Part) -> dict[int, int]:
    """The connected component, named by one of its decisions, of each decision and each descendant."""
    below, links = set(whole.parents), [[decision] for decision in whole.parents]
    for variable, parents in sorted(whole.arcs.items()):  # Parents come first.
        if not below.isdisjoint(parents):
            below.add(variable)
            links.append([v for v in (*parents, variable) if v in below])
    links += [[v for v in factor.scope if v in below] for factor in whole.factors if factor.is_utility]
    return components(links)


def _part(whole: Part, decisions: list[int], utilities: list[Factor], rounds: Mapping[int, int]) -> Part:
    own = {*utilities, *(factor for factor in whole.factors if factor.is_likelihood)}
    above = closure([*decisions, *(v for factor in own for v in factor.scope)], whole.arcs)
    factors = [factor for factor in whole.factors if factor in own or factor.child in above]
    ranked = sorted(rounds.keys() & decisions, key=lambda decision: (rounds[decision], decision))
    settled = [list(group) for _, group in itertools.groupby(ranked, rounds.get)]
    return Part(whole.problem, factors, {d: whole.parents[d] for d in decisions}, settled)
