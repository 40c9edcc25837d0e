"""Bucket elimination (Dechter) over probabilities and utilities, recorded as a program.

A variable's *bucket* is the tables that hold it. Eliminating the variable replaces them by *messages*
without it: a chance variable is averaged out, and a decision maximised. Each utility table is a *term*
of one sum, and terms stay apart for as long as adding them would make a larger table.
"""

from typing import NamedTuple

from idsolve._programs.builder import ONE, Builder, Slot, Table
from idsolve._programs.contraction import Pool, merge_likelihoods


class Choice(NamedTuple):
    """Where a decision's best actions lie in the CHOICES buffer, as a table over `scope`."""

    decision: int
    scope: tuple[int, ...]
    slot: Slot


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
            self.probabilities.add(self.builder.rescale(table, self.scales))

    def average(self, variable: int) -> None:
        """Sum out a chance variable."""
        builder = self.builder
        bucket = self.probabilities.take(variable)
        has_evidence = any(table.is_likelihood for table in bucket)
        terms = self._merged(self.utilities.take(variable))
        if has_evidence:
            bucket = merge_likelihoods(builder, bucket, self.scales)
        if len(bucket) > 2 and terms:  # Each term would otherwise multiply the small tables again.
            carried = {self.weights.get(term) for term in terms}
            bucket.sort(key=lambda table: table.size)
            shared = [table for table in bucket[:-1] if table not in carried]
            bucket = [builder.product(shared), *(table for table in bucket if table not in shared)]
        mass = builder.product(bucket, [variable])
        averaged = []
        for term in terms:
            if self.weights.get(term, ONE) not in bucket:
                term = self._unweighted(term)
            weight = self.weights.pop(term, ONE)
            term = builder.product([*(table for table in bucket if table is not weight), term], [variable])
            if mass is not ONE:
                self.weights[term] = mass
            averaged.append(term)
        for term in self._merged(averaged):
            self.utilities.add(self._unweighted(term) if has_evidence else term)
        self.probabilities.add(builder.rescale(mass, self.scales))

    def maximise(self, decision: int) -> Choice:
        """Maximise over a decision, all of whose descendants are gone."""
        terms = self.utilities.take(decision)
        weights = {self.weights.get(term, ONE) for term in terms}
        if len(weights) > 1:
            terms = [self._unweighted(term) for term in self._merged(terms)]
        weight = weights.pop() if len(weights) == 1 else ONE
        best, slot = self.builder.choose(terms, decision)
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
        terms = [self._unweighted(term) for term in self.utilities]
        value = builder.add(terms, builder.scalar())
        masses = [*self.probabilities, *self.scales]
        return value, [builder.multiply(mass, ONE, out=builder.scalar()) for mass in masses]

    def _unweighted(self, term: Table) -> Table:
        """The term as a true expected utility: divided by the probability that it carries."""
        return self.builder.divide(term, self.weights.pop(term, ONE))

    def _merged(self, terms: list[Table]) -> list[Table]:
        """Add up the terms of equal weight where that makes no table larger."""
        if len(terms) < 2:
            return terms
        groups: list[list[Table]] = []  # The first of each spans the rest.
        for term in sorted(terms, key=lambda table: -table.size):
            weight, scope = self.weights.get(term), set(term.scope)
            for group in groups:
                if self.weights.get(group[0]) is weight and scope.issubset(group[0].scope):
                    group.append(term)
                    break
            else:
                groups.append([term])
        merged = [self.builder.add(group) if len(group) > 1 else group[0] for group in groups]
        for total, group in zip(merged, groups, strict=True):
            if group[0] in self.weights:
                self.weights[total] = self.weights[group[0]]
        return merged
