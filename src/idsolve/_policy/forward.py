"""The forward pass: exact filtering of all the histories that a policy can lead to, event by event.

A *row* stands for the histories that are at one node of the policy graph and agree on the observed
variables that are still to be read, its *columns*. Its *belief* is their joint probability with each state
of the hidden variables. An observation splits rows, and forgetting a column merges them. So the cost grows
with the policy graph, not with the number of histories. schedule.py defines the events.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._limits import Limits
from idsolve._model.node import Floats
from idsolve._planning.triangulation import TooWide
from idsolve._policy.controller import BY_RULE, Controller
from idsolve._policy.effort import Effort
from idsolve._policy.network import Network, no_room, require_room
from idsolve._policy.schedule import Event, Schedule, is_overruled
from idsolve._programs.builder import FIRST_SOURCE, OUTPUT, Builder
from idsolve._programs.contraction import contract
from idsolve._programs.routine import Routine

Ints = NDArray[np.int64]
_Ids = tuple[int, ...]

_CHUNK = 1 << 16  # Numbers made at a time: they should stay in the cache.
_WORK_PER_NUMBER = 10  # Of splitting and merging rows.
_CHUNK_WORK = 4_000_000  # Work between two looks at the clock.
_CHUNK_ROWS = 1 << 13  # Narrow beliefs take little room, but each row also has its columns.
_WORDS_PER_ROW = 4  # Its node, origin, total and error.
_FEW_PIECES = 4  # So few are not worth merging before the event ends.
_ARENA_SHARE = 3  # An arena is not copied as a NumPy array is, so it needs about a third of the room.
_LARGEST_CODE = 1 << 62  # Fits in an int64.
_SLOTS_PER_ROW, _SPARE_SLOTS = 8, 1024  # A table with a slot per code beats sorting up to about this size.


@dataclass(slots=True)
class Rows:
    """Sets of histories. `belief` holds the probability of each set together with the hidden states."""

    node: Ints  # In the next layer of the policy graph.
    columns: dict[str, Ints]
    belief: Floats
    origin: Ints  # The row before the last event that this one came from.
    total: Floats | None = None  # For a risk profile, the utility so far. Rows that differ in it stay apart.
    error: Floats | None = None  # A bound on the rounding in `total`.

    @classmethod
    def start(cls) -> Rows:
        return cls(np.zeros(1, np.int64), {}, np.ones((1, 1)), np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self.node)

    @property
    def entries(self) -> int:
        return self.belief.size + len(self) * (len(self.columns) + _WORDS_PER_ROW)

    def take(self, index: Ints, belief: Floats | None = None) -> Rows:
        return Rows(
            self.node[index],
            {v: column[index] for v, column in self.columns.items()},
            self.belief[index] if belief is None else belief,
            self.origin[index],
            None if self.total is None else self.total[index],
            None if self.error is None else self.error[index],
        )

    def keys(self) -> list[NDArray[Any]]:
        return [self.node + 1, *self.columns.values(), *([] if self.total is None else [self.total])]

    def merged(self) -> tuple[Rows, Ints]:
        """Equal rows added up, and where each row went."""
        first, place = group(self.keys(), len(self))
        if len(first) == len(self):
            return self, np.arange(len(self))
        return self.take(first, add_rows(self.belief, place, len(first))), place


def concatenate(pieces: Iterable[Rows], limits: Limits) -> Rows:
    held, entries = [], 0
    for piece in pieces:
        held.append(piece)
        entries += piece.entries
        require_room(limits, entries)
    if len(held) == 1:
        return held[0]
    return Rows(
        np.concatenate([piece.node for piece in held]),
        {v: np.concatenate([piece.columns[v] for piece in held]) for v in held[0].columns},
        np.concatenate([piece.belief for piece in held]),
        np.concatenate([piece.origin for piece in held]),
        None if held[0].total is None else np.concatenate([np.asarray(piece.total) for piece in held]),
        None if held[0].error is None else np.concatenate([np.asarray(piece.error) for piece in held]),
    )


def group(keys: Iterable[NDArray[Any]], count: int) -> tuple[Ints, Ints]:
    """One member of each group of equal keys, in sorted order, and each row's group."""
    code, span = np.zeros(count, np.int64), 1
    if count < 2:
        return code, code
    for key in keys:
        if key.dtype.kind != "i":
            key = np.unique(key, return_inverse=True)[1]
        size = int(key.max()) + 1
        if span * size > _LARGEST_CODE:
            code, span = np.unique(code, return_inverse=True)[1], count
        code, span = code * size + key, span * size
    if span > _SLOTS_PER_ROW * count + _SPARE_SLOTS:
        code = np.unique(code, return_inverse=True)[1]
        span = count
    member = np.full(span, -1)
    member[code] = np.arange(count)
    used = member >= 0
    return member[used], used.cumsum()[code] - 1


def add_rows(values: Floats, place: Ints, count: int) -> Floats:
    """`count` rows, each the sum of the rows of `values` that `place` sends there."""
    width = values.shape[1]
    flat = (place[:, np.newaxis] * width + np.arange(width)).ravel()
    return np.bincount(flat, values.ravel(), count * width).astype(float, copy=False).reshape(count, width)


def policy_step(
    network: Network, controller: Controller, event: Event, node: Ints, columns: dict[str, Ints]
) -> Ints:
    """Follow the policy through one event: returns the next nodes, and adds any action to `columns`."""
    given, decision = network.given, event.decision
    layer = None if event.layer is None else controller.layers[event.layer]
    off_graph = node == BY_RULE
    if decision is None:
        if layer is None:
            return node
        column: Any = 0
        for v in layer.variables:
            column = column * network.sizes[v] + (given[v] if v in given else columns[v])
        return np.where(off_graph, BY_RULE, layer.rows[node, column]).astype(np.int64)
    actions = np.zeros_like(node) if layer is None else layer.rows[node, 0].astype(np.int64)
    if decision in given:
        off_graph = off_graph | (actions != given[decision])
    else:
        if layer is None or off_graph.any():
            rule, ruled = controller.rules[decision], slice(None) if layer is None else off_graph
            states = [given[v] if v in given else columns[v][ruled] for v in rule.scope]
            actions[ruled] = rule.actions[tuple(states)]
        columns[decision] = actions
    if layer is None:
        return node
    last = layer is controller.layers[-1]
    return np.where(off_graph | last, BY_RULE, layer.rows[node, 1]).astype(np.int64)


class Walk:
    """Runs a schedule. With `support`, tables count as 1 where they are positive."""

    def __init__(
        self, schedule: Schedule, limits: Limits, effort: Effort | None = None, support: bool = False
    ) -> None:
        if schedule.peak == math.inf:
            raise no_room(limits)
        self.schedule, self.limits, self.support = schedule, limits, support
        self.effort = effort or Effort()
        self._routines: dict[tuple[Any, ...], Routine] = {}  # Stages that are alike share a program.
        self._next_layer = 0

    def advance(self, rows: Rows, position: int, visit: Callable[[Rows], object] | None = None) -> Rows:
        """The rows after an event. `visit` sees them piece by piece, before anything is forgotten."""
        held: list[Rows] = []
        for piece in self.branch(rows, position):
            if visit is not None:
                visit(piece)
            held.append(self.forget(piece, position).merged()[0])
            # Merging only once the new rows far outnumber the merged ones keeps the total work linear.
            if len(held) > _FEW_PIECES and sum(map(len, held[1:])) > 2 * len(held[0]):
                held = [concatenate(held, self.limits).merged()[0]]
            require_room(self.limits, sum([piece.entries for piece in held]))
        return held[0] if len(held) == 1 else concatenate(held, self.limits).merged()[0]

    def branch(self, rows: Rows, position: int) -> Iterator[Rows]:
        """The possible continuations of the rows through one event, in pieces."""
        self.limits.check()
        self.effort.spend(rows.entries)
        schedule = self.schedule
        event = schedule.events[position]
        before = schedule.events[position - 1].hidden if position else ()
        if event.layer is not None:
            self._next_layer = event.layer + 1
        rows = replace(rows, columns=dict(rows.columns), origin=np.arange(len(rows)))
        unchanged = not event.drawn and event.hidden == before
        for piece in [rows] if unchanged else self._propagate(rows, event, before):
            piece.node = policy_step(schedule.network, schedule.controller, event, piece.node, piece.columns)
            yield piece

    def forget(self, rows: Rows, position: int) -> Rows:
        """Drop the columns that no later event reads.

        One that only a fallback rule reads is zeroed in the rows that are sure to stay in the policy graph
        until then, so that those rows can merge.
        """
        schedule, columns = self.schedule, {}
        for v, column in rows.columns.items():
            if not schedule.is_live(v, position):
                continue
            if schedule.last_sure_read.get(v, -1) <= position:
                reader = schedule.events[schedule.last_read[v]].layer
                column = column * (self._exits[self._next_layer][rows.node] <= reader)
            columns[v] = column
        return replace(rows, columns=columns)

    @cached_property
    def _exits(self) -> Mapping[int, NDArray[Any]]:
        """For each node, the first layer at which a fallback rule may decide. `BY_RULE` is the last node."""
        layers, exits = self.schedule.controller.layers, dict[int, NDArray[Any]]()
        for i in reversed(range(len(layers))):
            after = layers[i].rows[:, 1:] if layers[i].is_decision else layers[i].rows
            if i + 1 == len(layers) or is_overruled(layers[i], self.schedule.network):
                own = np.full(len(after), i + 1)
            else:
                own = np.maximum(exits[i + 1][after].min(axis=1), i + 1)
            exits[i] = np.append(own, 0).astype(np.int32)
        return exits

    def _propagate(self, rows: Rows, event: Event, before: tuple[str, ...]) -> Iterator[Rows]:
        """Multiply the beliefs, over `before`, by the event's tables, and split them by what it observes."""
        network = self.schedule.network
        factors = [network.distribution(v, self.limits) for v in event.drawn]
        sources = [np.asarray(table > 0, float) if self.support else table for _, table in factors]
        ids = {v: i for i, v in enumerate(dict.fromkeys([*before, *[v for own, _ in factors for v in own]]))}
        context = [v for v in ids if v in rows.columns]
        shape = [network.sizes[v] for v in event.observed]
        states, width = network.size(event.observed), network.size(event.hidden)
        require_room(self.limits, states * (width + len(rows.columns) + len(shape)))
        key = (
            tuple([network.sizes[v] for v in ids]),
            tuple([tuple([ids[v] for v in scope]) for scope in (before, *[own for own, _ in factors])]),
            tuple([ids[v] for v in context]),
            tuple([ids[v] for v in (*event.observed, *event.hidden)]),
        )
        if key not in self._routines:
            self._routines[key] = _plan_event(self.limits, *key)
        routine = self._routines[key]
        self.effort.spend(len(rows) * (routine.work + _WORK_PER_NUMBER * states * width))
        memory = routine.allocate()
        place = group([rows.columns[v] for v in context], len(rows))[1]
        order = np.argsort(place, kind="stable")
        step = max(min(_CHUNK // (states * width), _CHUNK_WORK // routine.work, _CHUNK_ROWS), 1)
        advances = np.zeros(FIRST_SOURCE + 1 + len(sources), np.int64)
        advances[OUTPUT], advances[FIRST_SOURCE] = 8 * states * width, 8 * rows.belief.shape[1]
        for start in range(0, len(rows), step):
            self.limits.check()
            index = order[start : start + step]
            belief, out = rows.belief[index], np.empty((len(index), states * width))
            cuts = [0, *(np.flatnonzero(np.diff(place[index])) + 1).tolist(), len(index)]
            for first, last in pairwise(cuts):
                values = [(ids[v], rows.columns[v].item(index[first])) for v in context]
                machine = routine.bind(memory, [belief[first:], *sources], values, output=out[first:])
                if step == 1:
                    routine.run(machine, self.limits)
                else:
                    machine.run_repeatedly(last - first, advances)
            if not shape:
                yield rows.take(index, out)
                continue
            out = out.reshape(-1, width)
            possible = np.flatnonzero(out @ np.ones(width))
            piece = rows.take(index[possible // states], out if len(possible) == len(out) else out[possible])
            piece.columns.update(zip(event.observed, np.unravel_index(possible % states, shape), strict=True))
            yield piece


def _plan_event(limits: Limits, sizes: _Ids, scopes: tuple[_Ids, ...], context: _Ids, kept: _Ids) -> Routine:
    """The program that multiplies one belief, over `scopes[0]`, by the tables, and sums to `kept`."""
    builder = Builder(sizes)
    builder.limits = limits
    tables = [builder.given(builder.table(FIRST_SOURCE + i, s), context) for i, s in enumerate(scopes)]
    try:
        contract(builder, tables, set(kept), out=builder.table(OUTPUT, kept))
    except TooWide:
        raise no_room(limits) from None
    routine = Routine.of(builder, len(scopes), [])
    require_room(limits, routine.arena / _ARENA_SHARE)
    return routine


def marginal(network: Network, rows: Rows, event: Event) -> Floats:
    """The rows' probability for each state of the variables that a question reads."""
    scope: Sequence[str] = event.reads
    known = [v for v in scope if v in rows.columns]
    hidden = [v for v in event.hidden if v in scope]
    belief = rows.belief
    if known:
        place = np.ravel_multi_index([rows.columns[v] for v in known], [network.sizes[v] for v in known])
    else:
        belief, place = belief.sum(axis=0, keepdims=True), np.zeros(1, np.int64)
    if len(hidden) < len(event.hidden):
        others = tuple([1 + i for i, v in enumerate(event.hidden) if v not in scope])
        belief = belief.reshape(len(belief), *[network.sizes[v] for v in event.hidden]).sum(axis=others)
    belief = belief.reshape(len(belief), network.size(hidden))
    table = add_rows(belief, np.asarray(place), network.size(known))
    axes = [*known, *hidden]
    return table.reshape([network.sizes[v] for v in axes]).transpose([axes.index(v) for v in scope])
