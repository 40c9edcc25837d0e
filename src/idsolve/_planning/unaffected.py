"""Takes the utilities that no decision affects out of a problem.

They add the same to every policy. Left in, a large one would round away the differences between policies.
"""

from __future__ import annotations

from collections.abc import Container, Iterable
from dataclasses import replace

from idsolve._planning.problem import Factor, Problem


def split_off_unaffected(problem: Problem, affected: Container[str]) -> Problem:
    """The problem with the `affected` utilities. The others go into its `unaffected` problem."""
    utilities = [factor for factor in problem.factors if factor.is_utility]
    # An `allowed` table counts as a utility, under its decision's name. It stays.
    apart = {f for f in utilities if f.name not in affected and f.name not in problem.ids}
    if not apart:
        return problem
    unaffected = replace(problem, factors=_bearing_on(problem, apart, ()), observed=(), decisions=())
    kept = _bearing_on(problem, set(utilities) - apart, problem.timeline())
    return replace(problem, factors=kept, unaffected=unaffected)


def _bearing_on(problem: Problem, utilities: set[Factor], variables: Iterable[int]) -> tuple[Factor, ...]:
    """These utilities, the evidence, and the tables of all that leads to those or to `variables`."""
    needed, kept = set(variables), []
    for factor in reversed(problem.factors):  # Children come before their parents.
        if factor in utilities or factor.is_likelihood or factor.child in needed:
            needed.update(factor.scope)
            kept.append(factor)
    return tuple([replace(factor, source=source) for source, factor in enumerate(reversed(kept))])
