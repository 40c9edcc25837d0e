"""A policy as a strategy graph: only what occurs, with equal parts merged and unused observations dropped."""

import heapq
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from idsolve._limits import Limits
from idsolve._model.node import Floats
from idsolve._model.order import first_known
from idsolve._policy.controller import variables_read
from idsolve._policy.effort import Effort
from idsolve._policy.forward import Ints, Rows, Walk, concatenate
from idsolve._policy.inference import Inference, check_policy
from idsolve._policy.policy import Policy
from idsolve._policy.schedule import Schedule, policy_events
from idsolve._tolerances import EQUALLY_LIKELY_DIGITS

END, CUT = 0, 1  # The steps at which a path stops: nothing is left to decide, or the rest is left out.
_MOST_COMPARED = 200  # Steps of a layer that are tried as a match for each, so that merging stays linear.
_MOST_STEPS = 300_000  # Each is a few Python objects, so a larger graph takes too long to build.
_LEAST_WIDTH = 8  # Histories followed through each event even when the effort is spent.
_EVEN_SHARES = 2  # An event may take twice its even share of the effort, since many need little.


@dataclass(eq=False)
class Step:
    """An observation, with the next step for each possible state, or a decision with its one action."""

    name: str
    is_decision: bool
    following: dict[int, int]
    chances: dict[int, float] = field(default_factory=dict)  # Of being here and seeing that state.
    whole: bool = True  # Whether no path from here is cut.
    unfollowed: float = 0.0  # The probability of the histories that were left out before this point in time.

    @property
    def probability(self) -> float:
        return sum(self.chances.values())


@dataclass(frozen=True, eq=False)
class Strategy:
    """In `steps`, each step comes after all that follow it. Probabilities count only the paths kept."""

    steps: Sequence[Step]
    root: int

    def likeliest(self, most: int) -> list[int]:
        """Up to `most` of the likeliest steps, all connected to the root."""
        chosen: dict[int, None] = {}
        queue = [(0.0, -self.root)]
        while queue and len(chosen) < most:
            current = -heapq.heappop(queue)[1]
            if current > CUT and current not in chosen:
                chosen[current] = None
                for after in self.steps[current].following.values():
                    chance = round(self.steps[after].probability, EQUALLY_LIKELY_DIGITS)
                    heapq.heappush(queue, (-chance, -after))
        return list(chosen)

    def branches(self, step: int) -> dict[int, list[int]]:
        """The states that lead to each next step."""
        grouped: dict[int, list[int]] = {}
        for state, after in sorted(self.steps[step].following.items()):
            grouped.setdefault(after, []).append(state)
        return grouped


@dataclass(frozen=True, eq=False)
class _Transitions:
    """The transitions at one observation or decision, from rows before it to rows after it."""

    name: str
    is_decision: bool
    source: Ints
    state: Ints
    target: Ints  # -1 where the history was not followed.
    chance: Floats
    unfollowed: float


def strategy_graph(policy: Policy) -> Any:
    """The policy as a `networkx.DiGraph` that starts at node 0.

    Nodes have `kind` ("observation", "decision" or "cut"), `name`, `probability` and, for a decision,
    `action`. Edges have `states` and `probability`. A very large policy is cut to its most probable
    part; `graph.graph["complete"]` says whether it is whole. Independent parts come one after another.
    """
    import networkx

    policy = check_policy(policy)
    nodes = policy._case.planned.nodes
    strategy = strategy_of(Inference.of(policy, Limits()), _MOST_STEPS)
    order = sorted(strategy.likeliest(len(strategy.steps)), reverse=True)
    numbers = {step: position for position, step in enumerate([*order, CUT])}
    graph = networkx.DiGraph(complete=strategy.steps[strategy.root].whole)
    for current in order:
        step = strategy.steps[current]
        labels, kind = nodes[step.name].states, "decision" if step.is_decision else "observation"
        action = {"action": labels[next(iter(step.following))]} if step.is_decision else {}
        graph.add_node(numbers[current], kind=kind, name=step.name, probability=step.probability, **action)
        for after, states in strategy.branches(current).items():
            if after != END:
                chance = sum([step.chances[state] for state in states])
                shown = tuple([labels[state] for state in states])
                graph.add_edge(numbers[current], numbers[after], states=shown, probability=chance)
    if numbers[CUT] in graph:
        lost = graph.in_degree(numbers[CUT], weight="probability")
        graph.add_node(numbers[CUT], kind="cut", name="", probability=lost)
    return graph


def strategy_of(inference: Inference, effort: int, horizon: int | None = None) -> Strategy:
    """Follow the likeliest histories through the first `horizon` decisions, about `effort` rows in all.

    Independent parts come one after another, since all their steps in the order of time would multiply.
    """
    case, parts = inference.case, inference.controller.parts
    when = {name: position for position, name in enumerate(first_known(case.planned, case.decisions))}
    left, root = len(case.decisions) if horizon is None else horizon, END
    reached: list[tuple[Inference, int]] = []  # With the number of its decisions that are followed.
    for own in (inference.about([list(part.rules)]) for part in parts) if parts else [inference]:
        reached.append((own, left))
        if own.network.free(own.case.decisions[left:]):
            root = CUT
            break
        left = max(left - len(own.case.decisions), 0)
    steps = [Step("", False, {}), Step("", False, {}, whole=False)]
    for own, count in reversed(reached):
        stages, width = _followed(own, effort // len(reached), count, when)
        root = _reduced(stages, np.full(width, root), steps, inference.limits)
    return Strategy(steps, root)


def _followed(
    inference: Inference, effort: int, horizon: int, when: Mapping[str, int]
) -> tuple[list[_Transitions], int]:
    """The transitions of a policy without parts, and the number of rows after them."""
    decisions, network = inference.case.decisions, inference.network
    read = variables_read(inference.controller, decisions)
    singly = {name: sorted(read[name], key=when.__getitem__) for name in decisions[:horizon]}
    events = policy_events(network, inference.controller, decisions[:horizon], singly)
    schedule = Schedule(network, inference.controller, events)
    walk, rows = Walk(schedule, inference.limits, Effort(patience=inference.patience)), Rows.start()
    stages, unfollowed = [], 0.0
    for position, event in enumerate(events):
        ways = concatenate(walk.branch(rows, position), inference.limits)
        rows, target = walk.forget(ways, position).merged()
        width = max(_EVEN_SHARES * effort // (len(events) - position + 1), _LEAST_WIDTH)
        if len(rows) > width:
            kept = np.argsort(-rows.belief.sum(axis=1), kind="stable")[:width]
            renumbered = np.full(len(rows), -1)
            renumbered[kept] = np.arange(width)
            rows, target = rows.take(kept), renumbered[target]
        effort -= len(rows)
        name = event.decision or next(iter(event.observed), "")
        state = ways.columns.get(name, np.full(len(ways), network.given.get(name, 0)))
        chance = ways.belief.sum(axis=1)
        is_decision = event.decision is not None
        stages.append(_Transitions(name, is_decision, ways.origin, state, target, chance, unfollowed))
        unfollowed += float(chance[target < 0].sum())
    return stages, len(rows)


def _reduced(stages: Sequence[_Transitions], after: Ints, steps: list[Step], limits: Limits) -> int:
    """Add to `steps` backwards in time, and give the first. `after` has the step where each row continues."""
    widths = [1, *[int(stage.target.max()) + 1 for stage in stages]]
    for stage, width in zip(reversed(stages), reversed(widths[:-1]), strict=True):
        limits.check()
        targets = np.append(after, CUT)[stage.target]
        own = [Step(stage.name, stage.is_decision, {}, unfollowed=stage.unfollowed) for _ in range(width)]
        ways = (stage.source, stage.state, targets, stage.chance)
        for source, state, target, chance in zip(*[column.tolist() for column in ways], strict=True):
            own[source].following[state], own[source].chances[state] = target, chance
            own[source].whole &= steps[target].whole
        after = _merge(own, steps)
    return int(after[0])


def _merge(layer: Sequence[Step], steps: list[Step]) -> Ints:
    """Add a layer to `steps`, and say where each went. Two merge if they agree wherever both can occur."""
    places, first = np.full(len(layer), CUT), len(steps)
    equal: dict[object, int] = {}
    for i in sorted(range(len(layer)), key=lambda i: -len(layer[i].following)):
        step = layer[i]
        targets = set(step.following.values())
        if not targets or (len(targets) == 1 and not step.is_decision):
            places[i] = targets.pop() if targets else CUT
            continue
        key = frozenset(step.following.items())
        if key not in equal:
            rivals = () if step.is_decision else range(first, min(len(steps), first + _MOST_COMPARED))
            equal[key] = next((j for j in rivals if _compatible(step, steps[j])), len(steps))
        places[i] = equal[key]
        if places[i] == len(steps):
            steps.append(step)
            continue
        host = steps[places[i]]
        host.following.update(step.following)
        host.whole &= step.whole
        for state, chance in step.chances.items():
            host.chances[state] = host.chances.get(state, 0.0) + chance
    return places


def _compatible(step: Step, other: Step) -> bool:
    shared = step.following.keys() & other.following.keys()
    return bool(shared) and all(step.following[state] == other.following[state] for state in shared)
