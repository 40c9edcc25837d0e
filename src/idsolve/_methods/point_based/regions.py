"""Finds the regions of each step, and the moves between them. `_core/moves.pyx` defines both.

Much of a state is often known without being observed: a robot that moves surely knows where it is. The
beliefs then keep to small sets of states, and each such region needs only vectors and points of its own.
"""

from collections.abc import Generator, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from idsolve._core.moves import ConfinedPrograms, Matrices, Moves, Programs
from idsolve._core.projections import Transitions
from idsolve._core.shelves import Budget
from idsolve._methods.bounds.steps import COPIES, ENTRY_BYTES, EdgeReader, Ints, SparseRows, Step, steps_of
from idsolve._methods.bounds.tables import Bounds
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS

_MOST_REGIONS = 128  # Of one context. Each new set of states is compared with them all.
_MOST_OVERLAP = 4  # Regions that cover their states more often than this would keep the same vectors apart.
_ENTRY_WORK = 30  # Of picking a non-zero out, or of sorting it into place.
_EDGE_WORK = 600  # Of what Python does for each edge that can occur.
_DENSER = 8  # Matrices with this many times the work of their programs are not worth their regions.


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
    first_state: Ints  # Where each starts in `cells`, and where the last ends.
    cells: Ints | slice  # Their states, as rows of the layer's tables.
    contexts: Ints  # Those that have any.


class Chart(NamedTuple):
    """The first belief lies in region 0."""

    regions: Mapping[Kind, Regions]
    moves: Mapping[tuple[Kind, Kind], Moves]


def factored(bounds: Bounds, kinds: list[Kind]) -> Chart:
    """Whole contexts, and the search's own programs."""
    regions, moves = {}, dict[tuple[Kind, Kind], Moves]()
    for kind in kinds:
        layer = bounds.plan.layers[kind.step.first]
        contexts = np.arange(layer.n_contexts + 1)
        regions[kind] = Regions(contexts * layer.n_hidden, slice(None), contexts[:-1])
        for following in kind.followers:
            moves[kind, following] = Programs(bounds.chain, *kind.step)
    return Chart(regions, moves)


class _Reach(NamedTuple):
    """Where a region leads."""

    edges: list[int]  # Those that can occur...
    targets: list[tuple[int, int]]  # ...each with its child's context, and the set of its states.


class SparseCharter:
    """Follows the first belief's states through the matrices until no region grows any more.

    A set of states is an integer with a bit for each.
    """

    def __init__(self, bounds: Bounds, kinds: list[Kind]) -> None:
        self._bounds, self._layers, self._kinds = bounds, bounds.plan.layers, kinds
        self._readers = {kind: EdgeReader(bounds, kind.step) for kind in kinds if kind.followers}
        self._sets: dict[Kind, dict[int, list[int]]] = {kind: {} for kind in kinds}  # By context.
        self._matrices: dict[tuple[Kind, int], SparseRows] = {}
        self._reaches: dict[tuple[Kind, int], dict[int, _Reach]] = {}

    @property
    def work(self) -> int:
        """About what `chart` takes, if all contexts can occur."""
        total = 0
        for kind, reader in self._readers.items():
            layer = self._layers[kind.step.first]
            total += reader.work(layer.n_contexts, layer.n_contexts * layer.n_hidden)
        return total

    def chart(self, budget: Budget) -> Generator[float, None, Chart]:
        """Raises `MemoryError` if the matrices are too large, or too dense to be of use."""
        room = Budget(budget.bytes / COPIES)
        first = self._kinds[0]
        self._sets[first][0] = _as_sets(self._bounds.belief[np.newaxis] > 0)
        waiting = {(first, 0): None}
        while waiting:
            del waiting[place := next(iter(waiting))]
            if place not in self._matrices:
                yield from self._read(*place, room)
            yield from self._follow(*place, waiting)
        regions = {kind: self._regions(kind) for kind in self._kinds}
        moves: dict[tuple[Kind, Kind], Moves] = {}
        for kind in self._kinds:
            for following in kind.followers:
                moves[kind, following] = yield from self._moves(kind, following, regions, budget)
        return Chart(regions, moves)

    def _read(self, kind: Kind, context: int, room: Budget) -> Iterator[float]:
        reader, step, found = self._readers[kind], kind.step, []
        n_hidden, n_next = self._layers[step.first].n_hidden, self._layers[step.end].n_hidden
        programs = sum(self._bounds.advance_work[step.first : step.end]) + reader.shape[1] * n_next
        worth = Budget(_DENSER * reader.shape[0] * programs)
        room.spend(NUMPY_CALLS // 10 + ENTRY_BYTES * (n_hidden + reader.shape[0] * reader.shape[1]))
        for (edges, rows, columns, chances), work in reader.entries(context, np.arange(n_hidden)):
            worth.spend(len(rows))
            room.spend(ENTRY_BYTES * len(rows))
            found.append((rows, edges * n_next + columns, chances))
            yield work + _ENTRY_WORK * len(rows)
        self._matrices[kind, context] = SparseRows(n_hidden, *map(np.concatenate, zip(*found, strict=True)))

    def _entries(self, kind: Kind, context: int, states: int) -> tuple[Ints, Ints, Ints, Floats]:
        """A region's edges, rows, columns and chances."""
        members = _members(states, self._layers[kind.step.first].n_hidden)
        rows, cells, chances = self._matrices[kind, context].rows(members)
        edges, columns = np.divmod(cells, self._layers[kind.step.end].n_hidden)
        return edges, rows, columns, chances

    def _follow(self, kind: Kind, context: int, waiting: dict[tuple[Kind, int], None]) -> Iterator[int]:
        """Make the next steps' regions cover wherever these lead. Yields the work."""
        sets, known = self._sets[kind][context], self._reaches.get((kind, context), {})
        reaches = self._reaches[kind, context] = {states: known[states] for states in sets if states in known}
        children = self._readers[kind].children(context)
        for states in [states for states in sets if states not in known]:
            edges, _, columns, _ = self._entries(kind, context, states)
            possible, places = np.unique(edges, return_inverse=True)
            reached = np.zeros((len(possible), self._layers[kind.step.end].n_hidden), bool)
            reached[places, columns] = True
            targets = list(
                zip([children[edge] for edge in possible.tolist()], _as_sets(reached), strict=True)
            )
            reaches[states] = _Reach(possible.tolist(), targets)
            for following in kind.followers:
                for child, some in dict.fromkeys(targets):
                    if _cover(self._sets[following].setdefault(child, []), some) and following.followers:
                        waiting[following, child] = None
            yield 4 * NUMPY_CALLS + _ENTRY_WORK * len(edges) + _EDGE_WORK * len(possible)

    def _regions(self, kind: Kind) -> Regions:
        n_hidden, sets = self._layers[kind.step.first].n_hidden, self._sets[kind]
        cells = [at * n_hidden + _members(states, n_hidden) for at in sets for states in sets[at]]
        first_state = np.cumsum([0, *map(len, cells)])
        return Regions(first_state, np.concatenate(cells), np.array([*sets], np.int64))

    def _moves(
        self, kind: Kind, following: Kind, regions: Mapping[Kind, Regions], budget: Budget
    ) -> Generator[float, None, Matrices]:
        shape, n_next = self._readers[kind].shape, self._layers[kind.step.end].n_hidden
        own, later, width = regions[kind], regions[following], shape[0] * shape[1]
        sizes, numbers = np.diff(later.first_state), dict[int, list[tuple[int, int, int]]]()
        for number, (at, states) in enumerate(
            [(at, s) for at, sets in self._sets[following].items() for s in sets]
        ):
            numbers.setdefault(at, []).append((states.bit_count(), number, states))
        assert isinstance(later.cells, np.ndarray) and isinstance(own.cells, np.ndarray)
        places = np.repeat(np.arange(len(sizes)), sizes) * n_next + later.cells % n_next
        homes: dict[tuple[int, int], int] = {}  # The smallest region that holds a set of states.
        found = []
        for context, sets in self._sets[kind].items():
            for states in sets:
                reach, children = self._reaches[kind, context][states], np.full(width, -1)
                for at, some in set(reach.targets).difference(homes):
                    homes[at, some] = min([each for each in numbers[at] if not some & ~each[2]])[1]
                children[reach.edges] = [homes[target] for target in reach.targets]
                edges, rows, columns, chances = self._entries(kind, context, states)
                budget.spend(ENTRY_BYTES * (width + len(edges)))
                columns = (
                    places.searchsorted(children[edges] * n_next + columns)
                    - later.first_state[children[edges]]
                )
                order, counts = np.argsort(edges, kind="stable"), np.bincount(edges, minlength=width)
                found.append((children, counts, rows[order], columns[order], chances[order]))
                yield 4 * NUMPY_CALLS + 2 * _ENTRY_WORK * len(edges) + _EDGE_WORK * len(reach.edges)
        children, counts, rows, columns, chances = map(np.concatenate, zip(*found, strict=True))
        entries = rows.astype(np.int32), columns.astype(np.int32), chances
        first_entry = np.concatenate([[0], counts.cumsum()])
        step = Transitions(*shape, own.contexts, own.first_state, own.cells, children, first_entry, entries)
        programs = Programs(self._bounds.chain, *kind.step)
        confined = ConfinedPrograms(step, later.first_state, later.cells, programs)
        return _cheaper(Matrices(step, later.first_state), confined)


def _cheaper(one: Matrices, other: Matrices) -> Matrices:
    return one if one.work <= other.work else other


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


def _as_sets(rows: np.typing.NDArray[np.bool_]) -> list[int]:
    packed = np.packbits(rows, axis=1, bitorder="little")
    data, size = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(data[start : start + size], "little") for start in range(0, len(data), size)]


def _members(states: int, n_states: int) -> Ints:
    packed = np.frombuffer(states.to_bytes((n_states + 7) // 8, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(packed, bitorder="little"))
