"""The plan of a forward pass: its events, what each draws, and when each variable can be forgotten.

An *event* observes some variables, passes a layer of the policy graph, makes a decision, or is a *question*,
which asks for the distribution of some variables. A variable is *drawn*, or joins the belief, at the first
event that needs it, and is summed out after the last. A *fallback rule* decides where the graph does not.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from idsolve._planning.triangulation import HOPELESS_BITS
from idsolve._policy.controller import BY_RULE, Controller, Layer
from idsolve._policy.network import MOST_ENTRIES, Network

Timing = Literal["lazy", "staged", "eager"]
TIMINGS: tuple[Timing, ...] = get_args(Timing)
_Time = tuple[int, int, int]  # The events before it, the decisions before it, and its depth below those.

_JOINT_STATES = 256  # What a rule reads is observed in groups this large: few events, none very wide.
_ENOUGH_COLUMNS = 64  # So many have more joint states than there can be rows.


@dataclass(slots=True)
class Event:
    """Draw, split the rows by `observed`, then pass a layer of the graph or make a decision."""

    observed: tuple[str, ...] = ()
    layer: int | None = None
    decision: str | None = None
    reads: tuple[str, ...] = ()  # By the layer, or by a question.
    rule_reads: tuple[str, ...] = ()
    question: int | None = None
    # Set by `Schedule`:
    drawn: Sequence[str] = ()
    hidden: tuple[str, ...] = ()  # The axes of the belief afterwards.


_Timed = list[tuple[_Time, Event]]


def policy_events(
    network: Network,
    controller: Controller,
    decisions: Sequence[str],
    singly: Mapping[str, Sequence[str]] | None = None,
) -> list[Event]:
    """The events of those decisions that the network does not draw itself.

    With `singly`, each variable is observed alone, beginning with those listed for the decision.
    """
    assert not controller.parts, "Follow one of its graphs at a time."
    layers = controller.layers
    exits = (i for i, at in enumerate(layers) if at.rows.min() == BY_RULE or is_overruled(at, network))
    first_exit = next(exits, len(layers))
    events: list[Event] = []
    seen, passed = set(network.given), 0

    def observe(variables: Iterable[str], most: int) -> tuple[str, ...]:
        """Adds events for all but the last group, which it returns."""
        group: tuple[str, ...] = ()
        for v in variables:
            if v not in seen:
                seen.add(v)
                if group and network.size((*group, v)) > most:
                    events.append(Event(group))
                    group = ()
                group += (v,)
        if group and singly is not None:
            events.append(Event(group))
            return ()
        return group

    def pass_layer() -> None:
        nonlocal passed
        variables = layers[passed].variables
        group = observe(variables, 1 if singly is not None else layers[passed].rows.shape[1])
        events.append(Event(group, passed, reads=network.free(variables)))
        passed += 1

    for decision in decisions:
        own = controller.depths.get(decision)
        if own is None and (decision in network.tables or decision in network.given):
            continue
        for v in (singly or {}).get(decision, ()):
            observe([v], 1)
            while passed < (own or 0) and seen.issuperset(layers[passed].variables):
                pass_layer()
        while passed < (own or 0):
            pass_layer()
        by_rule = decision not in network.given and (own is None or first_exit < own)
        scope = network.free(controller.rules[decision].scope) if by_rule else ()
        group = observe(scope, 1 if singly is not None else _JOINT_STATES)
        events.append(Event(group, own, decision, rule_reads=scope))
        seen.add(decision)
        passed += own is not None
    return events


def is_overruled(layer: Layer, network: Network) -> bool:
    """Whether the evidence fixes the layer's decision, so that the graph may be left there."""
    return layer.is_decision and layer.variables[0] in network.given


def nodes_after(controller: Controller, layer: int) -> int:
    """How many places a history can be in after a layer: the next layer's nodes, or off the graph."""
    return 1 + sum([len(following.rows) for following in controller.layers[layer + 1 : layer + 2]])


def with_questions(
    network: Network,
    events: Sequence[Event],
    decisions: Sequence[str],
    scopes: Sequence[Sequence[str]],
    split: Collection[int] = (),
    timing: Timing = "lazy",
) -> list[Event]:
    """The events up to the last question, each question put just before its variables would be drawn.

    The questions numbered in `split` have their variables observed. `timing` says when to draw:

    - "lazy": when a variable is read.
    - "staged": for all of a stage's questions at once, so that the stage before can be summed out.
    - "eager": a decision's children straight after it, so that old actions need not be remembered.
    """
    draws = _DrawTimes(network)
    draws.follow(events, decisions)
    timed = []
    for number, scope in enumerate(map(network.free, scopes)):
        draws.place(scope)
        question = Event(scope if number in split else (), reads=scope, question=number)
        timed.append((draws.latest(scope), question))
    if timed and timing == "staged":
        timed += _staged(draws, timed, decisions)
    elif timed and timing == "eager":
        timed += _eager(draws, timed, events, decisions)
    merged: list[Event] = []
    done = 0
    for (position, _, _), event in sorted(timed, key=lambda pair: pair[0]):
        merged += [*events[done:position], event]
        done = position
    return merged


def _staged(draws: _DrawTimes, timed: _Timed, decisions: Sequence[str]) -> _Timed:
    stages: dict[_Time, list[str]] = {}
    for (event, turn, _), question in timed:
        stages.setdefault((event, turn, -1), []).extend(question.reads)
    for name in sorted(_needed(draws.network, [event for _, event in timed]).intersection(decisions)):
        stages.setdefault((*draws.times[name][:2], -1), []).append(name)
    return [(time, Event(reads=tuple(dict.fromkeys(reads)))) for time, reads in stages.items()]


def _eager(draws: _DrawTimes, timed: _Timed, events: Sequence[Event], decisions: Sequence[str]) -> _Timed:
    network, made, end = draws.network, set(decisions), max([time for time, _ in timed])
    needed = sorted(_needed(network, [*events, *[event for _, event in timed]]) - made)
    soonest = _DrawTimes(network, {name: time for name, time in draws.times.items() if name in made})
    soonest.place(needed)
    affected = [v for v in needed if not made.isdisjoint(network.parents(v))]
    return [(soonest.times[v], Event(reads=(v,))) for v in affected if soonest.times[v] < end]


def _needed(network: Network, events: Iterable[Event]) -> set[str]:
    return set(network.undrawn([v for event in events for v in (*event.observed, *event.reads)], set()))


class _DrawTimes:
    """When each variable is drawn: as it is first needed, and always after its parents."""

    def __init__(self, network: Network, times: Mapping[str, _Time] | None = None) -> None:
        self.network, self.times = network, dict(times or {})
        self._drawn = set(self.times)

    def latest(self, variables: Iterable[str]) -> _Time:
        return max([self.times[v] for v in variables], default=(0, 0, 0))

    def place(self, variables: Iterable[str], event: int = 0, turn: int = 0) -> None:
        for v in self.network.undrawn(variables, self._drawn):
            latest = self.latest(self.network.parents(v))
            self.times[v] = max((event, turn, 0), (*latest[:2], latest[2] + 1))

    def follow(self, events: Sequence[Event], decisions: Sequence[str]) -> None:
        turns = {decision: turn for turn, decision in enumerate(decisions)}
        turn = 0
        for position, event in enumerate(events):
            self.place(event.observed, position, turn)
            if event.decision is not None:
                for earlier in range(turn, turns[event.decision]):
                    self.place([decisions[earlier]], position, earlier)
                turn = turns[event.decision] + 1
                self.times[event.decision] = position + 1, turn, 0
        for later in range(turn, len(decisions)):
            self.place([decisions[later]], len(events), later)


class Schedule:
    """Events with what each draws. A variable is forgotten after the last event that reads it."""

    def __init__(self, network: Network, controller: Controller, events: Sequence[Event]) -> None:
        self.network, self.controller, self.events = network, controller, events
        self.last_read: dict[str, int] = {}
        self.last_sure_read: dict[str, int] = {}  # The same, not counting the fallback rules.
        drawn: set[str] = set()
        observed: set[str] = set()
        for position, event in enumerate(events):
            event.observed = tuple([v for v in event.observed if v not in observed])
            observed.update(event.observed, [event.decision] if event.decision else [])
            event.drawn = network.undrawn((*event.observed, *event.reads), drawn)
            sure = [*event.observed, *event.reads, *[p for v in event.drawn for p in network.parents(v)]]
            self.last_read.update(dict.fromkeys((*sure, *event.rule_reads), position))
            sure += event.rule_reads if event.layer is None else ()
            self.last_sure_read.update(dict.fromkeys(sure, position))
        self.peak = self._trace()

    def is_live(self, variable: str, position: int) -> bool:
        return self.last_read.get(variable, -1) > position

    def _trace(self) -> float:
        """Sets the events' `hidden`, and returns a bound on the numbers that the pass holds at once."""
        network = self.network
        hidden: tuple[str, ...] = ()
        columns: list[str] = []
        peak = rows = nodes = 1
        for position, event in enumerate(self.events):
            held = [v for v in (*hidden, *event.drawn) if v not in event.observed]
            event.hidden = hidden = tuple([v for v in held if self.is_live(v, position) or v in event.reads])
            if len(hidden) > HOPELESS_BITS:  # Each has two states at least.
                return math.inf
            rows *= network.size(event.observed)
            tables = [network.size((*network.parents(v), v)) for v in event.drawn]
            peak = max(peak, rows * network.size(hidden), *tables)
            if event.layer is not None:
                nodes = nodes_after(self.controller, event.layer)
            columns += [*event.observed, *([event.decision] if event.decision else [])]
            columns = [v for v in columns if self.is_live(v, position)]
            rows = min(rows, nodes * network.size(columns[:_ENOUGH_COLUMNS]))
        return min(peak, MOST_ENTRIES)
