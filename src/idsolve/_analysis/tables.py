"""A decision's rule as a table that a person can read."""

from __future__ import annotations

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from idsolve._analysis.wording import columns_as_text, percent
from idsolve._limits import Limits
from idsolve._model.node import Floats, Label
from idsolve._model.order import first_known
from idsolve._results.course import Course, check_policy, variables_read
from idsolve._results.effort import TooLarge
from idsolve._results.forward import Rows, Walk, concatenate, group
from idsolve._results.given_rules import NoAction, find_decision
from idsolve._results.policy import Policy

_MOST_ROWS = 200_000
_SHOWN = 60


@dataclass(frozen=True, eq=False, repr=False)
class PolicyTable:
    """`actions` and `probabilities` are keyed by the states of `variables`, for the rows that can occur.

    Calling the table with a history gives the action, so it can stand in a policy for `evaluate`.
    """

    decision: str
    variables: tuple[str, ...]
    actions: Mapping[tuple[Label, ...], Label]
    probabilities: Mapping[tuple[Label, ...], float]

    def __call__(self, history: Mapping[str, Label]) -> Label:
        key = tuple([history[name] for name in self.variables])
        if key not in self.actions:
            row = ", ".join(f"{name}={state}" for name, state in zip(self.variables, key, strict=True))
            raise NoAction(f"The table for {self.decision!r} has no action for {row}, which did not occur.")
        return self.actions[key]

    def __repr__(self) -> str:
        lines, note = table_cells(self, _SHOWN)
        return "\n".join([*columns_as_text(lines), *([note] if note else [])])

    def _repr_html_(self) -> str:
        lines, note = table_cells(self, _SHOWN)
        rows = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
            for tag, line in zip(["th", *["td"] * len(lines)], lines, strict=False)
        ]
        return f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>" + (f"<p>{note}</p>" if note else "")


def table_cells(table: PolicyTable, most: int) -> tuple[list[list[str]], str]:
    """A header and the `most` likeliest rows, and a sentence on the rest."""
    chances = table.probabilities
    shown = set(sorted(chances, key=lambda key: -chances[key])[:most])
    lines = [[*table.variables, table.decision, "probability"]]
    lines += [
        [*map(str, key), str(table.actions[key]), percent(chances[key])] for key in chances if key in shown
    ]
    rest = sum([chance for key, chance in chances.items() if key not in shown])
    left = len(chances) - len(shown)
    return lines, f"Not shown: {left:,} less likely rows, {percent(rest)} in all." if left else ""


def policy_table(policy: Policy, decision: str) -> PolicyTable:
    """What the policy does at a decision, over only the variables that matter and the rows that occur."""
    policy = check_policy(policy)
    find_decision(policy._case.planned, decision)
    return table_of(Course.of(policy, Limits(memory_limit=2e9)), decision)


def table_of(course: Course, decision: str, most: int = _MOST_ROWS) -> PolicyTable:
    nodes, network = course.case.planned.nodes, course.network
    if decision in network.given:
        return PolicyTable(decision, (), {(): nodes[decision].states[network.given[decision]]}, {(): 1.0})
    course = course.until(decision)
    for scope in _candidates(course, decision):
        rows = _situations(course, (*scope, decision), most)
        if _decides(rows, scope, decision):
            break
    for name in scope:  # The oldest go first.
        course.limits.check()
        if _decides(rows, fewer := [v for v in scope if v != name], decision):
            scope = fewer
    first, place = group([rows.columns[v] for v in scope], len(rows))
    chances = np.bincount(place, rows.belief[:, 0]) / rows.belief.sum()
    labels = [[nodes[v].states[i] for i in rows.columns[v][first].tolist()] for v in (*scope, decision)]
    actions = {row[:-1]: row[-1] for row in zip(*labels, strict=True)}
    return PolicyTable(decision, tuple(scope), actions, dict(zip(actions, chances.tolist(), strict=True)))


def _candidates(course: Course, decision: str) -> Iterator[Sequence[str]]:
    """Sets of variables that may settle the action: for a graph, longer and longer recent pasts."""
    controller, decisions, network = course.controller, course.case.decisions, course.network
    when = {name: position for position, name in enumerate(first_known(course.case.planned, decisions))}
    if not any(layer.is_decision and layer.variables[0] == decision for layer in controller.layers):
        yield sorted(network.free(controller.rules[decision].scope), key=when.__getitem__)
        return
    read, position = variables_read(controller, decisions), decisions.index(decision)
    stages = [[*decisions[max(i - 1, 0) : i], *read[decisions[i]]] for i in range(position + 1)]
    length = 0
    while length < len(stages):
        length += 1 + length // 3
        yield sorted(network.free({v for stage in stages[-length:] for v in stage}), key=when.__getitem__)


def _decides(rows: Rows, scope: Sequence[str], decision: str) -> bool:
    first, place = group([rows.columns[v] for v in scope], len(rows))
    return bool((rows.columns[decision][first][place] == rows.columns[decision]).all())


def _situations(course: Course, scope: Sequence[str], most: int) -> Rows:
    """The states of `scope` that occur, a row each, with their probability as the belief."""

    def check(count: int) -> None:
        if count > most:
            raise TooLarge(
                f"The table would have more than {most:,} rows. See idsolve.strategy_graph, or ask "
                "policy.action."
            )

    def summed(piece: Rows) -> Rows:
        columns = {v: piece.columns[v] for v in scope}
        return Rows(piece.node * 0, columns, piece.belief.sum(axis=1, keepdims=True), piece.origin)

    def forwards(walk: Walk) -> Rows:
        rows, last = Rows.start(), len(walk.schedule.events) - 1
        for position in range(last):
            rows = walk.advance(rows, position)
            if len(rows) > most:
                check(len(group([rows.columns[v] for v in scope if v in rows.columns], len(rows))[0]))
        rows = concatenate(map(summed, walk.branch(rows, last)), walk.limits).merged()[0]
        check(len(rows))
        return rows.take(np.flatnonzero(rows.belief[:, 0]))

    def from_joint(joint: list[Floats]) -> Rows:
        check(int(np.count_nonzero(joint[0])))
        index = np.nonzero(joint[0])
        return Rows(
            index[0] * 0, dict(zip(scope, index, strict=True)), joint[0][index][:, np.newaxis], index[0]
        )

    return course.best_way([scope], forwards, [0], ([scope], from_joint))
