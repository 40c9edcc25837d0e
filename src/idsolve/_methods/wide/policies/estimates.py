"""The simulated value of a policy."""

import math
import zlib
from collections.abc import Callable, Sequence

import numpy as np

from idsolve._methods.interface import Estimate
from idsolve._methods.wide.policies.policy_iteration import PolicyIteration
from idsolve._methods.wide.policies.rarities import Rarities
from idsolve._methods.wide.runs import BLOCK, Player, Step, Working
from idsolve._methods.wide.stages import LEAST_MEMORY, PER_TABLE
from idsolve._model.node import Floats
from idsolve._policy.joint_rule import States
from idsolve._scheduler import Forecast
from idsolve._tolerances import EPSILON

_WORK = 4e7  # Of one estimate, less the policy's own. It must fit in the shortest useful time limit.
_FEWEST_RUNS, _MOST_RUNS = 1 << 11, 1 << 18
_CAUTION = 2  # Standard errors by which a simulated policy must beat an exactly valued one.
_ROUNDINGS = 1000  # Where all runs agree, the mean may be off by this many roundings.


class Estimator:
    """Policies are compared on one set of runs, and valued on another. Both depend on the diagram alone."""

    def __init__(self, player: Player) -> None:
        self._player = player
        work = 1 + sum([step.work for own in player.steps for step in own])
        self._runs = min(max(2 ** int(math.log2(_WORK / work)), _FEWEST_RUNS), _MOST_RUNS)
        # Independent parts are estimated apart, and their errors must be independent too.
        self._seed = (1 + zlib.crc32(" ".join(player.columns).encode(errors="replace"))) << 16

    def compare(self, policy: Sequence[Step]) -> Working[tuple[float, float]]:
        """The mean and its standard error, on the runs that policies are chosen by."""
        return _summary((yield from self._totals(policy, self._seed, lambda states: None)))

    def estimate(self, learner: PolicyIteration, mean: float, error: float) -> Working[Estimate]:
        """Of a policy that `compare` has given these figures."""
        player, policy, seed = self._player, list(learner.policy), self._seed + 1
        rarities = Rarities(player, learner.rules, self._runs)
        value, standard_error = _summary((yield from self._totals(policy, seed, rarities.note_choices)))
        warning = ""
        if rarities.may_matter(standard_error):
            yield from self._totals(policy, seed, rarities.count_entries)
            warning = rarities.warning(standard_error)
        yield Forecast(PER_TABLE * (1 + len(player.columns)))
        return Estimate(mean - _CAUTION * error, value, standard_error, warning)

    def _totals(self, policy: Sequence[Step], seed: int, look: Callable[[States], None]) -> Working[Floats]:
        player, totals = self._player, np.empty(self._runs)
        stride = 2 ** int(math.log2(max(LEAST_MEMORY / 2 / (1 + len(player.columns)), 2 * BLOCK)))
        steps, states = player.whole(policy), player.new_states(min(stride, self._runs))
        for first in range(0, self._runs, stride):
            totals[first : first + stride] = (yield from player.play(steps, states, seed, first))[0]
            look(states)
        return totals


def _summary(totals: Floats) -> tuple[float, float]:
    """The error is never zero, which would mark the mean as exact."""
    unit = float(np.abs(totals).max()) or 1.0  # So that no square overflows.
    spread = float((totals / unit).std(ddof=1)) / math.sqrt(len(totals))
    return float(totals.mean()), unit * max(spread, _ROUNDINGS * EPSILON)
