"""A policy graph as part of the network, so that variables can be eliminated in any order.

The forward pass holds a joint belief over all that is still read. In a wide network with a small
policy, that is far more than a question needs.
"""

from __future__ import annotations

import numpy as np

from idsolve._policy.controller import BY_RULE, Controller
from idsolve._policy.forward import policy_step
from idsolve._policy.network import Network
from idsolve._policy.schedule import Event, nodes_after

# Entries: 64 MB as probabilities. A graph that needs more is left to the forward pass.
_LARGEST_TABLE = 1 << 23


def unrolled(network: Network, controller: Controller, events: list[Event]) -> Network | None:
    """The network with a variable for the node after each layer. None if the graph is too large.

    State 0 of such a variable stands for `BY_RULE`, and state n + 1 for node n.
    """
    sizes, tables = dict(network.sizes), dict(network.tables)
    prefix = "#" * (max(map(len, sizes), default=0) + 1)  # Longer than any name.
    before: tuple[str, ...] = ()
    for event in events:
        if event.layer is None:
            continue
        scope = (*before, *event.reads, *event.rule_reads)
        shape = [sizes[v] for v in scope]
        name = f"{prefix}{event.layer}"
        sizes[name] = nodes_after(controller, event.layer)
        states = max(sizes[name], sizes.get(event.decision or "", 1))
        if np.prod(shape, dtype=float) * states > _LARGEST_TABLE:
            return None
        grid = np.indices(shape, np.int64).reshape(len(shape), int(np.prod(shape)))
        columns = dict(zip(scope, grid, strict=True))
        node = columns[before[0]] + BY_RULE if before else np.zeros(grid.shape[1], np.int64)
        if not event.rule_reads and event.decision is not None:
            # The graph is never left before here, so any state will do for the rule.
            columns |= {v: np.zeros_like(node) for v in controller.rules[event.decision].scope}
        after = policy_step(network, controller, event, node, columns).reshape(shape) - BY_RULE
        if event.decision is None:
            tables[name] = scope, after
        else:
            tables[name] = before, after.reshape(*shape[: len(before)], -1)[..., 0].copy()
            if event.decision not in network.given:
                tables[event.decision] = scope, columns[event.decision].reshape(shape)
        before = (name,)
    return Network(sizes, network.given, tables)
