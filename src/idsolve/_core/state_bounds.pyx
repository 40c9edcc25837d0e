"""Bounds for each state, known for certain, from those of the next step."""

import numpy as np

from idsolve import _tolerances

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from idsolve._core.common cimport highest
from idsolve._core.moves cimport Matrices, child
from idsolve._core.point_set cimport PointSet
from idsolve._core.point_step cimport PointStep, Worker
from idsolve._core.projections cimport Transitions, first_edge
from idsolve._core.shelves cimport size_of

cdef double MOST_ROUNDING = _tolerances.MOST_ROUNDING


def inform(PointStep step not None):
    """Lower the step's bounds to the *fast informed bound* (Hauskrecht 2000), and return the work.

    Each decision then knows the state before the last step, but of that step only its reading.
    """
    cdef Transitions edges = (<Matrices?> step.moves).step
    cdef PointSet points = step.points, later = step.following.points
    cdef int64_t i, j, end, row, state, edge, region, action, first
    cdef int64_t width = later.n_actions, column = step.band.own
    cdef double[::1] totals = np.empty(points.largest), sums = np.empty(width)
    cdef const double* bounds
    for region in range(edges.n_contexts):
        first = points.first_state[region]
        for action in range(edges.n_actions):
            for row in range(size_of(points, region)):
                totals[row] = points.rewards[first + row, column, action]
            for edge in range(first_edge(edges, region, action), first_edge(edges, region, action + 1)):
                i, end = edges.first_entry[edge], edges.first_entry[edge + 1]
                while i < end:
                    row = edges.rows[i]
                    for j in range(width):
                        sums[j] = 0
                    while i < end and edges.rows[i] == row:
                        state = later.first_state[edges.children[edge]] + edges.columns[i]
                        bounds = &later.upper[state, step.following.band.own, 0]
                        for j in range(width):
                            sums[j] += edges.chances[i] * bounds[j]
                        i += 1
                    totals[row] += highest(&sums[0], width)
            for row in range(size_of(points, region)):
                points.upper[first + row, column, action] = min(
                    points.upper[first + row, column, action], totals[row]
                )
    return 2 * edges.n_edges + edges.chances.shape[0] * (2 + width)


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
