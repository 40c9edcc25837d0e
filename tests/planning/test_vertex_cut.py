"""Minimum vertex cuts, against enumeration and SciPy's maximum flow."""

import itertools

import networkx as nx
import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from idsolve._planning.vertex_cut import closest_cut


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


def cut_by_maximum_flow(graph, starts, targets, costs):
    """Vertex v is the arc from node v to node n + v."""
    n, unlimited = len(graph), sum(costs) + 1
    source, sink = 2 * n, 2 * n + 1
    capacities = np.zeros((2 * n + 2, 2 * n + 2), np.int32)
    capacities[:n, n : 2 * n] = np.diag(costs)
    capacities[n : 2 * n, :n] = unlimited * nx.to_numpy_array(graph, range(n))
    capacities[source, starts] = capacities[[n + v for v in targets], sink] = unlimited
    flow = maximum_flow(csr_array(capacities), source, sink).flow.toarray()
    reached = set(breadth_first_order(csr_array(capacities > flow), source)[0])
    cut = [v for v in range(n) if v in reached and n + v not in reached]
    return cut, [v for v in range(n) if n + v in reached]


def test_a_cut_in_a_large_graph_matches_the_maximum_flow():
    inside = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        graph = nx.gnp_random_graph(60, rng.uniform(0.03, 0.1), seed=seed)
        starts, targets = list(range(6)), set(range(50, 60))
        costs = rng.integers(1, 10, 60)
        costs[[*starts, *targets]] *= rng.choice([1, 20])
        cut, beyond = closest_cut(starts, graph.neighbors, targets.__contains__, costs.tolist())
        assert (cut, beyond) == cut_by_maximum_flow(graph, starts, targets, costs), seed
        inside += bool(set(cut) - {*starts, *targets})
    assert inside > 100


def test_the_graph_is_not_explored_past_the_nearest_targets():
    asked = set()

    def along_an_endless_path(v):
        asked.add(v)
        return [v - 1, v + 1] if v else [1]

    assert closest_cut([0], along_an_endless_path, lambda v: v >= 3, [5, 2, 2, 5]) == ([1], [0])
    assert asked == {0, 1, 2}
