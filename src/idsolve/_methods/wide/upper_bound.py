"""A member of the portfolio that gives ever tighter upper bounds, from ever larger tables."""

import math

from idsolve._methods.wide.cost_shifting import Shifter
from idsolve._methods.wide.first_stages import history_bits, plan_first_stages
from idsolve._methods.wide.last_resort import LastResort, LastResortRun
from idsolve._methods.wide.mini_buckets import MiniBuckets
from idsolve._methods.wide.policy_iteration import PolicyIteration
from idsolve._methods.wide.relaxation import Relaxation
from idsolve._methods.wide.runs import Working
from idsolve._methods.wide.stages import LEAST_MEMORY, PER_TABLE
from idsolve._methods.wide.terms import Arithmetic
from idsolve._policy.controller import Scoped
from idsolve._scheduler import Forecast, Steps
from idsolve._tolerances import EPSILON, ROUNDING

# The binary logarithm of the largest table, pass by pass. Small passes all take about equally long.
_BITS = (14, 18, 20, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31, 32)
_TRIAL_BITS = 18  # The last of the small passes is made both with pooled terms and without.
_MEMORY_SHARE = 0.4
_SAMPLE, _STRAYING, _SEED = 1024, 0.1, 1 << 15  # Of the runs that guide the splits.
_EXACT_WORK = 256  # For each entry of the largest table: about what the rest of a pass takes.
_SPARE_BITS = 4  # A tree can be this much smaller than its histories, since not all of the past matters.
_EFFORT = 0.2  # In finding its elimination order.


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
                run.upper_bound = min(run.upper_bound, bounds[bits, way])
                run.has_answered = True
                if not this.can_improve:
                    return
            if bits == _TRIAL_BITS:  # Pooling saves the work of about one doubling. It must not lose more.
                doubling = (bounds[before, False] - bounds[bits, False]) / (bits - before)
                pools = bounds[bits, True] < bounds[bits, False] + doubling


class _Pass:
    """From the last stage back, until those that are left can be solved exactly."""

    def __init__(self, run: LastResortRun, relaxation: Relaxation, largest: int, pools: bool) -> None:
        self._run, self._relaxation, self._largest, self._pools = run, relaxation, largest, pools
        room = max(_MEMORY_SHARE * run.limits.memory, LEAST_MEMORY)
        self._arithmetic = Arithmetic(relaxation.stages.network.sizes, run.limits, room)
        self.can_improve = False

    def bound(self) -> Working[float]:
        relaxation, arithmetic, player = self._relaxation, self._arithmetic, self._run.player
        learner: PolicyIteration | None = self._run.solve.shared.get(PolicyIteration)
        if learner is None:
            yield from (learner := PolicyIteration(player)).begin()
        states = player.new_states(_SAMPLE)
        yield from player.play(player.exploring(learner.policy, _STRAYING), states, _SEED)
        shifter = Shifter(arithmetic, states, player.columns)
        buckets = MiniBuckets(relaxation, arithmetic, shifter, self._largest, self._pools)
        bits = history_bits(relaxation)
        for number in reversed(range(len(relaxation.stages.stages))):
            yield from buckets.back_up(number)
            if (value := (yield from self._exactly(number, buckets.terms, bits[number]))) is not None:
                break
        else:
            value = math.fsum([float(table) for _, table in buckets.terms])
        self.can_improve |= shifter.splits > 0
        # A penalty is in no entry that counts, unless a shift carries it there.
        roundings = EPSILON * sum(arithmetic.sizes.values()) + ROUNDING * (1 + arithmetic.operations)
        return value + roundings * (relaxation.largest + 2 * shifter.shifted)

    def _exactly(self, count: int, terms: list[Scoped], bits: float) -> Working[float | None]:
        run, allowed = self._run, _EXACT_WORK * self._largest
        if bits > math.log2(allowed) + _SPARE_BITS:
            self.can_improve |= bits <= math.log2(self._arithmetic.room) + _SPARE_BITS
            return None
        planned = yield from run.planning(
            lambda: plan_first_stages(self._relaxation, count, terms, run.limits, _EFFORT)
        )
        if planned is None or planned[0].routine.bytes > self._arithmetic.room:
            return None
        valuation, sources = planned
        if valuation.work > allowed:
            self.can_improve = True
            return None
        yield Forecast(0, valuation.work)
        value = valuation.of(sources, {}, run.solve.case, run.limits)
        yield Forecast(valuation.work)
        return value
