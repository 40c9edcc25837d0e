"""The value of a blind policy over a long process, found forwards and piece by piece.

A piece is a run of tables. Its program turns the distribution of the variables that it takes over into
its own expected utility, and into the distribution that it hands on. Pieces that are alike share a program,
so very little is planned however many stages there are.

This may be the only answer after time has run out. So it looks at the limits only where it is not quick:
where many pieces differ, or a piece is much work.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from idsolve._limits import Limits
from idsolve._methods.wide.valuation import Valuation, blind_factors
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._model.support import causal_order
from idsolve._planning.problem import Factor, Problem, parents_of
from idsolve._planning.triangulation import TooWide, elimination_order
from idsolve._programs.buckets import Buckets
from idsolve._programs.builder import FIRST_SOURCE, OUTPUT, Builder
from idsolve._programs.contraction import contract
from idsolve._programs.routine import Routine

_TABLES_PER_PIECE = 120  # It has many divisors, so that pieces often begin at the same point of a stage.
_FEWEST_PIECES = 8  # The first and the last differ from the rest, so fewer would share too little.
_MOST_WORK_PER_TABLE = 200_000  # More would cost as much as planning the process as a whole.
_QUICK = 600_000  # The work of a piece that takes no longer to run than to recognise.
_FEW_PROGRAMS = 16  # Planning so many takes about a tenth of a second.

_Ids = tuple[int, ...]


class _Shape(NamedTuple):
    """All that a piece's program depends on. Its variables are numbered as they first occur."""

    sizes: _Ids
    taken: int  # So many of the first variables are taken over.
    axes: tuple[_Ids, ...]
    is_utility: tuple[bool, ...]
    fixed: _Ids
    handed_on: _Ids


class _Piece(NamedTuple):
    valuation: Valuation
    sources: list[int]
    fixed: list[tuple[int, int]]  # Each variable that is set at run time: its number here and in the problem.
    entries: int  # Of the distribution that it hands on.


@dataclass(frozen=True, eq=False)
class Piecewise:
    pieces: Sequence[_Piece]

    @property
    def work(self) -> int:
        return sum([piece.valuation.routine.work for piece in self.pieces])

    def of(self, sources: Sequence[Floats], values: Mapping[int, int], case: Case, limits: Limits) -> float:
        """`values` may leave out the variables that have one state."""
        belief, parts = np.ones(1), []
        for (routine, value, _), own, fixed, entries in self.pieces:
            if routine.work > _QUICK:
                limits.check()
            arena, _ = memory = routine.allocate()
            tables, belief = [*[sources[i] for i in own], belief], np.empty(entries)
            states = [(number, values.get(v, 0)) for number, v in fixed]
            routine.run(routine.bind(memory, tables, states, output=belief), limits)
            parts.append(arena.item(value.slot.offset))
        return math.fsum(parts)


def plan_piecewise(problem: Problem, limits: Limits) -> Piecewise | None:
    """None unless the process is long and narrow, and has no evidence on a chance variable."""
    if len(problem.factors) < _FEWEST_PIECES * _TABLES_PER_PIECE:
        return None
    if any(factor.is_likelihood for factor in problem.factors):
        return None
    factors, blind = blind_factors(problem)
    fixed, tables = blind | problem.given, _as_needed(factors)
    last_read = {v: position for position, factor in enumerate(tables) for v in factor.axes}
    programs: dict[_Shape, Valuation | None] = {}
    pieces, live = [], list[int]()
    for start in range(0, len(tables), _TABLES_PER_PIECE):
        if len(programs) > _FEW_PROGRAMS:
            limits.check()
        end, taken = start + _TABLES_PER_PIECE, len(live)
        own = tables[start:end]
        variables = dict.fromkeys([*live, *[v for factor in own for v in factor.axes]])
        number = {v: i for i, v in enumerate(variables)}.__getitem__
        live = [v for v in variables if last_read[v] >= end and v not in fixed]
        given = [(i, v) for i, v in enumerate(variables) if v in fixed]
        shape = _Shape(
            tuple([problem.sizes[v] for v in variables]),
            taken,
            tuple([tuple(map(number, factor.axes)) for factor in own]),
            tuple([factor.is_utility for factor in own]),
            tuple([i for i, _ in given]),
            tuple(map(number, live)),
        )
        valuation = programs[shape] = programs.get(shape) or _plan_piece(shape, limits)
        if valuation is None:
            return None
        entries = math.prod([problem.sizes[v] for v in live])
        pieces.append(_Piece(valuation, [factor.source for factor in own], given, entries))
    return Piecewise(pieces)


def _as_needed(factors: Sequence[Factor]) -> list[Factor]:
    """The utilities in time order, each just after the tables that it is the first to need."""
    own = {factor.child: factor for factor in factors}
    parents, placed, tables = parents_of(factors), set[int](), list[Factor]()
    for utility in sorted([f for f in factors if f.is_utility], key=lambda f: max(f.scope, default=0)):
        tables += [own[v] for v in causal_order(utility.scope, parents.get, placed) if v in own]
        tables.append(utility)
    return tables


def _plan_piece(shape: _Shape, limits: Limits) -> Valuation | None:
    builder = Builder(shape.sizes)
    builder.effort = 0
    buckets, distributions, scopes = Buckets(builder), [], []
    taken = tuple(range(shape.taken))
    for source, (axes, is_utility) in enumerate(
        [*zip(shape.axes, shape.is_utility, strict=True), (taken, False)]
    ):
        table = builder.given(builder.table(FIRST_SOURCE + source, axes), shape.fixed)
        if not is_utility:
            table.heads = frozenset(axes[-1:] if source < len(shape.axes) else taken)
            distributions.append(table)
        buckets.add(table, is_utility)
        scopes.append(table.scope)
    try:
        for variable in elimination_order(scopes, [range(len(shape.sizes))], shape.sizes, effort=0):
            buckets.average(variable)
        contract(builder, distributions, shape.handed_on, builder.table(OUTPUT, shape.handed_on))
    except TooWide:
        return None
    value, _ = buckets.finish()
    routine = Routine.of(builder, len(scopes), [value])
    is_cheap = routine.work <= _MOST_WORK_PER_TABLE * _TABLES_PER_PIECE
    return Valuation(routine, value) if is_cheap and limits.fits(routine.bytes) else None
