"""The text that `idsolve solve` prints: the value, the first decision, and the start of the policy."""

from __future__ import annotations

import contextlib
import math
import textwrap
from collections.abc import Iterator

from idsolve._analysis.opening import UNKNOWN, Opening, advise, describe_situation, describe_worth
from idsolve._analysis.tables import PolicyTable, table_cells, table_of
from idsolve._analysis.wording import columns_as_text, counted, headline, printable
from idsolve._errors import IdsolveError
from idsolve._limits import Limits, Status, Stop
from idsolve._results.course import Course
from idsolve._results.result import Result

_BRIEF, _LONGEST, _AFTER_INTERRUPT = 0.2, 2.0, 0.04  # Seconds for all that follows the headline.
_SECONDS_PER_NODE = 5e-5  # About what it takes to go over a diagram once, which cannot be cut short.
_SITUATIONS, _ACTIONS, _ROWS, _LINES, _COLUMNS, _WIDTH = 3, 10, 8, 24, 12, 100
_GIVING_UP = (Stop, IdsolveError, MemoryError)


def print_summary(
    result: Result, time_limit: float | None, memory_limit: float | None, threads: int | None
) -> None:
    """The headline at once; then as much detail as a fraction of the solve's own time allows."""
    print("\n".join(headline(result)), flush=True)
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
    # The tables come last but are worked out first: the worth of actions takes any time that is left.
    policy = list(_policy(result, Limits(0.4 * limits.time_limit, limits.memory_limit, threads=1)))
    if 3 * _SECONDS_PER_NODE * len(case.planned) < limits.remaining:
        with contextlib.suppress(*_GIVING_UP):
            opening = advise(result, limits, _SITUATIONS)
            yield from () if opening is None else _opening(result, opening)
    yield from ["", "Policy:", *policy]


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
        shown = [a for a in ranked if a == chosen or worth[a] != UNKNOWN][:_ACTIONS]
        cells = [[str(labels[a]), describe_worth(worth[a]), mark * (a == chosen)] for a in shown]
        yield from (indent + line for line in columns_as_text(cells))
        if len(labels) > len(shown):
            yield f"{indent}and {counted(len(labels) - len(shown), 'other action')}"
    if opening.has_others:
        yield "  Less likely situations are not shown."


def _policy(result: Result, limits: Limits) -> Iterator[str]:
    decisions, shown, lines = result.policy.decisions, 0, 0
    with contextlib.suppress(*_GIVING_UP):
        course = Course.of(result.policy, limits)
        while shown < len(decisions) and lines < _LINES:
            rule = list(_rule(table_of(course, decisions[shown], 20_000)))
            yield from rule
            shown, lines = shown + 1, lines + len(rule)
    if shown < len(decisions):
        left = counted(len(decisions) - shown, "later decision" if shown else "decision")
        yield f"  Not shown: {left}. `idsolve report` shows more."


def _rule(table: PolicyTable) -> Iterator[str]:
    name, states = printable(table.decision), dict[str, list[str]]()
    for key, action in table.actions.items():
        states.setdefault(printable(action), []).extend(map(printable, key))
    if not table.variables:
        yield f"  {name}: {next(iter(states))}"
    elif len(table.variables) == 1 and len(table.actions) <= 2 * _ROWS:
        seen = printable(table.variables[0])
        cases = [f"{action} if {seen} is {' or '.join(labels)}" for action, labels in states.items()]
        yield from _wrapped(f"{name}: {'; '.join(cases)}")
    elif len(table.variables) > _COLUMNS:
        yield f"  {name}: depends on {len(table.variables)} variables, in {len(table.actions):,} combinations"
    else:
        cells, note = table_cells(table, _ROWS)
        yield f"  {name}:"
        yield from (f"    {line}" for line in [*columns_as_text(cells), note] if line)


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(
        text, _WIDTH, initial_indent="  ", subsequent_indent="      ", break_on_hyphens=False
    )
