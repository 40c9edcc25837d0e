"""The join tree (clique tree) of an elimination order, as a NetworkX graph to look at. No solver uses it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from idsolve._planning.problem import Problem
from idsolve._planning.triangulation import cliques


def strong_join_tree(problem: Problem, order: Sequence[int]) -> Any:
    return clique_tree(problem, [factor.scope for factor in problem.factors], order)


def clique_tree(problem: Problem, scopes: Sequence[Sequence[int]], order: Sequence[int]) -> Any:
    """The parent of a variable's clique is the clique of its first neighbour to be eliminated, or the root.

    A clique is merged into its parent only if it contains the parent and is eliminated just before it.
    Merging in other cases could put a decision on the wrong side of a separator.
    """
    import networkx as nx

    position = {v: i for i, v in enumerate(order)}
    found = list(cliques(scopes, order))
    named = [frozenset(problem.names[v] for v in clique) for clique in found]
    above = [
        min((position[v] for v in clique if v != order[i]), default=len(order) - 1)
        for i, clique in enumerate(found)
    ]
    for i, parent in enumerate(above):
        if parent == i + 1 and found[parent] < found[i]:
            named[parent] = named[i]
    tree = nx.Graph(root=named[-1] if named else frozenset())
    tree.add_node(tree.graph["root"])
    for i in reversed(range(len(order))):
        if named[i] != named[above[i]]:
            tree.add_edge(named[above[i]], named[i], separator=named[i] & named[above[i]])
    return tree
