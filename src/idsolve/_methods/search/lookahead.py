"""Tightens the search's bounds by revealing the information sets one, two or more decisions later.

It finds no policy of its own. Its weak spot is a large information set, since it searches from each state.
"""

from collections.abc import Sequence

import numpy as np

from idsolve._core.lookahead import Lookahead
from idsolve._methods.bounds.chain import PlannedLayer
from idsolve._methods.bounds.refinements import PRESETS
from idsolve._methods.bounds.space import SearchSpace
from idsolve._methods.interface import Method, Run, Solve
from idsolve._methods.search.threads import new_search
from idsolve._scheduler import NUMPY_CALLS, SLICE, Forecast, Steps

_DIMINISHING = 4.0  # Each further delay gains about this many times less, so it must be that much cheaper.
_ACTIONS_SEARCHED = 3  # One more delay multiplies the work by this, times the readings of a stage.


class LookaheadMethod(Method):
    """Tightens the search's bounds."""

    name, waits_for = "lookahead", SearchSpace

    def start(self, solve: Solve) -> Run:
        return Run(_steps(solve.shared[SearchSpace]), NUMPY_CALLS * len(self.problem.decisions))


def _steps(space: SearchSpace) -> Steps:
    """Begins again whenever more layers can be looked up, which makes it both cheaper and tighter."""
    yield from space.find_reachable()
    solved = None
    while space.knows_reachable and space.search_goes_on and solved != space.solved_from:
        solved = space.solved_from
        for forecast in _tighten(space):
            yield forecast
            if solved != space.solved_from or not space.search_goes_on:
                break


def _tighten(space: SearchSpace) -> Steps:
    layers, search, delay = space.bounds.plan.layers, new_search(space, PRESETS["graph"]), 0
    # An observation layer's own bound is read only by another such layer above it.
    depths = [
        d for d in range(1, space.solved_from) if layers[d].is_decision or not layers[d - 1].is_decision
    ]
    # Each state costs about what its subtree does, which is at first one step of each branch.
    costs = {
        d: int(space.reachable[d].sum()) * layers[d].width * sum(space.bounds.advance_work[d : d + 2])
        for d in depths
    }
    while depths:
        yield Forecast(NUMPY_CALLS * len(depths), _DIMINISHING**delay * sum(costs[d] for d in depths))
        delay += 1
        horizons = _horizons(layers[: space.solved_from], delay)
        for depth in reversed(depths):
            horizon = horizons[depth] if horizons[depth] < space.solved_from else len(layers)
            ahead = Lookahead(search, depth, horizon, np.flatnonzero(space.reachable[depth]))
            began, finished = search.work, False
            while not finished:
                before = search.work
                finished = ahead.run(SLICE // 2)
                yield Forecast(search.work - before + 1)
            readings = max(layer.width for layer in layers[depth : depth + 3])
            costs[depth] = (search.work - began) * _ACTIONS_SEARCHED * readings
        space.gains += 1
        depths = [depth for depth in depths if horizons[depth] < space.solved_from]


def _horizons(layers: Sequence[PlannedLayer], delay: int) -> list[int]:
    """For each depth, that of the decision `delay` after it, or else the end of the layers."""
    horizons, later = [], list[int]()
    for depth in reversed(range(len(layers))):
        horizons.append(later[-delay] if len(later) >= delay else len(layers))
        if layers[depth].is_decision:
            later.append(depth)
    return horizons[::-1]
