"""Sufficient information sets, the upper-bound diagram, and join trees."""

import itertools
import math

import diagrams
import networkx as nx
import numpy as np
import oracle
import pytest

import idsolve
from idsolve import examples
from idsolve._limits import Limits
from idsolve._methods.bounds.refinements import PRESETS
from idsolve._methods.bounds.tables import Bounds
from idsolve._planning.vertex_cut import closest_cut

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


def arcs(d):
    """The arcs that carry dependence: none into or out of a node with one state."""
    graph = nx.DiGraph()
    graph.add_nodes_from(d)
    for name, node in d.nodes.items():
        if len(node.states) != 1:
            graph.add_edges_from((p, name) for p in node.parents if len(d[p].states) > 1)
    return graph


def test_the_maze_reveals_the_cell():
    plan = idsolve.plan(examples.maze("a", 3))
    assert plan.information_sets() == {f"d{t}": (f"x{t}", f"y{t}") for t in range(3)}
    # Sixteen sensor readings weigh less than 35 cells.
    assert plan.information_sets(by="weight")["d0"] == ("ns0", "es0", "ss0", "ws0")
    assert max(map(len, plan.join_tree(upper_bound=True))) == 5


@pytest.mark.parametrize("by", ["count", "weight"])
def test_a_set_screens_the_history_from_the_utilities_below(by):
    checked = 0
    for seed in range(200):
        d = diagrams.case(seed)[0]
        plan = idsolve.plan(d)
        sets, graph, timeline = (
            plan.information_sets(by=by),
            arcs(plan.upper_bound_diagram(by=by)),
            oracle.timeline(d),
        )
        for decision, members in sets.items():
            below = nx.descendants(graph, decision)
            utilities = {name for name in below if d[name].kind == "utility"}
            history = set(timeline[: timeline.index(decision)]) - set(members)
            assert not below & set(members), seed
            if utilities and history:
                assert nx.is_d_separator(graph, history, utilities, {*members, decision}), seed
                checked += 1
    assert checked > 150


def test_the_cut_is_the_cheapest_and_the_closest():
    for seed in range(50):
        rng = np.random.default_rng(seed)
        graph = nx.gnp_random_graph(9, 0.3, seed=seed)
        costs, starts, targets = rng.integers(1, 4, 9).tolist(), [0, 1], {7, 8, int(rng.integers(9))}

        def side(cut, graph=graph, starts=starts):
            rest = graph.subgraph(set(graph) - set(cut))
            return {v for s in starts if s in rest for v in nx.node_connected_component(rest, s)}

        cuts = [c for n in range(7) for c in itertools.combinations(graph, n) if not side(c) & targets]
        best = min(cuts, key=lambda cut, costs=costs: (sum(costs[v] for v in cut), len(side(cut))))
        cut, beyond = closest_cut(starts, graph.neighbors, targets.__contains__, costs)
        assert (cut, set(beyond)) == (list(best), side(best)), seed


@pytest.mark.parametrize("method", ["dfbnb", "graph"])
def test_no_bound_is_below_the_true_value(method):
    """For every history before the first decision and each action, the bound covers the optimum."""
    checked = loose = 0
    for seed in range(250):
        d = diagrams.case(seed)[0]
        solver = idsolve.plan(d, method)._solver()
        problem, chain = solver.problem, solver.programs.chain(Limits())
        if not chain.layers or d[problem.names[problem.decisions[0]]].allowed is not None:
            continue
        bounds = Bounds(problem, chain, idsolve.plan(d)._case(None, None), Limits())
        for history, action, bound in first_bounds(bounds, 0, 0, bounds.belief, {}):
            labels = {
                problem.names[v]: d[problem.names[v]].states[s] for v, s in {**history, **action}.items()
            }
            truth = oracle.best_value(d, labels) - earlier_utility(d, problem, chain, labels)
            assert bound >= truth - oracle.tolerance(d), seed
            checked, loose = checked + 1, loose + (bound > truth + 1e-6)
    assert checked > 400 and loose > 40


def first_bounds(bounds, depth, context, belief, history):
    layer, sizes = bounds.plan.layers[depth], bounds.problem.sizes
    if layer.is_decision:
        for action, value in enumerate(belief @ bounds.at(depth, layer.upper, context)):
            yield (
                history,
                {layer.variables[0]: action},
                bounds.utility(value) - bounds._settled,
            )
        return
    propagator = bounds.propagator()
    children = zip(
        propagator.child_contexts(depth, context), propagator.advance(depth, context, 0, belief), strict=True
    )
    for states, (child, joint) in zip(
        np.ndindex(*(sizes[v] for v in layer.variables)), children, strict=True
    ):
        if joint.sum() > 0:
            seen = {**history, **dict(zip(layer.variables, states, strict=True))}
            yield from first_bounds(bounds, depth + 1, child, joint / joint.sum(), seen)


def earlier_utility(d, problem, chain, labels):
    """The expected utility settled before the first decision, with each table shifted to zero, and that
    which no decision affects.
    """
    stages = itertools.takewhile(lambda stage: not stage.is_decision, chain.staging.stages)
    factors = [*chain.staging.opening, *(factor for stage in stages for factor in stage.factors)]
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
    assert solver.programs.refinements == PRESETS["dfbnb"]
    bounds = Bounds(
        solver.problem, solver.programs.chain(Limits()), idsolve.plan(d)._case(None, None), Limits()
    )
    at_root = bounds.utility(bounds.belief @ bounds.at(0, bounds.plan.layers[0].upper, 0)[:, 0])
    assert at_root == pytest.approx(idsolve.solve(idsolve.plan(d).upper_bound_diagram()).meu, abs=1e-13)


@pytest.mark.parametrize("upper_bound", [False, True])
def test_a_join_tree_has_the_running_intersection_property(upper_bound):
    for seed in range(150):
        plan = idsolve.plan(diagrams.case(seed)[0])
        tree, problem = plan.join_tree(upper_bound=upper_bound), plan._solver().problem
        assert nx.is_tree(tree), seed
        for name in set().union(*tree):
            assert nx.is_connected(tree.subgraph(clique for clique in tree if name in clique)), seed
        for factor in problem.factors:
            assert any({problem.names[v] for v in factor.scope} <= clique for clique in tree), seed


def test_the_join_tree_is_strong():
    for seed in range(150):
        plan = idsolve.plan(diagrams.case(seed)[0])
        tree, problem = plan.join_tree(), plan._solver().problem
        time = {problem.names[v]: 2 * k for k, seen in enumerate(problem.observed) for v in seen}
        time |= {problem.names[v]: 2 * k + 1 for k, v in enumerate(problem.decisions)}
        for near, far in nx.bfs_edges(tree, tree.graph["root"]):
            shared, own = ([time.get(name, math.inf) for name in names] for names in (far & near, far - near))
            assert max(shared, default=0) <= min(own), seed


def test_barren_nodes_and_needless_observations_are_dropped():
    d = examples.oil_wildcatter()
    d.add_chance("Weather", ["sun", "rain"], table=[0.5, 0.5])
    d.add_chance("Gossip", ["yes", "no"], ["Oil"], [[0.5, 0.5]] * 3)
    d.add_decision("Hat", ["on", "off"], ["Weather", "Drill"])
    assert set().union(*idsolve.plan(d).join_tree()) == {"Oil", "Test", "Result", "Drill"}


def test_a_printed_plan_shows_the_method_widths_and_memory():
    text = str(idsolve.plan(examples.maze("a", 6)))
    assert "method: auto (starts with graph)" in text
    assert "strong join tree: width 32, memory" in text and "upper-bound join tree: width" in text
