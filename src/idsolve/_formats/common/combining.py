"""Tables that a file gives by a rule: noisy-MAX gates, and weighted sums of utilities."""

import graphlib
from collections.abc import Mapping, Sequence

import numpy as np

from idsolve._errors import FormatError
from idsolve._model.node import Floats, listing


def noisy_max(causes: Sequence[Floats], leak: Floats) -> Floats:
    """The table of a noisy-MAX gate: the leak and each parent draw a state, and the earliest listed wins.

    A cause has a row per state of its parent. The result has an axis per cause, then the child's.
    """
    table = leak
    for cause in causes:
        so_far = table[..., np.newaxis, :]
        table = so_far * (cause + _later(cause)) + cause * _later(so_far)
    return table


def _later(rows: Floats) -> Floats:
    """The probability of a state listed after each one. Only sums, so that zeros stay exact."""
    later = np.zeros_like(rows)
    later[..., :-1] = rows[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    return later


def total_weights(sums: Mapping[str, Sequence[tuple[str, float]]]) -> dict[str, float]:
    """How often each term of the weighted `sums` counts in the total. What is in no sum counts once."""
    graph = {name: [term for term, _ in terms] for name, terms in sums.items()}
    try:
        order = list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        raise FormatError(f"There is a cycle among {listing(error.args[1][1:])}. Remove an arc.") from None
    weights: dict[str, float] = {}
    for name in reversed(order):
        for term, weight in sums.get(name, ()):
            weights[term] = weights.get(term, 0.0) + weight * weights.get(name, 1.0)
    return weights
