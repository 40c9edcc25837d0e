"""Bounds a table from above by a sum of smaller ones, and loses as little as it can where runs tend to go.

To *split* a variable x off a table f is to replace f by g(x) + max over x of (f - g(x)). That is at least f
for any *shift* g. So the choice of x and g is a matter of tightness alone, and is made on simulated runs.
"""

import math
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from functools import cache

import numpy as np

from idsolve._methods.wide.runs import frequencies
from idsolve._methods.wide.terms import ZERO, Arithmetic
from idsolve._model.node import Floats
from idsolve._model.utilities import extremes
from idsolve._policy.controller import Scoped
from idsolve._policy.joint_rule import States

_GLANCE = 256  # Runs that are enough to rank the variables...
_AT_RANDOM = (
    12  # ...beside so many with all states drawn at random, which show the penalties that runs avoid.
)
_MOST_LOOKUPS = 1 << 18  # At once. Variables with very many states are judged on fewer runs.
_SWEEPS = 2  # Over the prices of a variable with more than two states. More change them little.
_MOST_PRICED = 16  # States. Pricing takes time in their square, so more get their mean instead.
_PER_LOOKUP, _OVERHEAD = 4, 100_000  # The work of reading a table at one run, and of setting that up.
_MINUS_ONE: Scoped = (), np.array(-1.0)


class _Sample:
    def __init__(self, arithmetic: Arithmetic, states: States, columns: Mapping[str, int]) -> None:
        self._arithmetic, self._states, self._columns, sizes = arithmetic, states, columns, arithmetic.sizes
        self.chances: Callable[[str], Floats] = cache(lambda v: frequencies(states[columns[v]], sizes[v]))

    def around(self, term: Scoped, variables: Sequence[str]) -> Floats:
        """The term in each run, with a row for each of these variables set to each of its states."""
        scope, table = term
        strides = np.array([math.prod(table.shape[axis + 1 :]) for axis in range(len(scope))])
        sizes = [self._arithmetic.sizes[v] for v in variables]
        runs = max(_MOST_LOOKUPS // sum(sizes), 2)
        states = self._states[[self._columns[v] for v in scope], :runs].astype(np.int64)
        axes = np.repeat(list(map(scope.index, variables)), sizes)
        wanted = np.concatenate(list(map(np.arange, sizes)))
        cells = strides @ states + strides[axes, None] * (wanted[:, None] - states[axes])
        self._arithmetic.work += _OVERHEAD + _PER_LOOKUP * (cells.size + states.size)
        return np.asarray(table.ravel()[cells])

    def spread(self, term: Scoped) -> float:
        """From the lowest to the highest value that the runs meet."""
        return float(np.ptp(term[1][tuple(self._states[[self._columns[v] for v in term[0]]])]))


class Shifter:
    """The variables that are `unpriced` are split off without a shift."""

    def __init__(
        self,
        arithmetic: Arithmetic,
        states: States,
        columns: Mapping[str, int],
        unpriced: Container[str] = (),
    ) -> None:
        sizes = np.array([arithmetic.sizes[v] for v in columns] or [1])
        scattered = np.random.default_rng(0).integers(sizes[:, None], size=(len(sizes), _AT_RANDOM))
        glance = np.hstack([states[:, :_GLANCE], scattered.astype(np.uint16)])
        self._arithmetic, self._unpriced = arithmetic, unpriced
        self._runs, self._glance = _Sample(arithmetic, states, columns), _Sample(arithmetic, glance, columns)
        self.splits = 0
        self.shifted = 0.0  # The sizes of the shifts' largest entries, added up.

    def losses(self, term: Scoped) -> dict[str, float]:
        """About what splitting off each variable would cost: the spread of its effect on the term."""
        scope, table = term
        values = self._glance.around(term, scope)
        chances = np.concatenate(list(map(self._glance.chances, scope)))
        starts = np.cumsum([0, *table.shape[:-1]])
        values -= np.add.reduceat(chances[:, None] * values, starts).repeat(table.shape, axis=0)
        unit = float(np.abs(values).max()) or 1.0  # So that no square overflows.
        spreads = unit * np.sqrt(np.add.reduceat(chances * (values / unit).var(axis=1), starts))
        return dict(zip(scope, spreads.tolist(), strict=True))

    def split(self, term: Scoped, variable: str, context: Collection[str] = ()) -> tuple[Scoped, Scoped]:
        """The shift, which may also depend on a `context`, and the rest of the term."""
        self.splits += 1
        if variable in self._unpriced:
            return ZERO, self._arithmetic.max_sum([term], [variable])
        arithmetic, shift = self._arithmetic, self._shift(term, variable, context)
        rest = arithmetic.max_sum([term, arithmetic.sum_product(shift, _MINUS_ONE, ())], [variable])
        (low, high), spread = extremes(shift[1]), self._runs.spread(term)
        # A shift may take a penalty out of the states that runs meet, and so turn it into a prize in others.
        if high - low > spread and high + rest[1].max() > term[1].max() + spread:
            return ZERO, arithmetic.max_sum([term], [variable])
        self.shifted += max(high, -low)
        return shift, rest

    def _shift(self, term: Scoped, variable: str, context: Collection[str]) -> Scoped:
        """The variable's mean effect in each context, corrected by a price for each of its states."""
        arithmetic, runs, own = self._arithmetic, self._runs, (variable,)
        values = runs.around(term, own)
        if not context:
            return own, _prices(values, runs.chances(variable))
        for v in term[0]:
            if v != variable and v not in context:
                term = arithmetic.sum_product(term, ((v,), runs.chances(v)), [v])
        effect = arithmetic.max_sum([term, arithmetic.sum_product(term, (own, -runs.chances(variable)), own)])
        prices = _prices(values - runs.around(effect, own), runs.chances(variable))
        return arithmetic.max_sum([effect, (own, prices)])


def _prices(values: Floats, chances: Floats) -> Floats:
    """A price for each row, after which it is the best in about its share of the columns.

    That is when the expected loss is least: it is the dual of a transport problem. For a decision that
    competes for a resource, the price is a Lagrange multiplier.
    """
    prices: Floats = values.mean(axis=1)
    ranks = np.clip(np.rint((1 - chances) * values.shape[1]), 0, values.shape[1] - 1).astype(int)
    rows = [1] if len(values) == 2 else [*range(len(values))] * _SWEEPS
    for row in rows if len(values) <= _MOST_PRICED else ():
        net = values - prices[:, None]
        net[row] = -math.inf
        prices[row] = np.partition(values[row] - net.max(axis=0), ranks[row])[ranks[row]]
    return np.asarray(prices - prices[chances.argmax()])
