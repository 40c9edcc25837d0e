"""Tighter bounds: the information sets are revealed one, then two, then more decisions later."""

from __future__ import annotations

import numpy as np

from idsolve._core.lookahead import Lookahead
from idsolve._core.search import Search
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.search.tasks import PYTHON_CALL, SLICE, Steps
from idsolve._model.node import Floats


class Tightening:
    """Works on the layers above `solved`. `delay` is the number of decisions reached so far."""

    def __init__(self, bounds: Bounds, search: Search, reachable: list[Floats], solved: int) -> None:
        self._layers, self._search, self._reachable, self._solved = (
            bounds.plan.layers,
            search,
            reachable,
            solved,
        )
        self.delay = 0

    def steps(self) -> Steps:
        layers, search = self._layers, self._search
        # An observation layer's own bound is read only by another such layer above it.
        depths = [d for d in range(1, self._solved) if layers[d].is_decision or not layers[d - 1].is_decision]
        # Each state costs about what its subtree does, which is at first one step of each branch.
        costs = {
            d: int(self._reachable[d].sum())
            * layers[d].width
            * (layers[d].advance_work + layers[d + 1].advance_work)
            for d in depths
        }
        while depths:
            # Each further delay gains far less than the one before, so it has to be cheaper to pay.
            expected = 4.0**self.delay * sum(costs[depth] for depth in depths)
            yield PYTHON_CALL * len(depths), expected
            horizons = self._horizons(self.delay + 1)
            for depth in reversed(depths):
                ahead = Lookahead(search, depth, horizons[depth], np.flatnonzero(self._reachable[depth]))
                began, finished = search.work, False
                while not finished:
                    before = search.work
                    finished = ahead.run(SLICE // 2)
                    yield search.work - before, 0.0
                costs[depth] = (
                    (search.work - began) * 3 * max(layer.width for layer in layers[depth : depth + 3])
                )
            self.delay += 1
            depths = [depth for depth in depths if horizons[depth] < self._solved]

    def _horizons(self, delay: int) -> list[int]:
        """For each depth, that of the decision `delay` after it, or the first solved layer."""
        horizons, later = [], list[int]()
        for depth in reversed(range(self._solved)):
            horizons.append(later[-delay] if len(later) >= delay else self._solved)
            if self._layers[depth].is_decision:
                later.append(depth)
        return horizons[::-1]
