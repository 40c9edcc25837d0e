"""What a policy does at a decision, given only part of what the decision knows."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from idsolve._limits import Limits
from idsolve._model.case import Case
from idsolve._model.order import first_known
from idsolve._policy.controller import Controller
from idsolve._policy.forward import Rows, Walk, concatenate
from idsolve._policy.network import Network
from idsolve._policy.schedule import Schedule, policy_events

_MEMORY = 1e9  # Histories that take more than this to list will hardly agree on one action.


def possible_actions(
    case: Case, controller: Controller, decision: str, states: Mapping[str, int]
) -> list[int]:
    """The actions taken in the histories that the policy leads to and that agree with `states`.

    Raises `LimitError` if there are too many such histories to follow.
    """
    limits = Limits(memory_limit=_MEMORY, threads=1)
    network, decisions = Network.of(case, limits), case.decisions[: case.decisions.index(decision) + 1]
    if decision in network.given:
        return [network.given[decision]]
    singly: dict[str, list[str]] = {name: [] for name in decisions}
    for name, position in first_known(case.planned, decisions).items():
        if name in states and name in network.tables:
            singly[decisions[position]].append(name)
    events = policy_events(network, controller, decisions, singly)
    walk, rows = Walk(Schedule(network, controller, events), limits, support=True), Rows.start()
    for position, event in enumerate(events):
        rows = concatenate(walk.branch(rows, position), limits)
        agrees = rows.belief.any(axis=1)
        for name in (*event.observed, *filter(None, [event.decision])):
            if name in states and name in rows.columns:
                agrees &= rows.columns[name] == states[name]
        rows = rows.take(np.flatnonzero(agrees))
        if not len(rows):
            return []
        if event.decision != decision:
            rows = walk.forget(rows, position).merged()[0]
            rows.belief = np.asarray(rows.belief > 0, float)  # Only what is possible counts.
    return sorted(set(rows.columns[decision].tolist()))
