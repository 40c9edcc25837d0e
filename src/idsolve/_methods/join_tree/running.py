"""Runs a strong join tree."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from numpy.typing import NDArray

from idsolve._limits import Limits
from idsolve._methods.join_tree.program import JoinTree
from idsolve._methods.rules import read_rules
from idsolve._model.case import Case
from idsolve._model.utilities import Magnitudes, smallest_entry, swamps
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller, LazyController, Rule
from idsolve._programs.builder import FIRST_SOURCE


def solve_join_tree(
    problem: Problem, tree: JoinTree, case: Case, limits: Limits
) -> tuple[float, LazyController]:
    """The optimum and its policy."""
    arena, choices = memory = tree.routine.allocate()
    machine = tree.routine.bind(memory, case.arrays(problem.sources), problem.values(case.evidence))
    underflowed = tree.routine.run(machine, limits)
    for mass in tree.masses:
        if not arena[mass.slot.offset] > 0:
            raise case.impossible_evidence()
    value = arena.item(tree.value.slot.offset)
    return value, partial(_controller, problem, tree, case, choices, underflowed)


def _controller(
    problem: Problem, tree: JoinTree, case: Case, actions: NDArray[np.int32], underflowed: bool
) -> Controller:
    rules = read_rules(problem, tree.choices, actions)
    return Controller(rules, unproved=unproved_rules(problem, tree, case, rules, underflowed))


def unproved_rules(
    problem: Problem, tree: JoinTree, case: Case, rules: Mapping[str, Rule], underflowed: bool
) -> frozenset[str]:
    """The decisions whose rules may be wrong at a history that is rare or that the policy avoids.

    That history's probability may have underflowed. Or it may have met a utility so large that the
    later ones, added to it, are rounded away.
    """
    if case.recall == "limited":
        return frozenset()
    if underflowed:
        return frozenset([name for name, rule in rules.items() if rule.scope])
    tables = dict(zip(problem.utilities, case.arrays(problem.utilities), strict=True))
    if not swamps(Magnitudes.of(tables.values()).largest, smallest_entry(tables.values())):
        return frozenset()
    # A utility's turn is the position of the latest decision above it.
    latest, count = problem.latest_decisions(), len(problem.decisions)
    largest, smallest, earliest = np.zeros(count), np.full(count, np.inf), dict[object, int]()
    for factor in (factor for factor in problem.factors if factor.name in tables):
        turn = max([latest.get(v, 0) for v in factor.scope], default=0)
        earliest[FIRST_SOURCE + factor.source] = turn
        largest[turn] += Magnitudes.of([tables[factor.name]]).largest
        smallest[turn] = min(smallest[turn], smallest_entry([tables[factor.name]]))
    for step in tree.routine.steps:  # The earliest turn among the utilities that went into each table.
        keys = [key for table in (step.a, step.b) for key in (table.slot, table.slot.buffer)]
        earliest[step.out.slot] = earliest[step.choice] = min([earliest.get(key, count) for key in keys])
    unproved = []
    for choice in tree.choices:
        turn = latest[choice.decision]
        if swamps(largest[earliest[choice.slot] : turn].sum(), smallest[turn:].min()):
            unproved.append(problem.names[choice.decision])
    return frozenset(unproved)
