"""Which states of each separator can occur under some actions."""

import numpy as np

from idsolve._methods.bounds.tables import Bounds
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS, SLICE, Forecast, Steps

_CONTEXT_WORK = 50  # Of entering a context, beside the propagation itself.


def find_reachable(bounds: Bounds, masks: list[Floats], memory: float) -> Steps:
    """Append to `masks`, per layer, an array over contexts and hidden states that is 1 where they can.

    Appends nothing if the masks would take more than `memory` bytes.
    """
    layers, propagator = bounds.plan.layers, bounds.propagator()
    if 8 * sum(layer.n_contexts * layer.n_hidden for layer in layers) > memory:
        return
    costs = [
        (layer.advance_work + _CONTEXT_WORK) * (layer.width if layer.is_decision else 2) for layer in layers
    ]
    masks.append((bounds.belief > 0).astype(float)[np.newaxis])
    for depth, following in enumerate(layers[1:]):
        contexts = np.flatnonzero(masks[depth].any(axis=1)).tolist()
        mask = np.zeros((following.n_contexts, following.n_hidden))
        stride = max(SLICE // costs[depth], 1)
        for first in range(0, len(contexts), stride):
            some = contexts[first : first + stride]
            yield Forecast(NUMPY_CALLS + len(some) * costs[depth], (len(contexts) - first) * costs[depth])
            propagator.spread(depth, masks[depth], mask, some)
        masks.append(mask)
