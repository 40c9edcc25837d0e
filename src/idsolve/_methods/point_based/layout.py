"""Sets up the point-based method's steps from the search's tables, and keeps the two in step."""

import itertools
import math
from collections.abc import Generator, Hashable, Iterator
from typing import NamedTuple

import numpy as np

from idsolve._core.moves import Matrices
from idsolve._core.point_set import PointSet
from idsolve._core.point_step import PointStep, Worker
from idsolve._core.shelves import Budget
from idsolve._core.state_bounds import find_worst, inform
from idsolve._core.vector_set import Nodes, VectorSet
from idsolve._methods.bounds.steps import Step, rewards_of
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.point_based.regions import Chart, Kind, Regions
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS, SLICE

# The steps that share their points. Each adds to the cost of a backup. But little is learnt of the steps
# after them, so they must be enough for the usual discounts to make those negligible.
_MOST_COLUMNS = 128
_STEP_BYTES = 3000  # What Python takes for a step, beside its numbers.
_TABLE_SHARE = 0.25  # Steps share points only if the copies of their tables take no more of the memory.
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
    """Call `build` first."""

    def __init__(self, bounds: Bounds, steps: list[tuple[Step, Kind]], chart: Chart, budget: Budget) -> None:
        self._bounds, self._steps, self._chart, self._budget = bounds, steps, chart, budget
        self.steps: list[PointStep] = []
        self.pools: list[PointSet] = []
        self.nodes = Nodes()
        self.belief = bounds.belief[chart.regions[steps[0][1]].cells]
        self._floor_bytes: dict[Step, int] = {}
        self._copies: list[tuple[int, Regions, Floats]] = []  # Each with the depth that it is a copy of.

    def build(self) -> Iterator[float]:
        """Yields the work. Raises `MemoryError` if there is no room."""
        bounds, chart, places = self._bounds, self._chart, self._places()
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
        for number, (step, kind) in reversed(list(enumerate(self._steps))):
            regions, following = chart.regions[kind], self.steps[-1] if self.steps else None
            moves = chart.moves[kind, self._steps[number + 1][1]] if following else None
            given = (bounds.lower if following else bounds.upper)(step.first)[regions.cells]
            self._budget.spend(given.nbytes * given.flags.owndata)
            names = np.zeros(1, np.int32) if following else bounds.leaves
            vectors = VectorSet(regions.first_state, given, names, self.nodes, self._budget)
            self.steps.append(
                PointStep(vectors, points[places[number].pool], bands[number], step, moves, following)
            )
            yield NUMPY_CALLS + _COPY_WORK * given.size
        self.steps.reverse()

    def bound_states(self, worker: Worker) -> Iterator[float]:
        """Find the bounds of each state. Yields the work."""
        for step in reversed(self.steps):
            if isinstance(step.moves, Matrices):
                yield inform(step)
            region = 0
            while region < step.points.n_regions:
                region, work = find_worst(step, worker, region, SLICE)
                yield NUMPY_CALLS // 2 + work

    def exchange(self, give: bool) -> Iterator[float]:
        """Take the search's bounds where they are lower, and `give` it our bounds and vectors."""
        for depth, regions, own in self._copies:
            theirs = self._bounds.upper(depth)
            np.minimum(own, theirs[regions.cells], out=own)
            if give:
                theirs[regions.cells] = own
            yield NUMPY_CALLS // 2 + 3 * _COPY_WORK * own.size
        if give:
            yield from self._give_floors()

    def _give_floors(self) -> Iterator[float]:
        """Give the search the vectors of the first steps, as floors. Yields the work.

        Further down its subtrees are small, and the sets are large, so they would save less than they cost.
        """
        layers = self._bounds.plan.layers
        for own, (step, kind) in zip(self.steps[: len(self.steps) // 2], self._steps, strict=False):
            layer, (first_state, cells, _) = layers[step.first], self._chart.regions[kind]
            n_rows, count = layer.n_contexts * layer.n_hidden, own.vectors.count
            size = 8 * n_rows * count
            if count > _FLOORS_PER_EDGE * math.prod(step.shape(layers)) or size > _MOST_FLOOR_BYTES:
                return
            if layer.is_decision and count:
                floors, column, rows = np.full((n_rows, count), _NO_VALUE), 0, np.arange(n_rows)[cells]
                for region, vectors in own.vectors.by_region():
                    own_rows = rows[first_state[region] : first_state[region + 1]]
                    floors[own_rows, column : column + len(vectors)] = vectors.T
                    column += len(vectors)
                    yield NUMPY_CALLS // 2
                self._budget.spend(size - self._floor_bytes.get(step, 0))
                self._floor_bytes[step] = size
                self._bounds.chain.set_floors(step.first, floors)
                yield NUMPY_CALLS + _COPY_WORK * floors.size

    def _places(self) -> list[_Place]:
        regions, layers = self._chart.regions, self._bounds.plan.layers
        numbers = sum(
            [int(regions[kind].first_state[-1]) * step.shape(layers)[0] for step, kind in self._steps]
        )
        columns = _MOST_COLUMNS if 16 * numbers <= _TABLE_SHARE * self._budget.bytes else 1
        counters = {kind: itertools.count() for kind in regions}
        places = [(kind, *divmod(next(counters[kind]), columns)) for _, kind in self._steps]
        return [_Place((kind, block), column) for kind, block, column in places]

    def _pool(self, numbers: list[int]) -> Generator[float, None, PointSet]:
        bounds, (step, kind) = self._bounds, self._steps[numbers[0]]
        regions, noise = self._chart.regions[kind], bounds.noise
        is_copy = len(numbers) > 1 or not isinstance(regions.cells, slice)
        shape = int(regions.first_state[-1]), len(numbers), step.shape(bounds.plan.layers)[0]
        self._budget.spend((16 if is_copy else 8) * np.prod(shape, dtype=float))
        upper = np.empty(shape) if is_copy else bounds.upper(step.first)[:, np.newaxis]
        rewards = np.empty(shape) if kind.followers else upper
        for column, number in enumerate(numbers):
            step, work = self._steps[number][0], 0
            if is_copy:
                upper[:, column] = bounds.upper(step.first)[regions.cells]
            if kind.followers:
                earned, work = rewards_of(bounds, step, regions.contexts)
                rewards[:, column] = earned[regions.cells]
            if kind.followers and is_copy:
                self._copies.append((step.first, regions, upper[:, column]))
            yield NUMPY_CALLS + work + 2 * _COPY_WORK * shape[0] * shape[2]
        return PointSet(regions.first_state, upper, rewards, is_copy, noise, self._budget)


def _bands(numbers: list[int], places: list[_Place]) -> Iterator[tuple[int, _Band]]:
    """The steps of a pool are backed up together if the steps after them stand side by side in one pool."""

    def sequel(number: int) -> Hashable:
        following = places[min(number + 1, len(places) - 1)]
        return following.pool, following.column - places[number].column

    for _, group in itertools.groupby(numbers, sequel):
        band = list(group)
        for number in band:
            yield number, (places[band[0]].column, len(band), places[number].column)
