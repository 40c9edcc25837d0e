"""Elimination orders that relax a LIMID.

A decision that is eliminated after its descendants and before its parents gets to see every variable
that is still there. That is at least what it really knows, so any such order gives an upper bound.
"""

import heapq
import math
from collections.abc import Mapping, Sequence

from idsolve._limits import Limits
from idsolve._planning.independent_parts import Part
from idsolve._planning.triangulation import TooWide, cliques, elimination_order

_STEP_COST = 100  # The fixed cost of eliminating a variable, in table entries.
_CHEAP = 1e7  # Above this, a quick estimate of an order's cost is too rough to choose by.
# By how many decisions the hidden variables are revealed later. The cost grows exponentially.
_LAGS = (1, 2, 4)
_ROUGH_EFFORT = 0.05  # Of a full search for elimination orders: enough to rank the levels.
_SAME_COST = 1.2  # Costs within this ratio are within the error of their estimates.

# Variables by turn: turn k holds the chance variables that go just before decision k, or last of all.
_Turns = Mapping[int, int]


class Levels:
    """Relaxations from the cheapest up. Each `level` reveals the hidden variables later than the one before.

    The top one reveals nothing: that is perfect recall.
    """

    def __init__(self, part: Part, limits: Limits) -> None:
        self._sizes = part.problem.sizes
        self._scopes = [factor.scope for factor in part.factors]
        self._scopes += [(*parents, decision) for decision, parents in part.parents.items()]
        decisions, greedy = _greedy_turns(part, self._scopes, limits)
        earliest = {v: turn + 1 for turn, decision in enumerate(decisions) for v in part.parents[decision]}
        levels = [_blocks(decisions, _latest_turns(part, decisions, greedy))]
        for lag in (0, *_LAGS, len(decisions)):
            turns = {v: max(turn - lag, earliest.get(v, 0)) for v, turn in greedy.items()}
            if (blocks := _blocks(decisions, turns)) not in levels:
                levels.append(blocks)
        costs = [self._cost(blocks, limits, 0) for blocks in levels]
        if min(costs) > _CHEAP and len(levels) > 1:
            costs = [self._cost(blocks, limits, _ROUGH_EFFORT) for blocks in levels]
        # A level is of no use if a higher one costs about the same.
        useful = [i for i, cost in enumerate(costs) if all(c > _SAME_COST * cost for c in costs[i + 1 :])]
        self._levels = [levels[i] for i in useful]
        self.costs = [costs[i] for i in useful]

    def order(self, level: int, limits: Limits) -> list[int]:
        return elimination_order(self._scopes, self._levels[level], self._sizes, limits)

    def _cost(self, blocks: list[list[int]], limits: Limits, effort: float) -> float:
        try:
            order = elimination_order(self._scopes, blocks, self._sizes, limits, effort)
        except TooWide:
            return math.inf
        sizes = self._sizes
        return sum([math.prod([sizes[v] for v in c]) + _STEP_COST for c in cliques(self._scopes, order)])


def _blocks(decisions: Sequence[int], turns: _Turns) -> list[list[int]]:
    blocks: list[list[int]] = [[]]
    for decision in decisions:
        blocks += [[decision], []]
    for variable, turn in turns.items():
        blocks[2 * turn].append(variable)
    return blocks


def _latest_turns(part: Part, decisions: Sequence[int], variables: _Turns) -> _Turns:
    """Each variable stays until a decision above it has to go."""
    turns = {decision: turn for turn, decision in enumerate(decisions)}
    for variable, parents in sorted(part.arcs.items()):
        turns.setdefault(variable, min([turns[parent] for parent in parents], default=len(decisions)))
    return {v: turns[v] for v in variables}


def _greedy_turns(part: Part, scopes: Sequence[Sequence[int]], limits: Limits) -> tuple[list[int], _Turns]:
    """Always eliminate the variable with the smallest clique among those that may go."""
    bits = [math.log2(size) for size in part.problem.sizes]
    neighbours: dict[int, set[int]] = {}
    for scope in scopes:
        for v in scope:
            neighbours.setdefault(v, set()).update(scope)

    def key(v: int) -> tuple[float, int]:
        return round(sum([bits[other] for other in neighbours[v]]), 6), -v

    waiting = _Precedence(part)
    keys = {v: key(v) for v in neighbours if waiting.is_free(v)}
    queue = sorted(keys.values())
    decisions: list[int] = []
    turns: dict[int, int] = {}
    while keys:
        entry = heapq.heappop(queue)
        variable = -entry[1]
        if keys.get(variable) != entry:
            continue
        limits.check()
        del keys[variable]
        if variable in part.parents:
            decisions.append(variable)
        else:
            turns[variable] = len(decisions)
        around = neighbours.pop(variable) - {variable}
        for other in around:
            neighbours[other] |= around
            neighbours[other].discard(variable)
        for other in around.union(waiting.remove(variable)):
            if other in neighbours and waiting.is_free(other):
                keys[other] = key(other)
                heapq.heappush(queue, keys[other])
    return decisions, turns


class _Precedence:
    """A decision waits for its descendants, and a variable for the decisions that see it."""

    def __init__(self, part: Part) -> None:
        self._seen, self._parents = part.parents, part.arcs
        self._gone: set[int] = set()
        self._watchers = dict.fromkeys(self._parents, 0)
        self._branches = dict.fromkeys(self._parents, 0)  # Children that are left, or have a descendant left.
        for child, parents in self._parents.items():
            for parent in parents:
                self._branches[parent] += 1
                self._watchers[parent] += child in self._seen

    def is_free(self, variable: int) -> bool:
        return not (self._branches if variable in self._seen else self._watchers)[variable]

    def remove(self, variable: int) -> list[int]:
        """Returns the variables that this may have freed."""
        self._gone.add(variable)
        for parent in self._seen.get(variable, ()):
            self._watchers[parent] -= 1
        touched: list[int] = []
        finished = [] if self._branches[variable] else [variable]
        while finished:
            for parent in self._parents[finished.pop()]:
                self._branches[parent] -= 1
                touched.append(parent)
                if not self._branches[parent] and parent in self._gone:
                    finished.append(parent)
        return touched
