"""Minimum vertex cuts, by the maximum flow of Edmonds and Karp.

Each vertex v is split into two nodes, its entry 2v and its exit 2v + 1, joined by an arc whose capacity is
its cost. The graph is explored only as far as the nearest targets, which keeps planning linear in the
number of stages. A library's maximum flow would read all the earlier stages again for each cut.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import cache

_Arcs = Callable[[int], dict[int, float]]  # For a node, the capacity that is left towards each other node.


def closest_cut(
    starts: Sequence[int],
    neighbours: Callable[[int], Iterable[int]],
    is_target: Callable[[int], bool],
    costs: Sequence[int],
) -> tuple[list[int], list[int]]:
    """The cheapest set of vertices that meets every path from a start to a target, and of those the
    closest to the starts; and the vertices on the starts' side of it.
    """

    @cache
    def residual(node: int) -> dict[int, float]:
        v, is_exit = divmod(node, 2)
        if not is_exit:
            return {node + 1: costs[v]}
        return {} if is_target(v) else {2 * w: math.inf for w in neighbours(v)}

    while True:
        path, reached = _shortest_path(starts, residual, is_target)
        if not path:  # The flow is largest, and the full arcs at the edge of what it reaches are the cut.
            entered = sorted(node // 2 for node in reached if node % 2 == 0)
            cut = [v for v in entered if 2 * v + 1 not in reached]
            return cut, [v for v in entered if 2 * v + 1 in reached]
        amount = min([residual(tail)[head] for tail, head in path])
        for tail, head in path:
            residual(tail)[head] -= amount
            residual(head)[tail] = residual(head).get(tail, 0) + amount


def _shortest_path(
    starts: Sequence[int], residual: _Arcs, is_target: Callable[[int], bool]
) -> tuple[list[tuple[int, int]], dict[int, int]]:
    """The arcs from a start's entry to a target's exit, if there is a way, and all the nodes reached."""
    previous = {2 * v: -1 for v in starts}
    queue = deque(previous)
    while queue:
        node = queue.popleft()
        for head, capacity in residual(node).items():
            if capacity and head not in previous:
                previous[head] = node
                queue.append(head)
                if head % 2 and is_target(head // 2):
                    path = []
                    while previous[head] >= 0:
                        path.append((previous[head], head))
                        head = previous[head]
                    return path, previous
    return [], previous
