"""Bounds for each state, known for certain, from those of the next step."""

cimport cython

import numpy as np

from idsolve import _tolerances

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from idsolve._core.common cimport highest
from idsolve._core.moves cimport Children, Matrices, Moves, child
from idsolve._core.point_set cimport PointSet
from idsolve._core.point_step cimport PointStep, Worker, own_band
from idsolve._core.projections cimport Transitions, first_edge
from idsolve._core.shelves cimport size_of

cdef enum:
    CALL_WORK = 30

cdef double MOST_ROUNDING = _tolerances.MOST_ROUNDING


@cython.final
cdef class Informer:
    """Lowers a step's bounds to the *fast informed bound* (Hauskrecht 2000).

    Each decision then knows the state before the last step, but of that step only its reading. The bound
    comes from the entries of the step's matrices, or from advancing each state if that is less `work`.
    """

    cdef PointStep step
    cdef Transitions edges     # None if the states are advanced.
    cdef readonly double work  # Of the whole step.
    cdef int64_t region, action, state  # What is next.
    cdef double[::1] numbers   # By state: the action's bounds so far, or a belief.
    cdef double[::1] sums      # By the next step's action.

    def __cinit__(self, PointStep step not None):
        cdef Moves moves = <Moves?> step.moves
        cdef double width = step.following.points.n_actions, n_states = step.points.upper.shape[0]
        self.step = step
        self.work = n_states * moves.n_actions * (
            moves.work + moves.n_readings * moves.stride * (1 + width / 8)
        )
        cdef Transitions edges = (<Matrices> moves).step if isinstance(moves, Matrices) else None
        if edges is not None and 0 < edges.chances.shape[0] * (2 + width) < self.work:
            self.edges, self.work = edges, 2 * edges.n_edges + edges.chances.shape[0] * (2 + width)

    def run(self, Worker worker not None, int64_t work):
        """Go on for about this much work, and return what it took. That is 0 once the step is done."""
        cdef PointSet points = self.step.points
        cdef int64_t spent = 0
        self.numbers, self.sums = np.zeros(points.largest), np.empty(self.step.following.points.n_actions)
        while spent < work and self.region < points.n_regions:
            spent += CALL_WORK + (self._advance(worker) if self.edges is None else self._sum_entries())
            if self.state == size_of(points, self.region):
                self.state, self.action = 0, (self.action + 1) % points.n_actions
                self.region += self.action == 0
        return spent

    cdef void _settle(self, double later) noexcept:
        """The next state's bound, from what follows the step."""
        cdef PointSet points = self.step.points
        cdef int64_t row = points.first_state[self.region] + self.state, column = self.step.band.own
        cdef double* bound = &points.upper[row, column, self.action]
        bound[0] = min(bound[0], points.rewards[row, column, self.action] + later)
        self.state += 1

    cdef int64_t _advance(self, Worker worker) noexcept:
        """For one state."""
        cdef PointSet later = self.step.following.points
        cdef Children children = worker.children
        cdef double total = 0
        self.numbers[self.state] = 1
        cdef int64_t reading, work = self.step.moves.advance(
            self.region, self.action, &self.numbers[0], children
        )
        self.numbers[self.state] = 0
        for reading in range(self.step.moves.n_readings):
            if children.masses[reading] > 0:
                work += later.expect(
                    &later.upper[0, 0, 0], later.n_actions, children.regions[reading],
                    child(children, reading), own_band(self.step.following), &self.sums[0]
                )
                total += highest(&self.sums[0], later.n_actions)
        self._settle(total)
        return work

    cdef int64_t _sum_entries(self) noexcept:
        """For all the states of one region."""
        cdef int64_t edge, state, first = first_edge(self.edges, self.region, self.action), work = 0
        for edge in range(first, first + self.edges.n_readings):
            work += 2 + self._add_entries(edge)
        for state in range(size_of(self.step.points, self.region)):
            self._settle(self.numbers[state])
            self.numbers[state] = 0
        return work

    cdef int64_t _add_entries(self, int64_t edge) noexcept:
        cdef Transitions edges = self.edges
        cdef PointSet later = self.step.following.points
        cdef int64_t j, row, state, i = edges.first_entry[edge], end = edges.first_entry[edge + 1]
        cdef int64_t width = later.n_actions, work = (end - i) * (2 + width)
        cdef double* sums = &self.sums[0]
        cdef const double* bounds
        while i < end:
            row = edges.rows[i]
            for j in range(width):
                sums[j] = 0
            while i < end and edges.rows[i] == row:
                state = later.first_state[edges.children[edge]] + edges.columns[i]
                bounds = &later.upper[state, self.step.following.band.own, 0]
                for j in range(width):
                    sums[j] += edges.chances[i] * bounds[j]
                i += 1
            self.numbers[row] += highest(sums, width)
        return work


def find_worst(PointStep step not None, Worker worker not None, int64_t region, int64_t work):
    """Set the worst values from this region on, for about this much work. Returns the next one and the work.

    They are what the worst policy earns if it knows each state. It is kept from the actions that are
    beaten in every state of their region, which no optimal policy takes. So penalties for those do not count.
    """
    cdef PointSet points = step.points
    cdef int64_t state, action, safest, n, first, spent = 0, column = step.band.own
    cdef double[:, ::1] values = np.zeros((points.n_actions, points.largest))
    cdef double* worst
    while region < points.n_regions and spent < work:
        n, first, safest = size_of(points, region), points.first_state[region], 0
        for action in range(points.n_actions):
            spent += 4 * n + _worst_of(step, worker, region, action, &values[action, 0])
            if _lowest(&values[action, 0], n) > _lowest(&values[safest, 0], n):
                safest = action
        for state in range(n):
            points.worst[first + state, column] = values[safest, state]
        for action in range(points.n_actions):
            state = 0
            while state < n and points.upper[first + state, column, action] < values[safest, state]:
                state += 1
            for state in range(n if state < n else 0):
                worst = &points.worst[first + state, column]
                worst[0] = min(worst[0], values[action, state])
        region += 1
    return region, spent


cdef int64_t _worst_of(
    PointStep step, Worker worker, int64_t region, int64_t action, double* values
) noexcept:
    """They are lowered a little. A deficit's term may cancel against a point's, and must round upwards."""
    cdef int64_t state, reading, following, work = 0, first = step.points.first_state[region]
    cdef PointSet later
    if step.moves is not None:
        later = step.following.points
        work += step.moves.aim(region, action, worker.children)
        for reading in range(step.moves.n_readings):
            following = worker.children.regions[reading]
            for state in range(size_of(later, following) if following >= 0 else 0):
                child(worker.children, reading)[state] = later.worst[
                    later.first_state[following] + state, step.following.band.own
                ]
                work += 1
        work += step.moves.pull(region, action, worker.children, values)
    for state in range(size_of(step.points, region)):
        values[state] = 0 if step.moves is None else values[state]
        values[state] += step.points.rewards[first + state, step.band.own, action]
        values[state] -= MOST_ROUNDING * fabs(values[state])
    return work


cdef inline double _lowest(const double* values, int64_t n) noexcept:
    cdef double lowest = INFINITY
    cdef int64_t i
    for i in range(n):
        lowest = min(lowest, values[i])
    return lowest
