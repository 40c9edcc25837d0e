"""A rule that makes the decisions of a stage together, from sums of small tables.

It serves where a table over all that the decisions read would be too large. The decisions begin at their
*start*. A *move* changes one of them to another action, and its *gain* is a sum of tables over what is
known. *Ties* are the utilities that several of the decisions bear on, directly or through *counters*, which
are sure functions of them. *Bans* are 1 where an action is not allowed.

The moves are tried in the order of their gain plus their *hope*, which is the most that the ties are likely
to add, for as long as that is positive. A move is kept if it breaks no ban, and if its gain and the change
in the ties add up to more than zero. Each decision moves at most once.

Where moves share a fixed cost, none may pay for it alone. They are then judged *together*: each is kept
unless it breaks a ban, and in the end all are undone unless they add up to more than zero.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from idsolve._core.columns import Tables
from idsolve._core.simulator import Simulator, Stage
from idsolve._policy.controller import Rule, Scoped, trimmed

States = NDArray[np.uint16]  # A row for each variable, and a column for each run or history.

MOST_STATES = 1 << 16  # Of one variable, so that a state takes two bytes.
_MOST_ROWS = 1 << 18  # Of a joint rule that is spelt out as tables, which then takes a fraction of a second.


class Move(NamedTuple):
    decision: str
    action: int
    gains: Sequence[Scoped] = ()  # A table that reads the decision itself sees its start.
    hope: float = 0.0


@dataclass(frozen=True, eq=False)
class JointRule:
    """`start` and `counters` hold 32-bit states, in an order in which they can be worked out.

    The moves of one decision are neighbours. No more than `most_moves` are made.
    """

    sizes: Mapping[str, int]
    start: Mapping[str, Scoped]
    counters: Mapping[str, Scoped] = field(default_factory=dict)
    ties: Sequence[Scoped] = ()
    bans: Sequence[Scoped] = ()
    moves: Sequence[Move] = ()
    most_moves: int = 0
    together: bool = False
    _recent: list[tuple[States, States]] = field(default_factory=list, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        sizes = {name: self.sizes[name] for name in self._columns}
        return JointRule, (
            sizes,
            self.start,
            self.counters,
            self.ties,
            self.bans,
            self.moves,
            self.most_moves,
            self.together,
        )

    @cached_property
    def decisions(self) -> tuple[str, ...]:
        return tuple(self.start)

    @cached_property
    def reads(self) -> tuple[str, ...]:
        """The variables from before the stage on which the actions may depend."""
        tables = [*self.start.values(), *self.counters.values(), *self.ties, *self.bans]
        tables += [table for move in self.moves for table in move.gains]
        read = dict.fromkeys([v for scope, _ in tables for v in scope])
        return tuple([v for v in read if v not in self.start and v not in self.counters])

    def only_start(self) -> JointRule:
        return JointRule(self.sizes, self.start)

    def compiled(self, columns: Mapping[str, int], made: int = 0) -> Stage:
        """For the simulator. The first `made` decisions keep the states that they have."""

        def tables(entries: Iterable[tuple[int, Scoped]]) -> Tables:
            return Tables([(at, [columns[v] for v in scope], table) for at, (scope, table) in entries])

        still_open = self.decisions[made:]
        moves = [move for move in self.moves if move.decision in still_open] if made else self.moves
        return Stage(
            tables([(columns[name], self.start[name]) for name in still_open]),
            tables([(columns[name], table) for name, table in self.counters.items()]),
            tables([(0, table) for table in self.ties]),
            tables([(0, table) for table in self.bans]),
            tables([(number, table) for number, move in enumerate(moves) for table in move.gains]),
            np.array([(columns[move.decision], move.action) for move in moves], np.int64).reshape(-1, 2),
            np.array([move.hope for move in moves], float),
            min(self.most_moves, len(moves)),
            self.together,
        )

    def rules(self) -> dict[str, Rule]:
        """Each decision also reads the earlier ones of its stage, in case they were made otherwise."""
        return {
            name: Rule((*self.reads, *self.decisions[:turn]), cast(NDArray[np.int32], Member(self, turn)))
            for turn, name in enumerate(self.decisions)
        }

    @property
    def rows(self) -> int:
        return math.prod([self.sizes[v] for v in self.reads])

    @cached_property
    def tables(self) -> dict[str, Rule]:
        """The same as plain rules, for histories in which the stage's earlier decisions followed them."""
        shape = [self.sizes[v] for v in self.reads]
        actions = self._choose(np.indices(shape, np.uint16).reshape(len(shape), self.rows))
        rules = [Rule(self.reads, own.reshape(shape).astype(np.int32)) for own in actions]
        return dict(zip(self.decisions, map(trimmed, rules), strict=True))

    def action(self, turn: int, states: States) -> States:
        """Of the decision with this number, given the states of `reads` and of the earlier decisions."""
        read, made = states[: len(self.reads)], states[len(self.reads) :]
        recent = [actions for other, actions in self._recent[:] if np.array_equal(other, read)]
        actions = recent[0] if recent else self._choose(read)
        # A simulation asks about the same histories for each decision of the stage.
        self._recent[:] = [(read, actions)] if turn + 1 < len(self.decisions) else []
        own, departed = actions[turn].copy(), (actions[:turn] != made).any(axis=0)
        if departed.any():
            own[departed] = self._choose(states[:, departed])[turn]
        return cast(States, own)

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: i for i, name in enumerate([*self.reads, *self.decisions, *self.counters])}

    @cached_property
    def _simulators(self) -> dict[int, Simulator]:
        return {}

    def _choose(self, given: States) -> States:
        """All the stage's actions, from the states of `reads` and of any number of first decisions."""
        first, made = len(self.reads), len(given) - len(self.reads)
        if made not in self._simulators:
            self._simulators[made] = Simulator([self.compiled(self._columns, made)])
        states = np.zeros((max(len(self._columns), 1), given.shape[1]), np.uint16)
        states[: len(given)] = given
        self._simulators[made].play(states, 0, 0, np.empty((1, given.shape[1])))
        return states[first : first + len(self.decisions)]

    def with_moves(self, moves: Sequence[Move], most: int) -> JointRule:
        return replace(self, moves=moves, most_moves=most) if most else self.only_start()


@dataclass(frozen=True, eq=False)
class Member:
    """Stands in for the table of actions of one of a joint rule's decisions."""

    joint: JointRule
    turn: int

    def __getitem__(self, states: tuple[Any, ...]) -> States:
        columns = np.broadcast_arrays(0, *states)
        given = np.array(columns, np.uint16).reshape(len(columns), columns[0].size)[1:]
        return self.joint.action(self.turn, given).reshape(columns[0].shape)

    def as_table(self, fixed: Container[str], most_rows: int) -> Rule | None:
        """For histories that follow the policy, but for the `fixed` decisions. None if it is too large."""
        joint, earlier = self.joint, self.joint.decisions[: self.turn]
        if not any(name in fixed for name in earlier):
            return joint.tables[joint.decisions[self.turn]] if joint.rows <= most_rows else None
        scope = (*joint.reads, *earlier)
        if math.prod(shape := [joint.sizes[v] for v in scope]) > most_rows:
            return None
        return trimmed(Rule(scope, self[tuple(np.indices(shape, np.uint16))].astype(np.int32)))


def member_of(rule: Rule) -> Member | None:
    """None for a rule that is a plain table."""
    actions = cast(object, rule.actions)
    return actions if isinstance(actions, Member) else None


def as_table(rule: Rule, fixed: Container[str]) -> Rule | None:
    """Any rule as a plain table, as `Member.as_table` gives it."""
    member = member_of(rule)
    return rule if member is None else member.as_table(fixed, _MOST_ROWS)
