"""The size of a policy as a tree, without building the tree.

Only whether a history is possible matters. So a forward pass counts together all histories whose beliefs
have the same *support*, the same hidden states possible, since they can go on in the same ways.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from idsolve._errors import LimitError
from idsolve._limits import Limits
from idsolve._model.case import Case
from idsolve._model.order import first_known
from idsolve._planning.problem import reduce_diagram
from idsolve._policy.controller import Controller
from idsolve._policy.forward import Rows, Walk, concatenate, group
from idsolve._policy.network import Network
from idsolve._policy.schedule import Event, Schedule, policy_events

_MEMORY = 4e9  # The count is only a statistic, so it gives up long before it could exhaust the machine.


def count_policy_nodes(case: Case, controller: Controller) -> int:
    """One node for each possible beginning of a history, from the empty one to the whole."""
    limits = Limits(memory_limit=_MEMORY)
    network = Network.of(case, limits)
    timeline = _timeline(case, network)
    # A variable can take any state in any history, unless it or an observed descendant has a zero.
    sparse = [v for v in timeline if v in network.tables and not network.tables[v][1].all()]
    constrained = set(network.undrawn(sparse, set()))
    walked = max([i + 1 for i, v in enumerate(timeline) if v in constrained], default=0)
    try:
        counts = _walk(case, network, controller, timeline[:walked], limits) if walked else [1]
    except LimitError:
        raise LimitError("The policy's histories are too many and too varied to be counted.") from None
    for v in timeline[walked:]:
        counts.append(counts[-1] * (network.sizes[v] if v in network.tables else 1))
    return sum(counts)


def _timeline(case: Case, network: Network) -> Sequence[str]:
    if case.recall == "limited":
        return network.free(first_known(case.planned, case.decisions))
    problem = reduce_diagram(case.planned, case.decisions, frozenset(case.evidence))
    return [problem.names[v] for v in problem.timeline()]


def _walk(
    case: Case, network: Network, controller: Controller, timeline: Sequence[str], limits: Limits
) -> list[int]:
    """The number of possible histories before the timeline, and after each of its variables."""
    singly: dict[str, list[str]] = {}
    pending: list[str] = []
    for v in timeline:
        if v in network.tables:
            pending.append(v)
        else:
            singly[v], pending = pending, []
    idle = {name: controller.rules[name] for name in network.free(case.decisions) if name not in singly}
    network = network.with_rules(idle)
    last = max([i + 1 for i, name in enumerate(case.decisions) if name in singly], default=0)
    events = policy_events(network, controller, case.decisions[:last], singly)
    events += [Event((v,)) for v in pending]
    walk = Walk(Schedule(network, controller, events), limits, support=True)
    rows, histories, counts = Rows.start(), np.ones(1, object), [1]
    for position, event in enumerate(events):
        rows = walk.forget(concatenate(walk.branch(rows, position), limits), position)
        if not np.isfinite(rows.belief).all():
            raise LimitError
        support = np.packbits(rows.belief > 0, axis=1)
        first, place = group([*rows.keys(), support.view(f"V{support.shape[1]}")[:, 0]], len(rows))
        arrived, histories = histories[rows.origin], np.zeros(len(first), object)
        np.add.at(histories, place, arrived)
        rows = rows.take(first, np.asarray(rows.belief[first] > 0, float))
        if event.observed or event.decision in singly:
            counts.append(int(histories.sum()))
    return counts
