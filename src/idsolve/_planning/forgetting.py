"""Whether a diagram may be worth less without the no-forgetting assumption.

It is not if every decision's requisite observations under perfect recall are among its parents. These
are found from the last decision backwards, as in `requisite.py`. To keep that linear in the stages, each
variable that is passed is replaced by its parents in the scopes of the utilities, as in bucket
elimination, and is never visited again.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.order import first_known
from idsolve._planning.requisite import Graph, closure


def first_forgetful(
    diagram: InfluenceDiagram, decisions: Sequence[str], evidence: frozenset[str] = frozenset()
) -> str | None:
    """The first decision that remembers more than its parents; None if memory cannot change the value."""
    learnt = np.bincount(list(first_known(diagram, decisions).values()), minlength=len(decisions) + 1)
    known = zip(decisions, learnt.cumsum(), strict=False)
    first = next((name for name, count in known if count > len(diagram[name].parents)), None)
    return first if first is not None and _needs_memory(diagram, decisions, evidence) else None


def _needs_memory(diagram: InfluenceDiagram, decisions: Sequence[str], evidence: frozenset[str]) -> bool:
    graph = Graph(diagram, evidence)
    seen = {graph.ids[name]: {graph.ids[parent] for parent in diagram[name].parents} for name in decisions}
    known = {graph.ids[name]: first for name, first in first_known(diagram, decisions).items()}
    positions = {decision: position for position, decision in enumerate(seen) if decision not in graph.given}
    rank: dict[int, int] = {}  # In time: stage by stage, its members and their ancestors, parents first.
    for stage in (graph.given, *({*seen[decision], decision} for decision in seen), graph.ids.values()):
        for v in sorted(closure(stage, graph.parents, skipped=rank)):
            rank[v] = len(rank)
    graph.children = [[child for child in children if child in rank] for children in graph.children]
    buckets: defaultdict[int, set[frozenset[int]]] = defaultdict(set)

    def place(scope: frozenset[int]) -> None:
        if scope:
            buckets[max(scope, key=rank.__getitem__)].add(scope)

    for utility in graph.utilities:
        place(frozenset(graph.parents[utility]))
    for v in reversed(rank):
        scopes, parents = buckets.pop(v, set()), set(graph.parents[v])
        if v in positions:

            def is_observed(u: int, decision: int = v) -> bool:
                return u == decision or u in graph.given or known.get(u, len(seen)) <= positions[decision]

            affected = frozenset[int]().union(*scopes)
            scopes, parents = {affected}, graph.reached(affected, is_observed) - graph.given - {v}
            if not parents <= seen[v]:
                return True
        for scope in scopes:
            place(scope - {v} | parents)
        for parent in graph.parents[v]:
            graph.children[parent].remove(v)
    return False
