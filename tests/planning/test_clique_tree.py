"""The join trees that a plan shows."""

import math

import diagrams
import networkx as nx
import pytest

import idsolve
from idsolve import examples

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")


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


def test_a_printed_plan_shows_the_method_widths_and_memory():
    text = str(idsolve.plan(examples.maze("a", 6)))
    assert "method: auto (starts with graph)" in text
    assert "strong join tree: width 32, memory" in text and "upper-bound join tree: width" in text
