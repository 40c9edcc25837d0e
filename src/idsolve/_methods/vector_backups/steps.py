"""Cuts the chain into steps, and reads each one's sparse matrices off its programs.

`_core/projections.pyx` defines a step. Only the contexts and states that can occur take part, and steps
that are alike share their matrices.
"""

from collections.abc import Generator, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from idsolve._core.projections import Projections, Transitions
from idsolve._methods.bounds.chain import PlannedLayer
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.interface import NoRoom
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS, SLICE, Forecast

_Ints = NDArray[np.int64]

NO_LAYER = -1
NO_ROOM = "The value vectors outgrew their memory. Allow more."
_CHUNK = 1 << 17  # Numbers that are made at a time: a megabyte, which stays in the cache.
_CHUNK_WORK = 3 * NUMPY_CALLS
_BYTES = 16  # For each edge, and for each non-zero...
_COPIES = 5  # ...and how many times as much they take while they are read and sorted.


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


@dataclass(eq=False)
class Support:
    """The contexts and states of a layer that can occur."""

    mask: NDArray[np.bool_]  # By context and hidden state.

    def __post_init__(self) -> None:
        counts = self.mask.sum(axis=1)
        self.contexts, self.cells = np.flatnonzero(counts), np.flatnonzero(self.mask)
        self.places = np.where(counts > 0, np.cumsum(counts > 0) - 1, -1)
        self.first_state = np.concatenate([[0], counts[self.contexts].cumsum()])
        self.states = self.cells % self.mask.shape[1]

    def transitions(
        self,
        shape: tuple[int, int],
        children: _Ints,
        counts: _Ints,
        rows: _Ints,
        columns: _Ints,
        chances: Floats,
    ) -> Transitions:
        """`shape` is the numbers of actions and readings, and `counts` the non-zeros of each edge."""
        entries = rows.astype(np.int32), columns.astype(np.int32), chances
        first_entry = np.concatenate([[0], counts.cumsum()])
        return Transitions(*shape, self.places, self.first_state, self.states, children, first_entry, entries)

    @cached_property
    def _identity(self) -> tuple[Transitions, Floats]:
        counts, ones = np.diff(self.first_state), np.ones(len(self.cells))
        own = np.arange(len(self.cells)) - np.repeat(self.first_state[:-1], counts)
        transitions = self.transitions((1, 1), np.arange(len(counts)), counts, own, own, ones)
        return transitions, np.zeros((len(ones), 1))

    def all_beliefs(self) -> Projections:
        """A step that changes nothing. Its projections are a set for each context, right at any belief."""
        return Projections(*self._identity, NO_LAYER, NO_LAYER)


class StepReader:
    """Makes each step's projections, still without vectors. `budget` is the bytes that its run has left."""

    def __init__(self, space: SearchSpace, budget: float) -> None:
        self._bounds, self._reachable, self.budget = space.bounds, space.reachable, budget
        self._layers, self._propagator = space.bounds.plan.layers, space.bounds.propagator()
        self._supports: dict[int, Support] = {}
        self._known: dict[Hashable, Transitions] = {}

    def support(self, depth: int) -> Support:
        mask = self._reachable[depth]
        if id(mask) not in self._supports:
            self._supports[id(mask)] = Support(mask > 0)
        return self._supports[id(mask)]

    def final(self) -> Projections:
        """At the last layer the bounds are the values, so they are all that its actions earn."""
        depth, none = len(self._layers) - 1, np.zeros(0, np.int64)
        support, values = self.support(depth), self._bounds.upper(depth)
        transitions = support.transitions((self._layers[depth].width, 0), none, none, none, none, np.zeros(0))
        return Projections(transitions, values[support.cells], depth, NO_LAYER)

    def root(self) -> Projections:
        """A step before the first, whose only edge leads to the first belief."""
        chances = self._bounds.belief[self.support(0).states]
        zero, columns = np.zeros(1, np.int64), np.arange(len(chances))
        start = Support(np.ones((1, 1), bool))
        transitions = start.transitions((1, 1), zero, zero + len(chances), 0 * columns, columns, chances)
        return Projections(transitions, np.zeros((1, 1)), NO_LAYER, NO_LAYER)

    def read(self, step: Step) -> Generator[Forecast, None, tuple[Transitions, Floats]]:
        """The step's matrices, and its rewards by state and action."""
        bounds, first, end = self._bounds, step.first, step.end
        support = self.support(first)
        kind = bounds.moves_of(first), bounds.moves_of(end - 1), support, self.support(end)
        if kind not in self._known:
            self._known[kind] = yield from self._transitions(step, support, kind[-1])
        rewards = bounds.reward(first).take(support.cells, axis=0)
        if end - first > 1 and self._layers[step.observation].program.reward is not None:
            for place, context in enumerate(support.contexts.tolist()):
                own = slice(*support.first_state[place : place + 2])
                for action, child in enumerate(self._propagator.child_contexts(first, context)):
                    later = bounds.reward(step.observation, child).reshape(1, 1, -1)
                    pulled = self._propagator.pull(first, context, action, later)
                    rewards[own, action] += pulled[0, support.states[own]]
                yield Forecast(rewards.shape[1] * (NUMPY_CALLS // 2 + bounds.advance_work[first]))
        return self._known[kind], rewards

    def _transitions(
        self, step: Step, support: Support, following: Support
    ) -> Generator[Forecast, None, Transitions]:
        layers, first = self._layers, step.first
        shape = (
            1 if step.decision == NO_LAYER else layers[step.decision].width,
            1 if step.observation == NO_LAYER else layers[step.observation].width,
        )
        n_edges = len(support.contexts) * shape[0] * shape[1]
        size = _BYTES * n_edges
        self._require(_COPIES * size)
        numbers = max(shape[1] * layers[step.end].n_hidden, *(at.n_hidden for at in layers[first : step.end]))
        each = sum(self._bounds.advance_work[first : step.end]) + 2 * numbers
        chunk = max(min(_CHUNK // numbers, SLICE // each), 1)
        left = shape[0] * (len(support.cells) * each + len(support.contexts) * _CHUNK_WORK)
        yield Forecast(0, left)
        children, found = np.empty(n_edges, np.int64), []
        for place, context in enumerate(support.contexts.tolist()):
            states = support.states[slice(*support.first_state[place : place + 2])]
            for action in range(shape[0]):
                edge = (place * shape[0] + action) * shape[1]
                for start in range(0, len(states), chunk):
                    contexts, beliefs = self._advance(step, context, action, states[start : start + chunk])
                    children[edge : edge + shape[1]] = contexts
                    rows, readings, columns = np.nonzero(beliefs)
                    found.append((edge + readings, start + rows, columns, beliefs[rows, readings, columns]))
                    size += _BYTES * len(rows)
                    self._require(_COPIES * size)
                    left -= (work := _CHUNK_WORK + len(beliefs) * each)
                    yield Forecast(work, max(left, 0))
        self.spend(size)
        edges, rows, columns, chances = map(np.concatenate, zip(*found, strict=True))
        columns = following.mask.cumsum(axis=1)[children[edges], columns] - 1
        order, counts = np.argsort(edges, kind="stable"), np.bincount(edges, minlength=n_edges)
        entries = rows[order], columns[order], chances[order]
        return support.transitions(shape, following.places[children], counts, *entries)

    def _advance(self, step: Step, context: int, action: int, states: _Ints) -> tuple[list[int], Floats]:
        """Each reading's context, and the children's beliefs by state, reading and next state."""
        propagator, first = self._propagator, step.first
        beliefs = np.zeros((len(states), self._layers[first].n_hidden))
        beliefs[np.arange(len(states)), states] = 1
        if step.decision != NO_LAYER:
            beliefs = propagator.advance_all(first, context, action, beliefs)[:, 0]
            context = propagator.child_contexts(first, context)[action]
        if step.observation == NO_LAYER:
            return [context], beliefs[:, np.newaxis]
        contexts = propagator.child_contexts(step.observation, context)
        return contexts, propagator.advance_all(step.observation, context, 0, beliefs)

    def spend(self, size: float) -> None:
        self._require(size)
        self.budget -= size

    def _require(self, size: float) -> None:
        if size > self.budget:
            raise NoRoom(NO_ROOM)
