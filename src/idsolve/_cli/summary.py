"""The text that `idsolve solve` prints: the value, the first decision, and the policy's rules."""

from __future__ import annotations

import contextlib
import math
import textwrap
from collections.abc import Iterator

from idsolve._analysis import rule_text
from idsolve._analysis.comparison import Contest
from idsolve._analysis.first_decision import UNKNOWN, Opening, advise, describe_situation, describe_worth
from idsolve._analysis.omissions import other_actions, other_situations
from idsolve._analysis.rulebook import SharedRule, rulebook_of
from idsolve._analysis.sensitivity import SPREAD, tornado_of
from idsolve._analysis.tie_text import describe_loss, describe_tie, tie_breakers
from idsolve._analysis.wording import columns_as_text, counted, headline, percent, printable
from idsolve._errors import IdsolveError
from idsolve._limits import Limits, Status, Stop
from idsolve._model.case import Case
from idsolve._model.weights import assumed_weights
from idsolve._solving.result import Result

_BRIEF, _LONGEST, _AFTER_INTERRUPT = 0.2, 2.0, 0.04  # Seconds for all that follows the headline.
_SECONDS_PER_NODE = 5e-5  # About what it takes to go over a diagram once, which cannot be cut short.
_POLICY_SHARE = 0.7  # Of that time, at most.
_SITUATIONS, _ACTIONS, _ROWS, _LINES, _WIDTH = 3, 10, 24, 24, 100  # About a screenful.
_CLAUSES_IN_A_SENTENCE, _RUNS_NAMED, _TIE_BREAKERS = 8, 6, 3
_GIVING_UP = (Stop, IdsolveError, MemoryError)


def print_summary(
    result: Result, time_limit: float | None, memory_limit: float | None, threads: int | None
) -> None:
    """The headline at once; then as much detail as a fraction of the solve's own time allows."""
    print("\n".join(headline(result)), flush=True)
    for line in textwrap.wrap(printable(assumed_weights(result.policy._case.planned) or "", 1000), _WIDTH):
        print(line)
    seconds = min(max(_BRIEF, 0.2 * result.stats.seconds), _LONGEST)
    if result.status is Status.INTERRUPTED:
        seconds = _AFTER_INTERRUPT
    elif time_limit is not None:
        seconds = min(seconds, max(time_limit - result.stats.seconds, _BRIEF))
    memory = min(math.inf if memory_limit is None else memory_limit / 4, 2e9)  # The policy is still held.
    for line in _details(result, Limits(seconds, memory, threads=threads)):
        print(line)


def _details(result: Result, limits: Limits) -> Iterator[str]:
    case = result.policy._case
    if not case.decisions:
        return
    # The rules come last but are worked out first: the worth of actions takes any time that is left.
    policy = list(_policy(result, Limits(_POLICY_SHARE * limits.time_limit, limits.memory_limit, threads=1)))
    seconds = max(limits.remaining, (1 - _POLICY_SHARE) * limits.time_limit)
    advice = ["", "First decision: what its actions are worth was not worked out within the limits."]
    if 3 * _SECONDS_PER_NODE * len(case.planned) < seconds:
        with contextlib.suppress(*_GIVING_UP):
            opening = advise(
                result, Limits(seconds, limits.memory_limit, threads=limits.threads), _SITUATIONS
            )
            advice = [] if opening is None else list(_opening(result, opening))
            if opening is not None and opening.situations[0].tied:
                advice += _tie_breakers(
                    case, opening, Limits(limits.time_limit, limits.memory_limit, threads=1)
                )
    yield from [*advice, "", "Policy:", *policy]


def _opening(result: Result, opening: Opening) -> Iterator[str]:
    case = result.policy._case
    labels = case.planned[opening.decision].states
    yield from [
        "",
        f"First decision: {printable(opening.decision)}, with the expected utility of each action",
    ]
    for situation in opening.situations:
        indent = "    " if situation.states else "  "
        if situation.states:
            yield from _wrapped(f"If {describe_situation(case, situation)}:")
        worth, chosen, ranked = situation.worth, situation.action, situation.ranking()
        mark = "<- best" if result.status is Status.OPTIMAL else "<- chosen"
        best = situation.tied or [chosen]
        shown = [a for a in ranked if a == chosen or worth[a] != UNKNOWN][:_ACTIONS]
        cells = [
            [str(labels[a]), describe_worth(worth[a]) + describe_loss(situation, a), mark * (a in best)]
            for a in shown
        ]
        yield from (indent + line for line in columns_as_text(cells))
        if rest := other_actions(situation, sorted(set(ranked).difference(shown))):
            yield indent + rest
        yield from _wrapped(describe_tie(case.planned[opening.decision], situation), indent)
    yield from _wrapped(other_situations(opening))


def _tie_breakers(case: Case, opening: Opening, limits: Limits) -> Iterator[str]:
    """From a tornado, which compares the actions in the likeliest situation."""
    with contextlib.suppress(*_GIVING_UP):
        tornado = tornado_of(Contest(case, None, limits), SPREAD)
        if tornado.swings and len(tornado.best_actions) > 1:
            where = " in the likeliest situation" * bool(opening.situations[0].states)
            yield from ["", f"What breaks the tie{where}, moving one number at a time by {percent(SPREAD)}:"]
            for sentence in tie_breakers(tornado, _TIE_BREAKERS):
                yield from _wrapped(sentence)
            if tornado.skipped:
                yield f"  {counted(tornado.skipped, 'more number')} not tried: see `idsolve report`."
            return
    yield "  What breaks the tie was not worked out in time. `idsolve report` has more."


def _policy(result: Result, limits: Limits) -> Iterator[str]:
    case, book = result.policy._case, rulebook_of(result.policy, limits)
    shown: dict[SharedRule, list[str]] = {}
    for rule in book.by_importance():
        if sum(map(len, shown.values())) >= _LINES:
            break
        shown[rule] = list(_rule(case, rule))
    for rule in book.rules:
        yield from shown.get(rule, ())
    if any(rule.is_partial for rule in shown):
        yield "  A shared rule holds at each of its decisions for the cases that can occur there."
    if omitted := list(rule_text.omissions(case, book, list(shown), _RUNS_NAMED)):
        for sentence in omitted:
            yield from _wrapped(sentence)
        yield "  `idsolve report` has more time and room."


def _rule(case: Case, rule: SharedRule) -> Iterator[str]:
    title = rule_text.rule_title(case, rule)
    if len(rule.variables) <= 1 and len(rule.clauses) <= _CLAUSES_IN_A_SENTENCE:
        cases = []
        for clause in rule.clauses:
            conditions = zip(rule.variables, rule_text.describe_conditions(case, rule, clause), strict=True)
            when = "".join(f" if {printable(name)} is {states}" for name, states in conditions)
            cases.append(rule_text.describe_action(case, rule, clause) + when)
        yield from _wrapped(f"{title}: {'; '.join(cases)}")
    else:
        cells, rest = rule_text.rule_cells(case, rule, _ROWS)
        yield from _wrapped(f"{title}:")
        yield from (f"    {line}" for line in [*columns_as_text(cells), rest] if line)
    yield from _wrapped(rule_text.describe_sharing(rule), "      ")


def _wrapped(text: str, indent: str = "  ") -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent=indent, subsequent_indent="      ", break_on_hyphens=False
    )
