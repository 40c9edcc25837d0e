"""Which states of each separator can occur under some actions."""

from __future__ import annotations

import numpy as np

from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.search.tasks import PYTHON_CALL, Steps
from idsolve._model.node import Floats


def find_reachable(bounds: Bounds, masks: list[Floats]) -> Steps:
    """Append to `masks`, per layer, an array over contexts and hidden states that is 1 where they can."""
    layers, propagator = bounds.plan.layers, bounds.propagator()
    costs = [(layer.advance_work + 50) * (layer.width if layer.is_decision else 2) for layer in layers]
    masks.append((bounds.belief > 0).astype(float)[np.newaxis])
    for depth, following in enumerate(layers[1:]):
        contexts = np.flatnonzero(masks[depth].any(axis=1)).tolist()
        mask = np.zeros((following.n_contexts, following.n_hidden))
        stride = max(5_000_000 // costs[depth], 1)
        for first in range(0, len(contexts), stride):
            some = contexts[first : first + stride]
            yield PYTHON_CALL + len(some) * costs[depth], (len(contexts) - first) * costs[depth]
            propagator.spread(depth, masks[depth], mask, some)
        masks.append(mask)
