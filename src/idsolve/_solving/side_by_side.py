"""Several races under one set of limits, for problems whose values add up."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from idsolve._limits import Limits, Status, Stop
from idsolve._model.case import Case
from idsolve._solving.race import Entry, Outcome, Race

_T = TypeVar("_T")
_R = TypeVar("_R")


class _Share(Limits):
    """One part's limits. Only the whole's can stop it, so its share of the time merely guides its turns."""

    def __init__(self, whole: Limits, sharers: int, gap: float) -> None:
        super().__init__(whole.time_limit / sharers, whole.memory_limit / sharers, gap, whole.threads)
        self.estimate = whole.estimate
        self.started, self.sharers, self._whole = whole.started, whole.sharers * sharers, whole
        self.method_seconds = whole.method_seconds

    def check(self) -> None:
        self._whole.check()

    def map(self, function: Callable[[_T], _R], items: Sequence[_T]) -> list[_R]:
        return self._whole.map(function, items)


class SideBySide:
    """Solves each case, called a part, by its own entries. The limits and `progress` are for the total."""

    def __init__(self, entries: Sequence[Sequence[Entry]], cases: Sequence[Case], limits: Limits) -> None:
        self._entries, self._cases, self._limits = entries, cases, limits
        self._races: dict[int, Race] = {}  # Those that are going on.
        self._outcomes: dict[int, Outcome] = {}
        count = len(cases)
        self._lower, self._upper, self._nodes = [-math.inf] * count, [math.inf] * count, [0] * count
        self._scores = [-math.inf] * count  # Like `_lower`, but of estimated policies too.

    def run(self) -> tuple[Status, list[Outcome]]:
        """Lets `Stop` through only when some part has no policy."""
        try:
            status = self._solve_parts()
        finally:
            for race in self._races.values():
                race.close()
        return status, [replace(self._outcomes[i], upper_bound=bound) for i, bound in enumerate(self._upper)]

    def _solve_parts(self) -> Status:
        """Leaves an outcome for each part, or raises `Stop`."""
        numbers, refusal = range(len(self._cases)), None
        try:
            self._race(numbers)
            # A part that found its share of the memory too small has another go with all of it.
            for number in numbers:
                outcome = self._outcomes.get(number)
                if (outcome is None or outcome.status is Status.MEMORY_LIMIT) and not self._gap_is_met():
                    refusal = self._race([number])
                    if refusal is not None and outcome is None:
                        raise refusal
        except Stop as stop:
            grace = self._limits.grace(sum([len(case.planned.nodes) for case in self._cases]))
            for number, race in list(self._races.items()):
                try:
                    self._keep(number, race.after(stop, grace))
                except Stop:
                    race.close()
            if len(self._outcomes) < len(numbers):
                raise
            return stop.status
        statuses = {outcome.status for outcome in self._outcomes.values()}
        if statuses == {Status.OPTIMAL}:
            return Status.OPTIMAL
        fell_short = Status.MEMORY_LIMIT in statuses and not self._gap_is_met()
        return Status.MEMORY_LIMIT if fell_short else Status.GAP_LIMIT

    def _race(self, numbers: Sequence[int]) -> Stop | None:
        """Run these parts side by side, so that a limit finds each with a policy. Says why if one has none.

        The part that is due first has the turn, and none has a handicap: all of them must finish.
        """
        limits, turns, refusal = self._limits, {}, None
        for number in numbers:
            share = _Share(limits, len(numbers), limits.gap / len(self._cases))
            self._races[number] = Race(self._entries[number], self._cases[number], share)
            turns[number] = self._races[number].turns()
        queue = [(0.0, number) for number in numbers]
        while queue and not self._gap_is_met():
            _, number = heapq.heappop(queue)
            race = self._races[number]
            if (run := next(turns[number], None)) is not None:
                forecast = run.forecast()
                heapq.heappush(queue, (race.spent + (forecast.needs if forecast else 0.0), number))
                self._scores[number] = max(self._scores[number], race.score)
                self._note(number, race.value, race.upper_bound, race.counts()[0])
                continue
            try:
                self._keep(number, race.outcome())
            except Stop as stop:
                refusal = stop
                self._races.pop(number).close()
        for number, race in list(self._races.items()):
            if race.score > -math.inf:
                self._keep(number, race.outcome(Status.GAP_LIMIT))
        return refusal

    def _keep(self, number: int, outcome: Outcome) -> None:
        """End a part's race. Of two outcomes for one part, keep the better policy."""
        self._races.pop(number).close()
        earlier = self._outcomes.get(number)
        if earlier is not None and earlier.score > outcome.score and outcome.status is not Status.OPTIMAL:
            outcome = replace(earlier, status=outcome.status, upper_bound=outcome.upper_bound)
        self._outcomes[number] = outcome
        exact = self._lower[number] if outcome.estimate else outcome.value
        self._note(number, exact, outcome.upper_bound, outcome.counts[0])
        self._lower[number], self._scores[number] = exact, outcome.score
        if outcome.status is Status.OPTIMAL:
            self._upper[number] = outcome.value

    def _note(self, number: int, value: float, upper_bound: float, nodes: int) -> None:
        """Keep a part's bounds, and pass the totals on to `progress`."""
        limits = self._limits
        self._lower[number], self._nodes[number] = max(self._lower[number], value), nodes
        self._upper[number] = max(min(self._upper[number], upper_bound), self._lower[number])
        limits.lower_bound = max(limits.lower_bound, sum(self._lower))
        limits.upper_bound = max(min(limits.upper_bound, sum(self._upper)), limits.lower_bound)
        limits.nodes = sum(self._nodes)

    def _gap_is_met(self) -> bool:
        return bool(self._limits.gap) and sum(self._upper) - sum(self._scores) <= self._limits.gap
