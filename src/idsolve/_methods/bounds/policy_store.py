"""Keeps the policy store within its memory, and turns a node of it into a controller."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from idsolve._core.policy_store import Store
from idsolve._core.search import Search
from idsolve._limits import Status, Stop, describe_bytes
from idsolve._methods.bounds.tables import Bounds
from idsolve._policy.controller import BY_RULE, Controller, Layer

Names = NDArray[np.int32]

_MOST_WORDS = 2**31 - 1
_ROOMY = 1 << 22  # Up to this size, growing is cheaper than collecting often.


class Policies:
    """Any call that makes room may rename nodes, so names must be held in the arrays of `roots`."""

    def __init__(self, bounds: Bounds, budget: float) -> None:
        self._bounds, layers = bounds, bounds.plan.layers
        widths = np.array([2 if layer.is_decision else layer.width for layer in layers], np.int32)
        actions = np.array([layer.is_decision for layer in layers], np.int32)
        self.path_words = int(widths.sum()) + len(layers)  # Of one node at each layer.
        self._widest = int(widths.max()) + 1
        self._least = 4096 + 8 * (self.path_words + 3 * len(bounds.leaves))
        self._most = max(int(min(budget / 8, _MOST_WORDS)), self._least)  # Collecting holds two copies.
        self.store = Store(widths, actions, self._least)
        self.roots: list[Callable[[], Iterable[Names]]] = [lambda: [bounds.leaves]]
        self.writers: list[Search] = []
        final = np.zeros((len(bounds.leaves), 2), np.int32)
        final[:, 0] = range(len(final))
        bounds.leaves[:] = self.store.add(len(layers) - 1, final)

    def reserve(self, words: int) -> None:
        """Make room for this many words, or raise `Stop`."""
        store = self.store
        if store.used + words <= store.capacity:
            return
        live = self._collect(store.capacity)
        wanted = max(3 * live + 2 * words, min(8 * store.capacity, _ROOMY))
        if 1.2 * live + words > self._most:
            reason = f"The policy outgrew {describe_bytes(8 * self._most)}. Allow more memory."
            raise Stop(Status.MEMORY_LIMIT, reason)
        if wanted > store.capacity:
            self._collect(min(wanted, self._most))

    def supply(self) -> None:
        """See that every writer has a piece of the store."""
        while True:
            piece = max(self.store.capacity // (8 * len(self.writers)), 2 * self._widest)
            if not any(writer.needs_piece for writer in self.writers):
                return
            self.reserve(piece * len(self.writers))
            for writer in self.writers:
                if writer.needs_piece:
                    writer.take_piece(piece)

    def _collect(self, capacity: int) -> int:
        stacks = [writer.stack.nodes for writer in self.writers]
        held = {id(names): names for root in self.roots for names in root()}  # Each must be renamed once.
        self.store.collect([*stacks, *held.values()], capacity)
        for writer in self.writers:
            writer.drop_piece()
        return self.store.used

    def export(
        self, node: int, unproved: frozenset[str], from_vectors: frozenset[str] | None
    ) -> Callable[[], Controller]:
        """The policy below a node of the first layer. This ends the store's use."""
        self.store.collect([np.array([node], np.int32)], 0)
        names = self._bounds.problem.names
        layers = [
            (tuple([names[v] for v in layer.stage.variables]), layer.is_decision, layer.width)
            for layer in self._bounds.plan.layers
        ]
        rest = Controller(self._bounds.rules(), (), unproved, from_vectors)
        return partial(_with_graph, rest, self.store.contents().copy(), layers)


def _with_graph(
    controller: Controller, words: Names, shapes: list[tuple[tuple[str, ...], bool, int]]
) -> Controller:
    """`words` holds the nodes layer by layer, so each layer ends where the next one's nodes begin."""
    strides = [3 if is_decision else 1 + width for _, is_decision, width in shapes] + [1]
    layers, start, count = [], 1, int(len(words) > 1)
    for depth, (variables, is_decision, _) in enumerate(shapes):
        end = start + count * strides[depth]
        rows = words[start:end].reshape(count, strides[depth])[:, 1:].copy()
        children = rows[:, int(is_decision) :]
        children[...] = np.where(children > 0, (children - end) // strides[depth + 1], BY_RULE)
        if count:
            layers.append(Layer(variables, is_decision, rows))
        start, count = end, int(children.max(initial=BY_RULE)) + 1
    return replace(controller, layers=tuple(layers))
