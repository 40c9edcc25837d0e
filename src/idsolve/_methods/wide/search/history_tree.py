"""The whole AND/OR tree of the first stages, as arrays, with a weighted upper bound at each node.

A node is a number: its history read as digits, with a digit for each *step*. A step is a decision, or all
the observations of a stage. The *leaves* are the histories after the last step.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from idsolve._methods.wide.stages import Stage
from idsolve._model.node import Floats
from idsolve._policy.controller import BY_RULE, Layer
from idsolve._policy.forward import Ints, group


class Step(NamedTuple):
    variables: tuple[str, ...]
    is_decision: bool
    size: int


def steps_of(stages: Sequence[Stage], sizes: Mapping[str, int]) -> list[Step]:
    steps = []
    for stage in stages:
        if stage.observed:
            steps.append(Step(tuple(stage.observed), False, math.prod([sizes[v] for v in stage.observed])))
        steps += [Step((name,), True, sizes[name]) for name in stage.decisions]
    return steps


def paths(steps: Sequence[Step]) -> int:
    """The histories that one policy can lead to."""
    return math.prod([step.size for step in steps if not step.is_decision])


class HistoryTree:
    """`earned` has what is earned at the root, and after each decision. `leaves` bounds the rest."""

    def __init__(self, steps: Sequence[Step], earned: Sequence[Floats], leaves: Floats) -> None:
        depths = [0, *[depth + 1 for depth, step in enumerate(steps) if step.is_decision]]
        self.steps, self._earned = steps, dict(zip(depths, earned, strict=True))
        self._to_come = {len(steps): leaves}
        for depth in reversed(range(len(steps))):
            self._to_come[depth] = self._backed_up(depth, slice(None))

    @property
    def bound(self) -> float:
        return float(self._to_come[0][0] + self._earned[0][0])

    @property
    def leaves(self) -> Floats:
        return self._to_come[len(self.steps)]

    def _children(self, depth: int, nodes: Ints | slice) -> Floats:
        shape = -1, self.steps[depth].size
        below = self._to_come[depth + 1].reshape(shape)[nodes]
        return below + self._earned[depth + 1].reshape(shape)[nodes] if depth + 1 in self._earned else below

    def _backed_up(self, depth: int, nodes: Ints | slice) -> Floats:
        below = self._children(depth, nodes)
        if self.steps[depth].is_decision:  # NumPy is slow along a short last axis.
            return np.asarray(reduce(np.maximum, below.T))
        return np.asarray(below.sum(axis=1))

    def set_bounds(self, leaves: Ints, bounds: Floats) -> None:
        self.leaves[leaves], nodes = bounds, leaves
        for depth, step in reversed(list(enumerate(self.steps))):
            nodes = np.unique(nodes // step.size)
            self._to_come[depth][nodes] = self._backed_up(depth, nodes)

    def best_policy(self) -> tuple[Ints, list[Ints]]:
        """The leaves of the policy with the highest bound, and its actions as for `as_layers`."""
        nodes, actions = np.zeros(1, np.int64), []
        for depth, step in enumerate(self.steps):
            if step.is_decision:
                actions.append(self._children(depth, nodes).argmax(axis=1))
                nodes = nodes * step.size + actions[-1]
            else:
                nodes = (nodes[:, None] * step.size + np.arange(step.size)).ravel()
        return nodes, actions


def as_layers(
    steps: Sequence[Step], actions: Sequence[Ints], is_possible: NDArray[np.bool_]
) -> tuple[Layer, ...]:
    """A policy tree as a graph in which equal subtrees are one.

    Each decision has an action for each history of observations before it. `is_possible` is over such
    histories too, up to some step.
    """
    layers, remaining, nodes = [], list(actions), np.zeros(paths(steps), np.int64)
    for step in reversed(steps):
        if step.is_decision:
            rows = np.stack([remaining.pop(), nodes], axis=1)
        else:
            nodes = np.where(is_possible, nodes, BY_RULE) if len(nodes) == len(is_possible) else nodes
            rows = nodes.reshape(-1, step.size)
        first, nodes = group(rows.T, len(rows))
        layers.append(Layer(step.variables, step.is_decision, rows[first].astype(np.int32)))
    return tuple(reversed(layers))
