"""Elimination orders and their cliques, against elimination in a NetworkX graph."""

import contextlib
import itertools

import networkx as nx
import numpy as np
import processes
import pytest

import idsolve
from idsolve._model.order import decision_order
from idsolve._planning.problem import reduce_diagram
from idsolve._planning.triangulation import TooWide, cliques, elimination_order, strong_order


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


@pytest.mark.parametrize("is_linked", [True, False])
def test_a_long_process_is_too_wide_only_if_its_hidden_states_are_linked(is_linked):
    d = idsolve.InfluenceDiagram()
    for t in range(100):
        parents = [f"S{t - 1}"] if t and is_linked else []
        d.add_chance(f"S{t}", [0, 1], parents, np.full([2] * (len(parents) + 1), 0.5))
        d.add_chance(f"O{t}", [0, 1], [f"S{t}"], np.eye(2))
        d.add_decision(f"D{t}", [0, 1], [f"O{t}"])
        d.add_utility(f"U{t}", [f"S{t}", f"D{t}"], np.eye(2))
    problem = reduce_diagram(d, decision_order(d), frozenset())
    with pytest.raises(TooWide) if is_linked else contextlib.nullcontext():
        assert len(strong_order(problem)) == 300


def test_a_long_chain_is_eliminated_backwards_only_where_that_is_narrow():
    def first_order(d):
        problem = reduce_diagram(d, decision_order(d), frozenset())
        order = strong_order(problem, effort=0)
        width = max(map(len, cliques([factor.scope for factor in problem.factors], order)))
        return [problem.names[v] for v in order], width

    d = processes.Cohort(100).diagram()
    assert first_order(d) == ([*[f"Health{t}" for t in reversed(range(100))], "Therapy"], 3)
    for t in range(30):  # Backwards, these would all meet in one clique.
        d.add_chance(f"Sign{t}", [0, 1], [f"Health{t}"], np.full((3, 2), 0.5))
        d.add_utility(f"Worry{t}", [f"Sign{t}"], [0, 1])
    d.add_chance("Mood", [0, 1], table=[0.5, 0.5])
    for t in range(30):
        d.add_utility(f"Comfort{t}", [f"Sign{t}", "Mood"], np.eye(2))
    assert first_order(d)[1] <= 5
