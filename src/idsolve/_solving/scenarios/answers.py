"""The answers to a *run*, some consecutive scenarios of a batch, in a form that is small to keep and send.

Of a policy they hold only the first decision's action, where that is the same whatever the decision sees.
"""

from __future__ import annotations

import contextlib
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from idsolve._errors import IdsolveError, LimitError
from idsolve._limits import Status
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._policy.controller import BY_RULE
from idsolve._policy.histories import possible_actions
from idsolve._policy.joint_rule import as_table
from idsolve._policy.policy import Policy
from idsolve._solving.scenarios.checking import Positions


class Ending(NamedTuple):
    """How a scenario's solve ended, and its first action. Few are distinct, so each is stored once."""

    status: str
    method: str | None = None
    decision: str | None = None
    action: int = 0


UNSOLVED = Ending(Status.INTERRUPTED)
FAILED = Ending("error")


class Answers:
    """The arrays run over the scenarios from number `start` on. The keys are scenario numbers."""

    def __init__(self, start: int, count: int, whole: Answers | None = None) -> None:
        self.start, self.count = start, count
        # A part of a `whole` writes its numbers straight there, which leaves less to the merging thread.
        rows = slice(start, start + count)
        self.meu: Floats = np.empty(count) if whole is None else whole.meu[rows]
        self.upper_bound: Floats = np.empty(count) if whole is None else whole.upper_bound[rows]
        self.codes = np.zeros(count, np.int32)  # Each scenario's number in `endings`.
        self.endings = {UNSOLVED: 0}
        self.errors: dict[int, IdsolveError] = {}
        self.policies: dict[int, Policy] = {}  # Those that solving again might not give.
        self.standard_errors: dict[int, float] = {}  # Of the values that are estimates.
        self.warnings: dict[int, str] = {}  # About those.
        self.rescaled: dict[str, Positions] = {}  # As in `Block`. `merge` keeps a node's earliest run only.
        self.seconds = 0.0

    def code(self, ending: Ending) -> int:
        return self.endings.setdefault(ending, len(self.endings))

    def set(self, row: int, meu: float, upper_bound: float, ending: Ending) -> None:
        self.meu[row], self.upper_bound[row], self.codes[row] = meu, upper_bound, self.code(ending)

    def fail(self, row: int, error: IdsolveError) -> None:
        self.set(row, np.nan, np.nan, FAILED)
        self.errors[self.start + row] = type(error)(str(error))

    def merge(self, part: Answers) -> None:
        rows = slice(part.start, part.start + part.count)
        if part.meu.base is not self.meu:
            self.meu[rows], self.upper_bound[rows] = part.meu, part.upper_bound
        self.errors |= sorted(part.errors.items())
        self.policies |= part.policies
        self.standard_errors |= part.standard_errors
        self.warnings |= part.warnings
        self.rescaled = part.rescaled | self.rescaled
        codes = np.array([self.code(ending) for ending in part.endings], np.int32)
        self.codes[rows] = codes.take(part.codes)


def first_decision(case: Case, evidence: Container[str]) -> str | None:
    """The first decision that the evidence leaves open."""
    return next((name for name in case.decisions if name not in evidence), None)


def first_action(policy: Policy) -> tuple[str, int] | None:
    """That decision and the position of its action, unless the action may depend on an observation."""
    case = policy._case
    decision = first_decision(case, case.evidence)
    if decision is None:
        return None
    part = policy._part_with(decision)
    case, controller, exits = part._case, part._controller, False
    rule = as_table(controller.rules[decision], case.evidence)
    actions = rule.actions if rule else np.arange(len(case.planned[decision].states), dtype=np.int32)
    depth = controller.depths.get(decision)
    if depth is not None:
        exits = any(layer.rows.min() == BY_RULE for layer in controller.layers[:depth])
        in_graph = controller.layers[depth].rows[:, 0]
        actions = np.append(in_graph, actions) if exits else in_graph
    if actions.min() == actions.max():
        return decision, int(actions.min())
    if exits or not _may_see_anything(case):  # Some of these actions may never be taken.
        with contextlib.suppress(LimitError):
            possible = possible_actions(case, controller, decision, {}, part._patience)
            return (decision, possible[0]) if len(possible) == 1 else None
    return None


def _may_see_anything(case: Case) -> bool:
    """Whether no table of an observation before the first open decision, or of the evidence, has a zero."""
    nodes, names = case.planned.nodes, set(case.evidence)
    for decision in case.decisions:
        names.update(nodes[decision].parents)
        if decision not in case.evidence:
            break
    return all(table.all() for table in case.arrays(name for name in names if nodes[name].kind == "chance"))
