"""Finds the best rules for one part of a LIMID and proves them best.

No one method wins everywhere, so several take turns and share what they find. Turns are measured in
work, not in time, so that every run gives the same rules.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from idsolve._limits import Limits
from idsolve._methods.limited_recall.branch_and_bound import Rung
from idsolve._methods.limited_recall.multiple_policy_updating import MultipleUpdating
from idsolve._methods.limited_recall.program import Relaxation, plan_relaxation
from idsolve._methods.limited_recall.relaxations import Ladder
from idsolve._methods.limited_recall.strategy import Actions, Strategy
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._planning.independent_parts import Part
from idsolve._planning.triangulation import TooWide

_PLANNING_WORK = 200_000  # Per factor.
_FEWEST_NODES = 20  # A rung joins in once the others have each had the work of that many of its nodes.
# A rung that leaves more than this share of the slack of those below it gets fewer turns.
_USEFUL_SLACK, _DEMOTION = 0.8, 8


class Relaxations:
    """A part's ladder, each rung planned when first needed. Threads may share it."""

    def __init__(self, part: Part, limits: Limits) -> None:
        self.part, self.ladder = part, Ladder(part, limits)
        self._planned: dict[int, Relaxation | TooWide] = {}

    def rung(self, rung: int, limits: Limits) -> Relaxation | TooWide:
        if not limits.fits(self.part.bytes):  # Planning itself numbers the entries.
            return TooWide(
                1 + max(map(len, self.part.parents.values()), default=0), math.log2(self.part.bytes / 8 + 1)
            )
        if rung not in self._planned:
            try:
                self._planned[rung] = plan_relaxation(self.part, self.ladder.order(rung, limits), limits)
            except TooWide as refusal:
                self._planned[rung] = refusal
        return self._planned[rung]


class Room:
    """The memory that one solve has taken."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._taken = limits, 0.0

    def has(self, size: float) -> bool:
        return self._limits.fits(self._taken + size)

    def take(self, size: float) -> bool:
        """Returns False, and takes nothing, if there is not that much left."""
        granted = self.has(size)
        self._taken += size * granted
        return granted


class _Stakes:
    """Values rules on the absolute utilities. It is seldom needed, so its tables are made on first use."""

    def __init__(
        self, base: Relaxation, bind: Callable[..., Rung], part: Part, sources: Sequence[Floats], room: Room
    ) -> None:
        self._base, self._bind, self._part, self._sources, self._room = base, bind, part, sources, room

    def of(self, actions: Actions) -> float:
        """Zero if there is no room to find out."""
        return 0.0 if self._rung is None else self._rung.value_of(actions)

    @cached_property
    def _rung(self) -> Rung | None:
        sources, ids = list(self._sources), self._part.problem.ids
        for factor in self._part.factors:
            if factor.is_utility:
                sources[factor.source] = np.asarray(np.abs(sources[factor.source]) * (factor.name not in ids))
        return self._bind(self._base, sources=sources) if self._room.take(self._base.bytes) else None


class Proof:
    """Has valued some rules as soon as it is made. `base` is the cheapest relaxation."""

    def __init__(
        self,
        relaxations: Relaxations,
        base: Relaxation,
        strategy: Strategy,
        case: Case,
        sources: Sequence[Floats],
        limits: Limits,
        room: Room,
    ) -> None:
        self.strategy = strategy
        self._relaxations, self._limits, self._room = relaxations, limits, room
        bind = partial(Rung, strategy=strategy, case=case, limits=limits)
        stakes = _Stakes(base, partial(bind, stakes_of=lambda _: 0.0), strategy.part, sources, room)
        self._bind = partial(bind, sources=sources, stakes_of=stakes.of)
        self.rungs = [self._bind(base)]

    def turns(self) -> Iterator[bool]:
        """Yields True after each turn, until the strategy is within its margin of the best."""
        strategy, base = self.strategy, self.rungs[0]
        if strategy.bound <= strategy.threshold:
            return
        if strategy.part.settled and not (strategy.part.penalised or strategy.is_swamped):
            all(base.settle(group) for group in strategy.part.settled)
            base.relax()
        base.climb(strategy.actions)
        methods = self._methods()
        queue = [(0.0, position) for position in range(len(methods))]
        while strategy.bound > strategy.threshold and queue:
            yield True
            spent, position = heapq.heappop(queue)
            try:
                work = next(methods[position], None)
            except MemoryError:
                if position == 0:
                    raise
                continue
            if work is not None:
                heapq.heappush(queue, (spent + work, position))
            elif position == 0:  # The others may give up, but this one ends only with a proof.
                return

    def _methods(self) -> list[Iterator[float]]:
        """Each yields the work of its turns."""
        base, rungs = self.rungs[0], range(1, len(self._relaxations.ladder.costs))
        updating = MultipleUpdating(base, self._limits, self._room.has)
        return [base.branch_and_bound(), updating.turns(), *map(self._tighter, rungs)]

    def _tighter(self, rung: int) -> Iterator[float]:
        cost, strategy = self._relaxations.ladder.costs[rung], self.strategy
        if cost == math.inf:
            return
        yield _PLANNING_WORK * len(strategy.part.factors) + _FEWEST_NODES * cost
        plan = self._relaxations.rung(rung, self._limits)
        if not (isinstance(plan, Relaxation) and self._room.take(plan.bytes)):
            return
        looser = min([other.root_bound for other in self.rungs])
        self.rungs.append(added := self._bind(plan))
        added.relax()
        for work in added.branch_and_bound():
            promising = added.root_bound - strategy.value < _USEFUL_SLACK * (looser - strategy.value)
            yield work if promising else _DEMOTION * work
