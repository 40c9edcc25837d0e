"""Explains what a move gained in each run by a sum of small tables over what its stage knows."""

import itertools
import math
from collections.abc import Generator, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from idsolve._core.backfitting import backfit
from idsolve._core.columns import Tables
from idsolve._methods.wide.terms import spanning_groups
from idsolve._model.node import Floats
from idsolve._policy.controller import Scoped
from idsolve._policy.joint_rule import States
from idsolve._policy.network import aligned
from idsolve._scheduler import SLICE

Scope = tuple[str, ...]

_RUNS_PER_CELL = 16  # A table with fewer could hardly be told from noise.
_MOST_CELLS = 1 << 12  # Larger tables would make the saved policy large, and seldom gain.
_STRONGEST = 8  # The scopes of so many tables are tried in pairs, which is how the tables grow.
_SWEEPS = 2  # Further refits of the chosen tables. Variables that go together take a few to settle.
_PER_RUN, _PER_TABLE = 1.5, 3000  # The work of refitting one table, as measured.


class Term(NamedTuple):
    table: Scoped
    strength: float  # Once the fit is done: the standard deviation that it explains.


class Regression:
    """One move's fit. A gain of NaN marks a run in which the move is not allowed."""

    def __init__(
        self, gains: Floats, states: States, columns: Mapping[str, int], sizes: Mapping[str, int]
    ) -> None:
        self._gains, self._states, self._columns, self._sizes = gains, states, columns, sizes
        self.terms: list[Term] = []

    def fit(self, scopes: Iterable[Scope]) -> Generator[float]:
        """Try these scopes in order, and then the unions of the best. Yields its work as it goes."""
        usable = np.isfinite(self._gains)
        residuals, weights = np.where(usable, self._gains, 0.0), usable.astype(float)
        unit = float(np.abs(residuals).max()) or 1.0  # So that no square overflows.
        residuals /= unit
        most, tried = min(weights.sum() / _RUNS_PER_CELL, _MOST_CELLS), set[frozenset[str]]()

        def fresh(scopes: Iterable[Scope]) -> list[Scoped]:
            tables: list[Scoped] = []
            for scope in scopes:
                shape = [self._sizes[v] for v in scope]
                if frozenset(scope) not in tried and (not scope or math.prod(shape) <= most):
                    tried.add(frozenset(scope))
                    tables.append((scope, np.zeros(shape)))
            return tables

        def sweep(tables: Sequence[Scoped]) -> Generator[float, None, list[Term]]:
            work, strengths = _PER_RUN * len(weights) + _PER_TABLE, np.empty(len(tables))
            stride = max(int(SLICE / 4 / work), 1)
            for first in range(0, len(tables), stride):
                some = tables[first : first + stride]
                compiled = Tables([(0, [self._columns[v] for v in scope], table) for scope, table in some])
                backfit(compiled, self._states, residuals, weights, strengths[first : first + stride])
                yield work * len(some)
            terms = map(Term, tables, strengths.tolist())
            return [term for term in terms if term.strength > 0 or not term.table[0]]

        terms = yield from sweep(fresh([(), *scopes]))
        terms = yield from sweep([term.table for term in terms])
        best = [term.table[0] for term in sorted(terms, key=lambda term: -term.strength)[:_STRONGEST]]
        unions = [tuple(dict.fromkeys([*a, *b])) for a, b in itertools.combinations(best, 2)]
        terms += yield from sweep(fresh(unions))
        for _ in range(_SWEEPS):
            terms = yield from sweep([term.table for term in terms])
        self.terms = [
            Term((scope, np.array(unit * table)), unit * math.sqrt(own)) for (scope, table), own in terms
        ]


def merged(tables: Iterable[Scoped]) -> list[Scoped]:
    """The same sum, with each table added into a larger one that spans it."""
    return [
        (scope, np.array(sum([aligned(*other, scope) for other in others], table), order="C"))
        for (scope, table), *others in spanning_groups(tables)
    ]
