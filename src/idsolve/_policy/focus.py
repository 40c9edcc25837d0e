"""Inference under a policy in parts: each question is answered from only the parts that it depends on.

Nothing here assumes that the parts are independent, since a policy can be applied to another diagram.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from operator import or_

from idsolve._model.support import causal_order
from idsolve._planning.components import components
from idsolve._policy.controller import Controller, variables_read
from idsolve._policy.network import Network

_Scopes = Sequence[Sequence[str]]


class Dependence:
    """What each variable depends on, with all the decisions of a part taken as one."""

    def __init__(self, network: Network, controller: Controller) -> None:
        self._network, self._controller = network, controller
        self.part_of = {name: i for i, part in enumerate(controller.parts) for name in part.rules}

    @cached_property
    def _inputs(self) -> dict[str, Sequence[str]]:
        """A part's first decision stands for the part: it takes in the others, and all that they read."""
        network = self._network
        inputs: dict[str, Sequence[str]] = {name: rule.scope for name, rule in self._controller.rules.items()}
        for part in self._controller.parts:
            names = list(part.rules)
            read = [v for own in variables_read(part, names).values() for v in network.free(own)]
            inputs |= {**dict.fromkeys(names, names[:1]), names[0]: [*names, *read]}
        return inputs | {name: network.parents(name) for name in network.tables}

    def above(self, variables: Iterable[str]) -> list[str]:
        """The variables that are not given, and all that they depend on."""
        return causal_order(self._network.free(variables), self._inputs.get, set())

    @cached_property
    def _nearest(self) -> dict[str, int]:
        """For each variable, a bit for each part that has a path to it through chance nodes alone."""
        network, bits = self._network, {name: 1 << part for name, part in self.part_of.items()}
        for name in network.undrawn(network.tables, set()):
            bits[name] = reduce(or_, [bits.get(parent, 0) for parent in network.parents(name)], 0)
        return bits

    def by_parts(self, scopes: _Scopes) -> list[list[int]]:
        """The scopes' numbers, grouped by the parts that affect them."""
        groups: dict[int, list[int]] = {}
        for number, scope in enumerate(scopes):
            bits = reduce(or_, [self._nearest.get(v, 0) for v in self._network.free(scope)], 0)
            groups.setdefault(bits, []).append(number)
        return list(groups.values())

    def independent(self, scopes: _Scopes) -> list[list[int]]:
        """The scopes' numbers, in groups that depend on nothing in common."""
        free = [self._network.free(scope) for scope in scopes]
        above = self.above([v for scope in free for v in scope])
        piece_of = components([*free, *[(v, *self._inputs.get(v, ())) for v in above]])
        groups: dict[str | None, list[int]] = {}
        for number, scope in enumerate(free):
            groups.setdefault(piece_of[scope[0]] if scope else None, []).append(number)
        return list(groups.values())
