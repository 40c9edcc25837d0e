"""A member of the portfolio that gives ever tighter upper bounds, from ever larger tables."""

import math
from functools import partial

from idsolve._methods.interface import Solve
from idsolve._methods.wide.cost_shifting import Shifter
from idsolve._methods.wide.first_stages import FirstStages, history_bits
from idsolve._methods.wide.last_resort import LastResort, LastResortRun
from idsolve._methods.wide.mini_buckets import MiniBuckets
from idsolve._methods.wide.policy_iteration import PolicyIteration
from idsolve._methods.wide.relaxation import Relaxation
from idsolve._methods.wide.runs import Player, Working
from idsolve._methods.wide.stages import LEAST_MEMORY, PER_TABLE
from idsolve._methods.wide.terms import Arithmetic
from idsolve._methods.wide.valuation import Valuation
from idsolve._scheduler import Forecast, Steps

# The binary logarithm of the largest table, pass by pass. Small passes all take about equally long.
_BITS = (14, 18, 20, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32)
_TRIAL_BITS = 18  # The last of the small passes is made both with pooled terms and without.
_MEMORY_SHARE = 0.4
_SAMPLE, _STRAYING, _SEED = 1024, 0.1, 1 << 15  # Of the runs that guide the splits.
_EXACT_WORK = 256  # For each entry of the largest table: about what the rest of a pass takes.
_EFFORT = 0.2  # In finding their elimination orders.


class UpperBound(LastResort):
    """An upper bound from mini-buckets with cost shifting, and from the first stages solved exactly."""

    name = "mini_buckets"

    def rests(self, run: LastResortRun) -> bool:
        """A bound is no answer without a policy."""
        return run.solve.leader is None

    def steps(self, run: LastResortRun) -> Steps:
        relaxation = Relaxation(run.player.stages)
        yield Forecast(PER_TABLE * len(self.problem.factors))
        pools, bounds = False, dict[tuple[int, bool], float]()
        for before, bits in zip((0, *_BITS), _BITS, strict=False):
            for way in (False, True) if bits == _TRIAL_BITS else (pools,):
                this = _Pass(run, relaxation, 1 << bits, way)
                bounds[bits, way] = yield from this.bound()
                run.is_gaining = bounds[bits, way] < run.upper_bound or bits == _TRIAL_BITS
                run.upper_bound = min(run.upper_bound, bounds[bits, way])
                run.has_answered = True
                if not this.can_improve:
                    return
            if bits == _TRIAL_BITS:  # Pooling saves the work of about one doubling. It must not lose more.
                doubling = (bounds[before, False] - bounds[bits, False]) / (bits - before)
                pools = bounds[bits, True] < bounds[bits, False] + doubling


def mini_buckets(
    solve: Solve, relaxation: Relaxation, largest: int, pools: bool, room: float
) -> Working[MiniBuckets]:
    """Guided by runs of the best policy that has been learnt so far."""
    player: Player = solve.shared[Player]
    learner: PolicyIteration | None = solve.shared.get(PolicyIteration)
    if learner is None:
        yield from (learner := PolicyIteration(player)).begin()
    states = player.new_states(_SAMPLE)
    yield from player.play(player.exploring(learner.policy, _STRAYING), states, _SEED)
    arithmetic = Arithmetic(player.stages.network.sizes, solve.limits, room)
    return MiniBuckets(relaxation, arithmetic, Shifter(arithmetic, states, player.columns), largest, pools)


class _Pass:
    """From the last stage back, until those that are left can be solved exactly."""

    def __init__(self, run: LastResortRun, relaxation: Relaxation, largest: int, pools: bool) -> None:
        self._run, self._relaxation, self._largest, self._pools = run, relaxation, largest, pools
        self.can_improve = False

    def bound(self) -> Working[float]:
        run, stages = self._run, self._relaxation.stages
        room, bits = max(_MEMORY_SHARE * run.limits.memory, LEAST_MEMORY), history_bits(stages)
        buckets = yield from mini_buckets(run.solve, self._relaxation, self._largest, self._pools, room)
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
