"""Backward induction on the relaxation with tables of a limited size: mini-buckets (Dechter 2000).

The value to come is a sum of *terms*. A hidden variable is averaged out of each term alone, and a decision
is maximised over the terms that hold it. Where a table would grow too large, a variable is split off, which
can only raise the sum.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from idsolve._methods.wide.bound.cost_shifting import Shifter
from idsolve._methods.wide.bound.relaxation import Relaxation
from idsolve._methods.wide.runs import Working
from idsolve._methods.wide.terms import Arithmetic
from idsolve._policy.controller import Scoped
from idsolve._scheduler import Steps
from idsolve._tolerances import EPSILON, ROUNDING

# These were tuned on random factored processes, where the bound is not sensitive to any of them.
_RETURNING = 0.3  # A parent that is split off comes back with each child, and then costs this share again.
_OVERLAP = 0.4  # Splitting off several variables costs about this share of what each would cost alone.
_DOOMED = 1.35  # A term that reaches this many times the variables that fit will be split again and again.
_CHEAP_TO_POOL = (
    0.35  # It joins others like it, if that costs no more than this share of splitting it all up.
)

_PER_TERM = 2000  # The work of looking through one term's variables.


class MiniBuckets:
    """No table has more than about `largest` entries, unless the diagram's own do.

    With `pools`, terms that share most of their variables are added up, which saves work but not always loss.
    """

    def __init__(
        self, relaxation: Relaxation, arithmetic: Arithmetic, shifter: Shifter, largest: int, pools: bool
    ) -> None:
        self._relaxation, self._network = relaxation, relaxation.stages.network
        self._arithmetic, self._shifter, self._largest = arithmetic, shifter, largest
        self._pools = pools
        self.terms: list[Scoped] = []

    @property
    def has_split(self) -> bool:
        return self._shifter.splits > 0

    @property
    def room(self) -> float:
        """The bytes that the terms leave."""
        return self._arithmetic.room

    @property
    def rounding(self) -> float:
        """What it may have cost a bound from the terms. No penalty counts, unless a shift carries it."""
        roundings = EPSILON * sum(self._network.sizes.values()) + ROUNDING * (1 + self._arithmetic.operations)
        return roundings * (self._relaxation.largest + 2 * self._shifter.shifted)

    def back_up(self, number: int) -> Steps:
        """Take in a stage. The terms then bound the value from there on, given what the stage sees."""
        relaxation = self._relaxation
        pending, self.terms = [*self.terms, *relaxation.utilities(number)], []
        above = self._ancestries(relaxation.hidden_causes([v for scope, _ in pending for v in scope], number))
        while pending:  # The shifts have hidden variables too.
            batch, pending = self._arithmetic.merged(pending), []
            while batch:
                self.terms.append((yield from self._averaged(batch.pop(), above, pending)))
        self.terms = self._arithmetic.merged(self.terms)
        chosen, constraints = dict.fromkeys(relaxation.chosen(number)), relaxation.constraints(number)
        if constraints:
            yield from self._price(chosen, max([table.size for _, table in constraints]))
        if self._pools:
            yield from self._pool_doomed(number)
        self.terms += constraints
        while chosen:
            del chosen[variable := self._narrowest(chosen)]
            yield from self._maximise(variable)

    def _ancestries(self, hidden: Sequence[str]) -> dict[str, tuple[int, int]]:
        """A bit for each of these variables, and the bits of its ancestors among them."""
        found: dict[str, tuple[int, int]] = {}
        for place, v in enumerate(hidden):
            mask = 0
            for bit, ancestors in [found[parent] for parent in self._network.parents(v) if parent in found]:
                mask |= bit | ancestors
            found[v] = 1 << place, mask
        return found

    def _averaged(
        self, term: Scoped, above: Mapping[str, tuple[int, int]], shifts: list[Scoped]
    ) -> Working[Scoped]:
        """Children go before their parents, and otherwise whichever brings in the fewest new variables."""
        size, parents = self._arithmetic.size, self._network.parents
        while hidden := [v for v in term[0] if v in above]:
            scope, waiting = set(term[0]), 0
            for v in hidden:
                waiting |= above[v][1]
            ready = [v for v in hidden if not above[v][0] & waiting]
            growth, variable = min([(size(set(parents(v)) - scope) / size([v]), v) for v in ready])
            excess = growth * term[1].size / self._largest
            if min(growth, excess, len(scope)) > 1:
                shift, term = self._shifter.split(term, self._cheapest_room(term, variable, hidden, excess))
                shifts.append(shift)
            else:
                term = self._arithmetic.sum_product(term, self._network.tables[variable], [variable])
            yield self._arithmetic.forecast()
        return term

    def _cheapest_room(self, term: Scoped, variable: str, hidden: Sequence[str], excess: float) -> str:
        """What to split off, when averaging the variable would make `excess` times too large a table."""
        sizes, parents, losses = self._network.sizes, self._network.parents, self._shifter.losses(term)
        children = Counter([parent for v in hidden for parent in parents(v)])
        costs = {v: losses[v] * (1 if v in hidden else 1 + _RETURNING * children[v]) for v in term[0]}
        others = [v for v in term[0] if v != variable and v not in parents(variable)]
        others.sort(key=lambda v: costs[v] / math.log(sizes[v]))
        cost = 0.0
        for v in others:
            cost, excess = cost + costs[v], excess / sizes[v]
            if excess <= 1:
                return others[0] if _OVERLAP * cost <= losses[variable] else variable
        return variable

    def _price(self, chosen: Collection[str], constraint: int) -> Steps:
        """Lagrangian relaxation: unless all that linked decisions depend on fits beside a constraint, they
        are split off each term that holds a state. Each term then chooses for itself, at a price.
        """
        mixed = self._take(lambda term: 0 < sum([v in chosen for v in term[0]]) < len(term[0]))
        states = {v for scope, _ in mixed for v in scope if v not in chosen}
        fits = constraint * self._arithmetic.size(states) <= self._largest
        while mixed:
            term = mixed.pop()
            yield from self._shed(term, () if fits else [v for v in term[0] if v in chosen], self.terms)

    def _shed(self, term: Scoped, variables: Iterable[str], rests: list[Scoped]) -> Steps:
        for v in variables:
            shift, term = self._shifter.split(term, v)
            self.terms.append(shift)
            yield self._arithmetic.forecast()
        rests.append(term)

    def _pool_doomed(self, number: int) -> Steps:
        """Add up the terms that will be split again and again. That costs a sum less than all its parts."""

        def is_doomed(term: Scoped) -> bool:
            reached = set(self._relaxation.hidden_causes(term[0], number - 1))
            reached.update(*[self._network.parents(v) for v in reached])
            return math.log(self._arithmetic.size(reached)) > _DOOMED * math.log(self._largest)

        left = [(term, self._shifter.losses(term)) for term in self._take(is_doomed)]
        while len(left) > 1:
            kept, pool = self._most_needed([losses for _, losses in left]), list[Scoped]()
            joining = [
                place
                for place, (_, losses) in enumerate(left)
                if sum([losses[v] for v in losses if v not in kept]) <= _CHEAP_TO_POOL * sum(losses.values())
            ]
            if len(joining) < 2:
                break
            for place in reversed(joining):
                spare = [v for v in left[place][1] if v not in kept]
                yield from self._shed(left.pop(place)[0], spare, pool)
                pool[:] = [self._arithmetic.max_sum(pool)]
            self.terms += pool
        self.terms = self._arithmetic.merged([*self.terms, *[term for term, _ in left]])

    def _most_needed(self, losses: Iterable[Mapping[str, float]]) -> set[str]:
        """The variables that it would cost these terms most to lose, as many as fit in a table."""
        sizes, totals = self._network.sizes, dict[str, float]()
        for own in losses:
            for v, loss in own.items():
                totals[v] = totals.get(v, 0.0) + loss
        kept, size = set[str](), 1
        for v in sorted(totals, key=lambda v: -totals[v] / math.log(sizes[v])):
            if size * sizes[v] <= self._largest:
                kept.add(v)
                size *= sizes[v]
        return kept

    def _narrowest(self, chosen: Collection[str]) -> str:
        """The variable whose terms span the least: first of the others that are to be chosen, then in all."""
        spans: dict[str, set[str]] = {v: set() for v in chosen}
        for scope, _ in self.terms:
            for v in scope:
                if v in spans:
                    spans[v].update(scope)
        size = self._arithmetic.size
        self._arithmetic.work += _PER_TERM * (len(self.terms) + len(spans))
        return min(spans, key=lambda v: (size(filter(spans.__contains__, spans[v])), size(spans[v])))

    def _maximise(self, variable: str) -> Steps:
        """Each mini-bucket but the first chooses for itself, and shifts the cost of that to the first."""
        groups = self._packed(self._take(lambda term: variable in term[0]), variable)
        while len(groups) > 1:
            scope, first = groups[0]
            shift, rest = self._shifter.split(
                self._arithmetic.max_sum(groups.pop()[1]), variable, scope - {variable}
            )
            first.append(shift)
            self.terms.append(rest)
            yield self._arithmetic.forecast()
        self.terms += [self._arithmetic.max_sum(first, [variable]) for _, first in groups]
        yield self._arithmetic.forecast()

    def _packed(self, bucket: list[Scoped], variable: str) -> list[tuple[set[str], list[Scoped]]]:
        """Groups of terms that fit in one table, with its scope. The first depends most on the variable."""
        size, groups = self._arithmetic.size, list[tuple[set[str], list[Scoped]]]()
        if size({v for scope, _ in bucket for v in scope}) > self._largest:
            bucket.sort(key=lambda term: -self._shifter.losses(term)[variable])
        for term in bucket:
            for scope, members in groups:
                if scope.issuperset(term[0]) or size(scope.union(term[0])) <= self._largest:
                    scope.update(term[0])
                    members.append(term)
                    break
            else:
                groups.append((set(term[0]), [term]))
        return groups

    def _take(self, is_wanted: Callable[[Scoped], bool]) -> list[Scoped]:
        terms, self.terms, taken = self.terms, [], list[Scoped]()
        for term in terms:
            (taken if is_wanted(term) else self.terms).append(term)
        return taken
