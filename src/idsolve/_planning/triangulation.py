"""Strong triangulation: elimination orders that respect a sequence of blocks (Jensen, Jensen, Dittmer 1994).

Eliminating a variable makes a *clique* of it and its neighbours in the moral graph. An order's *cost* is
the number of entries in all its cliques, and a clique's *bits* are the binary logarithm of its entries.
The cheapest order is NP-hard to find, so greedy heuristics are tried, and then restarted with noise.
"""

import heapq
import math
import random
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any, TypeVar

from idsolve._limits import Limits
from idsolve._planning.problem import Problem

_V = TypeVar("_V", bound=Hashable)

HOPELESS_BITS = 56  # No machine holds a table of 2**56 numbers, so planning stops at one.
_MOST_BITS = 900  # Sizes are capped here, so that sums of them do not overflow.
_WEIGHT_PER_BIT = 1 << 40  # A clique's *weight* is its bits as a whole number, which updates leave exact.
_VARIABLES_PER_CHECK = 256  # Eliminating so many takes a few milliseconds.
_MANY_TABLES = 200  # From here on, planning a narrow tree takes far longer than running it.
_NARROW = 2  # No order's cliques hold much less than the tables, so twice that leaves little to gain.

# The search for a better order is counted in steps, each about a microsecond.
_STEPS_PER_ENTRY = 1 / 800  # So it takes about as long as the table entries that it could save.
_MOST_STEPS = 8_000_000  # For all the orders of one solve: several seconds.
_BLOCKS_AHEAD = 3  # One block takes at most a third of the steps that are left, so that later ones get some.
_STEPS_PER_SECOND_ALLOWED = 600_000  # About a quarter of a time limit, counted so that every run agrees.
_STEPS_PER_VARIABLE = 20  # About what one try takes, so with fewer none is made.
_PATIENCE, _PATIENCE_PER_TRY = 80, 3  # It gives up after 80 tries plus 3 times as many as led to the best.
_NOISE = (0.02, 0.1, 0.3, 0.8)  # Shares of a score, from breaking ties to trying a quite different order.
# No other order will bring such a cost within reach, so it gets a token effort, or none in a large block.
_OUT_OF_REACH, _TOKEN_STEPS, _LARGE_BLOCK = 2.0**46, 30_000, 300
_TIE_BREAK = 0.05  # A small weight for a clique's size, which mainly breaks ties in its growth.


class TooWide(Exception):
    """A table would span `width` variables and have more entries than any machine can hold."""

    def __init__(self, width: int, bits: float) -> None:
        super().__init__(width, bits)
        self.width, self.bytes = width, 8 * 2.0 ** min(bits, _MOST_BITS)


_Neighbours = dict[int, set[int]]  # Each variable is its own neighbour.


@dataclass
class _Attempt:
    """One way through a block, on the graph or on a copy of the part that the block touches."""

    neighbours: _Neighbours
    weights: dict[int, int]  # Of the cliques that the block's remaining variables would make.
    masks: dict[int, int]  # The neighbours again, as bits, if the score counts edges: that is twice as quick.
    order: list[int] = field(default_factory=list)
    cost: float = 0.0  # The entries of all cliques together.
    widest: tuple[float, int] = (0.0, 0)  # The bits and the variables of the largest clique.


class _Graph:
    """The moral graph, with its variables numbered as they first occur."""

    def __init__(self, scopes: Iterable[Sequence[int]], sizes: Sequence[int], limits: Limits | None) -> None:
        self.local: dict[int, int] = {}
        self.neighbours: defaultdict[int, set[int]] = defaultdict(set)
        for scope in scopes:
            members = [self.local.setdefault(v, len(self.local)) for v in scope]
            for v in members:
                self.neighbours[v].update(members)
        self._weight_of = [round(_WEIGHT_PER_BIT * math.log2(sizes[v])) for v in self.local].__getitem__
        self.limits, self.steps = limits, 0

    def size(self, v: int, attempt: _Attempt) -> float:
        return attempt.weights[v] / _WEIGHT_PER_BIT

    def fill(self, v: int, attempt: _Attempt) -> float:
        """Twice the number of edges that eliminating `v` adds."""
        clique, masks, own = attempt.neighbours[v], attempt.masks, attempt.masks[v]
        self.steps += len(clique)
        return len(clique) ** 2 - sum([(own & masks[other]).bit_count() for other in clique])

    def growth(self, v: int, attempt: _Attempt) -> float:
        """The fewest edges that eliminating `v` adds to one neighbour, so that a single front grows."""
        clique, masks, own = attempt.neighbours[v], attempt.masks, attempt.masks[v]
        self.steps += len(clique)
        shared = max(
            [(own & masks[other]).bit_count() for other in clique if other != v], default=len(clique)
        )
        return len(clique) - shared + _TIE_BREAK * len(clique)

    def eliminate(
        self,
        block: list[int],
        score: Callable[[int, _Attempt], float],
        noise: Callable[[], float] = lambda: 1.0,
        give_up: float = math.inf,
        in_place: bool = False,
    ) -> _Attempt:
        """Greedily, lowest score first. Stops early at a hopeless clique, or a cost above `give_up`.

        Unless it is `in_place`, the graph stays as it is until the attempt is accepted.
        """
        weight_of, whole = self._weight_of, self.neighbours
        neighbours: _Neighbours = whole
        if not in_place:
            touched = set[int]().union(*[whole[v] for v in block])
            neighbours = {v: whole[v] & touched for v in touched}
        weights = {v: sum(map(weight_of, whole[v])) for v in block}
        bit = {} if score == self.size else {v: 1 << place for place, v in enumerate(neighbours)}
        masks = {v: sum(map(bit.__getitem__, neighbours[v])) for v in bit}
        attempt = _Attempt(neighbours, weights, masks)
        scores = {v: (score(v, attempt) + 1) * noise() for v in block}
        queue = sorted([(value, v) for v, value in scores.items()])
        while scores:
            value, v = heapq.heappop(queue)
            if scores.get(v) != value:
                continue
            del scores[v]
            clique, bits = neighbours.pop(v), weights.pop(v) / _WEIGHT_PER_BIT
            attempt.order.append(v)
            attempt.widest = max(attempt.widest, (bits, len(clique)))
            attempt.cost += 2.0 ** min(bits, _MOST_BITS)
            if bits > HOPELESS_BITS or attempt.cost > give_up:
                attempt.cost = math.inf
                break
            self.steps += 4 * len(clique)  # Updating a neighbour takes about four steps.
            clique.remove(v)
            for other in clique:
                own = neighbours[other]
                if other in weights:
                    weights[other] += sum(map(weight_of, clique - own)) - weight_of(v)
                own |= clique
                own.remove(v)
                if masks:
                    masks[other] = (masks[other] | masks[v]) ^ bit[v]
            for other in sorted(clique):
                if other in scores:
                    scores[other] = (score(other, attempt) + 1) * noise()
                    heapq.heappush(queue, (scores[other], other))
            if self.limits is not None and not len(scores) % _VARIABLES_PER_CHECK:
                self.limits.check()
        return attempt

    def accept(self, attempt: _Attempt) -> None:
        """Take the attempt's block out of the graph."""
        for v in attempt.order:
            for other in self.neighbours.pop(v):
                if other in attempt.neighbours:
                    self.neighbours[other].remove(v)
        for v, around in attempt.neighbours.items():
            self.neighbours[v] |= around


def elimination_order(
    scopes: Iterable[Sequence[int]],
    blocks: Iterable[Iterable[int]],
    sizes: Sequence[int],
    limits: Limits | None = None,
    effort: float = 1.0,
) -> list[int]:
    """The variables of the blocks that occur in a scope, block by block, each in a cheap order.

    The graph that a block leaves does not depend on the order within it, so each is improved alone.
    """
    graph = _Graph(scopes, sizes, limits)
    variables = list(graph.local)
    order: list[int] = []
    for members in blocks:
        block = [graph.local[v] for v in members if v in graph.local]
        has_rivals = len(block) > 2 and effort > 0
        best = graph.eliminate(block, graph.size, in_place=not has_rivals)
        if has_rivals:
            best = _improve(graph, block, best, limits or Limits(), effort)
        if best.cost == math.inf:
            raise TooWide(best.widest[1], best.widest[0])
        if has_rivals:
            graph.accept(best)
        order += [variables[v] for v in best.order]
    return order


def strong_order(problem: Problem, limits: Limits | None = None, effort: float = 1.0) -> list[int]:
    """Hidden variables first, then backwards in time."""
    timeline, sizes = set(problem.timeline()), problem.sizes
    scopes = [*[factor.scope for factor in problem.factors], *[(decision,) for decision in problem.decisions]]
    if len(timeline) > HOPELESS_BITS:
        _refuse_long_memory(scopes, timeline, sizes)
    blocks: list[Sequence[int]] = [[v for v in range(len(sizes)) if v not in timeline]]
    for seen, decision in zip(reversed(problem.observed), reversed(problem.decisions), strict=True):
        blocks += [[decision], seen]
    if not effort and len(scopes) >= _MANY_TABLES:
        # In a chain, children before parents is as narrow as any order, and needs half as many steps.
        present = {v for scope in scopes for v in scope}
        backwards = [v for block in blocks for v in sorted(block, reverse=True) if v in present]
        if _is_narrow(scopes, backwards, sizes):
            return backwards
    if max(map(len, blocks)) > 1 or sum(map(math.log2, sizes)) >= HOPELESS_BITS:
        return elimination_order(scopes, blocks, sizes, limits, effort)
    if limits is not None:
        limits.check()
    present = {v for scope in scopes for v in scope}
    return [v for block in blocks for v in block if v in present]  # The blocks leave no choice.


def _is_narrow(scopes: Sequence[Sequence[int]], order: Sequence[int], sizes: Sequence[int]) -> bool:
    """Whether the order's cliques hold hardly more entries than the tables do."""
    size = sizes.__getitem__
    room = _NARROW * sum([math.prod(map(size, scope)) for scope in scopes])
    costs = accumulate(math.prod(map(size, clique)) for clique in cliques(scopes, order))
    return all(cost <= room for cost in costs)


def _refuse_long_memory(scopes: Iterable[Sequence[int]], timeline: set[int], sizes: Sequence[int]) -> None:
    """Raise `TooWide` if hidden variables that are linked to each other border on too much of the timeline.

    In any order, eliminating them joins that border into one clique. In a long process with a hidden
    state, this shows after a few dozen stages.
    """
    borders: dict[int, set[int]] = {}  # Hidden variables that are known to be linked share one.
    for scope in scopes:
        if hidden := [v for v in scope if v not in timeline]:
            # Where two groups meet, the larger goes on alone. A part of the true border is proof enough.
            border = max([borders.get(v) or set() for v in hidden], key=len)
            border.update(timeline.intersection(scope))
            borders.update(dict.fromkeys(hidden, border))
            if len(border) > HOPELESS_BITS:  # Each has two states at least.
                raise TooWide(len(border), sum([math.log2(sizes[v]) for v in border]))


def _improve(graph: _Graph, block: list[int], best: _Attempt, limits: Limits, effort: float) -> _Attempt:
    """Try other heuristics, then noisy versions of them, for a time in proportion to the cost."""
    in_all = min(_MOST_STEPS, _STEPS_PER_SECOND_ALLOWED * limits.time_limit)
    started, most = graph.steps, (in_all - limits.ordering_steps) / _BLOCKS_AHEAD

    def allowance() -> float:
        if best.cost > _OUT_OF_REACH:
            return effort * min(_TOKEN_STEPS, most) if len(block) < _LARGE_BLOCK else 0
        return effort * min(best.cost * _STEPS_PER_ENTRY, most)

    if allowance() < _STEPS_PER_VARIABLE * len(block):
        return best
    rng = random.Random(0)
    heuristics = (graph.fill, graph.growth, graph.fill, graph.size)
    turn = last_gain = 0
    while graph.steps - started < allowance() and turn < _PATIENCE + _PATIENCE_PER_TRY * last_gain:
        limits.check()
        spread = 0.0 if turn < 2 else rng.choice(_NOISE)  # The two new heuristics first go without noise.

        def noise(spread: float = spread) -> float:
            return 1 + spread * rng.random()

        attempt = graph.eliminate(block, heuristics[turn % len(heuristics)], noise, best.cost)
        if attempt.cost < best.cost:
            best, last_gain = attempt, turn
        turn += 1
    limits.ordering_steps += graph.steps - started
    return best


def cliques(scopes: Iterable[Sequence[_V]], order: Sequence[_V]) -> Iterator[frozenset[_V]]:
    """For each variable of `order`, itself and its neighbours when it is eliminated."""
    position = {v: i for i, v in enumerate(order)}
    found = [{v} for v in order]

    def pass_on(scope: Collection[_V]) -> None:
        if places := [position[v] for v in scope if v in position]:
            found[min(places)].update(scope)

    for scope in scopes:
        pass_on(scope)
    for v, clique in zip(order, found, strict=True):
        yield frozenset(clique)
        pass_on(clique - {v})


def strong_join_tree(problem: Problem, order: Sequence[int]) -> Any:
    return clique_tree(problem, [factor.scope for factor in problem.factors], order)


def clique_tree(problem: Problem, scopes: Sequence[Sequence[int]], order: Sequence[int]) -> Any:
    """The join tree of an elimination order, as a NetworkX graph to look at. No solver uses it.

    The parent of a variable's clique is the clique of its first neighbour to be eliminated, or the root.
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
