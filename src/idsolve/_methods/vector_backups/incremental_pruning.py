"""Incremental pruning (Cassandra, Littman and Zhang 1997): solves the last stages for all beliefs at once.

The value at a layer is the maximum of a set of vectors, one for each policy worth keeping. A *backup* makes
a layer's set from the next layer's. The weak spot is that the sets can grow doubly exponentially. Even
then they help the search, which looks beliefs up in them where that is cheaper than searching below.
"""

import itertools
from collections.abc import Generator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from idsolve._core.dominance import Filter
from idsolve._methods.bounds.chain import PlannedLayer
from idsolve._methods.bounds.policy_store import Names
from idsolve._methods.bounds.space import SearchSpace, VectorSet
from idsolve._methods.bounds.tables import prunings_at
from idsolve._methods.interface import NoRoom
from idsolve._methods.vector_backups.value_function import ValueFunction
from idsolve._model.case import INFEASIBLE
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS, SLICE, Forecast, Steps

_Rows = NDArray[np.int64]
_Work = tuple[float, float]  # Of a step, and the least that the rest of the layer will take.

_STEP_WORK = 3 * NUMPY_CALLS  # What Python takes to propagate or to prune one set.
_ACTIONS_SEARCHED = 2.0  # Per decision node, as a rule of thumb, once the bounds have pruned.
_NODE_WORK, _LOOKUP_WORK = 60, 40  # The fixed costs of searching a node and of looking it up.
_PRODUCTS_PER_UNIT = 20  # Of work, in scoring a belief against vectors.
_JUDGING_WORK = 100  # The fixed cost of deciding whether one vector stays.
_SET_BYTES = 400  # What Python takes for a set, beside its numbers.
_WORKING_BYTES = 24  # For each number of a set while it is being made.
_LINE, _LONG_SET = 8, 32  # The numbers in a cache line, and the fewest vectors worth aligning to one.


def least_work(layer: PlannedLayer) -> float:
    """The work of a backup in which every set stays small."""
    return 2 * _STEP_WORK * (1 if layer.is_decision else layer.width)


class IncrementalPruning:
    """The optimum's stakes must be `stakes` at least. They tell how finely to prune."""

    def __init__(self, space: SearchSpace, stakes: float) -> None:
        self._space, self._bounds, self._policies = space, space.bounds, space.policies
        self._reachable, self._budget = space.reachable, space.memory_share
        bounds = space.bounds
        self._propagator = bounds.propagator()
        self._tolerance = bounds.vector_tolerance(stakes)
        self.depth = len(bounds.plan.layers)  # The first layer that has been backed up.
        self._after_decisions: dict[int, dict[int, Floats]] = {}  # By depth and context.
        # By depth: what the prunings from there on may lose, beyond a share of the entries.
        losses = [self._tolerance.least * prunings_at(layer) for layer in reversed(bounds.plan.layers)]
        errors = [*itertools.accumulate(losses, initial=0.0)][::-1]
        space.value_function = partial(ValueFunction, bounds, self._after_decisions, errors)
        self._later: dict[int, VectorSet] = {}
        self._fresh: dict[int, VectorSet] = {}
        self._installed: list[Names] = []
        self._ahead = 0.0  # The work expected for the rest of the layer that is being backed up.
        self._lookup = 0.0  # What one belief at `depth` costs the search.
        space.policies.roots.append(self._names)

    def _names(self) -> list[Names]:
        held = {
            id(s): s.nodes for sets in (self._space.exact, self._later, self._fresh) for s in sets.values()
        }
        return [*held.values(), *self._installed]

    def steps(self) -> Steps:
        """The work left is forecast as if each stage will cost what the dearest layer has so far."""
        layers, dearest = self._bounds.plan.layers, 0.0
        least = list(itertools.accumulate(map(least_work, layers), initial=0.0))
        try:
            for depth in reversed(range(len(layers))):
                cost = 0.0
                for work, ahead in self._back_up(depth):
                    cost += work
                    yield Forecast(
                        work, ahead, ahead + max(least[depth], depth * max(dearest, cost + ahead) / 2)
                    )
                self.depth, dearest = depth, max(dearest, cost)
                if depth and layers[depth - 1].is_decision:
                    self._after_decisions[depth] = {context: s.vectors for context, s in self._fresh.items()}
                if self._helps_the_search(depth) or depth in (0, len(layers) - 1):
                    self._install(depth)
        finally:
            self._later, self._fresh = {}, {}

    def _back_up(self, depth: int) -> Generator[_Work, None, None]:
        layer = self._bounds.plan.layers[depth]
        contexts = np.flatnonzero(self._reachable[depth].any(axis=1)).tolist()
        back_up = self._decision if layer.is_decision else self._observation
        self._later, self._fresh = self._fresh, {}
        for done, context in enumerate(contexts):
            self._ahead = (len(contexts) - done - 1) * layer.width * _STEP_WORK
            self._fresh[context] = found = yield from back_up(depth, context)
            self._budget -= 2 * found.vectors.nbytes + _SET_BYTES
            self._need(0)

    def _helps_the_search(self, depth: int) -> bool:
        """Whether looking a belief up in the fresh sets is cheaper than searching below it."""
        layer = self._bounds.plan.layers[depth]
        count = sum(len(found.nodes) for found in self._fresh.values()) / len(self._fresh)
        branches = _ACTIONS_SEARCHED if layer.is_decision else layer.width
        searching = layer.advance_work + _NODE_WORK + branches * self._lookup
        self._lookup = min(searching, _LOOKUP_WORK + layer.n_hidden * (count + _LINE) / _PRODUCTS_PER_UNIT)
        return self._lookup < searching

    def _install(self, depth: int) -> None:
        counts = np.zeros(self._bounds.plan.layers[depth].n_contexts + 1, np.int64)
        vectors, nodes = [], []
        for context, found in self._fresh.items():
            # Long lists are padded with repeats, so that each state's row starts on a cache line.
            count = len(found.nodes)
            rows = np.arange(count if count < _LONG_SET else -(-count // _LINE) * _LINE) % count
            counts[context + 1] = len(rows)
            vectors.append(found.vectors[rows].T.ravel())
            nodes.append(found.nodes[rows])
        size = sum(map(len, vectors))
        memory = np.empty(size + _LINE)
        aligned = np.concatenate(vectors, out=memory[-memory.ctypes.data // 8 % _LINE :][:size])
        self._installed.append(np.concatenate(nodes))
        self._bounds.chain.set_vectors(depth, aligned, counts.cumsum(), self._installed[-1])
        self._space.solved_from, self._space.exact = depth, self._fresh
        self._space.gains += 1

    def _need(self, entries: int) -> None:
        if _WORKING_BYTES * entries > self._budget:
            raise NoRoom("The value vectors outgrew their memory. Allow more.")

    def _decision(self, depth: int, context: int) -> Generator[_Work, None, VectorSet]:
        bounds, layers = self._bounds, self._bounds.plan.layers
        if depth == len(layers) - 1:
            vectors = bounds.at(depth, layers[depth].upper, context).T
            kept = yield from self._prune(vectors, depth, context)
            return VectorSet(vectors[kept], bounds.leaves[kept])
        reward = bounds.reward(depth, context)
        later = [self._later[child] for child in self._propagator.child_contexts(depth, context)]
        counts = [len(found.nodes) for found in later]
        self._need(sum(counts) * layers[depth].n_hidden)
        yield _STEP_WORK + sum(counts) * layers[depth].advance_work, self._ahead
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

    def _observation(self, depth: int, context: int) -> Generator[_Work, None, VectorSet]:
        layer, following = self._bounds.plan.layers[depth : depth + 2]
        children = self._propagator.child_contexts(depth, context)
        parts = []
        for state, child in enumerate(children):
            if child in self._later:
                later = self._later[child].vectors
                self._need(len(later) * max(layer.width * following.n_hidden, layer.n_hidden))
                yield _STEP_WORK + 2 * len(later) * layer.advance_work, self._ahead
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
                count * (_JUDGING_WORK + max(len(sums), len(vectors)) * layer.n_hidden)
                if count > len(sums)
                else 0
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

    def _prune(self, vectors: Floats, depth: int, context: int) -> Generator[_Work, None, _Rows]:
        """The rows that are best at some belief over the states that can occur."""
        if len(vectors) == 1:
            return np.zeros(1, np.int64)
        visible = vectors.compress(self._reachable[depth][context] > 0, axis=1)
        allowed = np.flatnonzero(visible.max(axis=1) > INFEASIBLE)
        if 0 < len(allowed) < len(vectors):
            return allowed[(yield from self._prune(vectors[allowed], depth, context))]
        self._need(min(len(vectors), 8 * visible.shape[1] + 32) * visible.shape[1])
        pruner, finished = Filter(np.ascontiguousarray(visible), *self._tolerance), False
        while not finished:
            before = pruner.work
            finished = pruner.run(SLICE // 5)
            each = pruner.work / max(len(vectors) - pruner.n_undecided, 1)
            yield _STEP_WORK + pruner.work - before, self._ahead + each * pruner.n_undecided
        return pruner.kept()
