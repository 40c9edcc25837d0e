"""What a stage's joint rule can read off the diagram, before anything is learnt by simulation."""

from collections.abc import Callable, Container
from functools import partial

import numpy as np

from idsolve._methods.wide.runs import own_utilities
from idsolve._methods.wide.stages import Stages
from idsolve._model.node import Floats
from idsolve._model.support import causal_order
from idsolve._policy.controller import Scoped
from idsolve._policy.joint_rule import JointRule, Move

# A decision with more actions moves only to evenly spaced ones. Each move takes a rollout, and has tables.
_FEWEST_MOVES, _MOST_MOVES, _MOST_ENTRIES = 8, 256, 1 << 20

Chances = Callable[[str], Floats]  # How often each state of a variable occurs.


def constant_start(stages: Stages, number: int, action: int) -> JointRule:
    """Each decision takes this action if it has it, and where that is not allowed, the first that is."""
    sizes, start = stages.network.sizes, dict[str, Scoped]()
    for name in stages.stages[number].decisions:
        own = action if action < sizes[name] else 0
        start[name] = (), np.array(own, np.int32)
        if name in stages.penalties:
            scope, allowed = stages.penalties[name][0], stages.penalties[name][1] == 0
            actions = np.where(allowed[..., own], own, allowed.argmax(axis=-1))
            start[name] = scope[:-1], np.array(actions, np.int32, order="C")
    return JointRule(sizes, start)


def blank_rule(stages: Stages, number: int, start: JointRule, chances: Chances) -> JointRule:
    """With all the moves from `start`. Their gains are those of the decisions' own utilities."""
    sizes, decisions = stages.network.sizes, start.decisions
    own: dict[str, list[Scoped]] = {name: [] for name in decisions}
    for scope, table in [stages.utilities[name] for name in own_utilities(stages, number)]:
        own[next(v for v in scope if v in own)].append((scope, table))
    moves = []
    for name, (reads, first) in start.start.items():
        entries = sum([table.size // (1 if reads else sizes[name]) for _, table in own[name]])
        stride = -(-sizes[name] // min(max(_MOST_ENTRIES // (1 + entries), _FEWEST_MOVES), _MOST_MOVES))
        for action in [action for action in range(0, sizes[name], stride) if (first != action).any()]:
            gains = [_change(table, name, action, None if reads else int(first)) for table in own[name]]
            moves.append(Move(name, action, gains))
    penalties = [stages.penalties[name] for name in decisions if name in stages.penalties]
    bans = [(scope, np.array(table < 0, float, order="C")) for scope, table in penalties]
    counters, ties = _ties(stages, number, chances) if len(decisions) > 1 else ({}, [])
    return JointRule(sizes, start.start, counters, ties, bans, moves, len(decisions))


def _change(utility: Scoped, decision: str, action: int, start: int | None) -> Scoped:
    """Unless the `start` is one action throughout, the change has an axis for it."""
    (scope, table), axis = utility, utility[0].index(decision)
    if start is None:
        return scope, np.array(table.take([action], axis) - table, order="C")
    return scope[:axis] + scope[axis + 1 :], np.array(
        table.take(action, axis) - table.take(start, axis), order="C"
    )


def _ties(stages: Stages, number: int, chances: Chances) -> tuple[dict[str, Scoped], list[Scoped]]:
    """The counters and the ties. A tie is averaged over what it reads but the stage cannot know."""
    network, sources = stages.network, stages.sure_from(number, partial(stages.knows, number))
    ties: dict[tuple[str, ...], Floats] = {}
    for name in dict.fromkeys([child for v in sources for child in stages.children[v]]):
        scope = stages.scope(name)
        if name in stages.utilities and len(set[str]().union(*[sources.get(v, ()) for v in scope])) > 1:
            kept = [v for v in scope if v in sources or stages.knows(number, v)]
            scope, table = averaged(stages.utilities[name], kept, chances)
            ties[scope] = np.array(ties.get(scope, 0.0) + table, order="C")
    sure = {v: network.parents(v) for v in sources if v in network.tables}
    counters = {
        v: (sure[v], np.array(network.tables[v][1].argmax(axis=-1), np.int32, order="C"))
        for v in causal_order([v for scope in ties for v in scope], sure.get, set())
        if v in sure
    }
    return counters, list(ties.items())


def averaged(scoped: Scoped, kept: Container[str], chances: Chances) -> Scoped:
    """The table's mean over the variables that are not `kept`, as if they were independent."""
    scope, table = scoped
    for axis in reversed(range(len(scope))):
        if scope[axis] not in kept:
            table = np.tensordot(table, chances(scope[axis]), (axis, 0))
    return tuple([v for v in scope if v in kept]), np.array(table, order="C")
