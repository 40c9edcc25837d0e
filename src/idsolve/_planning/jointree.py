"""The strong join tree of Jensen, Jensen and Dittmer (1994), as a program.

Messages are kept as separate tables for as long as possible (lazy propagation), so each clique is a
bucket of tables and is never built whole. The weak spot is the width: a decision's clique holds all
the history that it needs.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from idsolve._limits import Limits
from idsolve._planning.builder import CHOICES, ONE, Builder, Slot, Table
from idsolve._planning.contraction import Pool, contract, merge_faint, steady
from idsolve._planning.layout import Routine
from idsolve._planning.problem import Problem
from idsolve._planning.triangulation import elimination_order


@dataclass(frozen=True)
class Choice:
    """Where a decision's best actions lie in the CHOICES buffer, as a table over `scope`."""

    decision: int
    scope: tuple[int, ...]
    slot: Slot


@dataclass(frozen=True, eq=False)
class JoinTree:
    routine: Routine
    order: Sequence[int]
    value: Table
    masses: Sequence[Table]  # Their product is the probability of what is given.
    choices: Sequence[Choice]
    situations: Table = ONE  # In a batch: positive where the first decision's choice can be reached.


def strong_order(
    problem: Problem, conditioned: Collection[int] = (), limits: Limits | None = None, effort: float = 1.0
) -> list[int]:
    """Hidden variables first, then backwards in time."""
    timeline = set(problem.timeline())
    blocks: list[Sequence[int]] = [[v for v in range(len(problem.sizes)) if v not in timeline]]
    for seen, decision in zip(reversed(problem.observed), reversed(problem.decisions), strict=True):
        blocks += [[decision], seen]
    scopes = [[v for v in factor.scope if v not in conditioned] for factor in problem.factors]
    scopes += [[decision] for decision in problem.decisions if decision not in conditioned]
    return elimination_order(scopes, blocks, problem.sizes, limits, effort)


def plan_join_tree(
    problem: Problem,
    order: Sequence[int],
    *,
    conditioned: Collection[int] = (),
    varied: Collection[str] = (),
    lanes: int = 1,
) -> JoinTree:
    """The program that eliminates `order`, with the variables `conditioned` given at run time.

    The sources of the factors named in `varied` hold `lanes` scenarios on a leading axis, with the
    evidence already sliced out; results then carry the scenarios as their last axis.
    """
    lane = len(problem.sizes)
    rank = [lane] * (lane + 1)
    for position, variable in enumerate(order):
        rank[variable] = position
    builder = Builder([*problem.sizes, lanes], rank)
    builder.lanes = (lane,) if varied else ()
    buckets = Buckets(builder)
    for factor in problem.factors:
        table = builder.source(factor)
        if factor.name in varied:
            table.axes = table.scope = (lane, *factor.scope)
            heads, faint = table.heads, table.faint
            table = builder.multiply(table, ONE)  # Turns the scenarios innermost, where they vectorise.
            table.heads, table.faint = heads, faint
        buckets.add(builder.given(table, conditioned), factor.is_utility)
    decisions = set(problem.decisions)
    choices, situations = [], ONE
    for variable in order:
        if variable in decisions:
            choices.append(buckets.maximise(variable))
            if varied and variable == problem.decisions[0] and set(choices[-1].scope) - {lane}:
                situations = contract(builder, buckets.probabilities, {*choices[-1].scope, lane})
        else:
            buckets.average(variable)
    value, masses = buckets.finish()
    routine = Routine.of(builder, len(problem.factors), [value, *masses, situations])
    return JoinTree(routine, order, value, masses, choices, situations)


class Buckets:
    """Probability and utility tables under elimination.

    A utility message is not divided by its probability message until that is needed: `weights` maps
    a utility table to the probability table that it still carries as a factor.
    """

    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self.probabilities, self.utilities = Pool(), Pool()
        self.weights: dict[Table, Table] = {}
        self.scales: list[Table] = []

    def add(self, table: Table, is_utility: bool) -> None:
        if is_utility:
            self.utilities.add(table)
        else:
            self.probabilities.add(steady(self.builder, table, self.scales))

    def average(self, variable: int) -> None:
        """Sum out a chance variable."""
        builder = self.builder
        bucket = self.probabilities.take(variable)
        faint = any(table.faint for table in bucket)
        terms = self._merged(self.utilities.take(variable))
        if faint:
            bucket = merge_faint(builder, bucket, self.scales)
        if len(bucket) > 2 and terms:  # Each term would otherwise multiply the small tables again.
            carried = {self.weights.get(term) for term in terms}
            bucket.sort(key=lambda table: table.size)
            shared = [table for table in bucket[:-1] if table not in carried]
            bucket = [builder.product(shared), *(table for table in bucket if table not in shared)]
        mass = builder.product(bucket, [variable])
        averaged = []
        for term in terms:
            if self.weights.get(term, ONE) not in bucket:
                term = self._plain(term)
            weight = self.weights.pop(term, ONE)
            term = builder.product([*(table for table in bucket if table is not weight), term], [variable])
            if mass is not ONE:
                self.weights[term] = mass
            averaged.append(term)
        for term in self._merged(averaged):
            self.utilities.add(self._plain(term) if faint else term)
        self.probabilities.add(steady(builder, mass, self.scales))

    def maximise(self, decision: int) -> Choice:
        """Maximise over a decision, all of whose descendants are gone."""
        terms = self.utilities.take(decision)
        weights = {self.weights.get(term, ONE) for term in terms}
        if len(weights) > 1:
            terms = [self._plain(term) for term in self._merged(terms)]
        weight = weights.pop() if len(weights) == 1 else ONE
        slot = Slot(CHOICES, 0)
        best = self.builder.maximise(terms, [decision], slot)
        # With the descendants summed out, no probability depends on the action, so any slice will do.
        for table in self.probabilities.take(decision):
            sliced = self.builder.given(table, [decision])
            self.probabilities.add(sliced)
            weight = sliced if table is weight else weight
        if weight is not ONE:
            self.weights[best] = weight
        self.utilities.add(best)
        return Choice(decision, best.scope, slot)

    def finish(self) -> tuple[Table, list[Table]]:
        """The expected utility, and tables whose product is the probability of what is given."""
        builder = self.builder
        value = builder.add(
            map(self._plain, list(self.utilities)), builder.table(builder.buffer, builder.lanes)
        )
        masses = [*self.probabilities, *self.scales]
        return value, [
            builder.multiply(m, ONE, out=builder.table(builder.buffer, builder.lanes)) for m in masses
        ]

    def _plain(self, term: Table) -> Table:
        return self.builder.divide(term, self.weights.pop(term, ONE))

    def _merged(self, terms: list[Table]) -> list[Table]:
        """Add up the terms of equal weight where that makes no table larger."""
        hosts: list[list[Table]] = []
        for term in sorted(terms, key=lambda table: -table.size):
            host = next((group for group in hosts if _absorbs(group[0], term, self.weights)), None)
            if host is None:
                hosts.append([term])
            else:
                host.append(term)
        merged = [self.builder.add(group) for group in hosts]
        for total, group in zip(merged, hosts, strict=True):
            if group[0] in self.weights:
                self.weights[total] = self.weights[group[0]]
        return merged


def _absorbs(host: Table, term: Table, weights: Mapping[Table, Table]) -> bool:
    return weights.get(host) is weights.get(term) and set(host.scope).issuperset(term.scope)
