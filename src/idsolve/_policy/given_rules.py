"""Decision rules as a user gives them: an action, a table, or a function of the history.

A function is called once for each state of its *scope*, the variables that it is known to read. If it
reads another, `Unread` is raised, the scope is widened, and the inference starts again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from idsolve._errors import LimitError, ModelError
from idsolve._limits import Limits
from idsolve._model.case import Case
from idsolve._model.diagram import InfluenceDiagram, find_node
from idsolve._model.frames import as_mapping, is_pandas, lists_pandas
from idsolve._model.labelled_rules import ActionRows, action_rows, holds_chances, labelled_chances
from idsolve._model.node import Floats, Label, Node, describe_row
from idsolve._model.order import knowledge
from idsolve._model.spelling import is_position
from idsolve._model.tables import MOST_AXES, check_table
from idsolve._policy.controller import Rule, constant_rule
from idsolve._policy.forward import group
from idsolve._policy.network import aligned

_Function = Callable[[Mapping[str, Label]], object]

_MOST_CALLS = 2_000_000  # Of one function. More would take minutes, and their answers much memory.
_MOST_SPELT_OUT = 1 << 14  # Rows that a function can be called for in a fraction of a second.
_BYTES_AN_ENTRY = 24  # Checking a table holds it as floats, with a copy and some masks.


def too_many_rows(nodes: Mapping[str, Node], variables: Sequence[str]) -> bool:
    """Whether a rule should be kept to what it reads, rather than spelt out over all these variables."""
    rows = math.prod([len(nodes[name].states) for name in variables])
    return rows > _MOST_SPELT_OUT or len(variables) >= MOST_AXES


class NoAction(ModelError):
    """A table has no row for a situation."""


class Unread(BaseException):
    """A function asked for variables outside its scope. Not an `Exception`, which it might catch."""

    def __init__(self, function: FunctionRule, names: Sequence[str]) -> None:
        self.function, self.names = function, names


class History(Mapping[str, Label]):
    """What a decision knows, as its function sees it. Only what is read has to be enumerated."""

    def __init__(self, function: FunctionRule, states: tuple[int, ...]) -> None:
        self._function, self._states = function, dict(zip(function.scope, states, strict=True))

    def __getitem__(self, name: str) -> Label:
        if name in self._states:
            return self._function.nodes[name].states[self._states[name]]
        if name in self:
            raise Unread(self._function, [name])
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return name in self._states or name in self._function.known

    def __iter__(self) -> Iterator[str]:
        if len(self._states) < len(self):
            raise Unread(self._function, self._function.known)
        return iter(self._function.known)

    def __len__(self) -> int:
        return len(self._function.known)

    def __repr__(self) -> str:
        return repr(dict(self))


class FunctionRule:
    """Stands in for a rule's table of actions, and calls the function once for each situation.

    The scope starts as the parents, or as `reads` if they are many, and grows with what the function reads.
    """

    def __init__(self, case: Case, decision: str, function: _Function, reads: tuple[str, ...] = ()) -> None:
        self.case, self.nodes, self.decision, self.function = case, case.planned.nodes, decision, function
        parents = self.nodes[decision].parents
        self.scope = reads if too_many_rows(self.nodes, parents) else parents
        self._answers: dict[tuple[int, ...], int] = {}

    @cached_property
    def known(self) -> list[str]:
        """All that the function may read: the evidence on chance nodes, and the decision's whole past."""
        past = knowledge(self.case.planned, self.case.decisions, self.decision, "perfect")
        facts = [name for name in self.case.evidence if self.nodes[name].kind == "chance"]
        return list(dict.fromkeys([*facts, *past]))

    def widen(self, names: Sequence[str]) -> None:
        self.scope, self._answers = tuple(dict.fromkeys([*self.scope, *names])), {}

    def rule(self) -> Rule:
        return Rule(self.scope, cast(NDArray[np.int32], self))

    def __getitem__(self, states: tuple[Any, ...]) -> NDArray[np.int64]:
        columns = np.broadcast_arrays(np.zeros(1, np.int64), *states)
        first, place = group(columns, len(columns[0]))
        if len(self._answers) + len(first) > _MOST_CALLS:
            raise LimitError(
                f"The function for {self.decision!r} would be called for more than {_MOST_CALLS:,} "
                "histories. Let it read fewer variables, or use idsolve.simulate."
            )
        situations = np.stack([column[first] for column in columns], axis=1)[:, 1:]
        return np.array([self.action(tuple(row)) for row in situations.tolist()])[place]

    def action(self, states: tuple[int, ...]) -> int:
        if states not in self._answers:
            history = History(self, states)
            try:
                answer = self.function(history)
            except KeyError as error:
                if not error.args or error.args[0] not in list(self.nodes) or error.args[0] in history:
                    raise
                raise ModelError(
                    f"The rule for {self.decision!r} reads {error.args[0]!r}, which is not known then. "
                    "Add the arc, or leave it out."
                ) from None
            self._answers[states] = self.nodes[self.decision].index(answer)
        return self._answers[states]


def read_rules(case: Case, policy: object) -> dict[str, Rule | FunctionRule | Floats]:
    """An array of floats is a rule that acts at random, over the decision's parents and actions."""
    policy = as_mapping(policy, case.planned.nodes)
    if not isinstance(policy, Mapping):
        raise ModelError(
            "A policy is a result's `.policy`, or a mapping from decisions to an action, a table or a "
            "function, such as {'Test': 'no', 'Drill': 'yes'}."
        )
    return {name: _read_rule(case, find_decision(case.planned, name), rule) for name, rule in policy.items()}


def find_decision(diagram: InfluenceDiagram, name: str) -> Node:
    node = find_node(diagram.nodes, name)
    if node.kind != "decision":
        raise ModelError(f"{name!r} is a {node.kind} node. Name a decision.")
    return node


def _read_rule(case: Case, node: Node, given: object) -> Rule | FunctionRule | Floats:
    nodes = case.planned.nodes
    parents = [nodes[name] for name in node.parents]
    if callable(given):
        return FunctionRule(case, node.name, given)
    frame, depth = _first_frame(given, len(parents))
    if frame is not None and holds_chances(frame, node, parents[depth:], nodes):
        return _chances(node, parents, given if depth else _spread_chances(given, node, parents, nodes))
    if frame is not None or isinstance(given, Mapping):
        lookup = _Lookup(node, parents, nodes, given)
        return FunctionRule(case, node.name, lookup, lookup.reads)
    table = np.array(given, dtype=object)
    shape = tuple(len(parent.states) for parent in parents)
    if table.ndim == 0:
        return constant_rule(node.index(table.item()))
    if table.shape == shape:
        positions = range(len(node.states)) if is_position(node, 0) else ()
        actions = [a if type(a) is int and a in positions else node.index(a) for a in table.ravel().tolist()]
        return Rule(node.parents, np.array(actions, np.int32).reshape(shape))
    if table.shape == (*shape, len(node.states)):
        return _chances(node, parents, given)
    raise ModelError(
        f"The table for {node.name!r} has shape {table.shape}. It needs an action for each state of "
        f"{', '.join(node.parents) or 'no parents'}, shape {shape}, or a last axis of probabilities too."
    )


def _first_frame(given: object, most: int, depth: int = 0) -> tuple[Any, int]:
    """The first Series or DataFrame in nested lists and mappings, and the number of parents above it."""
    if is_pandas(given):
        return given, depth
    parts: Iterable[tuple[object, int]] = ()
    if isinstance(given, Mapping) and depth <= most:
        parts = ((part, len(key) if isinstance(key, tuple) else 1) for key, part in given.items())
    elif isinstance(given, list | tuple) and lists_pandas(given, most - depth):
        parts = ((part, 1) for part in given)
    found = (_first_frame(part, most, depth + step) for part, step in parts)
    return next((pair for pair in found if pair[0] is not None), (None, 0))


def _spread_chances(frame: Any, node: Node, parents: Sequence[Node], nodes: Mapping[str, Node]) -> Floats:
    """The probabilities in a Series or DataFrame, repeated over the parents that it leaves out."""
    read, chances = labelled_chances(frame, node, parents, nodes)
    shape = table_shape(nodes, (*node.parents, node.name), f"A random rule for {node.name!r}")
    own = [*(parent.name for parent in read), node.name]
    return np.broadcast_to(aligned(own, chances, (*node.parents, node.name)), shape)


def table_shape(nodes: Mapping[str, Node], axes: Sequence[str], subject: str) -> list[int]:
    """The shape of a table that is about to be made, or a `LimitError` if there is no room for it."""
    shape = [len(nodes[name].states) for name in axes]
    if len(shape) > MOST_AXES or not Limits().fits(_BYTES_AN_ENTRY * math.prod(shape)):
        raise LimitError(
            f"{subject} needs a table over {len(shape) - 1} variables, which does not fit in memory. "
            "Give one action for each state of the few variables that matter."
        )
    return shape


def _chances(node: Node, parents: Sequence[Node], given: object) -> Floats:
    chances = check_table(given, replace(node, kind="chance"), parents)
    if not chances.any(axis=-1).all():
        raise ModelError(f"The table for {node.name!r} has a row of zeros. Make each row sum to 1.")
    return chances


class _Lookup:
    """A table of actions that may leave rows out, as a function of the history.

    Keys are a label or a tuple of labels for the leading parents. A value is an action, or a mapping,
    Series or DataFrame for the parents that remain.
    """

    def __init__(self, node: Node, parents: Sequence[Node], nodes: Mapping[str, Node], table: object) -> None:
        self._node, self._parents, self._nodes = node, parents, nodes
        self._rows: dict[tuple[int, ...], ActionRows] = {}
        self._enter((), table)
        self._depth = max(map(len, self._rows), default=0)
        read = [*parents[: self._depth], *(v for rows in self._rows.values() for v in rows.variables)]
        self._read = list(dict.fromkeys(read))
        self.reads = tuple([variable.name for variable in self._read if variable in parents])

    def _enter(self, start: tuple[int, ...], part: Any) -> None:
        node, rest = self._node, self._parents[len(start) :]
        if is_pandas(part):
            self._rows[start] = action_rows(part, node, rest, self._nodes)
            return
        if not isinstance(part, Mapping):
            if not rest or len(part) != len(rest[0].states):
                needs = f"one item for each state of {rest[0].name!r}" if rest else "an action"
                raise ModelError(
                    f"The table for {node.name!r} has a list of {len(part)} in place of {needs}."
                )
            part = dict(zip(rest[0].states, part, strict=True))
        for key, value in part.items():
            labels = key if isinstance(key, tuple) else (key,)
            nested = isinstance(value, Mapping | list) or is_pandas(value)
            try:
                if len(labels) > len(rest):
                    raise ModelError(f"keys name states of {', '.join(node.parents) or 'no parents'}.")
                index = (*start, *(parent.index(label) for parent, label in zip(rest, labels, strict=False)))
                if not nested:
                    self._rows[index] = ActionRows((), {(): node.index(value)})
            except ModelError as error:
                raise ModelError(f"In the table for {node.name!r}, at the key {key!r}: {error}") from None
            if nested:
                self._enter(index, value)

    def __call__(self, history: Mapping[str, Label]) -> Label:
        states = {variable: variable.index(history[variable.name]) for variable in self._read}
        index = tuple([states[parent] for parent in self._parents[: self._depth]])
        for length in range(len(index), -1, -1):
            if (rows := self._rows.get(index[:length])) is not None:
                action = rows.actions.get(tuple([states[variable] for variable in rows.variables]))
                if action is not None:
                    return self._node.states[action]
        row = describe_row(self._read, states.values()) or "any situation"
        raise NoAction(f"The table for {self._node.name!r} has no action for {row}. Add it.")
