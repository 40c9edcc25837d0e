"""Solves some first stages exactly, with a bound in place of the rest, and keeps their beliefs factored.

The search holds a belief as one table over a sufficient information set, which in a wide diagram does not
fit. Here it stays the product of the diagram's own tables, as in the paper's join tree, and is summed out
anew for each utility. So these stages see only what they observe, where the relaxation shows them more.

All values here are *weighted*: multiplied by the chance of the history's observations, given its actions.
So observations are simply summed over, and nothing is divided.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from idsolve._limits import Limits
from idsolve._methods.wide.stages import Stages
from idsolve._model.node import Floats
from idsolve._planning.triangulation import TooWide
from idsolve._policy.controller import Scoped
from idsolve._programs.buckets import Choice
from idsolve._programs.builder import ARENA, FIRST_SOURCE, ONE, ZERO, Builder, Table
from idsolve._programs.contraction import contract
from idsolve._programs.routine import Routine, work_of


class Program(NamedTuple):
    """Its variables are numbered from zero in time order, with the hidden ones after them."""

    routine: Routine
    sources: Sequence[Floats]
    results: Sequence[Table]
    choices: Sequence[Choice]  # The last decision's first.


class _TooMuchWork(Exception):
    pass


def history_bits(stages: Stages) -> list[float]:
    """For each count of first stages, the bits of their history; infinite if they hide nothing."""
    bits, total, hides = [math.inf], 0.0, False
    for stage in stages.stages:
        total += sum([math.log2(stages.network.sizes[v]) for v in (*stage.observed, *stage.decisions)])
        hides = hides or len(stage.before) > len(stage.observed)
        bits.append(total if hides else math.inf)
    return bits


class FirstStages:
    """Plans one program for the first `count` stages, after which the terms are earned.

    Planning ends in None if the program would take more than `most_work`.
    """

    def __init__(
        self,
        stages: Stages,
        count: int,
        terms: Sequence[Scoped],
        limits: Limits,
        effort: float,
        most_work: float,
    ) -> None:
        network, timeline = stages.network, stages.timeline(count)
        self._stages, self._count, self._terms, self._most_work = stages, count, terms, most_work
        utilities = [*terms, *[own for number in range(count) for own in stages.earned(number).values()]]
        self._chance = network.undrawn([*timeline, *[v for scope, _ in utilities for v in scope]], set())
        self._ids = {v: i for i, v in enumerate(dict.fromkeys([*timeline, *self._chance]))}
        # The earliest variables lie innermost. They go last, so most steps then run along whole rows.
        self._builder = Builder([network.sizes[v] for v in self._ids], range(0, -len(self._ids), -1))
        self._builder.limits, self._builder.effort = limits, effort
        self._sources: list[Floats] = []
        self._choices: list[Choice] = []
        self._distributions: list[Table] = []
        self._given, self._work = range(0), 0

    def after(self, known: int) -> Program | None:
        """The best that can be earned after the first `known` stages, whose history is given at run time."""
        self._given = self._history(known)
        try:
            return self._program([self._builder.add([self._to_come(known)], self._builder.scalar())])
        except (TooWide, _TooMuchWork):
            return None

    def tables(self, known: int) -> Program | None:
        """The same for all those histories at once, then their chances, and then what is earned from the
        start and by the history up to each of their decisions. Each table's axes are in time order.
        """
        builder, length = self._builder, len(self._history(known))
        try:
            whole = [(length, [self._to_come(known)]), (length, [self._weighted(ONE, known)])]
            earned = {0: self._earned(0)}
            for number in range(1, known):
                ends = [self._ids[name] + 1 for name in self._stages.stages[number].decisions]
                earned |= {end: [] for end in ends}
                for term in self._earned(number):
                    earned[max([ends[0], *[v + 1 for v in term.scope]])].append(term)
        except (TooWide, _TooMuchWork):
            return None
        pairs = [*whole, *earned.items()]
        return self._program(
            [builder.add(own, builder.table(ARENA, tuple(range(end)))) for end, own in pairs]
        )

    def _program(self, results: Sequence[Table]) -> Program | None:
        routine = Routine.of(self._builder, len(self._sources), results)
        return (
            Program(routine, self._sources, results, self._choices)
            if routine.work <= self._most_work
            else None
        )

    def _history(self, count: int) -> range:
        return range(len(self._stages.timeline(count)))

    def _to_come(self, known: int) -> Table:
        builder, ids = self._builder, self._ids
        for name in self._chance:
            self._distributions.append(self._source(self._stages.network.tables[name], name))
        value = builder.add(
            [self._weighted(self._source(term), self._count) for term in self._terms] or [ZERO]
        )
        for number in reversed(range(known, self._count)):
            stage, terms = self._stages.stages[number], [value, *self._earned(number)]
            for name in reversed(stage.decisions):
                # The other terms are kept out of the choice, in which they could round a gain away.
                best, slot = builder.choose([term for term in terms if ids[name] in term.scope], ids[name])
                self._choices.append(Choice(ids[name], best.scope, slot))
                terms = [best, *[term for term in terms if ids[name] not in term.scope]]
            value = builder.product([builder.add(terms)], [ids[v] for v in stage.observed])
        return value

    def _earned(self, number: int) -> list[Table]:
        """An open decision's penalties are not weighted, so that they hold at impossible histories too."""
        terms = {name: self._source(own) for name, own in self._stages.earned(number).items()}
        penalties = self._stages.penalties
        return [own if name in penalties else self._weighted(own, number + 1) for name, own in terms.items()]

    def _weighted(self, term: Table, count: int) -> Table:
        """Its expectation by the history of so many stages. What comes later is barren, and drops out."""
        recorded = len(self._builder.steps)
        weighted = contract(self._builder, [*self._distributions, term], self._history(count))
        self._work += work_of(self._builder.steps[recorded:])
        if self._work > self._most_work:
            raise _TooMuchWork
        return weighted

    def _source(self, scoped: Scoped, child: str | None = None) -> Table:
        table = self._builder.table(
            FIRST_SOURCE + len(self._sources), tuple([self._ids[v] for v in scoped[0]])
        )
        table.heads = None if child is None else frozenset([self._ids[child]])
        self._sources.append(scoped[1])
        return self._builder.given(table, self._given)
