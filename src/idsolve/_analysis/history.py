"""Questions about one history: the value of each action there, and the posterior of a variable."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from idsolve._errors import LimitError, ModelError
from idsolve._limits import Limits
from idsolve._model.case import Case
from idsolve._model.node import Label, allowed_actions, listing
from idsolve._model.order import knowledge
from idsolve._model.utilities import affected_utilities, sure_part
from idsolve._policy.evaluation import expected_utility, utility_outcomes
from idsolve._policy.given_rules import find_decision
from idsolve._policy.inference import Inference, check_policy
from idsolve._policy.policy import Policy
from idsolve._policy.posterior import observing
from idsolve._solving.engine import prepare
from idsolve._solving.plan import Plan
from idsolve._solving.ties import shortfalls
from idsolve._tolerances import LEAST_TIE


@dataclass(frozen=True)
class ValueBounds:
    """Bounds on the expected utility of an action. They are equal unless a limit stopped the solver."""

    low: float
    high: float


def action_values(
    policy: Policy, decision: str, history: Mapping[str, object] | None = None
) -> dict[Label, float]:
    """The expected total utility of each allowed action, given all that the decision knows.

    Under perfect recall the later decisions are made optimally; under limited recall the other
    decisions keep to the policy.
    """
    policy = check_policy(policy)
    case, states = policy._case, _whole_history(policy, decision, history)
    node, plan, values = case.planned[decision], plan_of(case), {}
    for action in np.flatnonzero(allowed_actions(node, states)).tolist():
        if case.recall == "limited":
            bounds = value_if_followed(policy, states, {decision: action}, Limits())
        else:
            bounds = value_if_solved(plan, replace(case, evidence={**states, decision: action}), Limits())
        if bounds is not None and bounds.low < bounds.high:
            raise LimitError(
                f"What the actions at {decision!r} are worth cannot be found exactly: there is too little "
                "memory, or gains and losses too large for floating point cancel."
            )
        if bounds is not None:
            values[node.states[action]] = bounds.low
    return values


def best_actions(policy: Policy, decision: str, history: Mapping[str, object] | None = None) -> list[Label]:
    """Every action that ties for best, in the order declared. The arguments are as in `action_values`.

    Actions tie if they differ by no more than the solver's precision. A decision that the evidence fixes
    has only that action.
    """
    policy = check_policy(policy)
    case, states = policy._case, _whole_history(policy, decision, history)
    node = case.planned[decision]
    if decision in case.evidence:
        return [node.states[case.evidence[decision]]]
    actions = np.flatnonzero(allowed_actions(node, states)).tolist()
    if case.recall == "limited":
        losses = shortfalls_if_followed(policy, states, decision, actions, Limits())
    else:
        losses = shortfalls(
            replace(case, evidence=states), decision, actions, prepare, Limits(), policy._error
        )
    return [node.states[action] for action, loss in losses.items() if not loss]


def _whole_history(policy: Policy, decision: str, history: Mapping[str, object] | None) -> dict[str, int]:
    """The evidence and all that the decision knows. Decisions that are left out follow the policy."""
    case = policy._case
    find_decision(case.planned, decision)
    known = knowledge(case.planned, case.decisions, decision, case.recall)
    states = {name: 0 for name in known if len(case.planned[name].states) == 1}
    states |= policy._states(decision, history)
    if not states.keys() >= set(known):
        filled = policy._with_own_actions(decision, states)
        states |= {name: filled[name] for name in known if name in filled}
    if missing := [name for name in known if name not in states]:
        raise ModelError(f"{decision!r} knows {listing(missing)} too. Add to the history.")
    return states


def plan_of(case: Case) -> Plan:
    return Plan(case.planned, "auto", case.recall, case.decisions)


def value_if_solved(plan: Plan, case: Case, limits: Limits) -> ValueBounds | None:
    """The optimal value, or None if the actions that the case fixes are not all allowed."""
    try:
        result = plan._run(case, limits.rest())
    except ModelError:
        return None
    return ValueBounds(result.meu, result.upper_bound)


def value_if_followed(
    policy: Policy, states: Mapping[str, int], choice: Mapping[str, int], limits: Limits
) -> ValueBounds | None:
    """Under limited recall, the value of departing from the policy once. None if that is not allowed."""
    inference = _departing(policy, states, choice, limits)
    try:
        value = expected_utility(inference)
    except ModelError:
        return None
    return ValueBounds(value, value)


def shortfalls_if_followed(
    policy: Policy, states: Mapping[str, int], decision: str, actions: Sequence[int], limits: Limits
) -> dict[int, float]:
    """What each action loses against the best, if the other decisions follow the policy. A tie loses 0."""
    case, values, stakes = policy._case, {}, {}
    utilities = affected_utilities(case.planned, case.evidence, by=decision)
    for action in actions:
        if value_if_followed(policy, states, {decision: action}, limits) is not None:
            outcomes = utility_outcomes(_departing(policy, states, {decision: action}, limits), utilities)
            sure = map(sure_part, case.arrays(utilities))
            terms = [chances * (table - part) for (table, chances), part in zip(outcomes, sure, strict=True)]
            values[action] = math.fsum([float(term.sum()) for term in terms])
            stakes[action] = math.fsum([float(np.abs(term).sum()) for term in terms])
    best, share = max(values, key=values.__getitem__, default=0), max(policy._error, LEAST_TIE)
    losses = {action: values[best] - value for action, value in values.items()}
    return {a: loss if loss > share * (stakes[a] + stakes[best]) else 0.0 for a, loss in losses.items()}


def _departing(
    policy: Policy, states: Mapping[str, int], choice: Mapping[str, int], limits: Limits
) -> Inference:
    fixed = replace(policy._case, evidence={**policy._case.evidence, **choice})
    return observing(fixed, policy, {**states, **choice}, limits)
