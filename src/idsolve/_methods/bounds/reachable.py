"""Which states of each separator can occur under some actions."""

import numpy as np

from idsolve._methods.bounds.tables import Bounds
from idsolve._model.node import Floats
from idsolve._scheduler import NUMPY_CALLS, SLICE, Forecast, Steps

_CONTEXT_WORK = 50  # Of entering a context, beside the propagation itself.


def find_reachable(bounds: Bounds, masks: list[Floats], memory: float) -> Steps:
    """Append to `masks`, per layer, an array over contexts and hidden states that is 1 where they can.

    Equal masks are one array. It stops short if they would take more than `memory` bytes.
    """
    layers, propagator = bounds.plan.layers, bounds.propagator()
    distinct: dict[tuple[tuple[int, ...], bytes], Floats] = {}
    followers: dict[tuple[int, int], Floats] = {}  # By the layer's moves, and the id of its mask.
    masks.append((bounds.belief > 0).astype(float)[np.newaxis])
    for depth, following in enumerate(layers[1:]):
        kind = bounds.moves_of(depth), id(masks[depth])
        if kind not in followers:
            memory -= 8 * following.n_contexts * following.n_hidden
            if memory < 0:
                return
            layer, mask = layers[depth], np.zeros((following.n_contexts, following.n_hidden))
            cost = (bounds.advance_work[depth] + _CONTEXT_WORK) * (layer.width if layer.is_decision else 2)
            contexts, stride = np.flatnonzero(masks[depth].any(axis=1)).tolist(), max(SLICE // cost, 1)
            missing = mask.size
            for first in range(0, len(contexts), stride):
                some = contexts[first : first + stride]
                yield Forecast(NUMPY_CALLS + len(some) * cost, (len(contexts) - first) * cost)
                missing -= propagator.spread(depth, masks[depth], mask, some)
                if not missing:
                    break
            followers[kind] = distinct.setdefault((mask.shape, np.packbits(mask > 0).tobytes()), mask)
        masks.append(followers[kind])
