"""Solves the first stages exactly, with a bound in place of the rest, and keeps their beliefs factored.

The search holds a belief as one table over a sufficient information set, which in a wide diagram does not
fit. Here it is the tables of a strong join tree, as in the paper, and stays a product of them. So these
stages see only what they observe, where the relaxation would show them the hidden causes too.
"""

import math
from collections.abc import Sequence

from idsolve._limits import Limits
from idsolve._methods.wide.relaxation import Relaxation
from idsolve._methods.wide.valuation import Valuation
from idsolve._model.node import Floats
from idsolve._planning.problem import Factor, Problem
from idsolve._planning.triangulation import TooWide, strong_order
from idsolve._policy.controller import Scoped
from idsolve._programs.buckets import Buckets
from idsolve._programs.builder import Builder
from idsolve._programs.routine import Routine


def history_bits(relaxation: Relaxation) -> list[float]:
    """For each count of first stages, the bits of their history; infinite if they hide nothing."""
    stages, bits, total, hides = relaxation.stages, [math.inf], 0.0, False
    for stage in stages.stages:
        total += sum([math.log2(stages.network.sizes[v]) for v in (*stage.observed, *stage.decisions)])
        hides = hides or len(stage.before) > len(stage.observed)
        bits.append(total if hides else math.inf)
    return bits


def plan_first_stages(
    relaxation: Relaxation, count: int, terms: Sequence[Scoped], limits: Limits, effort: float
) -> tuple[Valuation, list[Floats]] | None:
    """The best that the first `count` stages can expect of their utilities and the terms, and its sources."""
    network, stages = relaxation.stages.network, relaxation.stages.stages[:count]
    utilities = [*terms, *[term for number in range(count) for term in relaxation.utilities(number)]]
    timeline = [v for stage in stages for v in (*stage.observed, *stage.decisions)]
    chance = network.undrawn([*timeline, *[v for scope, _ in utilities for v in scope]], set())
    tables = [*[network.tables[v] for v in chance], *utilities]
    ids = {v: i for i, v in enumerate(dict.fromkeys([*timeline, *chance]))}
    sizes, factors = tuple([network.sizes[v] for v in ids]), list[Factor]()
    for source, (scope, _) in enumerate(tables):
        axes, is_utility = tuple([ids[v] for v in scope]), source >= len(chance)
        factors.append(Factor("", source, axes, axes, is_utility, None if is_utility else axes[-1]))
    observed = [tuple([ids[v] for v in s.observed if not i]) for s in stages for i in range(len(s.decisions))]
    decisions = tuple([ids[name] for stage in stages for name in stage.decisions])
    problem = Problem(tuple(ids), ids, sizes, frozenset(), tuple(factors), tuple(observed), decisions)
    try:
        order = strong_order(problem, limits, effort)
    except TooWide:
        return None
    rank = {v: position for position, v in enumerate(order)}
    builder = Builder(sizes, [rank.get(v, 0) for v in range(len(sizes))])
    buckets = Buckets(builder)
    for factor in factors:
        buckets.add(builder.source(factor), factor.is_utility)
    for variable in order:
        limits.check()
        (buckets.maximise if variable in decisions else buckets.average)(variable)
    value, _ = buckets.finish()
    return Valuation(Routine.of(builder, len(factors), [value]), value), [table for _, table in tables]
