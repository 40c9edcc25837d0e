"""Rules that a user gives: an action, a table or a function for a decision."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from idsolve._errors import LimitError, ModelError
from idsolve._model.case import Case, fill_zero_rows
from idsolve._model.diagram import InfluenceDiagram, find_node
from idsolve._model.node import Floats, Label, Node, describe_row
from idsolve._model.order import knowledge
from idsolve._model.tables import check_table
from idsolve._results.controller import Rule, constant_rule
from idsolve._results.forward import group

_MOST_CALLS = 2_000_000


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
        return name in self._states or name in self._function.known()

    def __iter__(self) -> Iterator[str]:
        if len(self._states) < len(self):
            raise Unread(self._function, self._function.known())
        return iter(self._function.known())

    def __len__(self) -> int:
        return len(self._function.known())

    def __repr__(self) -> str:
        return repr(dict(self))


class FunctionRule:
    """Stands in for a rule's table of actions, and calls the function once for each situation."""

    def __init__(self, case: Case, decision: str, function: Callable[[Mapping[str, Label]], object]) -> None:
        self.case, self.nodes, self.decision, self.function = case, case.planned.nodes, decision, function
        self.scope = self.nodes[decision].parents
        self._answers: dict[tuple[int, ...], int] = {}
        self._known: list[str] = []

    def known(self) -> list[str]:
        if not self._known:
            past = knowledge(self.case.planned, self.case.decisions, self.decision, "perfect")
            facts = [name for name in self.case.evidence if self.nodes[name].kind == "chance"]
            self._known = list(dict.fromkeys([*facts, *past]))
        return self._known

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
    parents = [case.planned[name] for name in node.parents]
    if callable(given):
        return FunctionRule(case, node.name, given)
    if isinstance(given, Mapping):
        return FunctionRule(case, node.name, _lookup(node, parents, given))
    table = np.array(given, dtype=object)
    shape = tuple(len(parent.states) for parent in parents)
    if table.ndim == 0:
        return constant_rule(node.index(table.item()))
    if table.shape == shape:
        by_position = all(isinstance(s, str) and not s.lstrip("-").isdecimal() for s in node.states)
        positions = range(len(node.states)) if by_position else ()
        actions = [a if type(a) is int and a in positions else node.index(a) for a in table.ravel().tolist()]
        return Rule(node.parents, np.array(actions, np.int32).reshape(shape))
    if table.shape == (*shape, len(node.states)):
        chances = check_table(given, replace(node, kind="chance"), parents)
        if not chances.any(axis=-1).all():
            raise ModelError(f"The table for {node.name!r} has a row of zeros. Make each row sum to 1.")
        return fill_zero_rows(chances)
    raise ModelError(
        f"The table for {node.name!r} has shape {table.shape}. It needs an action for each state of "
        f"{', '.join(node.parents) or 'no parents'}, shape {shape}, or a last axis of probabilities too."
    )


def _lookup(
    node: Node, parents: Sequence[Node], table: Mapping[Any, object]
) -> Callable[[Mapping[str, Label]], object]:
    """Keys are a label or a tuple of labels for the leading parents; mappings may be nested."""
    rows: dict[tuple[int, ...], Label] = {}

    def enter(start: tuple[int, ...], part: Mapping[Any, object]) -> None:
        for key, value in part.items():
            labels, rest = key if isinstance(key, tuple) else (key,), parents[len(start) :]
            try:
                if len(labels) > len(rest):
                    raise ModelError(f"keys name states of {', '.join(node.parents) or 'no parents'}.")
                index = (*start, *(parent.index(label) for parent, label in zip(rest, labels, strict=False)))
                if not isinstance(value, Mapping):
                    rows[index] = node.states[node.index(value)]
            except ModelError as error:
                raise ModelError(f"In the table for {node.name!r}, at the key {key!r}: {error}") from None
            if isinstance(value, Mapping):
                enter(index, value)

    def choose(history: Mapping[str, Label]) -> Label:
        index = tuple(parent.index(history[parent.name]) for parent in parents)
        for length in range(len(index), -1, -1):
            if index[:length] in rows:
                return rows[index[:length]]
        raise NoAction(
            f"The table for {node.name!r} has no action for {describe_row(parents, index)}. Add it."
        )

    enter((), table)
    return choose
