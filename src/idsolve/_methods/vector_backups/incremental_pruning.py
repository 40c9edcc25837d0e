"""Solves the last stages for all beliefs at once, by incremental pruning.

The value at a layer is the maximum of a set of vectors, one per policy worth keeping. The weak spot is
that the sets can grow doubly exponentially, so backups go on only while looking a belief up in them is
cheaper than searching below it.
"""

from __future__ import annotations

import itertools
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from idsolve._core.dominance import Filter
from idsolve._methods.bounds.policy_store import Names, Policies
from idsolve._methods.bounds.tables import Bounds, prunings_at
from idsolve._methods.search.tasks import PYTHON_CALL, SLICE, Steps
from idsolve._model.case import INFEASIBLE
from idsolve._model.node import Floats

_Rows = NDArray[np.int64]
_ACTIONS_SEARCHED = 2.0  # Per decision node, as a rule of thumb, once the bounds have pruned.


class _TooLarge(Exception):
    pass


@dataclass(eq=False)
class VectorSet:
    """The value function of one context: a row per vector, right on the states that can occur."""

    vectors: Floats
    nodes: Names


class Tail:
    """`depth` is the first layer that the search can look up. The optimum's stakes are `stakes` at least."""

    def __init__(
        self,
        bounds: Bounds,
        policies: Policies,
        reachable: list[Floats],
        budget: float,
        eager: bool,
        stakes: float,
    ) -> None:
        self._bounds, self._policies, self._reachable = bounds, policies, reachable
        self._budget, self._eager = budget, eager
        self._propagator = bounds.propagator()
        self._tolerance = bounds.vector_tolerance(stakes)
        self.depth = len(bounds.plan.layers) - 1
        self.sets: dict[int, VectorSet] = {}  # Of the layer at `depth`.
        self.after_decisions: dict[int, dict[int, Floats]] = {}  # By depth and context.
        # By depth: what the prunings from there on may lose, beyond a share of the entries.
        losses = [self._tolerance.least * prunings_at(layer) for layer in reversed(bounds.plan.layers)]
        self.errors = [*itertools.accumulate(losses, initial=0.0)][::-1]
        self._later: dict[int, VectorSet] = {}
        self._fresh: dict[int, VectorSet] = {}
        self._installed: list[Names] = []
        self._ahead = 0.0  # The work expected for the rest of the layer that is being backed up.
        policies.roots.append(self._names)

    def _names(self) -> list[Names]:
        held = {id(s): s.nodes for sets in (self.sets, self._later, self._fresh) for s in sets.values()}
        return [*held.values(), *self._installed]

    def steps(self) -> Steps:
        layers = self._bounds.plan.layers
        lookup = 0.0
        for depth in reversed(range(len(layers))):
            layer = layers[depth]
            contexts = np.flatnonzero(self._reachable[depth].any(axis=1)).tolist()
            back_up = self._decision if layer.is_decision else self._observation
            self._later, self._fresh = self._fresh, {}
            try:
                for done, context in enumerate(contexts):
                    self._ahead = (len(contexts) - done - 1) * layer.width * PYTHON_CALL
                    self._fresh[context] = found = yield from back_up(depth, context)
                    self._budget -= 2 * found.vectors.nbytes + 400
                    self._need(0)
            except _TooLarge:
                return
            if depth and layers[depth - 1].is_decision:
                self.after_decisions[depth] = {context: s.vectors for context, s in self._fresh.items()}
            count = sum(len(found.nodes) for found in self._fresh.values()) / len(contexts)
            searching = (
                layer.advance_work + 60 + lookup * (_ACTIONS_SEARCHED if layer.is_decision else layer.width)
            )
            lookup = min(searching, 40 + layer.n_hidden * (count + 8) / 20)
            if lookup < searching or self._eager or depth == len(layers) - 1:
                self._install(depth)
            elif layer.is_decision:
                return

    def _install(self, depth: int) -> None:
        counts = np.zeros(self._bounds.plan.layers[depth].n_contexts + 1, np.int64)
        vectors, nodes = [], []
        for context, found in self._fresh.items():
            # Long lists are padded with repeats, so that each state's row starts on a cache line.
            count = len(found.nodes)
            rows = np.arange(count if count < 32 else -(-count // 8) * 8) % count
            counts[context + 1] = len(rows)
            vectors.append(found.vectors[rows].T.ravel())
            nodes.append(found.nodes[rows])
        size = sum(map(len, vectors))
        memory = np.empty(size + 8)
        aligned = np.concatenate(vectors, out=memory[-memory.ctypes.data % 64 // 8 :][:size])
        self._installed.append(np.concatenate(nodes))
        self._bounds.chain.set_vectors(depth, aligned, counts.cumsum(), self._installed[-1])
        self.depth, self.sets = depth, self._fresh

    def _need(self, entries: int) -> None:
        if 24 * entries > self._budget:
            raise _TooLarge

    def _decision(self, depth: int, context: int) -> Generator[tuple[float, float], None, VectorSet]:
        bounds, layers = self._bounds, self._bounds.plan.layers
        if depth == len(layers) - 1:
            vectors = bounds.at(depth, layers[depth].upper, context).T
            kept = yield from self._prune(vectors, depth, context)
            return VectorSet(vectors[kept], bounds.leaves[kept])
        reward = bounds.reward(depth, context)
        later = [self._later[child] for child in self._propagator.child_contexts(depth, context)]
        counts = [len(found.nodes) for found in later]
        self._need(sum(counts) * layers[depth].n_hidden)
        yield PYTHON_CALL + sum(counts) * layers[depth].advance_work, self._ahead
        vectors = np.concatenate(
            [
                self._propagator.pull(depth, context, action, found.vectors[:, np.newaxis])
                + reward[:, action]
                for action, found in enumerate(later)
            ]
        )
        kept = yield from self._prune(vectors, depth, context)
        self._policies.reserve(3 * len(kept))
        rows = np.empty((len(kept), 2), np.int32)
        rows[:, 0] = np.repeat(np.arange(len(later)), counts)[kept]
        rows[:, 1] = np.concatenate([found.nodes for found in later])[kept]
        return VectorSet(vectors[kept], self._policies.store.add(depth, rows))

    def _observation(self, depth: int, context: int) -> Generator[tuple[float, float], None, VectorSet]:
        layer, following = self._bounds.plan.layers[depth : depth + 2]
        children = self._propagator.child_contexts(depth, context)
        parts = []
        for state, child in enumerate(children):
            if child in self._later:
                later = self._later[child].vectors
                self._need(len(later) * max(layer.width * following.n_hidden, layer.n_hidden))
                yield PYTHON_CALL + 2 * len(later) * layer.advance_work, self._ahead
                alone = np.zeros((len(later), layer.width, following.n_hidden))
                alone[:, state] = later
                vectors = self._propagator.pull(depth, context, 0, alone)
                kept = yield from self._prune(vectors, depth, context)
                parts.append((state, vectors[kept], kept))
        parts.sort(key=lambda part: len(part[2]))
        sums = self._bounds.reward(depth, context).T
        picks = np.zeros((1, layer.width), np.int64)  # Per sum and state, which later vector it holds.
        for done, (state, vectors, rows) in enumerate(parts):
            count = len(sums) * len(vectors)
            self._need(count * (layer.n_hidden + 1))
            expected = (
                count * (100 + max(len(sums), len(vectors)) * layer.n_hidden) if count > len(sums) else 0
            )
            self._ahead += expected * (len(parts) - done - 1)
            yield count * layer.n_hidden, self._ahead + expected
            crossed = (sums[:, np.newaxis] + vectors).reshape(count, -1)
            if len(sums) > 1 and len(vectors) > 1:
                kept = yield from self._prune(crossed, depth, context)
            else:
                kept = np.arange(count)
            self._ahead -= expected * (len(parts) - done - 1)
            sums, picks = crossed[kept], picks[kept // len(vectors)]
            picks[:, state] = rows[kept % len(vectors)]
        self._policies.reserve(len(sums) * (1 + layer.width))
        nodes = np.zeros(picks.shape, np.int32)
        for state, _, _ in parts:
            nodes[:, state] = self._later[children[state]].nodes[picks[:, state]]
        return VectorSet(sums, self._policies.store.add(depth, nodes))

    def _prune(
        self, vectors: Floats, depth: int, context: int
    ) -> Generator[tuple[float, float], None, _Rows]:
        """The rows that are best at some belief over the states that can occur."""
        if len(vectors) == 1:
            return np.zeros(1, np.int64)
        visible = vectors.compress(self._reachable[depth][context] > 0, axis=1)
        allowed = np.flatnonzero(visible.max(axis=1) > INFEASIBLE)
        if 0 < len(allowed) < len(vectors):
            return allowed[(yield from self._prune(vectors[allowed], depth, context))]
        self._need(min(len(vectors), 8 * visible.shape[1] + 32) * visible.shape[1])
        sieve, finished = Filter(np.ascontiguousarray(visible), *self._tolerance), False
        while not finished:
            before = sieve.work
            finished = sieve.run(SLICE // 5)
            each = sieve.work / max(len(vectors) - sieve.n_undecided, 1)
            yield PYTHON_CALL + sieve.work - before, self._ahead + each * sieve.n_undecided
        return sieve.kept()
