"""The one form in which every method returns a policy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Scoped = tuple[tuple[str, ...], NDArray[Any]]  # An array with its axes.

BY_RULE = -1
_SAMPLE = 64  # A corner of this size shows at once, for most axes, that a rule depends on them.


@dataclass(frozen=True, eq=False)
class Rule:
    """A decision's action, as a position, for each state of `scope`."""

    scope: tuple[str, ...]
    actions: NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Layer:
    """The nodes of the policy graph at one point in time, one row each.

    In an observation layer a row holds the next layer's node for each joint state of `variables`, the
    last running fastest. In a decision layer it holds the action and then the next node.
    """

    variables: tuple[str, ...]
    is_decision: bool
    rows: NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Controller:
    """A policy graph with shared parts, entered at node 0 of its first layer, and a rule per decision.

    The rules decide wherever the graph does not: for decisions that have no layer, and from a
    `BY_RULE` successor on. Methods that work with tables leave `layers` empty.

    In an optimal policy, the actions of the `unproved` decisions are known to be best on average over
    the histories, but not at each rare one. Some of those were chosen `from_vectors`. If that is None,
    no vectors can check any of them.

    A policy in `parts` has a graph for each, since their product would be exponential, and no `layers` of
    its own. A part has the rules of its own decisions. `rules` and `unproved` cover all the parts.
    """

    rules: Mapping[str, Rule]
    layers: tuple[Layer, ...] = ()
    unproved: frozenset[str] = frozenset()
    from_vectors: frozenset[str] | None = None
    parts: tuple[Controller, ...] = ()

    @cached_property
    def graphs(self) -> tuple[Controller, ...]:
        """Controllers without parts, which between them make every decision once."""
        if not self.parts:
            return (self,)
        taken = {name for part in self.parts for name in part.rules}
        return (*self.parts, Controller({n: rule for n, rule in self.rules.items() if n not in taken}))

    @cached_property
    def depths(self) -> dict[str, int]:
        """The layer of each decision that has one."""
        return {layer.variables[0]: i for i, layer in enumerate(self.layers) if layer.is_decision}


LazyController = Controller | Callable[[], Controller]  # Many results are read for their value alone.


def built(controller: LazyController) -> Controller:
    return controller if isinstance(controller, Controller) else controller()


def joined(parts: Sequence[Controller], rules: Mapping[str, Rule] | None = None) -> Controller:
    """The policy in these parts. `rules` decide where no part does."""
    own = {name: rule for part in parts for name, rule in part.rules.items()}
    unproved = frozenset([name for part in parts for name in part.unproved])
    return Controller({**(rules or {}), **own}, unproved=unproved, parts=tuple(parts))


def variables_read(controller: Controller, decisions: Sequence[str]) -> dict[str, list[str]]:
    """For each decision, what its graph observes just before it and what its rule reads."""
    read: dict[str, list[str]] = {name: [] for name in decisions}
    for graph in controller.graphs:
        pending: list[str] = []
        for layer in graph.layers:
            if layer.is_decision:
                read[layer.variables[0]], pending = pending, []
            else:
                pending += layer.variables
    return {name: list(dict.fromkeys([*read[name], *controller.rules[name].scope])) for name in decisions}


def trimmed(rule: Rule, check: Callable[[], None] = lambda: None) -> Rule:
    """The same rule, without the axes on which it does not depend."""
    scope, actions = list(rule.scope), rule.actions
    for axis in reversed(range(len(scope))):
        check()
        lines = actions.reshape(-1, actions.shape[axis], int(np.prod(actions.shape[axis + 1 :])))
        if all((part == part[:, :1]).all() for part in (lines[:_SAMPLE, :, :_SAMPLE], lines)):
            actions = np.array(actions.take(0, axis), order="C")
            del scope[axis]
    return Rule(tuple(scope), actions)


def constant_rule(action: int) -> Rule:
    return Rule((), np.array(action, np.int32))
