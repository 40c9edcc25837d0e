"""Finds the regions of each step, and the moves between them. `_core/moves.pyx` defines both.

Much of a state is often known without being observed: a robot that moves surely knows where it is. The
beliefs then keep to small sets of states, and each such region needs only vectors and points of its own.
"""

from collections.abc import Generator, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from idsolve._core.moves import ConfinedPrograms, Moves, Programs
from idsolve._core.projections import Transitions
from idsolve._core.shelves import Budget
from idsolve._methods.bounds.steps import ENTRY_BYTES, Ints, Pusher, Step, steps_of, transitions
from idsolve._methods.bounds.tables import Bounds
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS

_MOST_REGIONS = 128  # Of one context. Each new set of states is compared with them all.
_MOST_OVERLAP = 4  # Regions that cover their states more often than this would keep the same vectors apart.
_EDGE_WORK, _EDGE_BYTES = 500, 150  # Of what Python does and keeps for each edge that can occur.


@dataclass(eq=False)
class Kind:
    """Steps that are alike. They share their regions."""

    step: Step
    followers: dict["Kind", None] = field(default_factory=dict)


def kinds_of(bounds: Bounds) -> list[tuple[Step, Kind]]:
    """The first step stands alone. Its belief may cover states that no later one has together."""
    steps, kinds = steps_of(bounds.plan.layers), dict[Hashable, Kind]()
    found = [
        Kind(steps[0]),
        *[kinds.setdefault(s.kind(bounds), Kind(s)) for s in steps[1:-1]],
        Kind(steps[-1]),
    ]
    for kind, following in zip(found, found[1:], strict=False):
        kind.followers[following] = None
    return list(zip(steps, found, strict=True))


class Regions(NamedTuple):
    first_state: Ints  # Where each starts in `rows`, and where the last ends.
    rows: Ints  # Their states, as rows of the layer's tables: context * n_hidden + state.
    contexts: Ints  # Those that have any.
    n_hidden: int

    def states_of(self, region: int) -> tuple[int, Ints]:
        """Its context, and its hidden states."""
        rows = self.rows[self.first_state[region] : self.first_state[region + 1]]
        return int(rows[0]) // self.n_hidden, rows % self.n_hidden

    def transitions(
        self, shape: tuple[int, int], children: Ints, counts: Ints, rows: Ints, columns: Ints, chances: Floats
    ) -> Transitions:
        """Their contexts are these regions."""
        sources = self.contexts, self.first_state, self.rows
        return transitions(shape, sources, children, counts, (rows, columns, chances))


class Chart(NamedTuple):
    """The first belief lies in region 0."""

    regions: Mapping[Kind, Regions]
    moves: Mapping[tuple[Kind, Kind], Moves]
    children: Mapping[tuple[Kind, Kind], Ints]  # The region that each edge leads to, unless all are contexts.


def whole_contexts(bounds: Bounds, kinds: list[Kind], budget: Budget) -> Chart:
    regions, moves = {}, dict[tuple[Kind, Kind], Moves]()
    for kind in kinds:
        layer = bounds.plan.layers[kind.step.first]
        budget.spend(8 * layer.n_contexts * (layer.n_hidden + 2))
        starts = np.arange(layer.n_contexts + 1) * layer.n_hidden
        regions[kind] = Regions(starts, np.arange(starts[-1]), np.arange(layer.n_contexts), layer.n_hidden)
        for following in kind.followers:
            moves[kind, following] = Programs(bounds.chain, *kind.step)
    return Chart(regions, moves, {})


def charting_work(bounds: Bounds, kinds: list[Kind]) -> float:
    """About what a `RegionFinder` takes, if each context can occur and is one region."""
    layers, total = bounds.plan.layers, 0.0
    for step in [kind.step for kind in kinds if kind.followers]:
        n_actions, n_readings = step.shape(layers)
        each = NUMPY_CALLS + sum(bounds.advance_work[step.first : step.end]) + _EDGE_WORK * n_readings
        total += layers[step.first].n_contexts * n_actions * each
    return total


# Where a region leads: each edge that can occur, with its child's context and the set of its states.
_Reach = dict[int, tuple[int, int]]


class RegionFinder:
    """Follows the first belief's states through the steps until no region grows any more.

    A set of states is an integer with a bit for each. The generators yield their work.
    """

    def __init__(self, bounds: Bounds, kinds: list[Kind], budget: Budget) -> None:
        self._bounds, self._layers, self._kinds, self._budget = bounds, bounds.plan.layers, kinds, budget
        self._room = Budget(budget.bytes)  # For what is let go afterwards.
        self._sets: dict[Kind, dict[int, list[int]]] = {kind: {} for kind in kinds}  # By context.
        self._reaches: dict[tuple[Kind, int], dict[int, _Reach]] = {}  # By context, and then by region.
        self._waiting: dict[tuple[Kind, int], None] = {}  # The contexts whose regions have changed.

    def chart(self) -> Generator[float, None, Chart]:
        """Raises `MemoryError` if there are too many."""
        self._sets[self._kinds[0]][0] = _as_sets(self._bounds.belief[np.newaxis] > 0)
        self._waiting[self._kinds[0], 0] = None
        while self._waiting:
            places, self._waiting = self._waiting, {}
            for kind, context in places:
                yield from self._follow(kind, context)
        regions, none = {kind: self._regions(kind) for kind in self._kinds}, np.zeros(0, np.int64)
        moves, children = dict[tuple[Kind, Kind], Moves](), {}
        for kind in self._kinds:
            for following in kind.followers:
                targets = children[kind, following] = yield from self._children(kind, following)
                shape, later = kind.step.shape(self._layers), regions[following]
                step = regions[kind].transitions(shape, targets, 0 * targets, none, none, np.zeros(0))
                programs = Programs(self._bounds.chain, *kind.step)
                moves[kind, following] = ConfinedPrograms(step, later.first_state, later.rows, programs)
        return Chart(regions, moves, children)

    def _follow(self, kind: Kind, context: int) -> Iterator[float]:
        """Make the next steps' regions cover wherever those of this context lead."""
        sets, known = self._sets[kind][context], self._reaches.get((kind, context), {})
        reaches = self._reaches[kind, context] = {states: known[states] for states in sets if states in known}
        for states in [states for states in sets if states not in known]:
            reach = reaches[states] = yield from self._reach(kind.step, context, states)
            for following in kind.followers:
                for child, some in dict.fromkeys(reach.values()):
                    if _cover(self._sets[following].setdefault(child, []), some) and following.followers:
                        self._waiting[following, child] = None

    def _reach(self, step: Step, context: int, states: int) -> Generator[float, None, _Reach]:
        pusher, reach, (n_actions, n_readings) = Pusher(self._bounds, step), {}, step.shape(self._layers)
        belief, children = np.zeros((1, self._layers[step.first].n_hidden)), pusher.children(context)
        belief[0, _members(states, belief.shape[1])] = 1
        for action in range(n_actions):
            reached = pusher.push(context, action, belief).reshape(n_readings, -1) > 0
            readings = np.flatnonzero(reached.any(axis=1))
            self._room.spend(len(readings) * (_EDGE_BYTES + reached.shape[1] // 7))
            edges = (action * n_readings + readings).tolist()
            for edge, some in zip(edges, _as_sets(reached[readings]), strict=True):
                reach[edge] = children[edge], some
            work = sum(self._bounds.advance_work[step.first : step.end]) + reached.size // 2
            yield NUMPY_CALLS + work + _EDGE_WORK * len(edges)
        return reach

    def _numbered(self, kind: Kind) -> list[tuple[int, int]]:
        """Each region's context and states."""
        return [(context, states) for context, sets in self._sets[kind].items() for states in sets]

    def _regions(self, kind: Kind) -> Regions:
        n_hidden = self._layers[kind.step.first].n_hidden
        rows = [context * n_hidden + _members(states, n_hidden) for context, states in self._numbered(kind)]
        first_state = np.cumsum([0, *map(len, rows)])
        return Regions(first_state, np.concatenate(rows), np.array([*self._sets[kind]], np.int64), n_hidden)

    def _children(self, kind: Kind, following: Kind) -> Generator[float, None, Ints]:
        """For each edge, the smallest region that holds all that it leads to, or -1."""
        n_actions, n_readings = kind.step.shape(self._layers)
        sources, targets = self._numbered(kind), dict[int, list[tuple[int, int, int]]]()
        for number, (context, states) in enumerate(self._numbered(following)):
            targets.setdefault(context, []).append((states.bit_count(), number, states))
        self._budget.spend(2 * ENTRY_BYTES * len(sources) * n_actions * n_readings)
        children, homes = np.full((len(sources), n_actions * n_readings), -1), dict[tuple[int, int], int]()
        for own, (context, states) in zip(children, sources, strict=True):
            reach = self._reaches[kind, context][states]
            for child, some in set(reach.values()).difference(homes):
                homes[child, some] = min([target for target in targets[child] if not some & ~target[2]])[1]
            own[[*reach]] = [homes[target] for target in reach.values()]
            yield NUMPY_CALLS // 2 + _EDGE_WORK * len(reach)
        return children.ravel()


def _cover(regions: list[int], states: int) -> bool:
    """See that some region holds these states. True if that changed any.

    Two sets become one if they share half of the smaller.
    """
    if any(not states & ~region for region in regions):
        return False
    while regions:
        closest = max(regions, key=lambda region: _shared(region, states))
        if _shared(closest, states) < 0.5:
            break
        regions.remove(closest)
        states |= closest
    regions.append(states)
    union = 0
    for region in regions:
        union |= region
    if len(regions) > _MOST_REGIONS or sum(map(int.bit_count, regions)) > _MOST_OVERLAP * union.bit_count():
        regions[:] = [union]
    return True


def _shared(one: int, other: int) -> float:
    return (one & other).bit_count() / min(one.bit_count(), other.bit_count())


def _as_sets(rows: NDArray[np.bool_]) -> list[int]:
    packed = np.packbits(rows, axis=1, bitorder="little")
    data, size = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(data[start : start + size], "little") for start in range(0, len(data), size)]


def _members(states: int, n_states: int) -> Ints:
    packed = np.frombuffer(states.to_bytes((n_states + 7) // 8, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))
