"""Cuts the chain into steps, and reads each one's sparse matrices off its programs.

`_core/projections.pyx` defines a step and its edges.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from idsolve._methods.bounds.chain import PlannedLayer
from idsolve._methods.bounds.tables import Bounds
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS, SLICE

Ints = NDArray[np.int64]

NO_LAYER = -1
ENTRY_BYTES = 16  # For each edge, and for each non-zero...
COPIES = 5  # ...and how many times as much they take while they are read and sorted.
_CHUNK = 1 << 17  # Numbers that are made at a time: a megabyte, which stays in the cache.
_CHUNK_WORK = 3 * NUMPY_CALLS


class Step(NamedTuple):
    """The depths of a step's layers."""

    decision: int
    observation: int

    @property
    def first(self) -> int:
        return self.observation if self.decision == NO_LAYER else self.decision

    @property
    def end(self) -> int:
        return max(self) + 1

    def shape(self, layers: Sequence[PlannedLayer]) -> tuple[int, int]:
        """The numbers of actions and of readings."""
        actions, readings = (1 if depth == NO_LAYER else layers[depth].width for depth in self)
        return actions, readings

    def kind(self, bounds: Bounds) -> Hashable:
        """Equal for steps that take equal beliefs to equal children."""
        return bounds.moves_of(self.first), bounds.moves_of(self.end - 1)


def steps_of(layers: Sequence[PlannedLayer]) -> list[Step]:
    steps: list[Step] = []
    for depth, layer in enumerate(layers):
        if layer.is_decision:
            steps.append(Step(depth, NO_LAYER))
        elif depth and layers[depth - 1].is_decision:
            steps[-1] = Step(depth - 1, depth)
        else:
            steps.append(Step(NO_LAYER, depth))
    return steps


def rewards_of(bounds: Bounds, step: Step, contexts: Ints) -> tuple[Floats, int]:
    """What the step earns in these contexts, by context and state and then by action, and the work of it.

    Rows of other contexts are not to be read.
    """
    rewards, layer = bounds.reward(step.first), bounds.plan.layers[step.first]
    if step.end - step.first == 1 or bounds.plan.layers[step.observation].program.reward is None:
        return rewards, 0
    rewards = rewards.copy()
    bounds.propagator().add_next_rewards(step.first, contexts, rewards)
    return rewards, len(contexts) * layer.width * (bounds.advance_work[step.first] + layer.n_hidden)


class Entries(NamedTuple):
    """Non-zeros of the matrices of one context. Those of any one edge come in the order of their rows."""

    edges: Ints  # action * readings + reading
    rows: Ints  # A position among the states that were asked for.
    columns: Ints  # A hidden state of the next step.
    chances: Floats


class EdgeReader:
    """Finds a step's matrices by pushing through it each state, known for certain."""

    def __init__(self, bounds: Bounds, step: Step) -> None:
        self._step, self._layers, self._propagator = step, bounds.plan.layers, bounds.propagator()
        self.shape = step.shape(self._layers)
        hidden = [layer.n_hidden for layer in self._layers[step.first : step.end]]
        children = self.shape[1] * self._layers[step.end].n_hidden
        self._sources = self._carried(bounds) if children * hidden[0] > _CHUNK_WORK else None
        numbers = max(*hidden, children if self._sources is None else 0)
        pushes = bounds.advance_work[step.first : step.end if self._sources is None else step.observation]
        self._each = sum(pushes) + (2 if self._sources is None else 1) * numbers
        self._chunk = max(min(_CHUNK // numbers, SLICE // self._each), 1)

    def _carried(self, bounds: Bounds) -> Ints | None:
        """If the observations sum nothing out: the one state that each reading and next state comes from.

        A single push then finds their whole matrix.
        """
        if self._step.observation == NO_LAYER:
            return None
        layer, following = self._layers[self._step.observation : self._step.end + 1]
        axes, sizes = (*layer.stage.variables, *following.stage.hidden), bounds.problem.sizes
        if not set(axes).issuperset(layer.stage.hidden):
            return None
        states = dict(zip(axes, np.indices([sizes[v] for v in axes], sparse=True), strict=True))
        sources = np.zeros([sizes[v] for v in axes], np.int64)
        for variable in layer.stage.hidden:
            sources = sources * sizes[variable] + states[variable]
        return sources.ravel()

    def work(self, contexts: int, states: int) -> int:
        """Of reading so many contexts, which have so many states in all."""
        return self.shape[0] * (states * self._each + contexts * _CHUNK_WORK)

    def children(self, context: int) -> list[int]:
        """The next step's context on each edge."""
        contexts = [context]
        for depth in range(self._step.first, self._step.end):
            contexts = [child for at in contexts for child in self._propagator.child_contexts(depth, at)]
        return contexts

    def entries(self, context: int, states: Ints) -> Iterator[tuple[Entries, int]]:
        """A few at a time, each with the work that they took."""
        step, propagator = self._step, self._propagator
        decided = [context] if step.decision == NO_LAYER else propagator.child_contexts(step.first, context)
        for action, middle in enumerate(decided):
            readings = None if self._sources is None else self._readings(middle, self._sources)
            for start in range(0, len(states), self._chunk):
                some = states[start : start + self._chunk]
                beliefs = np.zeros((len(some), self._layers[step.first].n_hidden))
                beliefs[np.arange(len(some)), some] = 1
                if step.decision != NO_LAYER:
                    beliefs = propagator.advance_all(step.first, context, action, beliefs)[:, 0]
                if step.observation != NO_LAYER and readings is None:
                    beliefs = propagator.advance_all(step.observation, middle, 0, beliefs)
                rows, cells, chances = _non_zeros(beliefs.reshape(len(some), -1))
                if readings is not None:
                    rows, cells, chances = readings.after(rows, cells, chances)
                edges, columns = np.divmod(cells, self._layers[step.end].n_hidden)
                found = Entries(edges + action * self.shape[1], rows + start, columns, chances)
                yield found, _CHUNK_WORK + len(some) * self._each

    def _readings(self, context: int, sources: Ints) -> "SparseRows":
        n_hidden = self._layers[self._step.observation].n_hidden
        chances = self._propagator.advance(self._step.observation, context, 0, np.ones(n_hidden))
        _, cells, chances = _non_zeros(chances.reshape(1, -1))
        return SparseRows(n_hidden, sources[cells], cells, chances)


class SparseRows:
    """A sparse matrix whose rows can be picked out."""

    def __init__(self, n_rows: int, rows: Ints, columns: Ints, chances: Floats) -> None:
        order = np.argsort(rows, kind="stable")
        self._counts, self._columns, self._chances = (
            np.bincount(rows, minlength=n_rows),
            columns[order],
            chances[order],
        )
        self._starts = self._counts.cumsum() - self._counts

    def rows(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """Each of their non-zeros: its row's position in `rows`, its column and its value."""
        counts = self._counts[rows]
        positions = np.repeat(np.arange(len(rows)), counts)
        at = np.arange(len(positions)) + (self._starts[rows] + counts - counts.cumsum())[positions]
        return positions, self._columns[at], self._chances[at]

    def after(self, rows: Ints, columns: Ints, chances: Floats) -> tuple[Ints, Ints, Floats]:
        """Another matrix times this one, which has at most one non-zero in each column."""
        positions, columns, own = self.rows(columns)
        products = chances[positions] * own
        kept = products > 0
        return rows[positions][kept], columns[kept], products[kept]


def _non_zeros(matrix: Floats) -> tuple[Ints, Ints, Floats]:
    at = np.flatnonzero(matrix != 0)  # NumPy scans booleans far faster than numbers.
    rows, columns = np.divmod(at, matrix.shape[1])
    return rows, columns, matrix.ravel()[at]
