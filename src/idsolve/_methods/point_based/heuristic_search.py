"""Heuristic search value iteration (Smith and Simmons 2004): closes both bounds by trials.

A *trial* follows the history on which the bounds are furthest apart, and backs up each belief on the way.
A backup adds a policy's vector, which is a lower bound at every belief of the same context, and an upper
bound at one belief, which also bounds its neighbours. The weak spot is the last digits, so a proof
usually comes from another method.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from idsolve._core.envelope import Envelope
from idsolve._methods.bounds.policy_store import Names
from idsolve._methods.bounds.space import SearchSpace
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS
from idsolve._tolerances import ROUNDING

_MASS, _LOWER, _UPPER = range(3)
_AIM = 0.5  # A trial follows what keeps the gap from shrinking to this share of itself.
_BYTES_PER_UNIT = 64  # Of work, in scoring a belief against an envelope.


@dataclass(eq=False)
class _Children:
    contexts: list[int]
    beliefs: Floats
    bounds: Floats  # Per child: mass, lower bound, upper bound.
    vectors: Floats
    nodes: Names


class HeuristicSearch:
    """`work` counts what it has done."""

    def __init__(self, space: SearchSpace) -> None:
        space.bounds.value_rules()
        self._space, self._bounds, self._policies = space, space.bounds, space.policies
        self._layers, self._budget = space.bounds.plan.layers, space.memory_share
        self._solved, self._exact = space.solved_from, space.exact
        self._propagator = space.bounds.propagator()
        self._envelopes: dict[tuple[int, int], Envelope] = {}
        self.work = 0.0
        space.policies.roots.append(self._names)

    def _names(self) -> list[Names]:
        return [envelope.nodes for envelope in self._envelopes.values()]

    def best(self) -> tuple[float, float, int]:
        """The bounds at the root, and the policy that is worth the lower one."""
        if self._exact and not self._solved:
            self._policies.reserve(self._exact.policy_words)
        root = self._evaluate(0, [0], self._bounds.belief[np.newaxis])
        return float(root.bounds[0, _LOWER]), float(root.bounds[0, _UPPER]), int(root.nodes[0])

    def trials(self) -> Iterator[float]:
        """Yields the gap after each backup. Ends when its memory is used up or the bounds have met."""
        space = self._space
        while self._budget > 0 and space.solved_from > 0:
            if space.solved_from < self._solved:  # More layers can be looked up.
                self._solved, self._exact = space.solved_from, space.exact
                self._envelopes = {key: e for key, e in self._envelopes.items() if key[0] < space.solved_from}
            lower, upper, _ = self.best()
            if upper - lower <= ROUNDING * len(self._layers) * abs(lower):
                return
            for _ in self._trial(_AIM * (upper - lower)):
                yield upper - lower
                if space.solved_from < self._solved:
                    break

    def _trial(self, aim: float) -> Iterator[None]:
        path = [(0, self._bounds.belief)]
        while len(path) <= self._solved and self._budget > 0:
            following = self._descend(len(path) - 1, *path[-1], aim)
            yield
            if following is None:
                break
            path.append(following)
        for depth in reversed(range(min(len(path) - 1, self._solved - 1))):
            if self._layers[depth].is_decision or not (depth and self._layers[depth - 1].is_decision):
                self._descend(depth, *path[depth], 0.0)
                yield

    def _descend(self, depth: int, context: int, belief: Floats, aim: float) -> tuple[int, Floats] | None:
        """Back up a node, and return the child most worth visiting, if any."""
        layer, following = self._layers[depth : depth + 2]
        # A decision adds its own node, and one for the observations after each action.
        words = 3 + layer.width * (1 + following.width if layer.is_decision else 1)
        if self._exact and depth + 2 >= self._solved:  # Each belief that is looked up adds its policy too.
            words += layer.width * (1 + following.width) * self._exact.policy_words
        self._policies.reserve(words)
        if layer.is_decision:
            children, chosen = self._back_up_decision(depth, context, belief)
        else:
            children = self._back_up_observation(depth, context, belief)
            mass, lower, upper = children.bounds.T
            excess = np.where(mass > 0, upper - lower - aim * mass, -np.inf)
            chosen = int(excess.argmax())
        mass, lower, upper = children.bounds[chosen]
        if upper - lower <= aim * mass:
            return None
        return children.contexts[chosen], children.beliefs[chosen] / mass

    def _back_up_observation(self, depth: int, context: int, belief: Floats) -> _Children:
        beliefs = self._propagator.advance(depth, context, 0, belief)
        children = self._evaluate(depth + 1, self._propagator.child_contexts(depth, context), beliefs)
        reward = self._bounds.reward(depth, context)[:, 0]
        vector = self._propagator.pull(depth, context, 0, children.vectors[np.newaxis])[0] + reward
        upper = children.bounds[:, _UPPER].sum() + reward @ belief
        self._learn(depth, context, belief, vector, children.nodes, upper)
        return children

    def _back_up_decision(self, depth: int, context: int, belief: Floats) -> tuple[_Children, int]:
        layer = self._layers[depth]
        contexts = self._propagator.child_contexts(depth, context)
        beliefs = np.concatenate(
            [self._propagator.advance(depth, context, a, belief) for a in range(layer.width)]
        )
        reward = self._bounds.reward(depth, context)
        earned, planned = belief @ reward, belief @ self._bounds.upper(depth, context)
        # An action's bound is stale until the observations after it have been backed up.
        stale = (
            set()
            if self._layers[depth + 1].is_decision or depth + 1 == self._solved
            else set(range(layer.width))
        )
        children = self._evaluate(depth + 1, contexts, beliefs)
        while True:
            uppers = np.minimum(planned, earned + children.bounds[:, _UPPER])
            chosen = int(uppers.argmax())
            if chosen not in stale:
                break
            stale.remove(chosen)
            self._back_up_observation(depth + 1, contexts[chosen], beliefs[chosen])
            self._bound(depth + 1, children, slice(chosen, chosen + 1))
        best = int((earned + children.bounds[:, _LOWER]).argmax())
        vector = self._propagator.pull(depth, context, best, children.vectors[np.newaxis, best : best + 1])[0]
        row = np.array([best, children.nodes[best]], np.int32)
        self._learn(depth, context, belief, vector + reward[:, best], row, uppers[chosen])
        return children, chosen

    def _learn(
        self, depth: int, context: int, belief: Floats, vector: Floats, row: Names, upper: float
    ) -> None:
        layer, envelope = self._layers[depth], self._envelope(depth, context)
        self.work += NUMPY_CALLS + self._bounds.advance_work[depth] * (
            1 + (layer.width if layer.is_decision else 1)
        )
        known = self._evaluate(depth, [context], belief[np.newaxis]).bounds[0]
        self._budget += envelope.bytes
        if vector @ belief > known[_LOWER] + ROUNDING * abs(known[_LOWER]):
            envelope.add_vector(vector, self._policies.store.add(depth, row[np.newaxis])[0])
        if upper < known[_UPPER] - ROUNDING * abs(known[_UPPER]):
            envelope.add_point(belief, upper)
        self._budget -= envelope.bytes

    def _evaluate(self, depth: int, contexts: list[int], beliefs: Floats) -> _Children:
        count = len(contexts)
        children = _Children(
            contexts, beliefs, np.empty((count, 3)), np.empty_like(beliefs), np.empty(count, np.int32)
        )
        if contexts[0] == contexts[-1]:  # The last branch adds the most to the context, so all are the same.
            self._bound(depth, children, slice(0, count))
        else:
            for child in range(count):
                self._bound(depth, children, slice(child, child + 1))
        return children

    def _bound(self, depth: int, children: _Children, some: slice) -> None:
        context, beliefs = children.contexts[some.start], children.beliefs[some]
        if depth == self._solved and self._exact:
            vectors, bounds = children.vectors[some], children.bounds[some]
            self._exact.best_policies(context, beliefs, vectors, children.nodes[some], self._policies.store)
            bounds[:, _MASS], bounds[:, _LOWER:] = (
                beliefs.sum(axis=1),
                (beliefs * vectors).sum(axis=1, keepdims=True),
            )
            self.work += (
                NUMPY_CALLS + len(beliefs) * self._exact.bytes / 8 / self._exact.transitions.n_contexts
            )
            return
        envelope = self._envelope(depth, context)
        self.work += NUMPY_CALLS + (some.stop - some.start) * envelope.bytes / _BYTES_PER_UNIT
        envelope.bound(beliefs, children.bounds[some], children.vectors[some], children.nodes[some])

    def _envelope(self, depth: int, context: int) -> Envelope:
        envelope = self._envelopes.get((depth, context))
        if envelope is None:
            bounds, upper = self._bounds, self._bounds.upper(depth, context)
            if depth == len(self._layers) - 1:
                envelope = Envelope(upper, upper, bounds.leaves, True)
            else:
                envelope = Envelope(upper, bounds.lower(depth, context), np.zeros(1, np.int32), False)
            self._envelopes[depth, context] = envelope
            self._budget -= envelope.bytes
        return envelope
