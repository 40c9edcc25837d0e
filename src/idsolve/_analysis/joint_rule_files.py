"""Joint rules in a policy's JSON file. docs/analysis.md describes the layout.

The compiled simulator takes every state as an index without checking it, so the reader checks everything.
"""

import contextlib
import itertools
import math
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._errors import FormatError
from idsolve._model.case import Case
from idsolve._model.node import listing
from idsolve._model.order import first_known
from idsolve._policy.controller import Rule, Scoped
from idsolve._policy.joint_rule import MOST_STATES, JointRule, Move, member_of

REMEDY = "Save the policy again with idsolve.save_policy."

# The keys of each kind of object, with the types of their values.
_Keys = dict[str, tuple[type, ...]]
_RULE: _Keys = {
    **dict.fromkeys(["start", "counters", "ties", "bans", "moves"], (list,)),
    "most_moves": (int,),
    "together": (bool,),
}
_TABLE: _Keys = {"variables": (list,), "values": (list,)}
_NAMED_TABLE: _Keys = {"name": (str,), **_TABLE}
_MOVE: _Keys = {"decision": (str,), "action": (int,), "hope": (int, float), "gains": (list,)}


def joint_rules_as_json(rules: Iterable[Rule]) -> list[object]:
    """Each joint rule that any of these rules belongs to, once."""
    joints = dict.fromkeys([member.joint for member in map(member_of, rules) if member])
    return [
        {
            "start": [{"name": name, **_as_json(table)} for name, table in joint.start.items()],
            "counters": [{"name": name, **_as_json(table)} for name, table in joint.counters.items()],
            "ties": [*map(_as_json, joint.ties)],
            "bans": [*map(_as_json, joint.bans)],
            "moves": [{**move._asdict(), "gains": [*map(_as_json, move.gains)]} for move in joint.moves],
            "most_moves": joint.most_moves,
            "together": joint.together,
        }
        for joint in joints
    ]


def _as_json(table: Scoped) -> dict[str, object]:
    return {"variables": table[0], "values": table[1].ravel().tolist()}


def read_joint_rules(case: Case, entries: object) -> dict[str, Rule]:
    """The rule of each decision that one of the joint rules makes."""
    if not isinstance(entries, list):
        raise FormatError(f'"joint_rules" is missing or damaged. {REMEDY}')
    reader, rules = _Reader(case), dict[str, Rule]()
    for position, entry in enumerate(entries):
        try:
            own = reader.rules(entry)
            if twice := [name for name in own if name in rules]:
                raise FormatError(f"an earlier joint rule makes {twice[0]!r} too")
        except FormatError as error:
            raise FormatError(f"Joint rule {position} is damaged: {error}. {REMEDY}") from None
        rules |= own
    return rules


class _Reader:
    def __init__(self, case: Case) -> None:
        self._case, self._nodes = case, case.planned.nodes
        self._known = first_known(case.planned, case.decisions)
        # The simulator has no column for a variable with one state.
        counts = {name: len(node.states) for name, node in self._nodes.items()}
        self._sizes = {name: count for name, count in counts.items() if 1 < count <= MOST_STATES}

    def rules(self, entry: Any) -> dict[str, Rule]:
        _check_keys(entry, _RULE, "it")
        start = self._states(entry["start"], "start", "decision")
        counters = self._states(entry["counters"], "counters", "chance")
        if not start:
            raise FormatError('"start" has no decision')
        pending = {*start, *counters}
        for name, (scope, _) in [*start.items(), *counters.items()]:
            if early := [v for v in scope if v in pending]:
                raise FormatError(f"the table for {name!r} reads {early[0]!r} before that is worked out")
            pending.remove(name)
        ties = [self._table(table, "a tie") for table in entry["ties"]]
        bans = [self._table(table, "a ban") for table in entry["bans"]]
        if not all(np.isin(table, (0, 1)).all() for _, table in bans):
            raise FormatError("a ban must hold only 0 and 1")
        moves = self._moves(entry["moves"], start)
        if entry["most_moves"] < 0:
            raise FormatError('"most_moves" must not be negative')
        joint = JointRule(
            self._sizes, start, counters, ties, bans, moves, entry["most_moves"], entry["together"]
        )
        rules = joint.rules()
        for name, rule in rules.items():
            if unknown := [v for v in rule.scope if not self._knows(name, v)]:
                raise FormatError(f"{name!r} does not know {unknown[0]!r}")
        if seen := [name for name in counters if self._knows(next(iter(start)), name)]:
            raise FormatError(f"{seen[0]!r} is known beforehand, and cannot be a counter")
        return rules

    def _knows(self, decision: str, variable: str) -> bool:
        if self._case.recall == "limited":
            return variable in self._nodes[decision].parents
        return self._known.get(variable, math.inf) < self._known[decision]

    def _states(self, entries: list[Any], key: str, kind: str) -> dict[str, Scoped]:
        """Tables that each give the state of a node of this kind."""
        tables: dict[str, Scoped] = {}
        for entry in entries:
            _check_keys(entry, _NAMED_TABLE, f'an entry of "{key}"')
            name = self._variable(entry["name"])
            if self._nodes[name].kind != kind or name in tables or name in self._case.evidence:
                raise FormatError(f'"{key}" takes open {kind} nodes, each once, and so not {name!r}')
            scope, states = self._values(entry, f"the table for {name!r}")
            if not np.isin(states, np.arange(self._sizes[name])).all():
                raise FormatError(f"the table for {name!r} needs states from 0 to {self._sizes[name] - 1}")
            tables[name] = scope, states.astype(np.int32)
        return tables

    def _moves(self, entries: list[Any], decisions: Collection[str]) -> list[Move]:
        moves = []
        for entry in entries:
            _check_keys(entry, _MOVE, "a move")
            decision, action = entry["decision"], entry["action"]
            if decision not in decisions or not 0 <= action < self._sizes[decision]:
                raise FormatError('a move needs a decision of "start", and one of its actions')
            gains = [self._table(table, f"a gain of {decision!r}") for table in entry["gains"]]
            moves.append(Move(decision, action, gains, _numbers([entry["hope"]], "a hope").item()))
        runs = [name for name, _ in itertools.groupby([move.decision for move in moves])]
        if len(set(runs)) < len(runs) or len({(move.decision, move.action) for move in moves}) < len(moves):
            raise FormatError("the moves of each decision must be neighbours, and differ in their actions")
        return moves

    def _table(self, entry: Any, what: str) -> Scoped:
        _check_keys(entry, _TABLE, what)
        return self._values(entry, what)

    def _values(self, entry: dict[str, Any], what: str) -> Scoped:
        scope = tuple(map(self._variable, entry["variables"]))
        if len(set(scope)) < len(scope):
            raise FormatError(f"{what} has a variable twice")
        shape = [self._sizes[v] for v in scope]
        if len(entry["values"]) != math.prod(shape):
            each = f" for each joint state of {listing(scope)}" * bool(scope)
            raise FormatError(f"{what} needs one value{each}")
        return scope, _numbers(entry["values"], what).reshape(shape)

    def _variable(self, name: object) -> str:
        if not isinstance(name, str) or name not in self._sizes:
            raise FormatError(f"{name!r:.60} is not a node of the diagram with 2 to {MOST_STATES:,} states")
        return name


def _check_keys(entry: object, keys: _Keys, what: str) -> None:
    if not isinstance(entry, dict) or entry.keys() != keys.keys():
        raise FormatError(f"{what} must be an object with just the keys {listing(list(keys))}")
    for key, kinds in keys.items():
        if type(entry[key]) not in kinds:
            raise FormatError(f'{what} has the wrong kind of value for "{key}"')


def _numbers(values: list[Any], what: str) -> NDArray[np.float64]:
    if {int, float}.issuperset(map(type, values)):
        with contextlib.suppress(OverflowError):
            numbers = np.array(values, float)
            if np.isfinite(numbers).all():
                return numbers
    raise FormatError(f"{what} must hold only finite numbers")
