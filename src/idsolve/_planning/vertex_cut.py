"""Minimum vertex cuts, by augmenting paths."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Sequence


def closest_cut(
    starts: Sequence[int],
    neighbours: Callable[[int], Iterable[int]],
    is_target: Callable[[int], bool],
    costs: Sequence[int],
) -> tuple[list[int], list[int]]:
    """The cheapest set of vertices that meets every path from a start to a target, and of those the
    closest to the starts; and the vertices on the starts' side of it.

    Augmenting paths with each vertex split in two: 2v is its entry and 2v + 1 its exit. The graph is
    explored only as far as the nearest targets, which keeps planning linear in the number of stages,
    where a general maximum flow would visit all the earlier stages each time.
    """
    through: dict[int, int] = {}  # The flow from a vertex's entry to its exit.
    into: dict[int, dict[int, int]] = {}  # The flow into a vertex's entry, by the vertex it comes from.

    def onward(node: int) -> Iterable[int]:
        v = node >> 1
        if node & 1:
            return [2 * w for w in neighbours(v)] + [2 * v] * (through.get(v, 0) > 0)
        back = [2 * w + 1 for w, flow in into.get(v, {}).items() if flow]
        return [node + 1, *back] if through.get(v, 0) < costs[v] else back

    while True:
        previous = dict.fromkeys([2 * v for v in starts], -1)
        queue, end = deque(previous), -1
        while queue and end < 0:
            node = queue.popleft()
            for following in onward(node):
                if following not in previous:
                    previous[following] = node
                    queue.append(following)
                    if following & 1 and is_target(following >> 1):
                        end = following
                        break
        if end < 0:
            entered = sorted(node >> 1 for node in previous if not node & 1)
            return [v for v in entered if 2 * v + 1 not in previous], [
                v for v in entered if 2 * v + 1 in previous
            ]
        _augment(previous, end, through, into, costs)


def _augment(
    previous: dict[int, int],
    end: int,
    through: dict[int, int],
    into: dict[int, dict[int, int]],
    costs: Sequence[int],
) -> None:
    arcs = []
    while previous[end] >= 0:
        arcs.append((previous[end] >> 1, end >> 1, bool(end & 1)))
        end = previous[end]
    amount = min(
        (costs[v] - through.get(v, 0) if to_exit else through[v]) if v == w else into[v][w]
        for v, w, to_exit in arcs
        if v == w or to_exit
    )
    for v, w, to_exit in arcs:
        if v == w:
            through[v] = through.get(v, 0) + (amount if to_exit else -amount)
        elif to_exit:
            into[v][w] -= amount
        else:
            flows = into.setdefault(w, {})
            flows[v] = flows.get(v, 0) + amount
