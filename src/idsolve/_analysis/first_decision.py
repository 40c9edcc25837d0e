"""The first decision: what it may see, and what each action is worth then."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from idsolve._analysis.history import (
    Worth,
    plan_of,
    shortfalls_if_followed,
    worth_if_followed,
    worth_if_solved,
)
from idsolve._analysis.wording import number, percent, printable
from idsolve._errors import LimitError
from idsolve._limits import Limits, Status, Stop
from idsolve._model.case import Case
from idsolve._model.node import allowed_actions
from idsolve._model.utilities import Magnitudes, utility_names
from idsolve._planning.problem import reduce_diagram
from idsolve._policy.controller import Controller, constant_rule
from idsolve._policy.evaluation import expected_utility
from idsolve._policy.inference import Inference, inference_for
from idsolve._policy.network import Network
from idsolve._policy.simulation import simulation_of
from idsolve._solving.engine import prepare
from idsolve._solving.result import Result
from idsolve._solving.ties import Comparable, shortfalls
from idsolve._tolerances import EQUALLY_LIKELY_DIGITS, LEAST_TIE, LOOKS_EQUAL, ROUNDING, SEARCH_ERROR

_MOST_LISTED = 1 << 18
UNKNOWN = Worth(-math.inf, math.inf)


@dataclass(eq=False)
class Situation:
    """`probability` is None where the situation was only drawn at random from a great many.

    `worth` has None for an action that is not allowed. `losses` holds what each of the actions that
    look about equally good really loses against the best: 0 for a tie, and None where that is not known.
    """

    states: Mapping[str, int]
    probability: float | None
    action: int = 0
    worth: list[Worth | None] = field(default_factory=list)
    losses: dict[int, float | None] = field(default_factory=dict)

    @property
    def tied(self) -> list[int]:
        """The actions that tie for best, if there are several."""
        best = [action for action, loss in self.losses.items() if loss == 0]
        return best if len(best) > 1 else []

    def ranking(self) -> list[int]:
        """The policy's action, then the others from the best down."""
        bounds = [(-worth.low, -worth.high) if worth else (math.inf, math.inf) for worth in self.worth]
        return sorted(
            range(len(bounds)),
            key=lambda action: (
                action != self.action,
                action not in self.tied,
                bounds[action],
                self.losses.get(action) or 0,
            ),
        )


@dataclass(frozen=True, eq=False)
class Opening:
    """The likeliest situations of the first decision that is open and matters."""

    decision: str
    situations: Sequence[Situation]
    has_others: bool


def find_opening(case: Case, limits: Limits, most: int) -> Opening | None:
    """None if nothing is left to decide."""
    nodes = case.planned.nodes
    if case.recall == "limited":
        free = [name for name in case.decisions if name not in case.evidence and len(nodes[name].states) > 1]
        first = [(name, nodes[name].parents) for name in free[:1]]
    else:
        problem = reduce_diagram(case.planned, case.decisions, frozenset(case.evidence))
        names = problem.names
        first = [(names[d], tuple(names[v] for v in problem.observed[0])) for d in problem.decisions[:1]]
    if not first:
        return None
    decision, seen = first[0]
    if not seen:
        return Opening(decision, [Situation({}, 1.0)], False)
    idle = Controller(dict.fromkeys(case.decisions, constant_rule(0)))  # No decision bears on `seen`.
    inference = Inference(case, Network.of(case, limits), idle, limits)
    seen = inference.network.free(seen)
    if inference.network.size(seen) > _MOST_LISTED:
        drawn = simulation_of(inference, 1000, np.random.default_rng(0))._states
        common = Counter(zip(*[drawn[v].tolist() for v in seen], strict=True)).most_common(1)
        return Opening(decision, [Situation(dict(zip(seen, common[0][0], strict=True)), None)], True)
    chances = np.asarray(inference.marginals([seen])[0])
    order = np.argsort(-chances.round(EQUALLY_LIKELY_DIGITS) - (chances > 0), axis=None, kind="stable")[
        : np.count_nonzero(chances)
    ]
    situations = [
        Situation(dict(zip(seen, map(int, np.unravel_index(i, chances.shape)), strict=True)), chances.item(i))
        for i in order[:most]
    ]
    return Opening(decision, situations, len(order) > most)


def advise(result: Result, limits: Limits, most: int) -> Opening | None:
    """The opening with the policy's actions, and as much about their worth as the limits allow."""
    case = result.policy._case
    opening = find_opening(case, limits, most)
    if opening is None:
        return None
    node = case.planned[opening.decision]
    for situation in opening.situations:
        states = dict.fromkeys(node.parents, 0) | {**case.evidence, **situation.states}
        situation.action = result.policy._choose(node.name, states, recheck=False)
        situation.worth = [UNKNOWN if free else None for free in allowed_actions(node, states)]
        if not situation.states:
            situation.worth = [worth and Worth(-math.inf, result.upper_bound) for worth in situation.worth]
            situation.worth[situation.action] = Worth(result.meu, result.upper_bound)
    with contextlib.suppress(Stop, LimitError):
        _follow_policy(result, opening, limits)
    _try_actions(result, opening, limits)
    for situation in opening.situations if result.status is Status.OPTIMAL else ():
        _look_for_ties(result, opening, situation, limits)
    return opening


def _follow_policy(result: Result, opening: Opening, limits: Limits) -> None:
    """The policy's own value in a situation is what its action is worth, if the policy is optimal."""
    case = result.policy._case
    for situation in opening.situations:
        if situation.states:
            known = replace(case, evidence={**case.evidence, **situation.states})
            value = expected_utility(inference_for(known, result.policy, limits))
            # No situation can gain more than the whole gap, spread over its probability.
            gap, chance = result.upper_bound - result.meu, situation.probability
            ceiling = value + (gap and (gap / chance if chance else math.inf))
            situation.worth = [worth and Worth(-math.inf, ceiling) for worth in situation.worth]
            situation.worth[situation.action] = Worth(value, ceiling)


def keeps_to_policy(case: Case, opening: Opening) -> bool:
    """Under limited recall, solving again with a situation as evidence would tell it to every decision."""
    return case.recall == "limited" and bool(opening.situations[0].states)


def _try_actions(result: Result, opening: Opening, limits: Limits) -> None:
    case = result.policy._case
    plan = plan_of(case)
    unsettled = [
        (situation, action, worth)
        for situation in opening.situations
        for action, worth in enumerate(situation.worth)
        if worth is not None and worth.low < worth.high
    ]
    for done, (situation, action, known) in enumerate(unsettled):
        if limits.remaining <= 0:
            return
        share = limits.remaining * min(2 / (len(unsettled) - done + 1) + 0.25 * (not done), 1)
        own = Limits(share, limits.memory_limit, threads=limits.threads)
        states, choice = _known(case, opening, situation), {opening.decision: action}
        with contextlib.suppress(Stop, LimitError):
            if keeps_to_policy(case, opening):
                worth = worth_if_followed(result.policy, states, choice, own)
            else:
                worth = worth_if_solved(plan, replace(case, evidence=states | choice), own)
            if worth is not None and worth.low < worth.high:
                low = max(worth.low, known.low)
                worth = Worth(low, max(low, min(worth.high, known.high)))
            situation.worth[action] = worth


def _known(case: Case, opening: Opening, situation: Situation) -> dict[str, int]:
    idle = dict.fromkeys(case.decisions[: case.decisions.index(opening.decision)], 0)  # They do not matter.
    return {**idle, **case.evidence, **situation.states}


def _look_for_ties(result: Result, opening: Opening, situation: Situation, limits: Limits) -> None:
    """Actions whose totals look alike are compared again, without the utilities that they share."""
    case, chosen = result.policy._case, situation.worth[situation.action]
    values = {a: worth.low for a, worth in enumerate(situation.worth) if worth and worth.low == worth.high}
    if chosen is None or situation.action not in values:
        return
    names, best = utility_names(case.planned), chosen.low
    reach = LOOKS_EQUAL * abs(best) + 2 * SEARCH_ERROR * Magnitudes.of(case.arrays(names)).cancelling
    close = [action for action, value in values.items() if abs(value - best) <= reach]
    if len(close) < 2:
        return
    states = _known(case, opening, situation)
    comparable = Comparable.of(replace(case, evidence=states))
    shared = Magnitudes.of(case.arrays(set(names).difference(comparable.affected))).largest
    shared += sum([abs(comparable.sure[name]) for name in comparable.affected])
    if all(abs(values[a] - best) + ROUNDING * shared <= LEAST_TIE * (abs(best) - shared) for a in close):
        situation.losses = dict.fromkeys(close, 0.0)  # The totals are exact enough to show the tie.
        return
    situation.losses = dict.fromkeys(close)
    with contextlib.suppress(Stop, LimitError):
        if keeps_to_policy(case, opening):
            situation.losses |= shortfalls_if_followed(result.policy, states, opening.decision, close, limits)
        else:
            known, error = replace(case, evidence=states), result.policy._error
            situation.losses |= shortfalls(known, opening.decision, close, prepare, limits, error)


def describe_worth(worth: Worth | None) -> str:
    if worth is None:
        return "not allowed"
    low, high = number(worth.low, 8), number(worth.high, 8)
    if math.isinf(worth.low):
        return "not worked out" if math.isinf(worth.high) else f"at most {high}"
    if math.isinf(worth.high):
        return f"at least {low}"
    return low if low == high else f"at least {low}, at most {high}"


def describe_states(case: Case, states: Mapping[str, int]) -> str:
    return ", ".join(
        printable(f"{name}={case.planned[name].states[state]}") for name, state in states.items()
    )


def describe_situation(case: Case, situation: Situation) -> str:
    chance = situation.probability
    odds = "one of very many situations" if chance is None else f"probability {percent(chance)}"
    return f"{describe_states(case, situation.states)} ({odds})"
