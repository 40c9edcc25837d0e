"""The simulated value of a policy, and whether its runs may have missed something that matters."""

import math
import zlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from idsolve._methods.interface import Estimate
from idsolve._methods.wide.runs import BLOCK, Player, Step, Working
from idsolve._methods.wide.stages import LEAST_MEMORY
from idsolve._model.node import Floats, listing
from idsolve._model.utilities import extremes
from idsolve._policy.joint_rule import States
from idsolve._tolerances import EPSILON

_WORK = 4e7  # Of one estimate, less the policy's own. It must fit in the shortest useful time limit.
_FEWEST_RUNS, _MOST_RUNS = 1 << 11, 1 << 18
_CAUTION = 2  # Standard errors by which a simulated policy must beat an exactly valued one.
_UNSEEN = 3  # An event that no run met may still have a chance of this many in all the runs (rule of three).
_FEW_HITS = 10  # The standard error hardly reflects an entry that fewer runs met.
_ROUNDINGS = 1000  # Where all runs agree, the mean may be off by this many roundings.


class Estimator:
    """Policies are compared on one set of runs, and valued on another. Both depend on the diagram alone."""

    def __init__(self, player: Player) -> None:
        self._player, self._stages = player, player.stages
        work = 1 + sum([step.work for own in player.steps for step in own])
        self._runs = min(max(2 ** int(math.log2(_WORK / work)), _FEWEST_RUNS), _MOST_RUNS)
        # Independent parts are estimated apart, and their errors must be independent too.
        self._seed = (1 + zlib.crc32(" ".join(player.columns).encode(errors="replace"))) << 16

    def compare(self, policy: Sequence[Step]) -> Working[tuple[float, float]]:
        """The mean and its standard error, on the runs that policies are chosen by."""
        return _summary((yield from self._totals(policy, self._seed, lambda states: None)))

    def estimate(self, policy: Sequence[Step], mean: float, error: float) -> Working[Estimate]:
        """Of a policy that `compare` has given these figures."""
        stages, columns, sizes = self._stages, self._player.columns, self._stages.network.sizes
        ranges = {name: extremes(table) for name, (_, table) in stages.utilities.items()}
        large = [name for name, (low, high) in ranges.items() if self._matters(high - low, error)]
        scopes = {stages.scope(name) for name in large} | {(v,) for v in self._chosen() if large}
        hits = {scope: np.zeros([sizes[v] for v in scope], np.int64) for scope in scopes}

        def count(states: States) -> None:
            for scope, own in hits.items():
                cells = np.ravel_multi_index(tuple([states[columns[v]] for v in scope]), own.shape)
                own += np.bincount(cells, minlength=own.size).reshape(own.shape)

        value, standard_error = _summary((yield from self._totals(policy, self._seed + 1, count)))
        doubtful = self._rarely_met(large, hits, standard_error) if large else []
        warning = doubtful and (
            f"The estimate rests on {self._runs:,} runs, which may have missed a rare but large value of "
            f"{listing(doubtful, 3)}. It may then be further off than its standard error suggests. For an "
            "exact value, solve without `estimate`."
        )
        return Estimate(mean - _CAUTION * error, value, standard_error, warning or "")

    def _matters(self, size: float, error: float) -> bool:
        return _UNSEEN * size / self._runs > error

    def _totals(self, policy: Sequence[Step], seed: int, look: Callable[[States], None]) -> Working[Floats]:
        player, totals = self._player, np.empty(self._runs)
        stride = 2 ** int(math.log2(max(LEAST_MEMORY / 2 / (1 + len(player.columns)), 2 * BLOCK)))
        steps, states = player.whole(policy), player.new_states(min(stride, self._runs))
        for first in range(0, self._runs, stride):
            totals[first : first + stride] = (yield from player.play(steps, states, seed, first))[0]
            look(states)
        return totals

    def _chosen(self) -> list[str]:
        """The decisions, and the variables that follow surely from them alone."""
        network = self._stages.network
        chosen = dict.fromkeys([name for stage in self._stages.stages for name in stage.decisions])
        for v in self._stages.chance:
            if all(parent in chosen for parent in network.parents(v)) and self._stages.is_sure(v):
                chosen[v] = None
        return list(chosen)

    def _rarely_met(
        self, names: Iterable[str], hits: dict[tuple[str, ...], NDArray[np.int64]], error: float
    ) -> list[str]:
        """The utilities with a large entry that few runs met, and that chance alone could bring about."""
        stages, network = self._stages, self._stages.network
        possible = {v: np.flatnonzero(hits[v,]) for v in self._chosen()}
        for v in stages.chance:
            if v not in possible:
                rows = network.tables[v][1][np.ix_(*[possible[parent] for parent in network.parents(v)])]
                possible[v] = np.flatnonzero(rows.reshape(-1, network.sizes[v]).any(axis=0))
        doubtful = []
        for name in names:
            scope, table = stages.utilities[name]
            within = np.ix_(*[possible[v] for v in scope])
            surprises = np.abs(table - (table * (hits[scope] / self._runs)).sum()) * (hits[scope] < _FEW_HITS)
            if self._matters(surprises[within].max(), error):
                doubtful.append(name)
        return doubtful


def _summary(totals: Floats) -> tuple[float, float]:
    """The error is never zero, which would mark the mean as exact."""
    unit = float(np.abs(totals).max()) or 1.0  # So that no square overflows.
    spread = float((totals / unit).std(ddof=1)) / math.sqrt(len(totals))
    return float(totals.mean()), unit * max(spread, _ROUNDINGS * EPSILON)
