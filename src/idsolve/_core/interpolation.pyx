"""Writes a belief as a mixture of others, at which upper bounds are known, so as to bound it too.

The value is convex, so that of a mixture is at most the mixture of the values. The weights need not add up
to the belief. Where they leave a *surplus* of a state, it counts at that state's own bound. Where they take
more of a state than there is, that *deficit* counts at the state's worst value. So all weights that are not
negative give a true bound, and an error here can only make it loose.

The best weights solve a linear program. A scan of all the points proposes the few that are nearest, and the
simplex method mixes those. Further scans propose the points that its dual solution says would help.
"""

cimport cython

import numpy as np

from idsolve import _tolerances

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from idsolve._core.common cimport allocate, vectorised
from idsolve._core.shelves cimport Shelf

cdef enum:
    MOST_PIVOTS = 3 * CANDIDATES  # It seldom takes half as many, unless it goes in circles.

cdef double PIVOT = _tolerances.MIXTURE_PIVOT
cdef double LEAST_GAIN = _tolerances.MIXTURE_GAIN
cdef double[CANDIDATES] LANES = list(range(CANDIDATES))


@cython.final
cdef class Interpolator:
    """For one thread, and beliefs over at most `n` states."""

    def __cinit__(self, int64_t n):
        self.states, self.basic = np.zeros(n, np.int64), np.zeros(n, np.int64)
        self.belief, self.spreads, self.levels, self.signs, self.slopes = np.zeros((5, n))
        self.tableau, self.ones = np.empty((n, CANDIDATES)), np.ones(n)
        self.heap = <Breakpoint*> allocate(n, sizeof(Breakpoint))

    def __dealloc__(self):
        free(self.heap)

    cdef void fit(self, const Shelf* shelf, const double* heights, int64_t scans) noexcept nogil:
        """`heights` has each point's bound, less its expected worst value."""
        cdef double least = 0
        cdef int64_t row, kept, scan
        for row in range(self.n_rows):
            least += LEAST_GAIN * self.belief[row] * self.spreads[row]
        self.n_points = 0
        for scan in range(scans if shelf.count > CANDIDATES else 1):
            kept = self.n_points
            if scan:
                _propose(self, shelf, heights, &self.slopes[0], &self.ones[0], least)
            else:
                _propose(self, shelf, heights, &self.spreads[0], &self.belief[0], -INFINITY)
            if self.n_points == kept:
                return
            _set_up(self, shelf, heights)
            _optimise(self, least)
            _read_solution(self)


cdef void _propose(
    Interpolator self, const Shelf* shelf, const double* heights, const double* slopes, const double* caps,
    double least,
) noexcept nogil:
    """Fill up the candidates with points whose merit is above `least`."""
    cdef double merits[CANDIDATES]
    cdef double points[CANDIDATES]
    cdef int64_t j, lowest, count = 0
    _scan(shelf, heights, &self.states[0], self.n_rows, slopes, caps, merits, points)
    self.work += 100 + shelf.count * (self.n_rows + 4) // 10
    for j in range(min(shelf.count, <int64_t> CANDIDATES)):
        merits[count], points[count] = merits[j], points[j]
        count += merits[j] > least
    while self.n_points + count > CANDIDATES:
        lowest, count = 0, count - 1
        for j in range(1, count + 1):
            lowest = j if merits[j] < merits[lowest] else lowest
        merits[lowest], points[lowest] = merits[count], points[count]
        self.work += count
    for j in range(count):
        self.points[self.n_points + j] = <int64_t> points[j]
    self.n_points += count


cdef vectorised _scan(
    const Shelf* shelf, const double* heights, const int64_t* states, int64_t n_rows, const double* slopes,
    const double* caps, double* merits, double* points
) noexcept nogil:
    """A point's merit is how far a linear function is above it. Its probabilities count up to their `caps`.

    The points are dealt out to as many lanes as there are candidates, and each lane keeps its best. That
    finds most of the very best, and takes no branch.
    """
    cdef int64_t j, first = 0
    for j in range(CANDIDATES):
        merits[j], points[j] = -INFINITY, 0
    while first + CANDIDATES <= shelf.count:
        _scan_block(shelf, heights, first, CANDIDATES, states, n_rows, slopes, caps, merits, points)
        first += CANDIDATES
    while first + 8 <= shelf.count:
        j = first % CANDIDATES
        _scan_block(shelf, heights, first, 8, states, n_rows, slopes, caps, merits + j, points + j)
        first += 8
    while first < shelf.count:
        j = first % CANDIDATES
        _scan_block(shelf, heights, first, 1, states, n_rows, slopes, caps, merits + j, points + j)
        first += 1


cdef inline void _scan_block(
    const Shelf* shelf, const double* heights, int64_t first, int64_t width, const int64_t* states,
    int64_t n_rows, const double* slopes, const double* caps, double* merits, double* points
) noexcept nogil:
    cdef double sums[CANDIDATES]
    cdef const double* row
    cdef double cap, slope, start = first
    cdef int64_t i, j
    heights += first
    for j in range(width):
        sums[j] = -heights[j]
    for i in range(n_rows):
        row, slope, cap = shelf.table + states[i] * shelf.capacity + first, slopes[i], caps[i]
        if slope != 0:
            for j in range(width):
                sums[j] += slope * (row[j] if row[j] < cap else cap)
    for j in range(width):
        points[j] = start + LANES[j] if sums[j] > merits[j] else points[j]
        merits[j] = sums[j] if sums[j] > merits[j] else merits[j]


cdef void _set_up(Interpolator self, const Shelf* shelf, const double* heights) noexcept nogil:
    """At first all of the belief is surplus. A point gains what it lies below its states' own bounds."""
    cdef int64_t row, j
    cdef const double* entries
    for j in range(CANDIDATES):
        self.others[j], self.costs[j] = j, INFINITY
        self.gains[j] = -heights[self.points[j]] if j < self.n_points else 0
    for row in range(self.n_rows):
        entries = shelf.table + self.states[row] * shelf.capacity
        for j in range(CANDIDATES):
            self.tableau[row, j] = entries[self.points[j]] if j < self.n_points else 0
        _subtract(self.gains, &self.tableau[row, 0], -self.spreads[row])
        self.basic[row], self.levels[row], self.signs[row] = CANDIDATES + row, self.belief[row], 1
    self.work += 60 + self.n_rows * (10 + self.n_points)


cdef inline void _subtract(double* row, const double* other, double times) noexcept nogil:
    cdef int64_t j
    for j in range(CANDIDATES):
        row[j] -= times * other[j]


cdef inline double _spread(Interpolator self, int64_t label) noexcept nogil:
    """What a variable costs for each unit that it is below zero. A point's weight must never be."""
    return INFINITY if label < CANDIDATES else self.spreads[label - CANDIDATES]


cdef void _optimise(Interpolator self, double least) noexcept nogil:
    cdef int64_t j, row, column, _pivot
    cdef double gain, either, sign
    for _pivot in range(MOST_PIVOTS):
        gain, column = least, -1
        for j in range(CANDIDATES):
            either = max(self.gains[j], -self.gains[j] - self.costs[j])
            column, gain = j if either > gain else column, max(gain, either)
        if column < 0:
            return
        sign = 1 if self.gains[column] > 0 else -1
        row = _leaving(self, column, sign, gain)
        if row < 0:
            return
        if sign < 0:
            self.gains[column] += self.costs[column]
        _exchange(&self.tableau[0, 0], &self.levels[0], self.gains, self.n_rows, row, column)
        self.basic[row], self.others[column], self.signs[row] = self.others[column], self.basic[row], sign
        self.costs[column] = _spread(self, self.others[column])
        self.work += 80 + 6 * self.n_rows


cdef int64_t _leaving(Interpolator self, int64_t column, double sign, double gain) noexcept nogil:
    """The row at which moving the column's variable stops gaining. Slacks before it change their sign.

    No row beyond one that would stop it alone can matter, so few have to be put in order.
    """
    cdef int64_t row, i, count = 0, possible = 0
    cdef double rate, step, furthest = INFINITY
    for row in range(self.n_rows):
        rate = sign * self.signs[row] * self.tableau[row, column]
        step = self.signs[row] * self.levels[row] / rate
        self.heap[possible] = Breakpoint(step, row)
        possible += rate > PIVOT
        furthest = min(
            furthest, step if (rate > PIVOT) & (_spread(self, self.basic[row]) * rate >= gain) else INFINITY
        )
    for i in range(possible):
        self.heap[count] = self.heap[i]
        count += self.heap[i].step <= furthest
    for i in range(count // 2 - 1, -1, -1):
        _sift(self.heap, i, count)
    self.work += 8 * count
    while count:
        row, count = self.heap[0].row, count - 1
        gain -= _spread(self, self.basic[row]) * fabs(self.tableau[row, column])
        if not (gain > 0 and count):
            if self.signs[row] < 0:
                _flip(self, row)
            return row
        _flip(self, row)
        self.heap[0] = self.heap[count]
        _sift(self.heap, 0, count)
    return -1


cdef inline void _flip(Interpolator self, int64_t row) noexcept nogil:
    _subtract(self.gains, &self.tableau[row, 0], self.signs[row] * _spread(self, self.basic[row]))
    self.signs[row] = -self.signs[row]
    self.work += 25


cdef inline void _sift(Breakpoint* heap, int64_t at, int64_t count) noexcept nogil:
    cdef Breakpoint moving = heap[at]
    cdef int64_t below = 2 * at + 1
    while below < count:
        below += below + 1 < count and heap[below + 1].step < heap[below].step
        if not heap[below].step < moving.step:
            break
        heap[at], at, below = heap[below], below, 2 * below + 1
    heap[at] = moving


cdef vectorised _exchange(
    double* tableau, double* levels, double* gains, int64_t n_rows, int64_t pivot, int64_t column
) noexcept nogil:
    cdef double scaled[CANDIDATES]
    cdef double kept[CANDIDATES]  # Zero in the pivot's column, which is replaced and not updated.
    cdef double times, inverse = 1 / tableau[pivot * CANDIDATES + column], level = levels[pivot] * inverse
    cdef double* entries
    cdef int64_t row, j
    for j in range(CANDIDATES):
        scaled[j], kept[j] = tableau[pivot * CANDIDATES + j] * inverse, 1
    scaled[column], kept[column] = inverse, 0
    for row in range(n_rows + 1):
        entries = tableau + row * CANDIDATES if row < n_rows else gains
        times = entries[column]
        for j in range(CANDIDATES):
            entries[j] = entries[j] * kept[j] - times * scaled[j]
        if row < n_rows:
            levels[row] -= times * level
    for j in range(CANDIDATES):
        tableau[pivot * CANDIDATES + j] = scaled[j]
    levels[pivot] = level


cdef void _read_solution(Interpolator self) noexcept nogil:
    """Keep only the candidates that have a weight."""
    cdef int64_t chosen[CANDIDATES]
    cdef int64_t i, label
    self.n_points = 0
    for i in range(self.n_rows):
        label = self.basic[i]
        if label >= CANDIDATES:
            self.slopes[label - CANDIDATES] = _spread(self, label) if self.signs[i] > 0 else 0
        elif 0 < self.levels[i] < INFINITY:
            chosen[self.n_points], self.weights[self.n_points] = self.points[label], self.levels[i]
            self.n_points += 1
    for i in range(CANDIDATES):
        if self.others[i] >= CANDIDATES:
            self.slopes[self.others[i] - CANDIDATES] = _spread(self, self.others[i]) + self.gains[i]
    for i in range(self.n_points):
        self.points[i] = chosen[i]
