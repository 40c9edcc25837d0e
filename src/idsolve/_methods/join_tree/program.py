"""The strong join tree of Jensen, Jensen and Dittmer (1994), as a program.

Messages are kept as separate tables for as long as possible (lazy propagation), so each clique is a
bucket of tables and is never built whole. The weak spot is the width: a decision's clique holds all
the history that it needs.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from idsolve._planning.problem import Problem
from idsolve._programs.buckets import Buckets, Choice
from idsolve._programs.builder import ONE, Builder, Table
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
        if variable in decisions:
            choices.append(buckets.maximise(variable))
            if varied and variable == problem.decisions[0] and set(choices[-1].scope) - {lane}:
                situations = contract(builder, buckets.probabilities, {*choices[-1].scope, lane})
        else:
            buckets.average(variable)
    value, masses = buckets.finish()
    routine = Routine.of(builder, len(problem.factors), [value, *masses, situations])
    return JoinTree(routine, order, value, masses, choices, situations)
