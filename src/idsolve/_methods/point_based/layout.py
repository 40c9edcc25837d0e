"""Sets up the point-based method's steps from the search's tables, and keeps the two in step."""

import itertools
import math
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from idsolve._core.moves import Moves
from idsolve._core.point_set import PointSet
from idsolve._core.point_step import PointStep, Worker
from idsolve._core.shelves import Budget
from idsolve._core.state_bounds import Informer, find_worst
from idsolve._core.vector_set import Nodes, VectorSet
from idsolve._methods.bounds.steps import Step, rewards_of
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.point_based.regions import Chart, Kind, Regions
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS, SLICE

# The steps that share their points. Each adds to the cost of a backup. But little is learnt of the steps
# after them, so they must be enough for the usual discounts to make those negligible.
_MOST_COLUMNS = 128
_FEWEST_POINTS = 10_000  # A point has bounds for each of those steps. Fewer share, if so many would not fit.
_STEP_BYTES = 3000  # What Python takes for a step, beside its numbers.
_COPY_WORK = 2  # For each number.
_FLOORS_PER_EDGE = 4  # Scoring more vectors than this would cost the search more than expanding the node.
_MOST_FLOOR_BYTES = 1 << 20  # At one step. A larger table would not stay in the cache.
_NO_VALUE = -1e300  # A vector's entry for a state outside its region: below the value of any policy.

_Band = tuple[int, int, int]  # As `PointStep` takes it.


class _Place(NamedTuple):
    """Where a step's upper bounds are kept."""

    pool: Hashable
    column: int


class Layout:
    """Call `build` first. The generators yield their work, and raise `MemoryError` if there is no room."""

    def __init__(self, bounds: Bounds, kinds: list[tuple[Step, Kind]], chart: Chart, budget: Budget) -> None:
        self.bounds, self.kinds, self.chart, self._budget = bounds, kinds, chart, budget
        self.steps: list[PointStep] = []
        self.pools: list[PointSet] = []
        self.nodes = Nodes()
        self.belief = bounds.belief[chart.regions[kinds[0][1]].rows]
        self.numbers: dict[Kind, list[int]] = {}  # The steps of each kind.
        for number, (_, kind) in enumerate(kinds):
            self.numbers.setdefault(kind, []).append(number)
        self._floor_bytes: dict[Step, int] = {}
        self._copies: list[tuple[int, Regions, Floats]] = []  # Each with the depth that it is a copy of.

    def build(self) -> Iterator[float]:
        bounds, chart, places = self.bounds, self.chart, self._places()
        self._budget.spend(_STEP_BYTES * len(places))
        pools: dict[Hashable, list[int]] = {}
        for number, place in enumerate(places):
            pools.setdefault(place.pool, []).append(number)
        points, bands = dict[Hashable, PointSet](), dict[int, _Band]()
        for pool, numbers in pools.items():
            points[pool] = yield from self._pool(numbers)
            bands.update(_bands(numbers, places))
        self.pools = list(points.values())
        bounds.value_rules()
        for number, (step, kind) in reversed(list(enumerate(self.kinds))):
            regions, following = chart.regions[kind], self.steps[-1] if self.steps else None
            moves = chart.moves[kind, self.kinds[number + 1][1]] if following else None
            given = (bounds.lower if following else bounds.upper)(step.first)
            self._budget.spend(8 * len(regions.rows) * given.shape[1])
            given = given[regions.rows]
            names = np.zeros(1, np.int32) if following else bounds.leaves
            vectors = VectorSet(regions.first_state, given, names, self.nodes, self._budget)
            self.steps.append(
                PointStep(vectors, points[places[number].pool], bands[number], step, moves, following)
            )
            yield NUMPY_CALLS + _COPY_WORK * given.size
        self.steps.reverse()

    def find_worst(self, worker: Worker) -> Iterator[float]:
        for step in reversed(self.steps):
            region = 0
            while region < step.points.n_regions:
                region, work = find_worst(step, worker, region, SLICE)
                yield NUMPY_CALLS // 2 + work

    def set_moves(self, kind: Kind, moves: Mapping[Kind, Moves]) -> None:
        """Faster ones between the same regions, by the kind that follows. They need no more room."""
        for number in self.numbers[kind]:
            self.steps[number].moves = moves[self.kinds[number + 1][1]]

    def informing_work(self) -> float:
        return sum([Informer(step).work for step in self.steps[:-1]])

    def inform(self, worker: Worker) -> Iterator[float]:
        """Lower the bounds to the fast informed bound."""
        for informer in map(Informer, reversed(self.steps[:-1])):
            while work := informer.run(worker, SLICE):
                yield NUMPY_CALLS // 2 + work

    def exchange(self, may_give: Callable[[], bool]) -> Iterator[float]:
        """Take the search's bounds where they are lower, and give it our bounds and vectors while we may."""
        for depth, regions, own in self._copies:
            theirs = self.bounds.upper(depth)
            np.minimum(own, theirs[regions.rows], out=own)
            if may_give():
                theirs[regions.rows] = own
            yield NUMPY_CALLS // 2 + 3 * _COPY_WORK * own.size
        yield from self._give_floors(may_give)

    def _give_floors(self, may_give: Callable[[], bool]) -> Iterator[float]:
        """Give the search the vectors of the first steps, as floors.

        Further down its subtrees are small, and the sets are large, so they would save less than they cost.
        """
        layers = self.bounds.plan.layers
        for own, (step, kind) in zip(self.steps[: len(self.steps) // 2], self.kinds, strict=False):
            layer, (first_state, rows, *_) = layers[step.first], self.chart.regions[kind]
            n_rows, count = layer.n_contexts * layer.n_hidden, own.vectors.count
            size = 8 * n_rows * count
            if count > _FLOORS_PER_EDGE * math.prod(step.shape(layers)) or size > _MOST_FLOOR_BYTES:
                return
            if layer.is_decision and count and may_give():
                floors, column = np.full((n_rows, count), _NO_VALUE), 0
                for region, vectors in own.vectors.by_region():
                    own_rows = rows[first_state[region] : first_state[region + 1]]
                    floors[own_rows, column : column + len(vectors)] = vectors.T
                    column += len(vectors)
                self._budget.spend(size - self._floor_bytes.get(step, 0))
                self._floor_bytes[step] = size
                self.bounds.chain.set_floors(step.first, floors)
                yield NUMPY_CALLS + _COPY_WORK * floors.size

    def _places(self) -> list[_Place]:
        actions = max([step.shape(self.bounds.plan.layers)[0] for step, _ in self.kinds])
        room = self._budget.bytes / _FEWEST_POINTS / (8 * (actions + 2))
        columns = int(min(max(room, 1), _MOST_COLUMNS))
        counters = {kind: itertools.count() for kind in self.chart.regions}
        places = [(kind, *divmod(next(counters[kind]), columns)) for _, kind in self.kinds]
        return [_Place((kind, block), column) for kind, block, column in places]

    def _pool(self, numbers: list[int]) -> Generator[float, None, PointSet]:
        """At the last step the bounds are the values, and so all that its actions earn."""
        bounds, (step, kind) = self.bounds, self.kinds[numbers[0]]
        regions = self.chart.regions[kind]
        shape = int(regions.first_state[-1]), len(numbers), step.shape(bounds.plan.layers)[0]
        self._budget.spend(16 * math.prod(shape))
        upper = np.empty(shape)
        rewards = np.empty(shape) if kind.followers else upper
        for column, number in enumerate(numbers):
            step, work = self.kinds[number][0], 0
            upper[:, column] = bounds.upper(step.first)[regions.rows]
            if kind.followers:
                earned, work = rewards_of(bounds, step, regions.contexts)
                rewards[:, column] = earned[regions.rows]
                self._copies.append((step.first, regions, upper[:, column]))
            yield NUMPY_CALLS + work + 2 * _COPY_WORK * shape[0] * shape[2]
        return PointSet(regions.first_state, upper, rewards, bounds.noise, self._budget)


def _bands(numbers: list[int], places: list[_Place]) -> Iterator[tuple[int, _Band]]:
    """The steps of a pool are backed up together if the steps after them stand side by side in one pool."""

    def sequel(number: int) -> Hashable:
        following = places[min(number + 1, len(places) - 1)]
        return following.pool, following.column - places[number].column

    for _, group in itertools.groupby(numbers, sequel):
        band = list(group)
        for number in band:
            yield number, (places[band[0]].column, len(band), places[number].column)
