"""Each step's sparse matrices, over only the contexts and states that can occur.

Steps that are alike share them.
"""

from collections.abc import Generator, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from idsolve._core.projections import Projections, Transitions
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.bounds.steps import (
    COPIES,
    ENTRY_BYTES,
    NO_LAYER,
    EdgeReader,
    Ints,
    Step,
    rewards_of,
    transitions,
)
from idsolve._methods.interface import NoRoom
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS, Forecast

NO_ROOM = "The value vectors outgrew their memory. Allow more."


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

    @property
    def sources(self) -> tuple[Ints, Ints, Ints]:
        """As `transitions` takes them."""
        return self.places, self.first_state, self.states

    @cached_property
    def _identity(self) -> tuple[Transitions, Floats]:
        counts, ones = np.diff(self.first_state), np.ones(len(self.cells))
        own = np.arange(len(self.cells)) - np.repeat(self.first_state[:-1], counts)
        same = transitions((1, 1), self.sources, np.arange(len(counts)), counts, (own, own, ones))
        return same, np.zeros((len(ones), 1))

    def all_beliefs(self) -> Projections:
        """A step that changes nothing. Its projections are a set for each context, right at any belief."""
        return Projections(*self._identity, NO_LAYER, NO_LAYER)


class StepReader:
    """Makes each step's projections, still without vectors. `budget` is the bytes that its run has left."""

    def __init__(self, space: SearchSpace, budget: float) -> None:
        self._bounds, self._reachable, self.budget = space.bounds, space.reachable, budget
        self._layers = space.bounds.plan.layers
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
        step = transitions(
            (self._layers[depth].width, 0), support.sources, none, none, (none, none, np.zeros(0))
        )
        return Projections(step, values[support.cells], depth, NO_LAYER)

    def root(self) -> Projections:
        """A step before the first, whose only edge leads to the first belief."""
        chances = self._bounds.belief[self.support(0).states]
        zero, columns = np.zeros(1, np.int64), np.arange(len(chances))
        start = Support(np.ones((1, 1), bool))
        step = transitions((1, 1), start.sources, zero, zero + len(chances), (0 * columns, columns, chances))
        return Projections(step, np.zeros((1, 1)), NO_LAYER, NO_LAYER)

    def read(self, step: Step) -> Generator[Forecast, None, tuple[Transitions, Floats]]:
        """The step's matrices, and its rewards by state and action."""
        support = self.support(step.first)
        kind = step.kind(self._bounds), support, self.support(step.end)
        if kind not in self._known:
            self._known[kind] = yield from self._transitions(step, support, kind[-1])
        rewards, work = rewards_of(self._bounds, step, support.contexts)
        if work:
            yield Forecast(NUMPY_CALLS + work)
        return self._known[kind], rewards.take(support.cells, axis=0)

    def _transitions(
        self, step: Step, support: Support, following: Support
    ) -> Generator[Forecast, None, Transitions]:
        reader = EdgeReader(self._bounds, step)
        width = reader.shape[0] * reader.shape[1]
        size = ENTRY_BYTES * len(support.contexts) * width
        self._require(COPIES * size)
        left = reader.work(len(support.contexts), len(support.cells))
        yield Forecast(0, left)
        children, found = np.empty(len(support.contexts) * width, np.int64), []
        for place, context in enumerate(support.contexts.tolist()):
            children[place * width : (place + 1) * width] = reader.children(context)
            states = support.states[slice(*support.first_state[place : place + 2])]
            for entries, work in reader.entries(context, states):
                found.append(entries._replace(edges=entries.edges + place * width))
                size += ENTRY_BYTES * len(entries.rows)
                self._require(COPIES * size)
                left -= work
                yield Forecast(work, max(left, 0))
        self.spend(size)
        edges, rows, columns, chances = map(np.concatenate, zip(*found, strict=True))
        columns = following.mask.cumsum(axis=1)[children[edges], columns] - 1
        order, counts = np.argsort(edges, kind="stable"), np.bincount(edges, minlength=len(children))
        in_order = rows[order], columns[order], chances[order]
        return transitions(reader.shape, support.sources, following.places[children], counts, in_order)

    def spend(self, size: float) -> None:
        self._require(size)
        self.budget -= size

    def _require(self, size: float) -> None:
        if size > self.budget:
            raise NoRoom(NO_ROOM)
