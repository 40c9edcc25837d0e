"""The upper-bound diagram, and the bounds that the search takes from it."""

import itertools

import diagrams
import numpy as np
import oracle
import pytest

import idsolve
from idsolve import examples
from idsolve._limits import Limits
from idsolve._methods.bounds.refinements import PRESETS
from idsolve._methods.bounds.tables import Bounds

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


@pytest.mark.parametrize("method", ["dfbnb", "graph"])
def test_no_bound_is_below_the_true_value(method):
    """For every history before the first decision and each action, the bound covers the optimum."""
    checked = loose = 0
    for seed in range(250):
        d = diagrams.case(seed)[0]
        solver = idsolve.plan(d, method)._solver()
        problem, planner = solver.problem, solver.portfolio.entries[0].method.planner
        chain, staging = planner.chain(Limits()), planner.staging(Limits())
        if not chain.layers or d[problem.names[problem.decisions[0]]].allowed is not None:
            continue
        bounds = Bounds(problem, chain, idsolve.plan(d)._case(None, None), Limits())
        for history, action, bound in first_bounds(bounds, 0, 0, bounds.belief, {}):
            labels = {
                problem.names[v]: d[problem.names[v]].states[s] for v, s in {**history, **action}.items()
            }
            truth = oracle.best_value(d, labels) - earlier_utility(d, problem, staging, labels)
            assert bound >= truth - oracle.tolerance(d), seed
            checked, loose = checked + 1, loose + (bound > truth + 1e-6)
    assert checked > 400 and loose > 40


def first_bounds(bounds, depth, context, belief, history):
    layer, sizes = bounds.plan.layers[depth], bounds.problem.sizes
    if layer.is_decision:
        for action, value in enumerate(belief @ bounds.upper(depth, context)):
            yield (
                history,
                {layer.stage.variables[0]: action},
                bounds.utility(value) - bounds._settled,
            )
        return
    propagator = bounds.propagator()
    children = zip(
        propagator.child_contexts(depth, context), propagator.advance(depth, context, 0, belief), strict=True
    )
    for states, (child, joint) in zip(
        np.ndindex(*(sizes[v] for v in layer.stage.variables)), children, strict=True
    ):
        if joint.sum() > 0:
            seen = {**history, **dict(zip(layer.stage.variables, states, strict=True))}
            yield from first_bounds(bounds, depth + 1, child, joint / joint.sum(), seen)


def earlier_utility(d, problem, staging, labels):
    """The expected utility settled before the first decision, with each table shifted to zero, and that
    which no decision affects.
    """
    stages = itertools.takewhile(lambda stage: not stage.is_decision, staging.stages)
    factors = [*staging.initial, *(factor for stage in stages for factor in stage.factors)]
    p, total = oracle.joint(d, labels)[0], 0.0
    for node in map(d.nodes.get, problem.unaffected.utilities if problem.unaffected else ()):
        total += (p * oracle.spread(d, list(node.parents), node.table)).sum() / p.sum()
    for node in (d[factor.name] for factor in factors if d[factor.name].kind == "utility"):
        shifted = node.table - np.clip(0, node.table.min(), node.table.max())
        total += (p * oracle.spread(d, list(node.parents), shifted)).sum() / p.sum()
    return total


def test_the_upper_bound_diagram_is_worth_at_least_the_real_one():
    higher = 0
    for seed in range(200):
        d = diagrams.case(seed)[0]
        relaxed = idsolve.plan(d).upper_bound_diagram()
        excess = oracle.best_value(relaxed, order=oracle.decisions_in_order(d)) - oracle.best_value(d)
        assert excess >= -oracle.tolerance(d), seed
        higher += excess > 1e-6
    assert higher > 30


def test_the_search_bounds_by_the_upper_bound_diagram():
    d = examples.maze("a", 3)
    solver = idsolve.plan(d, "dfbnb")._solver()
    assert solver.portfolio.entries[0].method.planner.refinements == PRESETS["dfbnb"]
    bounds = Bounds(
        solver.problem,
        solver.portfolio.entries[0].method.planner.chain(Limits()),
        idsolve.plan(d)._case(None, None),
        Limits(),
    )
    at_root = bounds.utility(bounds.belief @ bounds.upper(0, 0)[:, 0])
    assert at_root == pytest.approx(idsolve.solve(idsolve.plan(d).upper_bound_diagram()).meu, abs=1e-13)
