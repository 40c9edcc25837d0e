"""Sentences on actions that tie for best, and on the moves that break the tie."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from idsolve._analysis.first_decision import Situation
from idsolve._analysis.sensitivity import Tornado
from idsolve._analysis.wording import counted, joined, number, printable
from idsolve._model.node import Label, Node


def action_list(actions: Iterable[Label]) -> str:
    return joined([printable(action, 40) for action in actions])


def describe_tie(decision: Node, situation: Situation) -> str:
    """Empty where one action is clearly the best."""
    if situation.tied:
        tied, taken = (decision.states[a] for a in situation.tied), decision.states[situation.action]
        return f"A tie: {action_list(tied)} are equally good. The policy takes {printable(taken, 40)}."
    unknown = [decision.states[action] for action, loss in situation.losses.items() if loss is None]
    return f"Whether {action_list(unknown)} tie was not worked out within the limits." if unknown else ""


def describe_loss(situation: Situation, action: int) -> str:
    """For an action whose value looks like the best one's, but is not."""
    loss = situation.losses.get(action)
    return f" ({number(loss, 4)} less)" if loss else ""


def tie_breakers(tornado: Tornado, most: int) -> Iterator[str]:
    """For each outcome of a broken tie, up to `most` of the moves that bring it about, the widest first."""
    moves: dict[tuple[Label, ...], list[str]] = {}
    for swing in tornado.swings:
        for best, move in ((swing.best_at_low, "falls"), (swing.best_at_high, "rises")):
            if not set(best) >= set(tornado.best_actions):
                moves.setdefault(best, []).append(f"{printable(swing.label)} {move}")
    for best, causes in moves.items():
        subject = f"{action_list(best)} {'alone is' if len(best) == 1 else 'are'} best"
        rest = f", and after {counted(len(causes) - most, 'other move')}" * (len(causes) > most)
        yield f"{subject} if {joined(causes[:most], 'or')}{rest}."
    if not moves:
        yield f"None of the {counted(len(tornado.swings), 'number')} tried breaks the tie."
