"""Reads the matrices between regions, which are faster than the programs where they are sparse."""

from collections.abc import Generator

import numpy as np

from idsolve._core.moves import ConfinedPrograms, Matrices, Moves, Programs
from idsolve._core.shelves import Budget
from idsolve._methods.bounds.steps import COPIES, ENTRY_BYTES, EdgeReader, Entries, Ints
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.point_based.regions import Chart, Kind, Regions
from idsolve._scheduler import NUMPY_CALLS

_ENTRY_WORK = 40  # Of picking a non-zero out, or of sorting it into place.
_MOST_ENTRIES = 1 << 21  # They are sorted in one go, during which a solve cannot be stopped.
_DENSER = 8  # With this many times the programs' work, they do not even speed up the fast informed bound.


class MatrixReader:
    """For one kind of step. `work` is what `read` takes at least."""

    def __init__(self, bounds: Bounds, chart: Chart, kind: Kind) -> None:
        self._chart, self.kind, self._reader = chart, kind, EdgeReader(bounds, kind.step)
        self._own, self._programs = chart.regions[kind], Programs(bounds.chain, *kind.step)
        self.work = self._reader.work(len(self._own.first_state) - 1, len(self._own.rows))

    def read(self, budget: Budget) -> Generator[float, None, dict[Kind, Moves]]:
        """The moves to each kind that follows. Raises `MemoryError` if they are too large or too dense."""
        own, (n_actions, n_readings) = self._own, self._reader.shape
        room, found, count = Budget(min(budget.bytes / COPIES, ENTRY_BYTES * _MOST_ENTRIES)), [], 0
        for region in range(len(own.first_state) - 1):
            context, states = own.states_of(region)
            worth = Budget(_DENSER * n_actions * self._programs.work)
            for entries, work in self._reader.entries(context, states):
                worth.spend(len(entries.rows))
                room.spend(ENTRY_BYTES * len(entries.rows))
                found.append(entries._replace(edges=entries.edges + region * n_actions * n_readings))
                count += len(entries.rows)
                yield work
        yield _ENTRY_WORK * count
        entries = Entries(*map(np.concatenate, zip(*found, strict=True)))
        order = np.argsort(entries.edges, kind="stable")
        entries = Entries._make([column[order] for column in entries])
        moves: dict[Kind, Moves] = {}
        for following in self.kind.followers:
            budget.spend(ENTRY_BYTES * count)
            moves[following] = self._moves(entries, self._chart.children[self.kind, following], following)
            yield 4 * NUMPY_CALLS + _ENTRY_WORK * count
        return moves

    def _moves(self, entries: Entries, children: Ints, following: Kind) -> Moves:
        later = self._chart.regions[following]
        columns = _positions(later, children[entries.edges], entries.columns)
        kept = columns >= 0  # All of them, unless the programs round to zero a product that this did not.
        counts = np.bincount(entries.edges[kept], minlength=len(children))
        numbers = entries.rows[kept], columns[kept], entries.chances[kept]
        step = self._own.transitions(self._reader.shape, children, counts, *numbers)
        confined = ConfinedPrograms(step, later.first_state, later.rows, self._programs)
        return _cheaper(Matrices(step, later.first_state), confined)


def _cheaper(one: Moves, other: Moves) -> Moves:
    return one if one.work <= other.work else other


def _positions(regions: Regions, numbers: Ints, states: Ints) -> Ints:
    """Where each state stands in the region of that number, or -1."""
    sizes, n_hidden = np.diff(regions.first_state), regions.n_hidden
    keys = np.repeat(np.arange(len(sizes)), sizes) * n_hidden + regions.rows % n_hidden
    wanted = numbers * n_hidden + states
    places = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places - regions.first_state[numbers], -1)
