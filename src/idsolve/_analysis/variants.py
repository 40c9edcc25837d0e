"""Copies of a diagram in which decisions see more, or may do less."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from idsolve._errors import LimitError, ModelError
from idsolve._formats.bridges import check_diagram
from idsolve._model.case import Case
from idsolve._model.diagram import InfluenceDiagram, adopt_table, empty_like
from idsolve._model.node import Node, describe_row
from idsolve._model.order import decision_order
from idsolve._results.controller import Rule
from idsolve._results.given_rules import FunctionRule, NoAction, Unread, read_rules
from idsolve._results.network import aligned
from idsolve._results.possibility import Possibility

_FREE = -1
_MOST_ROWS = 1 << 20


def redecided(diagram: InfluenceDiagram, decisions: Iterable[Node]) -> InfluenceDiagram:
    """A copy with these decision nodes in place of those of the same names."""
    twin, changed = empty_like(diagram), {node.name: node for node in decisions}
    for name, node in diagram.nodes.items():
        node = changed.get(name, node)
        if node.kind == "decision":
            twin.add_decision(name, node.states, node.parents, node.allowed)
            continue
        adopt_table(twin, node.table, node.kind)
        if node.kind == "chance":
            twin.add_chance(name, node.states, node.parents, node.table)
        else:
            twin.add_utility(name, node.parents, node.table)
    return twin


def fix_decisions(diagram: InfluenceDiagram, rules: Mapping[str, object]) -> InfluenceDiagram:
    """A copy in which some decisions must follow `rules`, so that solving it optimises the rest.

    A rule is an action, a table or a function, as in `evaluate`. Rows that a table leaves out stay open.
    """
    check_diagram(diagram)
    case, fixed = Case(diagram, decision_order(diagram)), []
    for name, rule in read_rules(case, rules).items():
        if isinstance(rule, np.ndarray):
            if not (rule.max(axis=-1) == 1).all():
                raise ModelError(f"{name!r} cannot be fixed to act at random. Make it a chance node instead.")
            rule = Rule(diagram[name].parents, rule.argmax(axis=-1).astype(np.int32))
        fixed.append(
            _restricted(diagram, diagram[name], rule if isinstance(rule, Rule) else _tabulated(rule))
        )
    return redecided(diagram, fixed)


def _tabulated(function: FunctionRule) -> Rule:
    """The function's action in each situation that can occur; `_FREE` elsewhere."""
    diagram, scope = function.case.planned, function.scope
    shape = [len(diagram[name].states) for name in scope]
    if math.prod(shape) > _MOST_ROWS:
        raise LimitError(f"The rule for {function.decision!r} reads too many variables. Let it read fewer.")
    possible, actions = Possibility(diagram, frozenset(scope)), np.full(shape, _FREE, np.int32)
    for index in itertools.product(*map(range, shape)):
        try:
            if possible(dict(zip(scope, index, strict=True))):
                actions[index] = function.action(index)
        except NoAction:
            continue
        except Unread as unread:
            function.widen(unread.names)
            return _tabulated(function)
    return Rule(scope, actions)


def _restricted(diagram: InfluenceDiagram, node: Node, rule: Rule) -> Node:
    parents = tuple(dict.fromkeys([*node.parents, *rule.scope]))
    shape = [len(diagram[name].states) for name in (*parents, node.name)]
    before: NDArray[np.bool_] = np.ones(shape, bool)
    if node.allowed is not None:
        before &= aligned((*node.parents, node.name), node.allowed, (*parents, node.name))
    actions = aligned(rule.scope, rule.actions, (*parents, node.name))
    after = before & ((actions == np.arange(shape[-1])) | (actions == _FREE))
    stuck = ~after.any(axis=-1)
    if stuck.any():
        possible = Possibility(diagram, frozenset(parents))
        for index in np.argwhere(stuck).tolist():
            if possible(dict(zip(parents, index, strict=True))):
                where = f" when {describe_row([diagram[name] for name in parents], index)}" if parents else ""
                raise ModelError(
                    f"The rule for {node.name!r} takes an action that is not allowed{where}. "
                    "Give a table with another action there."
                )
    return replace(node, parents=parents, allowed=np.where(stuck[..., np.newaxis], before, after))
