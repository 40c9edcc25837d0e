"""Finds the cuts of stages that are alike only once.

A cut follows from what `closest_cut` read of the graph, and from nothing else. So where the same reading
gives the same *picture*, with the vertices numbered as they are met, the cut has the same numbers too.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from idsolve._planning.vertex_cut import closest_cut

_REMEMBERED = 6  # For each number of starts: enough for the observations and decisions of one stage.

_Picture = tuple[list[int], list[bool], list[int]]  # The neighbours that were read, the targets, the costs.


class _Known(NamedTuple):
    reads: list[tuple[int, int]]  # A vertex, and how many of its neighbours were asked for.
    picture: _Picture
    cut: list[int]
    beyond: list[int]


class AlikeCuts:
    """`closest_cut` in a graph that may change between the calls."""

    def __init__(
        self,
        neighbours: Callable[[int], Iterable[int]],
        is_target: Callable[[int], bool],
        costs: Sequence[int],
    ) -> None:
        self._neighbours, self._is_target, self._costs = neighbours, is_target, costs
        self._known: defaultdict[int, deque[_Known]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    def closest(self, starts: Sequence[int]) -> tuple[list[int], list[int]]:
        for known in self._known[len(starts)]:
            met, picture = self._look(starts, known.reads)
            if picture == known.picture:
                return sorted([met[i] for i in known.cut]), sorted([met[i] for i in known.beyond])
        asked: dict[int, int] = {}

        def noting(v: int) -> Iterator[int]:
            count = 1  # Asking for one more than there are is how the end of the list is seen.
            asked.setdefault(v, count)
            for w in self._neighbours(v):
                yield w
                count += 1
                if count > asked[v]:
                    asked[v] = count

        cut, beyond = closest_cut(starts, noting, self._is_target, self._costs)
        read = [w for v, count in asked.items() for w in islice(self._neighbours(v), count)]
        number = {v: i for i, v in enumerate(dict.fromkeys([*starts, *read]))}
        reads = [(number[v], count) for v, count in asked.items()]
        sides = [[number[v] for v in side] for side in (cut, beyond)]
        self._known[len(starts)].appendleft(_Known(reads, self._look(starts, reads)[1], *sides))
        return cut, beyond

    def _look(self, starts: Sequence[int], reads: list[tuple[int, int]]) -> tuple[list[int], _Picture]:
        """The vertices in the order in which this reading meets them, and its picture."""
        met, number, links = list(starts), {v: i for i, v in enumerate(starts)}, []
        for i, count in reads:
            if i >= len(met):
                break
            for w in islice(self._neighbours(met[i]), count):
                if w not in number:
                    number[w] = len(met)
                    met.append(w)
                links.append(number[w])
            links.append(-1)
        return met, (links, list(map(self._is_target, met)), [self._costs[v] for v in met])
