"""Elimination orders and their cliques, against elimination in a NetworkX graph."""

import itertools

import networkx as nx
import numpy as np

from idsolve._planning.triangulation import cliques, elimination_order


def test_an_order_respects_its_blocks_and_has_the_cliques_of_the_moral_graph():
    for seed in range(50):
        rng = np.random.default_rng(seed)
        scopes = [[v, *rng.permutation(v)[:2].tolist()] for v in range(20)]
        blocks = [block.tolist() for block in np.split(rng.permutation(20), [8, 9])]
        order = elimination_order(scopes, blocks, rng.integers(2, 6, 20).tolist())
        assert [set(order[:8]), set(order[8:9]), set(order[9:])] == list(map(set, blocks)), seed
        graph = nx.compose_all([nx.complete_graph(scope) for scope in scopes])
        for v, clique in zip(order, cliques(scopes, order), strict=True):
            assert clique == {v, *graph[v]}, seed
            graph.add_edges_from(itertools.combinations(graph[v], 2))
            graph.remove_node(v)
