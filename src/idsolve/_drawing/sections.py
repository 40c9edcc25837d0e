"""The sections of the report. Each yields what it has as it goes, so a limit loses only the rest."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from idsolve._analysis.contest import Contest
from idsolve._analysis.history import plan_of
from idsolve._analysis.information import gains, knowable
from idsolve._analysis.opening import (
    Opening,
    advise,
    describe_situation,
    describe_states,
    describe_worth,
    keeps_to_policy,
)
from idsolve._analysis.parameters import Place
from idsolve._analysis.risk import RiskProfile, profile_of, suggested_resolution
from idsolve._analysis.sensitivity import Sensitivity, Tornado, sweep, tornado_of
from idsolve._analysis.simulation import simulation_of
from idsolve._analysis.tables import table_cells, table_of
from idsolve._analysis.totals import TooManyTotals
from idsolve._analysis.wording import counted, number, percent
from idsolve._drawing import charts, graphs
from idsolve._drawing.page import Html, cards, figure, note, table, tag
from idsolve._errors import LimitError, ModelError
from idsolve._limits import Limits, Status, Stop
from idsolve._results.course import Course
from idsolve._results.result import Result

_SITUATIONS, _ROWS, _TABLES, _COLUMNS, _DECISIONS = 4, 16, 12, 12, 3
_SPREAD = 0.1
_TOTALS, _RUNS = 20_000, 10_000
_LIMITS = (Stop, LimitError, MemoryError)


def left_out(subject: str, error: BaseException) -> str:
    if isinstance(error, ModelError):
        return f"{subject} is left out. {error}"
    if isinstance(error, Stop):
        return f"{subject} is left out for lack of time (--analysis-time)."
    return f"{subject} is left out: the model is too large for it within the limits on time and memory."


def _part(limits: Limits, share: float) -> Limits:
    return Limits(share * max(limits.remaining, 0), limits.memory_limit, threads=limits.threads)


def recommendation(result: Result, limits: Limits) -> Iterator[Html]:
    case, optimal = result.policy._case, result.status is Status.OPTIMAL
    opening, advice = None, ["Follow the policy below."]
    with contextlib.suppress(*_LIMITS):
        opening = advise(
            result,
            Limits(max(limits.time_limit, 0.2), limits.memory_limit, threads=limits.threads),
            _SITUATIONS,
        )
        advice = _advice(result, opening)
    value = tag("strong", number(result.meu, 8))
    yield tag(
        "p",
        *advice,
        " The policy's expected utility is ",
        value,
        ".",
        class_="lead" + " unproved" * (not optimal),
    )
    if optimal:
        yield tag("p", "No policy does better.")
    else:
        yield tag(
            "p",
            tag("strong", "This policy is not proved optimal."),
            f" The solver stopped with the status {result.status}. No policy is worth more than "
            f"{number(result.upper_bound, 8)}, a gap of {number(result.upper_bound - result.meu, 3)}.",
        )
    if case.evidence:
        yield tag("p", f"Known or fixed from the start: {describe_states(case, case.evidence)}.")
    if opening is not None:
        yield cards(_worth_tables(result, opening))
        kept = keeps_to_policy(case, opening)
        then = "the policy followed elsewhere" if kept else "the other decisions made as well as possible"
        yield note(
            f"Each action is valued with {then}."
            + " Less likely situations are not shown." * opening.has_others
        )


def _advice(result: Result, opening: Opening | None) -> list[str]:
    if opening is None:
        return ["No open decision affects the utility."]
    case, first = result.policy._case, opening.situations[0]
    action = tag("strong", case.planned[opening.decision].states[first.action])
    if not opening.has_others and all(other.action == first.action for other in opening.situations):
        return [
            "At ",
            tag("strong", opening.decision),
            ", choose ",
            action,
            " whatever is seen." if first.states else ".",
        ]
    if len(first.states) > 4:
        return ["At ", tag("strong", opening.decision), ", act on what is seen, as the policy below says."]
    seen = describe_states(case, first.states)
    return [
        "At ",
        tag("strong", opening.decision),
        f", act on what is seen. Most likely that is {seen}: then choose ",
        action,
        ".",
    ]


def _worth_tables(result: Result, opening: Opening) -> Iterator[list[Html]]:
    case = result.policy._case
    labels = case.planned[opening.decision].states
    for situation in opening.situations:
        rows = [
            [
                tag("strong", cell) if a == situation.action else cell
                for cell in (labels[a], describe_worth(situation.worth[a]))
            ]
            for a in situation.ranking()[:_ROWS]
        ]
        heading = [tag("h3", f"If {describe_situation(case, situation)}")] if situation.states else []
        more = [note(f"Not shown: {counted(len(labels) - _ROWS, 'action')}.")] if len(labels) > _ROWS else []
        yield [*heading, table([opening.decision, "expected utility"], rows), *more]


def policy(result: Result, limits: Limits) -> Iterator[Html]:
    decisions = result.policy.decisions
    if not decisions:
        yield tag("p", "The diagram has no decision.")
        return
    try:
        picture = graphs.strategy_picture(Course.of(result.policy, _part(limits, 0.6)))
        yield tag(
            "p",
            "Follow the arrows. An oval is something to look at; a box is an action, "
            "with the probability of coming to it.",
        )
        yield figure(picture)
    except _LIMITS as error:
        yield note(left_out("The strategy graph", error))
    tables: list[list[Html]] = []
    with contextlib.suppress(*_LIMITS):
        course = Course.of(result.policy, limits)
        for decision in decisions[:_TABLES]:
            found = table_of(course, decision, 20_000)
            cells, rest = table_cells(found, _ROWS if len(found.actions) <= _ROWS else _ROWS // 2)
            if len(found.variables) > _COLUMNS:
                break
            rows = [[*row[:-2], tag("strong", row[-2]), row[-1]] for row in cells[1:]]
            tables.append([tag("h3", decision), table(cells[0], rows), *([note(rest)] if rest else [])])
    if tables:
        yield tag("p", "Decision by decision, over only the variables that matter and the cases that occur:")
        yield cards(tables)
    if len(tables) < len(decisions):
        yield note(
            f"No table is shown for {counted(len(decisions) - len(tables), 'decision')}, from "
            f"{decisions[len(tables)]} on. In Python, policy.action answers for any history."
        )


def risk(result: Result, limits: Limits) -> Iterator[Html]:
    profile, caveat = _profile(result, limits)
    values, chances = profile.values, profile.probabilities
    yield tag("p", f"What the total utility may turn out to be under this policy. {caveat}")
    yield figure(charts.risk_chart(profile))
    figures = {
        "mean": number(profile.mean),
        "standard deviation": number(math.sqrt(profile.variance)),
        "variance": number(profile.variance),
        "mean of the worst 5% (CVaR)": number(profile.cvar(0.05)),
        "mean of the worst 25%": number(profile.cvar(0.25)),
        "lowest": number(values[0]),
        "highest": number(values[-1]),
    }
    pieces = [[table(["measure", "value"], figures.items())]]
    if len(values) <= _ROWS:
        pieces.append(
            [
                table(
                    ["total", "probability"],
                    zip(map(number, values), map(percent, chances), strict=True),
                    (0, 1),
                )
            ]
        )
    names = sorted(profile.shares, key=lambda name: -abs(profile.shares[name]))
    shares = [[name, number(profile.shares[name])] for name in names[:10]]
    if names[10:]:
        shares.append(
            [counted(len(names) - 10, "other"), number(sum([profile.shares[n] for n in names[10:]]))]
        )
    yield cards([*pieces, [table(["utility", "share of the mean"], shares)]])


def _profile(result: Result, limits: Limits) -> tuple[RiskProfile, str]:
    """Exact if possible, else rounded, else estimated; with a sentence that says which."""
    with contextlib.suppress(TooManyTotals, *_LIMITS):
        return profile_of(
            Course.of(result.policy, _part(limits, 0.35)), None, _TOTALS
        ), "The figures are exact."
    with contextlib.suppress(TooManyTotals, *_LIMITS):
        course = Course.of(result.policy, _part(limits, 0.6))
        resolution = suggested_resolution(course)
        caveat = f"There are too many totals to list, so each is rounded to within {number(resolution)}."
        return profile_of(course, resolution, 10 * _TOTALS), caveat
    played = simulation_of(Course.of(result.policy, limits), _RUNS, np.random.default_rng(0))
    values, counts = np.unique(played.totals, return_counts=True)
    utilities = [name for name, node in result.policy._case.planned.nodes.items() if node.kind == "utility"]
    profile = RiskProfile(
        values, counts / _RUNS, played.mean, {name: played[name].mean() for name in utilities}
    )
    return profile, (
        f"The exact distribution is out of reach, so these figures are estimates from {_RUNS:,} simulated "
        f"runs. The standard error of their mean is {number(played.standard_error, 2)}."
    )


def information(result: Result, limits: Limits) -> Iterator[Html]:
    case = result.policy._case
    if result.status is not Status.OPTIMAL:
        yield note("This is left out, since it compares optima and the solver did not reach one.")
        return
    decisions = [name for name in case.decisions if name not in case.evidence]
    pieces = []
    for position, decision in enumerate(decisions[:_DECISIONS]):
        values, count = dict[str, float](), len(knowable(case, decision))
        with contextlib.suppress(*_LIMITS):
            share = _part(limits, 0.6 if position + 1 < len(decisions[:_DECISIONS]) else 1)
            values.update(gains(case, decision, share))
        ranked = sorted(values, key=lambda name: -values[name])
        piece = [tag("h3", f"Before {decision}")]
        if values:
            piece.append(table(["variable", "worth"], [[name, number(values[name])] for name in ranked[:10]]))
        if ranked[10:]:
            piece.append(
                note(f"{len(ranked) - 10:,} more are worth at most {number(values[ranked[10]])} each.")
            )
        if len(values) < count:
            piece.append(
                note(f"Not worked out within the limits: {counted(count - len(values), 'variable')}.")
            )
        pieces.append(piece if count else [*piece, note("It knows all that could be known.")])
    if not pieces:
        yield tag("p", "No decision is open, so information has no value.")
        return
    yield tag(
        "p",
        "How much the expected utility would rise if one more variable were known for certain: "
        "the most that finding it out can be worth.",
    )
    yield cards(pieces)
    if decisions[_DECISIONS:]:
        yield note("For later decisions, use idsolve.rank_information.")


def sensitivity(result: Result, limits: Limits) -> Iterator[Html]:
    if result.status is not Status.OPTIMAL:
        yield note("This is left out, since it compares optima and the solver did not reach one.")
        return
    case = result.policy._case
    contest = Contest(case, None, _part(limits, 0.65))
    tornado = tornado_of(contest, _SPREAD)
    if not tornado.swings:
        yield note(
            "There was no time to vary any number (--analysis-time)."
            if tornado.skipped
            else "The diagram has no number to vary."
        )
        return
    yield tag(
        "p",
        f"Each number is moved down and up in turn, a utility by {percent(_SPREAD)} of its size and a "
        f"probability by {percent(_SPREAD)} of its distance from 0 or 1, and the diagram is solved again. ",
        tag("strong", _verdict(tornado)),
    )
    if any(swing._width for swing in tornado.swings):
        yield figure(charts.tornado_chart(tornado))
    swing = next((swing for swing in tornado.swings if swing.changes_action), tornado.swings[0])
    contest.limits = limits
    try:
        found = sweep(contest, Place.of(case.diagram, swing.parameter), points=41)
    except (ModelError, *_LIMITS) as error:
        yield note(left_out(f"A closer look at {swing.label}", error))
        return
    yield tag("h3", f"A closer look at {found.label}")
    yield tag("p", _thresholds(found))
    yield figure(charts.sensitivity_chart(found))


def _verdict(tornado: Tornado) -> str:
    if tornado.decision is None:
        return ""
    changing = sum([swing.changes_action for swing in tornado.swings])
    tried = counted(len(tornado.swings), "number") + " tried" * bool(tornado.skipped)
    where = " in its likeliest situation" * bool(tornado.situation)
    verb = "change" if changing > 1 else "changes"
    return f"Of the {tried}, {changing or 'none'} {verb} the best action at {tornado.decision}{where}."


def _thresholds(found: Sensitivity) -> str:
    now = f"It is now {number(found.base, 4)}."
    if found.decision is None:
        return now
    if not found.thresholds:
        return f"{now} The best action stays the same at every value tried."
    changes = [f"from {t.below} to {t.above} at {number(t.value, 4)}" for t in found.thresholds[:6]]
    more = f", and {len(found.thresholds) - 6} more times" if found.thresholds[6:] else ""
    return f"{now} As it rises, the best action at {found.decision} changes {', then '.join(changes)}{more}."


def model(result: Result, limits: Limits) -> Iterator[Html]:
    case = result.policy._case
    kinds: list[str] = [node.kind for node in case.planned.nodes.values()]
    shapes = {"chance": "oval", "decision": "box", "utility": "hexagon"}
    counts = ", ".join(
        f"{counted(kinds.count(kind), kind + ' node')} ({shape})" for kind, shape in shapes.items()
    )
    knows = "all earlier decisions and all that they saw" if case.recall == "perfect" else "only its parents"
    yield tag(
        "p",
        f"{counts}. Solved by the method {result.method} in {result.stats.seconds:.3f} s, under "
        f"{case.recall} recall: a decision knows {knows}.",
    )
    yield figure(graphs.diagram_picture(case.planned, case))
    # Planning a join tree cannot be cut short, so it must be known to be quick.
    quick = len(kinds) <= 60 or (result.method == "jointree" and result.stats.seconds < limits.remaining)
    if quick and case.recall == "perfect":
        with contextlib.suppress(*_LIMITS):
            picture = graphs.join_tree_picture(plan_of(case).join_tree())
            yield tag("h3", "Join tree")
            yield tag(
                "p",
                "The groups of variables that are worked on together, before any evidence. "
                "The largest sets the cost.",
            )
            yield figure(picture)
