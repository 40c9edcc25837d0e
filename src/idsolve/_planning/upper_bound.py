"""The upper-bound diagram (Nilsson and Höhle 2001): each decision also sees its sufficient information set.

More information never lowers the value, so this diagram is worth at least as much as the real one. It is
also easy to solve, since a decision that sees its set has no use for the rest of the history.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from idsolve._model.diagram import InfluenceDiagram, add_node
from idsolve._planning.information_sets import Staging
from idsolve._planning.problem import Problem
from idsolve._planning.triangulation import clique_tree, elimination_order

_EFFORT = 0.1  # This tree is only shown, never run, so its order is not worth a long search.


def upper_bound_diagram(diagram: InfluenceDiagram, sets: Mapping[str, Sequence[str]]) -> InfluenceDiagram:
    """The diagram in which each decision sees its set, and whatever its `allowed` table reads."""
    informed = InfluenceDiagram(f"{diagram.name} (upper bound)".strip())
    for name, node in diagram.nodes.items():
        if node.kind == "chance" and len(node.states) == 1:
            # Its arcs carry nothing, and could close a cycle.
            informed.add_chance(name, node.states, table=[1])
        elif node.kind != "decision":
            add_node(informed, node)
        elif node.allowed is None:
            informed.add_decision(name, node.states, sets[name])
        else:
            more = [v for v in sets[name] if v not in node.parents]
            shape = [*(len(diagram[v].states) for v in more), *node.allowed.shape]
            allowed = np.broadcast_to(node.allowed, shape)
            informed.add_decision(name, node.states, [*more, *node.parents], allowed)
    return informed


def upper_bound_join_tree(problem: Problem, staging: Staging) -> Any:
    """Each stage's own variables are eliminated before its decision, and its set after."""
    scopes = [factor.scope for factor in problem.factors]
    blocks: list[Iterable[int]] = []
    later: tuple[int, ...] = ()
    for stage in reversed(staging.stages):
        own = {*later, *stage.variables, *(v for factor in stage.factors for v in factor.scope)}
        blocks += [sorted(own.difference(stage.separator, stage.decided)), stage.decided]
        scopes.append((*stage.separator, *stage.decided))
        later = stage.separator
    blocks.append(sorted({*later, *(v for factor in staging.initial for v in factor.scope)}))
    return clique_tree(problem, scopes, elimination_order(scopes, blocks, problem.sizes, effort=_EFFORT))
