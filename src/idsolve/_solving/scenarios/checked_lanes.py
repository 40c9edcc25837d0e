"""The checks of `precision`, for many scenarios at once. One that fails them is left to a single solve."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._model.utilities import Magnitudes, inflated, smallest_entry
from idsolve._solving.precision import rounding_of
from idsolve._solving.scenarios.checking import Block, Positions
from idsolve._solving.scenarios.lanes import BoundLanes, LaneProgram
from idsolve._tolerances import OF_STAKES


class CheckedLanes:
    """`unaffected` values the utilities that no decision affects. Threads may share this."""

    def __init__(self, shared: Case, program: LaneProgram, unaffected: LaneProgram | None = None) -> None:
        self.program, self._shared = program, shared
        self._lanes, self._unaffected = (
            BoundLanes(program, shared),
            unaffected and BoundLanes(unaffected, shared),
        )
        self._rounding, names = rounding_of(program.problem), program.problem.utilities
        self._tables = dict(zip(names, shared.arrays(names), strict=True))
        self._sizes: dict[frozenset[str], tuple[Magnitudes, float]] = {}  # Of the tables that do not vary.

    def solve(
        self, block: Block, rows: slice | Positions, count: int
    ) -> tuple[Floats, NDArray[np.int32], NDArray[np.bool_]]:
        """As `BoundLanes.solve`."""
        values, actions, answered = self._lanes.solve(block, rows, count)
        varied = {name: table[rows] for name, table in block.tables.items() if name in self._tables}
        sizes, smallest = self._shared_sizes(frozenset(varied))
        error = self._rounding * Magnitudes.of(varied.values(), sizes).cancelling
        smallest, least = min(smallest, smallest_entry(varied.values())), error / (OF_STAKES - self._rounding)
        doubtful = (values < least) & (values > -least)
        if smallest >= least:  # It stands in for stakes of zero.
            doubtful &= values != 0
        if doubtful.any():
            some = np.arange(block.count)[rows][doubtful]
            allowed = OF_STAKES * np.where(values[doubtful] == 0, smallest, np.abs(values[doubtful]))
            answered[doubtful] &= self._inflated_values(block, some, varied) <= values[doubtful] + allowed
        if self._unaffected:
            rest, _, known = self._unaffected.solve(block, rows, count)
            values, answered = values + rest, answered & known
        return values, actions, answered

    def _shared_sizes(self, varied: frozenset[str]) -> tuple[Magnitudes, float]:
        if varied not in self._sizes:
            tables = [table for name, table in self._tables.items() if name not in varied]
            self._sizes[varied] = Magnitudes.of(tables), smallest_entry(tables)
        return self._sizes[varied]

    def _inflated_values(self, block: Block, rows: Positions, varied: Iterable[str]) -> Floats:
        some = Block(len(rows), unfilled=block.unfilled)
        some.tables = {name: table[rows] for name, table in block.tables.items()}
        some.tables |= inflated({name: some.tables[name] for name in varied}, 2 * self._rounding)
        some.evidence = {name: states[rows] for name, states in block.evidence.items()}
        return self._inflated_lanes.solve(some, slice(None), len(rows))[0]

    @cached_property
    def _inflated_lanes(self) -> BoundLanes:
        return BoundLanes(
            self.program, replace(self._shared, tables=inflated(self._tables, 2 * self._rounding))
        )
