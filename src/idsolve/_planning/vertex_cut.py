"""Minimum vertex cuts, by the maximum flow of Edmonds and Karp.

Each vertex v is split into two nodes, its entry 2v and its exit 2v + 1, joined by an arc whose capacity is
its cost. The graph is explored only as far as the nearest targets, which keeps planning linear in the
number of stages. A library's maximum flow would read all the earlier stages again for each cut.
"""

from collections.abc import Callable, Iterable, Sequence

_Flows = dict[int, dict[int, int]]  # For an entry, the flow that it receives from each exit.


def closest_cut(
    starts: Sequence[int],
    neighbours: Callable[[int], Iterable[int]],
    is_target: Callable[[int], bool],
    costs: Sequence[int],
) -> tuple[list[int], list[int]]:
    """The cheapest set of vertices that meets every path from a start to a target, and of those the
    closest to the starts; and the vertices on the starts' side of it.

    `neighbours` is read no further than to a target that can take more flow.
    """
    # What is left of each vertex's cost, once some is used. A start that is a target is full at once.
    spare = {v: 0 for v in starts if is_target(v)}
    flows: _Flows = {}

    def search() -> tuple[int | None, dict[int, int]]:
        """The entry of a nearest target with room to spare, if any, and whence each node was reached."""
        previous = {2 * v: -1 for v in starts}
        queue = list(previous)
        for node in queue:
            v = node >> 1
            if node & 1:
                for w in neighbours(v):
                    if 2 * w not in previous:
                        previous[2 * w] = node
                        if is_target(w) and spare.get(w, costs[w]):
                            return 2 * w, previous
                        queue.append(2 * w)
                # If its entry is new, the exit was reached against a flow, which came from there.
                onward = [node - 1]
            else:
                onward = [node + 1] if spare.get(v, costs[v]) else []
                onward += flows.get(node, ())  # A flow can be sent back.
            for head in onward:
                if head not in previous:
                    previous[head] = node
                    queue.append(head)
        return None, previous

    while True:
        end, reached = search()
        if end is None:  # The flow is largest, and the full arcs at the edge of what it reaches are the cut.
            entered = sorted([node >> 1 for node in reached if not node & 1])
            cut = [v for v in entered if 2 * v + 1 not in reached]
            return cut, [v for v in entered if 2 * v + 1 in reached]
        path = [(end, end + 1)]
        while reached[end] >= 0:
            path.append((reached[end], end))
            end = reached[end]
        _augment(path, flows, spare, costs)


def _augment(path: list[tuple[int, int]], flows: _Flows, spare: dict[int, int], costs: Sequence[int]) -> None:
    """Send as much as fits along the arcs. Only those that leave an entry can limit it."""
    amount = min(
        [
            spare.setdefault(tail >> 1, costs[tail >> 1]) if head == tail + 1 else flows[tail][head]
            for tail, head in path
            if not tail & 1
        ]
    )
    for tail, head in path:
        entry, exit, change = (head, tail, amount) if tail & 1 else (tail, head, -amount)
        if exit == entry + 1:
            spare[entry >> 1] += change
            continue
        received = flows.setdefault(entry, {})
        received[exit] = received.get(exit, 0) + change
        if not received[exit]:
            del received[exit]
