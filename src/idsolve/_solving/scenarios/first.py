"""The first decision's best action, where that is the same whatever the decision sees."""

from __future__ import annotations

import contextlib
from collections.abc import Container

import numpy as np

from idsolve._errors import LimitError
from idsolve._model.case import Case
from idsolve._policy.controller import BY_RULE
from idsolve._policy.histories import possible_actions
from idsolve._policy.policy import Policy


def first_decision(case: Case, evidence: Container[str]) -> str | None:
    """The first decision that the evidence leaves open."""
    return next((name for name in case.decisions if name not in evidence), None)


def first_action(policy: Policy) -> tuple[str, int] | None:
    """That decision and the position of its action, unless the action depends on an observation."""
    case = policy._case
    decision = first_decision(case, case.evidence)
    if decision is None:
        return None
    actions, reached = _stored_actions(policy, decision)
    if actions.min() == actions.max():
        return decision, int(actions.min())
    if not (reached and _may_see_anything(case)):
        with contextlib.suppress(LimitError):
            possible = possible_actions(case, policy._controller, decision, {})
            return (decision, possible[0]) if len(possible) == 1 else None
    return None


def _stored_actions(policy: Policy, decision: str) -> tuple[np.typing.NDArray[np.int32], bool]:
    """All the actions stored for the decision, and whether some state of what it sees leads to each."""
    by_rule, exits = policy._controller.rules[decision].actions, False
    for layer in policy._controller.layers if decision in policy._in_graph else ():
        if layer.variables[0] == decision:
            return np.append(layer.rows[:, 0], by_rule) if exits else layer.rows[:, 0], not exits
        exits = exits or layer.rows.min() == BY_RULE
    return by_rule, True


def _may_see_anything(case: Case) -> bool:
    """Whether no table of an observation before the first open decision, or of the evidence, has a zero."""
    nodes, names = case.planned.nodes, set(case.evidence)
    for decision in case.decisions:
        names.update(nodes[decision].parents)
        if decision not in case.evidence:
            break
    return all(table.all() for table in case.arrays(name for name in names if nodes[name].kind == "chance"))
