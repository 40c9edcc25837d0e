"""The tornado, and a one-way sensitivity analysis of the number that matters most."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from idsolve._analysis.advice_text import action_list, tie_breakers
from idsolve._analysis.budget import LIMIT_ERRORS, NOT_OPTIMAL, left_out, part_of
from idsolve._analysis.comparison import ActionComparison
from idsolve._analysis.first_decision import FirstDecision, find_first_decision
from idsolve._analysis.parameters import TablePart, varied_entries
from idsolve._analysis.sensitivity import SPREAD, Sensitivity, Tornado, sweep, tornado_of
from idsolve._analysis.wording import counted, digits_to_show, joined, number, percent, span
from idsolve._drawing import charts, scales
from idsolve._drawing.page import Html, figure, note, notes, tag
from idsolve._errors import ModelError
from idsolve._limits import Limits, Status
from idsolve._model.case import Case
from idsolve._solving.result import Result

_POINTS = 41  # Enough for a smooth curve. Thresholds are refined between them anyway.
_THRESHOLDS, _TIE_BREAKERS = 6, 5  # As many as one sentence can list.
_TORNADO_SHARE = 0.65  # Of the section's time. The rest is kept for the one-way analysis.


def section(result: Result, limits: Limits) -> Iterator[Html]:
    if result.status is not Status.OPTIMAL:
        yield note(NOT_OPTIMAL)
        return
    case = result.policy._case
    try:
        first = find_first_decision(case, limits, 1)
        comparison = ActionComparison(case, None, part_of(limits, _TORNADO_SHARE))
        tornado = tornado_of(comparison, SPREAD)
    except LIMIT_ERRORS as error:
        yield note(f"No number was tried. {left_out('The tornado', error)}")
        return
    if not tornado.swings:
        why = "The diagram has no number to vary."
        if tornado.skipped:
            numbers = counted(tornado.skipped, "number")
            why = f"None of the {numbers} was tried within the limits (--analysis-time)."
        yield from notes(why, _never_varied(case))
        return
    yield tag(
        "p",
        f"One number at a time is moved down and up, a utility by {percent(SPREAD)} of its size and a "
        f"probability by {percent(SPREAD)} of its distance from 0 or 1, and the diagram is solved again. ",
        tag("strong", _verdict(tornado)),
    )
    if len(tornado.best_actions) > 1:
        yield tag("ul", *[tag("li", sentence) for sentence in tie_breakers(tornado, _TIE_BREAKERS)])
    yield from notes(_untried(case, tornado), _never_varied(case), _uncompared(case, first))
    bars = scales.bars(tornado)
    if bars.shown:
        yield figure(charts.tornado_chart(tornado))
    else:
        yield tag("p", "None of the moves tried changes the expected utility.")
    swing = next((s for s in tornado.swings if s.changes_action), (bars.on_scale or tornado.swings)[0])
    comparison.limits = limits
    try:
        found = sweep(comparison, TablePart.of(case.diagram, swing.parameter), points=_POINTS)
    except (ModelError, *LIMIT_ERRORS) as error:
        yield note(left_out(f"A closer look at {swing.label}", error))
        return
    yield tag("h3", f"A closer look at {found.label}")
    yield tag("p", _thresholds(found, len(tornado.best_actions) > 1))
    yield figure(charts.sensitivity_chart(found))


def _verdict(tornado: Tornado) -> str:
    """The summary in bold. It may be read alone, so it says itself what was not tried."""
    tried, changing = len(tornado.swings), sum([swing.changes_action for swing in tornado.swings])
    sentences = []
    if tornado.skipped:
        total = tried + tornado.skipped
        sentences.append(f"Only {tried:,} of {total:,} numbers ({percent(tried / total)}) could be tried.")
    if tornado.decision is not None:
        where = charts.describe_decision(tornado.decision, tornado.situation)
        verb, what = "change", f"the best action at {where}"
        if len(tornado.best_actions) > 1:
            sentences.append(f"At {where}, {action_list(tornado.best_actions)} tie for best.")
            verb, what = "break", "the tie"
        sentences.append(
            f"Of the {counted(tried, 'number')} tried, {changing or 'none'} "
            f"{verb}{'s' * (changing < 2)} {what} when moved that far."
        )
        if tornado.skipped:
            sentences.append(f"Nothing is known of the other {tornado.skipped:,}.")
    return " ".join(sentences)


def _untried(case: Case, tornado: Tornado) -> str:
    if not tornado.skipped:
        return ""
    tried = Counter([swing.parameter[0] for swing in tornado.swings])
    tables = [node for node in case.diagram.nodes.values() if node.table is not None]
    names = [node.name for node in tables if np.count_nonzero(varied_entries(node)) > tried[node.name]]
    where = f"{counted(len(names), 'table')}: {joined(names)}"
    return f"The numbers not tried are in {where}. Allow more with --analysis-time."


def _never_varied(case: Case) -> str:
    certain = zeros = 0
    for node in case.diagram.nodes.values():
        if node.kind == "chance":
            certain += int(np.count_nonzero((node.table == 0) | (node.table == 1)))
        elif node.kind == "utility":
            zeros += int(np.count_nonzero(node.table == 0))
    kinds = {"probabilities of 0 or 1": certain, "utilities of 0": zeros}
    parts = [f"{kind} ({count:,})" for kind, count in kinds.items() if count]
    return f"Never varied, and not counted as numbers here: {joined(parts)}." if parts else ""


def _uncompared(case: Case, first: FirstDecision | None) -> str:
    """A sentence on the decisions and situations whose best action the tornado does not check."""
    if first is None:
        return ""
    places, chance = [], first.situations[0].probability
    if first.has_others:
        share = "" if chance is None else f" (this one has probability {percent(chance)})"
        places.append(f"in the other situations of {first.decision}{share}")
    if others := len(set(case.decisions) - {first.decision, *case.evidence}):
        places.append(f"at the {'other decision' if others == 1 else f'{others:,} other decisions'}")
    return f"Not checked: whether the best action changes {joined(places, 'or')}." if places else ""


def _thresholds(found: Sensitivity, tied: bool) -> str:
    low, high = found.values[[0, -1]].tolist()
    digits = digits_to_show(found.base, abs(1 - found.base), 4)  # So that nearly certain does not read as 1.
    now = number(found.base, digits)
    tried = f"It is now {now}, and was tried at {len(found.values)} values from {span(low, high, 4)}."
    if found.decision is None:
        return tried
    best = f"best action at {charts.describe_decision(found.decision, found.situation)}"
    between = "An action that is best only between two neighbouring values may be missed."
    if not found.thresholds:
        return f"{tried} The {best} is the same at all of them{', apart from ties' * tied}. {between}"
    changes = [f"from {t.below} to {t.above} at {number(t.value, 4)}" for t in found.thresholds[:_THRESHOLDS]]
    rest = len(found.thresholds[_THRESHOLDS:])
    more = f", and {counted(rest, 'more time')}" * bool(rest)
    return f"{tried} As it rises, the {best} changes {', then '.join(changes)}{more}. {between}"
