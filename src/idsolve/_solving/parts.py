"""Independent parts as a member of the portfolio: each part has a race of its own, and the results add up.

No method does better on the whole than on its parts, except a join tree that is done before the parts
are planned. So this one announces that planning, and once it has the turn it keeps it to the end.
"""

import heapq
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

from idsolve._errors import ModelError
from idsolve._limits import GRACE, Limits, Status, Stop
from idsolve._methods.interface import Description, HistoryValues, Report, Solution, Solve
from idsolve._model.case import Case
from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.utilities import Magnitudes
from idsolve._planning.decomposition import Decomposition, Subdiagram, replaced_tables
from idsolve._planning.problem import Problem, reduce_diagram
from idsolve._policy.controller import Controller, constant_rule, joined
from idsolve._scheduler import Forecast, Steps
from idsolve._solving.race import Entry, Outcome, Race, Relay, RelayRun
from idsolve._solving.unproved import unproved, with_postponed

_T = TypeVar("_T")
_R = TypeVar("_R")

_PER_NODE, _PER_PART = 1e5, 5e5  # The work of planning the parts and starting their races, as measured.


class _Part(NamedTuple):
    subdiagram: Subdiagram
    problem: Problem
    entries: Sequence[Entry]


class PartsMethod(Relay):
    """`entries_for` gives the methods that are entered for each part."""

    name = "independent_parts"

    def __init__(
        self,
        problem: Problem,
        diagram: InfluenceDiagram,
        decisions: Sequence[str],
        evidence: frozenset[str],
        entries_for: Callable[[Problem], list[Entry]],
    ) -> None:
        super().__init__(problem)
        self._structure, self._entries_for = (diagram, decisions, evidence), entries_for
        self._parts: list[_Part] | None = None

    @cached_property
    def _split(self) -> Decomposition:
        return Decomposition(*self._structure)

    def applies(self) -> bool:
        return bool(self._split.parts)

    @cached_property
    def planning(self) -> float:
        """What the parts share is planned once for each, so this can be far more than for the whole."""
        return sum([_PER_PART + _PER_NODE * self._split.size(i) for i in range(len(self._split.parts))])

    def parts(self, limits: Limits) -> list[_Part]:
        """Two threads may plan them at once; they get equal parts."""
        if self._parts is None:
            parts = []
            for number in range(len(self._split.parts)):
                limits.check()
                part = self._split.subdiagram(number)
                problem = reduce_diagram(part.diagram, part.decisions, frozenset(part.fixed))
                parts.append(_Part(part, problem, self._entries_for(problem)))
            self._parts = parts
        return self._parts

    def describe(self) -> Description:
        count = len(self._split.parts)
        return Description(f"{count} parts, each solved alone by the other methods", self.planning)

    def start(self, solve: Solve) -> RelayRun:
        return _PartsRun(self, solve)


class _Share(Limits):
    """One part's limits. Only the whole's can stop it, so its share of the time merely guides its turns."""

    def __init__(self, whole: Limits, sharers: int, gap: float) -> None:
        super().__init__(whole.time_limit / sharers, whole.memory_limit / sharers, gap, whole.threads)
        self.started, self.sharers, self._whole = whole.started, whole.sharers * sharers, whole
        self.method_seconds = whole.method_seconds

    def check(self) -> None:
        self._whole.check()

    def map(self, function: Callable[[_T], _R], items: Sequence[_T]) -> list[_R]:
        return self._whole.map(function, items)


@dataclass(frozen=True, eq=False)
class _PartValues:
    """What each decision's part knows of the value at histories."""

    by_decision: Mapping[str, HistoryValues | None]

    def confirmed(self, decision: str, states: Mapping[str, int], action: int) -> int | None:
        values = self.by_decision[decision]
        return None if values is None else values.confirmed(decision, states, action)


class _PartsRun(RelayRun):
    def __init__(self, method: PartsMethod, solve: Solve) -> None:
        self._method, self._case, self._limits = method, solve.case, solve.limits
        self._parts: list[_Part] = []
        self._cases: list[Case] = []
        self._races: dict[int, Race] = {}  # Those that are going on.
        self._outcomes: dict[int, Outcome] = {}
        self._lower: list[float] = []  # For each part so far, like the next two.
        self._upper: list[float] = []
        self._nodes: list[int] = []
        self._report = Report()
        least = _PER_NODE * len(method.problem.factors)
        super().__init__(self._run(), least, least)

    def report(self) -> Report:
        return self._report

    def solution(self) -> Solution:
        outcomes = [self._outcomes[number] for number in range(len(self._parts))]
        solved = list(zip(self._parts, self._cases, outcomes, strict=True))
        values = {name: outcome.values for part, _, outcome in solved for name in part.subdiagram.own}
        return Solution(lambda: joined([_part_controller(*each) for each in solved]), _PartValues(values))

    def result_name(self) -> str:
        """The search's name, unless the join tree solved every part."""
        names = {outcome.method for outcome in self._outcomes.values()}
        return names.pop() if len(names) == 1 else "graph"

    def _run(self) -> Steps:
        self.needs_all_memory = True
        yield Forecast(0, self._method.planning, self._method.planning)
        self._parts, tables = self._method.parts(self._limits), replaced_tables(self._case)
        self._cases = [part.subdiagram.case(self._case.evidence, tables) for part in self._parts]
        count = len(self._parts)
        self._lower, self._upper, self._nodes = [-math.inf] * count, [math.inf] * count, [0] * count
        try:
            status = self._solve_parts()
        except ModelError:  # A part would name its own evidence, not the user's.
            raise self._case.impossible_evidence() from None
        finally:
            for race in self._races.values():
                race.close()
        outcomes = self._outcomes.values()
        nodes, bound_prunes, zero_prunes = map(
            sum, zip(*[outcome.counts for outcome in outcomes], strict=True)
        )
        error, counts = max([outcome.error for outcome in outcomes]), (nodes, bound_prunes, zero_prunes)
        self._report = Report(math.fsum(self._lower), math.fsum(self._upper), status, error, counts)

    def _solve_parts(self) -> Status:
        """Leaves an outcome for each part, or raises `Stop`."""
        numbers, refusal = range(len(self._parts)), None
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
            grace = self._limits.afterwards(GRACE)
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
            share = _Share(limits, len(numbers), limits.gap / len(self._parts))
            self._races[number] = Race(self._parts[number].entries, self._cases[number], share)
            turns[number] = self._races[number].turns()
        queue = [(0.0, number, 0.0) for number in numbers]
        while queue and not self._gap_is_met():
            _, number, spent = heapq.heappop(queue)
            race = self._races[number]
            if (forecast := next(turns[number], None)) is not None:
                spent += forecast.spent
                heapq.heappush(queue, (spent + forecast.needs, number, spent))
                self._note(number, race.value, race.upper_bound, race.counts()[0])
                continue
            try:
                self._keep(number, race.outcome())
            except Stop as stop:
                refusal = stop
                self._races.pop(number).close()
        for number, race in list(self._races.items()):
            if race.value > -math.inf:
                self._keep(number, race.outcome(Status.GAP_LIMIT))
        return refusal

    def _keep(self, number: int, outcome: Outcome) -> None:
        """End a part's race. Of two outcomes for one part, keep the better policy."""
        self._races.pop(number).close()
        earlier = self._outcomes.get(number)
        if earlier is not None and earlier.value > outcome.value and outcome.status is not Status.OPTIMAL:
            outcome = replace(earlier, status=outcome.status, upper_bound=outcome.upper_bound)
        self._outcomes[number] = outcome
        self._note(number, outcome.value, outcome.upper_bound, outcome.counts[0])
        self._lower[number] = outcome.value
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
        return bool(self._limits.gap) and sum(self._upper) - sum(self._lower) <= self._limits.gap


def _part_controller(part: _Part, case: Case, outcome: Outcome) -> Controller:
    """With a rule for each of the part's own decisions, and no others."""
    own, sizes = part.subdiagram.own, Magnitudes.of(case.arrays(part.problem.utilities))
    controller = with_postponed(outcome.controller, part.problem, case, sizes)
    controller = replace(controller, rules={n: controller.rules.get(n) or constant_rule(0) for n in own})
    # The whole may count as optimal without this part's proof, if the part's gap is lost in the total.
    return controller if outcome.status is Status.OPTIMAL else unproved(controller, own)
