"""The chance nodes of a diagram as a Bayesian network, with the evidence absorbed by arc reversal.

Afterwards every table is again a conditional distribution, now given the evidence. So a pass can *draw*
variables, which is to sample them or to multiply their tables in, in any order that puts parents first.
It can skip those that nothing reads, and never has to rescale.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._errors import LimitError
from idsolve._limits import Limits, describe_bytes
from idsolve._model.case import Case, fill_zero_rows
from idsolve._model.diagram import topological_order, zero_row_nodes
from idsolve._model.node import Floats
from idsolve._model.support import causal_order
from idsolve._planning.triangulation import TooWide, cliques, elimination_order
from idsolve._policy.controller import Rule, Scoped
from idsolve._policy.effort import out_of_reach
from idsolve._policy.joint_rule import member_of
from idsolve._tolerances import RAREST_STATE

_WORKING_COPIES = 4  # NumPy holds about this many arrays at once while it works on one.
_NARROW = 1 << 16  # Tables of this many entries are cheap enough not to look for a better order.
MOST_ENTRIES = 1e200  # Counts of entries are capped here, so that they can be made floats.


def require_room(limits: Limits, entries: float) -> None:
    """Raise `LimitError` unless an array of that many numbers can be worked on."""
    if not limits.fits(8 * _WORKING_COPIES * min(entries, MOST_ENTRIES)):
        raise no_room(limits)


def no_room(limits: Limits) -> LimitError:
    return LimitError(
        f"Following the policy exactly needs more than the {describe_bytes(limits.memory)} of memory "
        "that it may use. idsolve.simulate gives an estimate."
    )


@dataclass(frozen=True, eq=False)
class Network:
    """`tables` holds, for each variable that is drawn, its parents and then its own axis.

    A table of integers is a rule, and has no axis for the action. No table has an axis in `given`.
    """

    sizes: Mapping[str, int]
    given: Mapping[str, int]
    tables: Mapping[str, Scoped]

    @classmethod
    def of(cls, case: Case, limits: Limits, rules: Mapping[str, Scoped] | None = None) -> Network:
        """The evidence may depend on a decision only if `rules` has it or the evidence fixes it."""
        nodes, unfilled = case.diagram.nodes, set(zero_row_nodes(case.diagram))
        order = topological_order(case.diagram)
        sizes = {name: len(nodes[name].states) for name in order if nodes[name].kind != "utility"}
        given = {name: 0 for name, size in sizes.items() if size == 1} | dict(case.evidence)
        tables = dict(rules or {})
        for name in sizes:
            table = nodes[name].table
            if table is not None:
                table = fill_zero_rows(table) if name in unfilled else table
                tables[name] = (*nodes[name].parents, name), table
        network = cls(sizes, given, {name: sliced(*table, given) for name, table in tables.items()})
        return _absorb(network, case, limits)

    def size(self, variables: Iterable[str]) -> int:
        return math.prod([self.sizes[v] for v in variables])

    def free(self, variables: Iterable[str]) -> tuple[str, ...]:
        return tuple([v for v in variables if v not in self.given])

    def parents(self, variable: str) -> tuple[str, ...]:
        return self._parents[variable]

    @cached_property
    def _parents(self) -> dict[str, tuple[str, ...]]:
        return {name: tuple([v for v in scope if v != name]) for name, (scope, _) in self.tables.items()}

    def undrawn(self, variables: Iterable[str], drawn: set[str]) -> list[str]:
        """What must be drawn to have `variables`, parents first. Adds it to `drawn`."""
        return [v for v in causal_order(variables, self._parents.get, drawn) if v in self.tables]

    def with_rules(self, rules: Mapping[str, Rule]) -> Network:
        """The network in which those decisions are drawn like chance nodes."""
        if any(map(member_of, rules.values())):
            raise out_of_reach()
        added = {name: sliced(rule.scope, rule.actions, self.given) for name, rule in rules.items()}
        return Network(self.sizes, self.given, {**self.tables, **added})

    def distribution(self, variable: str, limits: Limits) -> Scoped:
        """The variable's table, with a rule turned into probabilities."""
        scope, table = self.tables[variable]
        if table.dtype.kind == "f":
            return scope, table
        require_room(limits, table.size * self.sizes[variable] / 2)  # Needs half the working copies.
        return (*scope, variable), np.equal.outer(table, np.arange(self.sizes[variable])).astype(float)


def sliced(scope: Sequence[str], table: NDArray[Any], given: Mapping[str, int]) -> Scoped:
    """A table at the given states."""
    if not any(v in given for v in scope):
        return tuple(scope), table
    index = tuple([given.get(v, slice(None)) for v in scope])
    return tuple([v for v in scope if v not in given]), np.array(table[index], order="C")


def _absorb(network: Network, case: Case, limits: Limits) -> Network:
    """Eliminate the ancestors of the evidence, in logarithms so that no product underflows.

    Each one's new table is its distribution given the evidence and the variables eliminated after it.
    """
    tables = dict(network.tables)
    found = [v for v in network.given if v in tables]
    likelihoods = [tables.pop(v) for v in found]
    likelihoods = [pair for v, pair in zip(found, likelihoods, strict=True) if network.sizes[v] > 1]
    above = network.undrawn([v for scope, _ in likelihoods for v in scope], set())
    factors = [*likelihoods, *(network.distribution(v, limits) for v in above)]
    order = _reversal_order(network, [scope for scope, _ in factors], above, limits)
    position = {v: i for i, v in enumerate(order)}
    buckets: list[list[Scoped]] = [[] for _ in range(len(order) + 1)]

    def place(scope: tuple[str, ...], logs: Floats) -> None:
        buckets[min([position[v] for v in scope], default=-1)].append((scope, logs))

    with np.errstate(divide="ignore", invalid="ignore"):
        for scope, table in factors:
            place(scope, np.log(table))
        held = 0
        for variable, bucket in zip(order, buckets, strict=False):
            limits.check()
            scope = tuple(sorted({v for own, _ in bucket for v in own}, key=lambda v: -position[v]))
            require_room(limits, held / _WORKING_COPIES + network.size(scope))
            held += network.size(scope)
            joint = sum([aligned(*factor, scope) for factor in bucket], np.zeros(()))
            conditional, message = _normalise(joint)
            tables[variable] = scope, conditional
            place(scope[:-1], message)
            bucket.clear()
    if any(logs == -np.inf for _, logs in buckets[-1]):
        raise case.impossible_evidence()
    return Network(network.sizes, network.given, tables)


def _normalise(logs: Floats) -> tuple[Floats, Floats]:
    """The distribution over the last axis, and the logarithm of the sum over it, up to a constant."""
    top = logs.max(axis=-1, keepdims=True)
    # However unlikely a state is, it must stay possible.
    weights = np.where(logs > -np.inf, np.maximum(np.exp(logs - top), RAREST_STATE), 0.0)
    total = weights.sum(axis=-1, keepdims=True)
    message = (top + np.log(total))[..., 0]
    conditional = np.ascontiguousarray(np.where(total > 0, weights / total, 1 / logs.shape[-1]))
    return conditional, message - message.max() if message.max() > -np.inf else message


def aligned(own: Sequence[str], table: NDArray[Any], scope: Sequence[str]) -> NDArray[Any]:
    """A view that broadcasts against arrays over `scope`."""
    moved = np.transpose(table, [own.index(v) for v in scope if v in own])
    return np.expand_dims(moved, tuple([i for i, v in enumerate(scope) if v not in own]))


def _reversal_order(
    network: Network, scopes: Sequence[tuple[str, ...]], variables: Collection[str], limits: Limits
) -> list[str]:
    """Backwards in time, so that the new arcs still run forwards, unless that makes wide tables."""
    depth: dict[str, int] = {}
    for v in variables:
        depth[v] = max([depth[parent] + 1 for parent in network.parents(v)], default=0)
    # A root belongs just before its first child, not at the start of time.
    first_child = {parent: v for v in sorted(depth, key=lambda v: -depth[v]) for parent in network.parents(v)}
    timing = {v: depth[v] or depth.get(first_child.get(v, v), 0) - 0.5 for v in depth}
    backwards = sorted(variables, key=lambda v: -timing[v])
    widest = max([_NARROW, *map(network.size, scopes)])
    if all(network.size(clique) <= widest for clique in cliques(scopes, backwards)):
        return backwards
    ids = {v: i for i, v in enumerate(backwards)}
    numbered = [[ids[v] for v in scope] for scope in scopes]
    try:
        order = elimination_order(numbered, [range(len(ids))], [network.sizes[v] for v in ids], limits)
    except TooWide:
        raise no_room(limits) from None
    return [backwards[i] for i in order]
