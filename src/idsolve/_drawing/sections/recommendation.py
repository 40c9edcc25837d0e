"""What to do first, and what each action is worth."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from idsolve._analysis.first_decision import (
    Opening,
    advise,
    describe_situation,
    describe_states,
    describe_worth,
    keeps_to_policy,
)
from idsolve._analysis.omissions import other_actions, other_situations
from idsolve._analysis.tie_text import action_list, describe_loss, describe_tie
from idsolve._analysis.wording import BEYOND_PRECISION, digits_to_show, number, percent, value_digits
from idsolve._drawing.page import Html, cards, note, notes, table, tag
from idsolve._drawing.sections.budget import LIMITS
from idsolve._limits import Limits, Status
from idsolve._model.case import Case
from idsolve._model.weights import assumed_weights
from idsolve._solving.result import Result

_SITUATIONS, _ACTIONS = 4, 24
_VARIABLES_IN_THE_LEAD = 4


def recommendation(result: Result, limits: Limits) -> Iterator[Html]:
    case, optimal = result.policy._case, result.status is Status.OPTIMAL
    opening, advice = (
        None,
        ["Follow the policy below. The first decision was not examined within the limits."],
    )
    with contextlib.suppress(*LIMITS):
        opening = advise(
            result,
            Limits(max(limits.time_limit, 0.2), limits.memory_limit, threads=limits.threads),
            _SITUATIONS,
        )
        advice = _advice(result, opening)
    value = tag("strong", number(result.meu, value_digits(result, 8)))
    yield tag(
        "p",
        *advice,
        " The policy's expected utility is ",
        value,
        ".",
        class_="lead" + " unproved" * (not optimal),
    )
    if optimal:
        yield tag("p", f"{_rivals(case)} does better.")
    else:
        gap = result.upper_bound - result.meu
        yield tag(
            "p",
            tag("strong", "This policy is not proved optimal."),
            f" The solver stopped with the status {result.status}. {_rivals(case)} is worth more than "
            f"{number(result.upper_bound, digits_to_show(result.upper_bound, gap, 8))}, "
            f"a gap of {number(gap, 3)}.",
            f" {BEYOND_PRECISION}" * (result.status is Status.PRECISION_LIMIT),
        )
    if weights := assumed_weights(case.planned):
        yield tag("p", weights)
    if case.evidence:
        yield tag("p", f"Known or fixed from the start: {describe_states(case, case.evidence)}.")
    if opening is not None:
        yield cards(_worth_tables(result, opening))
        kept = keeps_to_policy(case, opening)
        then = "the policy followed elsewhere" if kept else "the other decisions made as well as possible"
        yield note(f"Each action is valued with {then}. {other_situations(opening)}".strip())


def _rivals(case: Case) -> str:
    """The policies among which this one is the best."""
    terms = ["has limited recall"] * (case.recall == "limited")
    terms += ["keeps the fixed decisions"] * (not case.evidence.keys().isdisjoint(case.decisions))
    return f"No policy that {' and '.join(terms)}" if terms else "No policy"


def _advice(result: Result, opening: Opening | None) -> list[str]:
    if opening is None:
        return ["No open decision affects the utility."]
    case, first, count = result.policy._case, opening.situations[0], len(opening.situations)
    at = ["At ", tag("strong", opening.decision)]
    labels = case.planned[opening.decision].states
    action = tag("strong", labels[first.action])
    others = action_list([labels[a] for a in first.tied if a != first.action])
    tie = [
        tag("strong", " This is a tie"),
        f": {others} {'are' if len(first.tied) > 2 else 'is'} just as good",
    ]
    tie = [*tie, f"{' in the likeliest situation' * (count > 1 or opening.has_others)}."] if others else []
    if not opening.has_others and all(other.action == first.action for other in opening.situations):
        where = f" in each of the {count} situations that can occur" * (count > 1)
        return [*at, ", choose ", action, f"{where}.", *tie]
    if len(first.states) > _VARIABLES_IN_THE_LEAD or first.probability is None:
        return [*at, ", follow the policy below.", *tie]
    seen = f"{describe_states(case, first.states)} (probability {percent(first.probability)})"
    return [*at, ", choose ", action, f" if {seen}.", *tie, " For the other situations, see below."]


def _worth_tables(result: Result, opening: Opening) -> Iterator[list[Html]]:
    case = result.policy._case
    labels = case.planned[opening.decision].states
    for situation in opening.situations:
        rows = [
            [
                tag("strong", cell) if a == situation.action or a in situation.tied else cell
                for cell in (labels[a], describe_worth(situation.worth[a]) + describe_loss(situation, a))
            ]
            for a in situation.ranking()[:_ACTIONS]
        ]
        heading = [tag("h3", f"If {describe_situation(case, situation)}")] if situation.states else []
        rest = other_actions(situation, situation.ranking()[_ACTIONS:])
        tie = describe_tie(case.planned[opening.decision], situation)
        yield [*heading, table([opening.decision, "expected utility"], rows), *notes(tie, rest)]
