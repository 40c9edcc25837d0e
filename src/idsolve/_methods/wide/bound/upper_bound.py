"""A member of the portfolio that gives ever tighter upper bounds, from ever larger tables."""

import contextlib
import math
from enum import Enum
from functools import partial
from typing import NamedTuple

from idsolve._methods.interface import NoRoom, Solve
from idsolve._methods.wide.bound.cost_shifting import Shifter
from idsolve._methods.wide.bound.first_stages import FirstStages, history_bits
from idsolve._methods.wide.bound.mini_buckets import MiniBuckets
from idsolve._methods.wide.bound.relaxation import Relaxation
from idsolve._methods.wide.last_resort import LastResort, LastResortRun
from idsolve._methods.wide.policies.policy_iteration import PolicyIteration
from idsolve._methods.wide.runs import Player, Working
from idsolve._methods.wide.stages import LEAST_MEMORY, PER_TABLE
from idsolve._methods.wide.terms import Arithmetic
from idsolve._methods.wide.valuation import Valuation
from idsolve._scheduler import Forecast, Steps

# The binary logarithm of the largest table, pass by pass. Small passes all take about equally long.
_BITS = (14, 18, 20, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32)
_TRIAL_BITS = 18  # The last of the small passes is made both with pooled terms and without.
_MEMORY_SHARE, _LONE_MEMORY_SHARE = 0.4, 0.9
_SAMPLE, _STRAYING, _SEED = 1024, 0.1, 1 << 15  # Of the runs that guide the splits.
_EXACT_WORK = 256  # For each entry of the largest table: about what the rest of a pass takes.
_EFFORT = 0.2  # In finding their elimination orders.


class Guide(Enum):
    """Whose actions set the prices of decisions. Where several are tied, no one choice is always best."""

    LEARNT = "the best policy so far"
    BLIND = "the best that takes one action throughout"
    NONE = "none: each term chooses for itself, free of charge"


class Way(NamedTuple):
    guide: Guide = Guide.LEARNT
    pools: bool = False


class UpperBound(LastResort):
    """An upper bound from mini-buckets with cost shifting, and from the first stages solved exactly."""

    name = "mini_buckets"

    def rests(self, run: LastResortRun) -> bool:
        """A bound is no answer without a policy."""
        return run.solve.leader is None

    def steps(self, run: LastResortRun) -> Steps:
        relaxation = Relaxation(run.player.stages)
        yield Forecast(PER_TABLE * len(self.problem.factors))
        is_tied = any(len(stage.decisions) > 1 for stage in relaxation.stages.stages)
        way, before = Way(), (0, math.inf)
        for bits in _BITS:
            ways = [way._replace(guide=guide) for guide in Guide] if is_tied and bits == _BITS[0] else [way]
            bounds: dict[Way, float] = {}
            for own in [*ways, way._replace(pools=True)] if bits == _TRIAL_BITS else ways:
                this = _Pass(run, relaxation, 1 << bits, own)
                bounds[own] = yield from this.bound()
                run.upper_bound, run.has_answered = min(run.upper_bound, bounds[own]), True
                if not this.can_improve:
                    return
            lowest = min(bounds.values())
            run.is_gaining = lowest < before[1]
            if bits == _TRIAL_BITS:  # Pooling saves the work of about one doubling, and may lose as much.
                bounds[way] += (before[1] - bounds[way]) / (bits - before[0])
            way, before = min(bounds, key=bounds.__getitem__), (bits, lowest)


def mini_buckets(
    solve: Solve, relaxation: Relaxation, largest: int, way: Way, room: float
) -> Working[MiniBuckets]:
    player: Player = solve.shared[Player]
    learner: PolicyIteration | None = solve.shared.get(PolicyIteration)
    if learner is None or way.guide is Guide.BLIND:
        yield from (learner := PolicyIteration(player)).begin()
    states, count = player.new_states(_SAMPLE), len(player.stages.stages)
    yield from player.play(player.exploring(learner.policy, _STRAYING), states, _SEED)
    arithmetic = Arithmetic(player.stages.network.sizes, solve.limits, room)
    unpriced = {v for number in range(count) for v in relaxation.chosen(number) if way.guide is Guide.NONE}
    shifter = Shifter(arithmetic, states, player.columns, unpriced)
    return MiniBuckets(relaxation, arithmetic, shifter, largest, way.pools)


class _Pass:
    """From the last stage back, until those that are left can be solved exactly."""

    def __init__(self, run: LastResortRun, relaxation: Relaxation, largest: int, way: Way) -> None:
        self._run, self._relaxation, self._largest, self._way = run, relaxation, largest, way
        self.can_improve = False

    def bound(self) -> Working[float]:
        """If its share of the memory is too small, it starts again once the other runs have ended."""
        if not self._run.has_all_room:
            with contextlib.suppress(NoRoom):
                return (yield from self._bound(_MEMORY_SHARE))
            self._run.waits_for_room = True
            yield Forecast(0)
        return (yield from self._bound(_LONE_MEMORY_SHARE))

    def _bound(self, share: float) -> Working[float]:
        run, stages = self._run, self._relaxation.stages
        room, bits = max(share * run.limits.memory, LEAST_MEMORY), history_bits(stages)
        buckets = yield from mini_buckets(run.solve, self._relaxation, self._largest, self._way, room)
        for number in reversed(range(len(stages.stages))):
            yield from buckets.back_up(number)
            if (value := (yield from self._exactly(number, buckets, bits[number]))) is not None:
                break
        else:
            value = math.fsum([float(table) for _, table in buckets.terms])
        self.can_improve |= buckets.has_split
        return value + buckets.rounding

    def _exactly(self, count: int, buckets: MiniBuckets, bits: float) -> Working[float | None]:
        run, allowed = self._run, _EXACT_WORK * self._largest
        if bits > math.log2(allowed):
            self.can_improve |= bits <= math.log2(1 + buckets.room)
            return None
        first = partial(
            FirstStages, self._relaxation.stages, count, buckets.terms, run.limits, _EFFORT, allowed
        )
        program = yield from run.planning(lambda: first().after(0))
        if program is None or program.routine.bytes > buckets.room:
            self.can_improve |= allowed < _EXACT_WORK * buckets.room
            return None
        valuation = Valuation(program.routine, program.results[0])
        yield Forecast(0, valuation.work)
        value = valuation.of(program.sources, {}, run.solve.case, run.limits)
        yield Forecast(valuation.work)
        return value
