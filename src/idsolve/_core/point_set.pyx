"""The upper bound at some steps that are alike: bounds at chosen beliefs, the *points*, and between them.

Each of the steps has a *column*. They share their points, since a belief is the same mixture of those
whichever step it occurs at. So the costly search for a mixture is made for one column, and serves them all.
interpolation.pyx explains mixtures.
"""

cimport cython

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from idsolve._core.beliefs cimport are_alike, digest_of
from idsolve._core.common cimport highest, vectorised
from idsolve._core.interpolation cimport Interpolator
from idsolve._core.score cimport Score, score
from idsolve._core.shelves cimport Budget, Shelf, Shelves, record_of, size_of

cdef enum:
    CALL_WORK = 20
    PRODUCTS_PER_UNIT = 8  # Of work. The rows of these tables are too short and far apart to be faster.

cdef double LIKELY = 0.3  # A second scan for a mixture pays only after a reading that is this probable.


@cython.final
cdef class Mixer:
    """For regions of at most `n` states, and at most `width` columns times actions."""

    def __cinit__(self, int64_t n, int64_t width):
        self.interpolator = Interpolator(n)
        self.belief, self.surplus, self.deficit = np.zeros((3, n))
        self.products, self.values = np.zeros((2, width))


@cython.final
cdef class PointSet(Shelves):
    """It lowers `upper` in place. Probabilities that differ by the share `noise` are equal."""

    def __cinit__(
        self, first_state, double[:, :, ::1] upper, const double[:, :, ::1] rewards, double noise,
        Budget budget not None,
    ):
        if upper.shape[0] != first_state[len(first_state) - 1] or np.shape(upper) != np.shape(rewards):
            raise ValueError("the tables do not fit the regions")
        self.upper, self.rewards, self.noise = upper, rewards, noise
        self.n_columns, self.n_actions = upper.shape[1], upper.shape[2]
        budget.spend(8.0 * upper.shape[0] * self.n_columns)
        self.worst = np.zeros((upper.shape[0], self.n_columns))
        self.arrange(first_state, self.n_columns + 1, 8 * (1 + self.n_columns * (1 + self.n_actions)), budget)

    def best(self, int64_t region, const double[::1] belief):
        """The first column's bound at a belief, without mixing."""
        if not 0 <= region < self.n_regions or belief.shape[0] != size_of(self, region):
            raise ValueError("the belief does not fit the region")
        cdef double[::1] bounds = np.empty(self.n_actions)
        cdef int64_t item = self.find(region, &belief[0])
        self.expect(&self.upper[0, 0, 0], self.n_actions, region, &belief[0], Band(0, 1, 0), &bounds[0])
        return min(
            highest(&bounds[0], self.n_actions), INFINITY if item < 0 else values_of(self, region, item)[0]
        )

    def prune(self):
        """Drop the points that no bound has rested on since the last time. Returns the work."""
        cdef int64_t region, item, work = self.n_regions + CALL_WORK * self.count
        for region in range(self.n_regions):
            for item in range(self.shelves[region].count - 1, -1, -1):
                if not _used(self, region, item)[0]:
                    self.remove(region, item)
                    work += 2 * (size_of(self, region) + self.n_columns) + self.record_bytes // 16
                else:
                    _used(self, region, item)[0] = False
        return work

    cdef int64_t find(self, int64_t region, const double* belief) noexcept nogil:
        """The point at this belief, or -1."""
        cdef const Shelf* shelf = &self.shelves[region]
        cdef int64_t item = shelf.count, n = size_of(self, region)
        cdef int64_t row = (n + self.n_columns) * shelf.capacity
        cdef double digest = digest_of(belief, n) if item else 0
        while item > 0:
            _last_before(shelf.table + row, digest, &item)
            if item < 0 or are_alike(belief, shelf.table + item, shelf.capacity, n, self.noise):
                return item
        return -1

    cdef int64_t expect(
        self, const double* table, int64_t width, int64_t region, const double* belief, Band band, double* out
    ) noexcept nogil:
        """A belief times the band of a table with `width` entries in each column. Returns the work."""
        cdef int64_t i, n = size_of(self, region), stride = self.n_columns * width
        cdef Score found
        table += self.first_state[region] * stride + band.first * width
        score(belief, n, table, band.count * width, stride, out, &found)
        for i in range(0 if found.mass > 0 else band.count * width):
            out[i] = 0
        return CALL_WORK + n + (n + 4) * band.count * width // PRODUCTS_PER_UNIT

    cdef void bound(
        self, int64_t region, const double* weights, double mass, Band band, Mixer mixer
    ) noexcept nogil:
        """Set `mixer.values` to the band's bounds at the belief `weights` / `mass`."""
        cdef int64_t i, same, n = size_of(self, region)
        cdef const double* known
        for i in range(n):
            mixer.belief[i] = weights[i] / mass
        mixer.work += CALL_WORK + 2 * n + self.shelves[region].count // 8
        same, mixer.interpolator.n_points = self.find(region, &mixer.belief[0]), 0
        _divide(self, region, mixer)
        if self.shelves[region].count:
            _choose_mixture(self, region, same, band.own, 1 + (mass > LIKELY), mixer)
        _value(self, region, band, mixer)
        for i in range(mixer.interpolator.n_points):
            _used(self, region, mixer.interpolator.points[i])[0] = True
        if same >= 0:
            known = values_of(self, region, same) + band.first
            for i in range(band.count):
                mixer.values[i] = min(mixer.values[i], known[i])

    cdef int lower_to(
        self, int64_t region, const double* belief, const double* bounds, Mixer mixer
    ) except -1:
        """Record bounds at a belief, by column and action."""
        cdef int64_t i, column, state, n = size_of(self, region), item = self.find(region, belief)
        cdef int64_t width = self.n_columns * self.n_actions
        cdef Shelf* shelf = &self.shelves[region]
        cdef bint is_new = item < 0
        if is_new:
            item = self.add(region, belief)
            shelf.table[(n + self.n_columns) * shelf.capacity + item] = digest_of(belief, n)
        cdef double* values = values_of(self, region, item)
        cdef double* known = values + self.n_columns
        for i in range(width):
            known[i] = bounds[i] if is_new else min(known[i], bounds[i])
        mixer.work += self.expect(
            &self.worst[0, 0], 1, region, belief, Band(0, self.n_columns, 0), &mixer.values[0]
        )
        for column in range(self.n_columns):
            values[column] = highest(known + column * self.n_actions, self.n_actions)
            shelf.table[(n + column) * shelf.capacity + item] = values[column] - mixer.values[column]
        _used(self, region, item)[0] = True
        state = _certain_state(belief, n)
        if state >= 0:
            values = &self.upper[self.first_state[region] + state, 0, 0]
            for i in range(width):
                values[i] = min(values[i], known[i])
        mixer.work += 4 * (n + self.n_columns) + 2 * width + shelf.count // 8
        return 0


cdef vectorised _last_before(const double* digests, double digest, int64_t* item) noexcept nogil:
    """Move `item` back to the last one with this digest, or to -1."""
    cdef int64_t i, matches, end = item[0], start = end
    while start > 0:
        end, start, matches = start, max(start - 128, <int64_t> 0), 0
        for i in range(start, end):
            matches += digests[i] == digest
        for i in range(end - 1 if matches else -1, start - 1, -1):
            if digests[i] == digest:
                item[0] = i
                return
    item[0] = -1


cdef inline int64_t* _used(PointSet points, int64_t region, int64_t item) noexcept nogil:
    """Threads may set it at once, but all to the same value, and none reads it meanwhile."""
    return <int64_t*> record_of(points, region, item)


cdef int64_t _certain_state(const double* belief, int64_t n) noexcept:
    """The only state that is possible, or -1."""
    cdef int64_t state, found = -1
    for state in range(n):
        if belief[state] > 0:
            if found >= 0:
                return -1
            found = state
    return found


cdef void _choose_mixture(
    PointSet points, int64_t region, int64_t same, int64_t column, int64_t scans, Mixer mixer
) noexcept nogil:
    """The best of three: no point, the linear program's, and the point at the `same` belief, if any."""
    cdef Band own = Band(column, 1, column)
    _value(points, region, own, mixer)
    cdef double plain = mixer.values[0]
    _fit(points, region, column, scans, mixer)
    _divide(points, region, mixer)
    _value(points, region, own, mixer)
    if same >= 0 and not min(mixer.values[0], plain) < values_of(points, region, same)[column]:
        mixer.interpolator.n_points, mixer.interpolator.points[0], mixer.interpolator.weights[0] = 1, same, 1
    elif mixer.values[0] < plain:
        return
    else:
        mixer.interpolator.n_points = 0
    _divide(points, region, mixer)


cdef void _fit(PointSet points, int64_t region, int64_t column, int64_t scans, Mixer mixer) noexcept nogil:
    cdef const Shelf* shelf = &points.shelves[region]
    cdef int64_t state, row = 0, n = size_of(points, region), first = points.first_state[region]
    for state in range(n):
        if mixer.belief[state] > 0:
            mixer.interpolator.states[row], mixer.interpolator.belief[row] = state, mixer.belief[state]
            mixer.interpolator.spreads[row] = max(
                state_bound(points, first + state, column) - points.worst[first + state, column], 0.0
            )
            row += 1
    mixer.interpolator.n_rows, mixer.interpolator.work = row, n + row * (4 + points.n_actions)
    mixer.interpolator.fit(shelf, shelf.table + (n + column) * shelf.capacity, scans)
    mixer.work += mixer.interpolator.work


cdef void _divide(PointSet points, int64_t region, Mixer mixer) noexcept nogil:
    """Find the surplus and the deficit that the mixture leaves."""
    cdef const Shelf* shelf = &points.shelves[region]
    cdef int64_t i, state, n = size_of(points, region)
    cdef const double* row
    cdef double rest
    mixer.has_surplus = mixer.has_deficit = False
    for state in range(n):
        rest, row = mixer.belief[state], shelf.table + state * shelf.capacity
        for i in range(mixer.interpolator.n_points):
            rest -= mixer.interpolator.weights[i] * row[mixer.interpolator.points[i]]
        rest = rest if fabs(rest) > points.noise * mixer.belief[state] else 0
        mixer.surplus[state], mixer.deficit[state] = max(rest, 0.0), max(-rest, 0.0)
        mixer.has_surplus |= rest > 0
        mixer.has_deficit |= rest < 0
    mixer.work += n * (2 + mixer.interpolator.n_points)


cdef void _value(PointSet points, int64_t region, Band band, Mixer mixer) noexcept nogil:
    """Set `mixer.values` to the bounds that the mixture gives."""
    cdef double* products = &mixer.products[0]
    cdef double* values = &mixer.values[0]
    cdef const double* known
    cdef int64_t i, j, width = points.n_actions
    cdef double weight
    for j in range(band.count):
        values[j] = 0
    if mixer.has_surplus:
        mixer.work += points.expect(&points.upper[0, 0, 0], width, region, &mixer.surplus[0], band, products)
        for j in range(band.count):
            values[j] = highest(products + j * width, width)
    if mixer.has_deficit:
        mixer.work += points.expect(&points.worst[0, 0], 1, region, &mixer.deficit[0], band, products)
        for j in range(band.count):
            values[j] -= products[j]
    for i in range(mixer.interpolator.n_points):
        known, weight = values_of(points, region, mixer.interpolator.points[i]), mixer.interpolator.weights[i]
        for j in range(band.count):
            values[j] += weight * known[band.first + j]
    mixer.work += (mixer.interpolator.n_points + width) * (10 + band.count // 2)
