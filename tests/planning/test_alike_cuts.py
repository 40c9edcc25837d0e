"""Cuts that are reused, against cuts that are found afresh."""

import networkx as nx
import numpy as np

import idsolve
from idsolve._planning import alike_cuts
from idsolve._planning.vertex_cut import closest_cut


def count_flows(monkeypatch):
    flows = []
    monkeypatch.setattr(alike_cuts, "closest_cut", lambda *given: flows.append(0) or closest_cut(*given))
    return flows


def test_a_cut_is_reused_only_where_it_is_right(monkeypatch):
    """One small change at a time: to an edge, a cost or a target."""
    flows, rng = count_flows(monkeypatch), np.random.default_rng(0)
    graph, costs, targets = nx.gnp_random_graph(12, 0.2, seed=0), [2] * 12, {9, 10, 11}
    arguments = graph.neighbors, targets.__contains__, costs
    cuts = alike_cuts.AlikeCuts(*arguments)
    for step in range(3000):
        v, w = rng.choice(12, 2, replace=False).tolist()
        if step % 3 == 0:
            costs[v] = int(rng.integers(1, 4))
        elif step % 3 == 1:
            (targets.add if rng.random() < 0.3 else targets.discard)(v)
        else:
            graph.add_edge(v, w)
            graph.remove_edge(*list(graph.edges)[rng.integers(graph.number_of_edges())])
        assert cuts.closest([0, 1]) == closest_cut([0, 1], *arguments), step
    assert 100 < len(flows) < 2500


def test_a_long_process_needs_few_flows(monkeypatch):
    flows = count_flows(monkeypatch)
    sets = idsolve.plan(idsolve.examples.maze("a", 100)).information_sets()
    assert sets == {f"d{t}": (f"x{t}", f"y{t}") for t in range(100)}
    assert len(flows) < 20
