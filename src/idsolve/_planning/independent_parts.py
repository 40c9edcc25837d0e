"""Splits a LIMID into parts that share no utility, so that each can be optimised on its own."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from idsolve._planning.problem import Factor, Problem
from idsolve._planning.solubility import Limid


@dataclass(frozen=True, eq=False)
class Part:
    """Some decisions, the utilities below them, and the chance factors that bear on those.

    `factors` lacks these decisions' `allowed` tables, which close actions instead of costing utility.
    """

    problem: Problem
    factors: Sequence[Factor]
    parents: Mapping[int, tuple[int, ...]]
    settled: Sequence[Sequence[int]]

    @cached_property
    def arcs(self) -> dict[int, tuple[int, ...]]:
        """The parents of each variable. What has evidence descends from no decision, and is left out."""
        return {**{f.child: f.scope[:-1] for f in self.factors if f.child is not None}, **self.parents}

    @cached_property
    def penalised(self) -> bool:
        """Whether a fixed decision's `allowed` table is among the utilities, which its penalty swamps."""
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
        """What a search needs for its records: a few words per action of each entry."""
        return 96 * sum([math.prod(self.shape(decision)) for decision in self.parents])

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
    hard: set[int | None] = {group_of[decision] for decision in limid.parents if decision not in rounds}
    hard.update([group for factor, group in utilities.items() if factor.name in problem.ids])
    members: dict[int | None, tuple[list[int], list[Factor]]] = {}
    for decision in limid.parents:
        key = group_of[decision] if group_of[decision] in hard else None
        members.setdefault(key, ([], []))[0].append(decision)
    for factor, key in utilities.items():
        members.setdefault(key if key in hard else None, ([], []))[1].append(factor)
    if len(members) < 2:
        return [whole]
    return [_part(whole, decisions, own, rounds) for decisions, own in members.values()]


def _groups(whole: Part) -> dict[int, int]:
    """For the decisions and their descendants: a name shared by all that meet in some utility."""
    leader = {decision: decision for decision in whole.parents}

    def find(v: int) -> int:
        while leader[v] != v:
            leader[v] = leader[leader[v]]
            v = leader[v]
        return v

    def join(variables: Iterable[int]) -> None:
        roots = [find(v) for v in variables if v in leader]
        leader.update(dict.fromkeys(roots, min(roots, default=0)))

    for variable, parents in sorted(whole.arcs.items()):
        if any(parent in leader for parent in parents):
            leader.setdefault(variable, variable)
            join([*parents, variable])
    for factor in whole.factors:
        if factor.is_utility:
            join(factor.scope)
    return {v: find(v) for v in leader}


def _part(whole: Part, decisions: list[int], utilities: list[Factor], rounds: Mapping[int, int]) -> Part:
    own = [*utilities, *(f for f in whole.factors if f.child is None and not f.is_utility)]
    pending = [*decisions, *(v for factor in own for v in factor.scope)]
    above: set[int] = set()
    while pending:
        if (variable := pending.pop()) not in above:
            above.add(variable)
            pending += whole.arcs[variable]
    kept = set(own)
    factors = [factor for factor in whole.factors if factor in kept or factor.child in above]
    ranked = sorted(rounds.keys() & decisions, key=lambda decision: (rounds[decision], decision))
    settled = [list(group) for _, group in itertools.groupby(ranked, rounds.get)]
    return Part(whole.problem, factors, {d: whole.parents[d] for d in decisions}, settled)
