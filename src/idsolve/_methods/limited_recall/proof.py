"""Finds the best rules for one part of a LIMID and proves them best.

No one way wins everywhere, so several take turns by the scheduler's rule and share what they find:
branch-and-bound under each level of relaxation, and multiple policy updating.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from idsolve._limits import Limits
from idsolve._methods.limited_recall.branch_and_bound import RelaxedDiagram
from idsolve._methods.limited_recall.multiple_policy_updating import MultipleUpdating
from idsolve._methods.limited_recall.program import Relaxation, plan_relaxation
from idsolve._methods.limited_recall.relaxations import Levels
from idsolve._methods.limited_recall.strategy import Actions, Strategy
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._planning.independent_parts import Part
from idsolve._planning.triangulation import TooWide
from idsolve._scheduler import Forecast, Steps, Task, take_turns

_PLANNING_WORK = 200_000  # Of a relaxation, for each table.
_FEWEST_NODES = 20  # A level is set up once the others have each had the work of this many of its nodes.
_USEFUL_SLACK = 0.8  # A level that leaves more than this share of the looser ones' slack will hardly win.


class Relaxations:
    """A part's relaxations, each planned when first needed. Threads may share it."""

    def __init__(self, part: Part, limits: Limits) -> None:
        self.part, self.levels = part, Levels(part, limits)
        self._planned: dict[int, Relaxation | TooWide] = {}

    def level(self, level: int, limits: Limits) -> Relaxation | TooWide:
        if not limits.fits(self.part.bytes):  # Planning itself numbers the entries.
            return TooWide(
                1 + max(map(len, self.part.parents.values()), default=0), math.log2(self.part.bytes / 8 + 1)
            )
        if level not in self._planned:
            try:
                self._planned[level] = plan_relaxation(self.part, self.levels.order(level, limits), limits)
            except TooWide as refusal:
                self._planned[level] = refusal
        return self._planned[level]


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
        self,
        base: Relaxation,
        bind: Callable[..., RelaxedDiagram],
        part: Part,
        sources: Sequence[Floats],
        room: Room,
    ) -> None:
        self._base, self._bind, self._part, self._sources, self._room = base, bind, part, sources, room

    def of(self, actions: Actions) -> float:
        """Zero if there is no room to find out."""
        return 0.0 if self._relaxed is None else self._relaxed.value_of(actions)

    @cached_property
    def _relaxed(self) -> RelaxedDiagram | None:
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
        bind = partial(RelaxedDiagram, strategy=strategy, case=case, limits=limits)
        stakes = _Stakes(base, partial(bind, stakes_of=lambda _: 0.0), strategy.part, sources, room)
        self._bind = partial(bind, sources=sources, stakes_of=stakes.of)
        self.levels = [self._bind(base)]

    def steps(self) -> Steps:
        """Ends once the strategy is within its margin of the best."""
        strategy, base = self.strategy, self.levels[0]
        if strategy.bound <= strategy.threshold:
            return
        if strategy.part.settled and not (strategy.part.penalised or strategy.is_swamped):
            all(base.settle(group) for group in strategy.part.settled)
            base.relax()
        base.climb(strategy.actions)
        rivals = [Task(steps) for steps in self._rivals()]
        turns = take_turns(rivals)
        while strategy.bound > strategy.threshold and not rivals[0].finished:
            yield next(turns)

    def _rivals(self) -> list[Steps]:
        """The first ends only with a proof. The others may give up."""
        base, levels = self.levels[0], range(1, len(self._relaxations.levels.costs))
        others = [MultipleUpdating(base, self._limits, self._room.has).steps(), *map(self._tighter, levels)]
        return [
            (Forecast(work, left=0) for work in base.branch_and_bound()),
            *map(_unless_out_of_memory, others),
        ]

    def _tighter(self, level: int) -> Steps:
        cost, strategy = self._relaxations.levels.costs[level], self.strategy
        if cost == math.inf:
            return
        setting_up = _PLANNING_WORK * len(strategy.part.factors) + _FEWEST_NODES * cost
        yield Forecast(0, setting_up, setting_up)
        plan = self._relaxations.level(level, self._limits)
        if not (isinstance(plan, Relaxation) and self._room.take(plan.bytes)):
            return
        looser = min([other.root_bound for other in self.levels])
        self.levels.append(added := self._bind(plan))
        added.relax()
        yield Forecast(setting_up, left=0)
        for work in added.branch_and_bound():
            promising = added.root_bound - strategy.value < _USEFUL_SLACK * (looser - strategy.value)
            yield Forecast(work, left=0 if promising else math.inf)


def _unless_out_of_memory(steps: Steps) -> Steps:
    with contextlib.suppress(MemoryError):
        yield from steps
