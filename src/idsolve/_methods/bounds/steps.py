"""Cuts the chain into steps, and reads each one's sparse matrices off its programs.

`_core/projections.pyx` defines a step and its edges.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from idsolve._core.projections import Transitions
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


def transitions(
    shape: tuple[int, int],
    sources: tuple[Ints, Ints, Ints],
    children: Ints,
    counts: Ints,
    entries: tuple[Ints, Ints, Floats],
) -> Transitions:
    """`sources` are its places, first states and states, and `counts` the non-zeros of each edge."""
    rows, columns, chances = entries
    narrowed = rows.astype(np.int32), columns.astype(np.int32), chances
    return Transitions(*shape, *sources, children, np.concatenate([[0], counts.cumsum()]), narrowed)


class Pusher:
    """Takes beliefs through a step by its programs."""

    def __init__(self, bounds: Bounds, step: Step) -> None:
        self._step, self._propagator = step, bounds.propagator()

    def children(self, context: int) -> list[int]:
        """The next step's context on each edge."""
        contexts = [context]
        for depth in range(self._step.first, self._step.end):
            contexts = [child for at in contexts for child in self._propagator.child_contexts(depth, at)]
        return contexts

    def push(self, context: int, action: int, beliefs: Floats) -> Floats:
        """By belief, reading and next state."""
        context, beliefs = self._decide(context, action, beliefs)
        if self._step.observation == NO_LAYER:
            return beliefs[:, np.newaxis]
        return self._propagator.advance_all(self._step.observation, context, 0, beliefs)

    def _decide(self, context: int, action: int, beliefs: Floats) -> tuple[int, Floats]:
        """The context and the beliefs between the decision and the observations."""
        if self._step.decision == NO_LAYER:
            return context, beliefs
        decided = self._propagator.advance_all(self._step.decision, context, action, beliefs)[:, 0]
        return self._propagator.child_contexts(self._step.decision, context)[action], decided


class Entries(NamedTuple):
    """Non-zeros of the matrices of one context. Those of any one edge come in the order of their rows."""

    edges: Ints  # action * readings + reading
    rows: Ints  # A position among the states that were asked for.
    columns: Ints  # A hidden state of the next step.
    chances: Floats


class EdgeReader(Pusher):
    """Finds a step's matrices by pushing through it each state, known for certain."""

    def __init__(self, bounds: Bounds, step: Step) -> None:
        super().__init__(bounds, step)
        self._layers = bounds.plan.layers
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

    def entries(self, context: int, states: Ints) -> Iterator[tuple[Entries, int]]:
        """A few at a time, each with the work that they took."""
        for action in range(self.shape[0]):
            readings = None
            for start in range(0, len(states), self._chunk):
                some = states[start : start + self._chunk]
                beliefs = np.zeros((len(some), self._layers[self._step.first].n_hidden))
                beliefs[np.arange(len(some)), some] = 1
                if self._sources is None:
                    rows, cells, chances = _non_zeros(self.push(context, action, beliefs))
                else:
                    middle, beliefs = self._decide(context, action, beliefs)
                    readings = readings or self._readings(middle, self._sources)
                    rows, cells, chances = readings.after(*_non_zeros(beliefs))
                edges, columns = np.divmod(cells, self._layers[self._step.end].n_hidden)
                found = Entries(edges + action * self.shape[1], rows + start, columns, chances)
                yield found, _CHUNK_WORK + len(some) * self._each

    def _readings(self, context: int, sources: Ints) -> "_Readings":
        certain = np.ones((1, self._layers[self._step.observation].n_hidden))
        _, cells, chances = _non_zeros(
            self._propagator.advance_all(self._step.observation, context, 0, certain)
        )
        order, counts = (
            np.argsort(sources[cells], kind="stable"),
            np.bincount(sources[cells], None, certain.size),
        )
        return _Readings(counts, counts.cumsum(), cells[order], chances[order])


class _Readings(NamedTuple):
    """A sparse matrix by rows, with at most one non-zero in each column."""

    counts: Ints
    ends: Ints
    columns: Ints
    chances: Floats

    def after(self, rows: Ints, columns: Ints, chances: Floats) -> tuple[Ints, Ints, Floats]:
        """The non-zeros of another matrix times this one."""
        counts = self.counts[columns]
        others = np.repeat(np.arange(len(columns)), counts)
        own = np.arange(len(others)) + (self.ends[columns] - counts.cumsum())[others]
        products = chances[others] * self.chances[own]
        kept = products > 0
        return rows[others][kept], self.columns[own][kept], products[kept]


def _non_zeros(table: Floats) -> tuple[Ints, Ints, Floats]:
    """Its first axis is the row, and the others make up the column."""
    at = np.flatnonzero(table != 0)  # NumPy scans booleans far faster than numbers.
    rows, columns = np.divmod(at, table[0].size)
    return rows, columns, table.ravel()[at]
