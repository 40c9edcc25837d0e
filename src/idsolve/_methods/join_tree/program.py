"""The strong join tree of Jensen, Jensen and Dittmer (1994): planned as a program, and run.

Messages are kept as separate tables for as long as possible (lazy propagation), so each clique is a
bucket of tables and is never built whole. The weak spot is the width: a decision's clique holds all
the history that it needs.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from idsolve._limits import Limits
from idsolve._methods.rules import read_rules
from idsolve._model.case import Case
from idsolve._model.utilities import Magnitudes, smallest_entry, swamps
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller, LazyController, Rule
from idsolve._programs.buckets import Buckets, Choice
from idsolve._programs.builder import FIRST_SOURCE, ONE, Builder, Table
from idsolve._programs.contraction import contract
from idsolve._programs.routine import Routine


@dataclass(frozen=True, eq=False)
class JoinTree:
    routine: Routine
    order: Sequence[int]
    value: Table
    masses: Sequence[Table]  # Their product is the probability of what is given.
    choices: Sequence[Choice]
    situations: Table = ONE  # In a batch: positive where the first decision's choice can be reached.


def plan_join_tree(
    problem: Problem,
    order: Sequence[int],
    *,
    conditioned: Collection[int] = (),
    varied: Collection[str] = (),
    lanes: int = 1,
    limits: Limits | None = None,
) -> JoinTree:
    """The program that eliminates `order`, with the variables `conditioned` given at run time.

    The sources of the factors named in `varied` hold `lanes` scenarios on a leading axis, with the
    evidence already sliced out; results then carry the scenarios as their last axis.
    """
    lane = len(problem.sizes)
    rank = [lane] * (lane + 1)
    for position, variable in enumerate(order):
        rank[variable] = position
    builder = Builder([*problem.sizes, lanes], rank)
    builder.lanes = (lane,) if varied else ()
    buckets = Buckets(builder)
    for factor in problem.factors:
        table = builder.source(factor)
        if factor.name in varied:
            table.axes = table.scope = (lane, *factor.scope)
            heads, is_likelihood = table.heads, table.is_likelihood
            table = builder.multiply(table, ONE)  # Turns the scenarios innermost, where they vectorise.
            table.heads, table.is_likelihood = heads, is_likelihood
        buckets.add(builder.given(table, conditioned), factor.is_utility)
    decisions = set(problem.decisions)
    choices, situations = [], ONE
    for variable in order:
        if limits is not None:
            limits.check()
        if variable in decisions:
            choices.append(buckets.maximise(variable))
            if varied and variable == problem.decisions[0] and set(choices[-1].scope) - {lane}:
                situations = contract(builder, buckets.probabilities, {*choices[-1].scope, lane})
        else:
            buckets.average(variable)
    value, masses = buckets.finish()
    routine = Routine.of(builder, len(problem.factors), [value, *masses, situations])
    return JoinTree(routine, order, value, masses, choices, situations)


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

    def controller() -> Controller:
        rules = read_rules(problem, tree.choices, choices)
        return Controller(rules, unproved=unproved_rules(problem, tree, case, rules, underflowed))

    return arena.item(tree.value.slot.offset), controller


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
