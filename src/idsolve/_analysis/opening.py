"""The first decision: what it may see, and what each action is worth then."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from idsolve._analysis.history import Worth, allowed_actions, plan_of, worth_if_followed, worth_if_solved
from idsolve._analysis.simulation import simulation_of
from idsolve._analysis.wording import number, percent, printable
from idsolve._errors import LimitError
from idsolve._limits import Limits, Stop
from idsolve._model.case import Case
from idsolve._planning.problem import reduce_diagram
from idsolve._results.controller import Controller, constant_rule
from idsolve._results.course import Course, found_course
from idsolve._results.evaluation import expected_utility
from idsolve._results.network import Network
from idsolve._results.result import Result

_MOST_LISTED = 1 << 18
UNKNOWN = Worth(-math.inf, math.inf)


@dataclass(eq=False)
class Situation:
    """`probability` is None where the situation was only drawn at random from a great many.

    `worth` has None for an action that is not allowed.
    """

    states: Mapping[str, int]
    probability: float | None
    action: int = 0
    worth: list[Worth | None] = field(default_factory=list)

    def ranking(self) -> list[int]:
        """The policy's action, then the others from the best down."""
        bounds = [(-worth.low, -worth.high) if worth else (math.inf, math.inf) for worth in self.worth]
        return sorted(range(len(bounds)), key=lambda action: (action != self.action, bounds[action]))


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
    course = Course(case, Network.of(case, limits), idle, limits)
    seen = course.network.free(seen)
    if course.network.size(seen) > _MOST_LISTED:
        drawn = simulation_of(course, 1000, np.random.default_rng(0))._states
        common = Counter(zip(*[drawn[v].tolist() for v in seen], strict=True)).most_common(1)
        return Opening(decision, [Situation(dict(zip(seen, common[0][0], strict=True)), None)], True)
    chances = np.asarray(course.marginals([seen])[0])
    order = np.argsort(-chances.astype(np.float32), axis=None, kind="stable")[: np.count_nonzero(chances)]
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
        situation.action = result.policy._choose(node.name, states)
        situation.worth = [UNKNOWN if free else None for free in allowed_actions(node, states)]
        if not situation.states:
            situation.worth = [worth and Worth(-math.inf, result.upper_bound) for worth in situation.worth]
            situation.worth[situation.action] = Worth(result.meu, result.upper_bound)
    with contextlib.suppress(Stop, LimitError):
        _follow_policy(result, opening, limits)
    _try_actions(result, opening, limits)
    return opening


def _follow_policy(result: Result, opening: Opening, limits: Limits) -> None:
    """The policy's own value in a situation is what its action is worth, if the policy is optimal."""
    case = result.policy._case
    for situation in opening.situations:
        if situation.states:
            known = replace(case, evidence={**case.evidence, **situation.states})
            value = expected_utility(found_course(known, result.policy, limits))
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
    idle = dict.fromkeys(case.decisions[: case.decisions.index(opening.decision)], 0)  # They do not matter.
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
        states, choice = {**idle, **case.evidence, **situation.states}, {opening.decision: action}
        with contextlib.suppress(Stop, LimitError):
            if keeps_to_policy(case, opening):
                worth = worth_if_followed(result.policy, states, choice, own)
            else:
                worth = worth_if_solved(plan, replace(case, evidence=states | choice), own)
            if worth is not None and worth.low < worth.high:
                low = max(worth.low, known.low)
                worth = Worth(low, max(low, min(worth.high, known.high)))
            situation.worth[action] = worth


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
