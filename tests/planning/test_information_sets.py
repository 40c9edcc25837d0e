"""Sufficient information sets, against d-separation."""

import diagrams
import networkx as nx
import oracle
import pytest

import idsolve
from idsolve import examples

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
