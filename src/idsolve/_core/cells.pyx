"""Divides a set of beliefs into *cells*, in each of which only a few vectors can be best.

Summing sets of vectors in all combinations takes time in the product of their sizes. Most combinations are
best nowhere, since their vectors are best in different places. Halving a cell parts those without a test.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset


cdef int64_t cell_words(const Cell* cell) noexcept nogil:
    """The memory that a cell takes, in doubles."""
    cdef int64_t sources = cell.n_actions * cell.n_readings, total = cell.starts[sources]
    return (cell.n_actions + total) * cell.n_corners + (total + sources + cell.n_actions + 1) // 2


cdef void place(Cell* cell, double* memory) noexcept nogil:
    cdef int64_t sources = cell.n_actions * cell.n_readings, total = cell.starts[sources]
    cell.rewards, cell.vectors = memory, memory + cell.n_actions * cell.n_corners
    cell.picks = <int32_t*> (cell.vectors + total * cell.n_corners)
    cell.counts = cell.picks + total
    cell.is_open = cell.counts + sources


cdef void rule_out_actions(Cell* cell, double* spare) noexcept nogil:
    """Close each action whose best case is nowhere above one policy of the most promising action.

    `spare` takes two vectors for each action.
    """
    cdef int64_t action, source, corner, favourite = -1, n = cell.n_corners
    cdef double total, highest = -INFINITY
    cdef double* low
    for action in range(cell.n_actions):
        if not cell.is_open[action]:
            continue
        low, total = spare + 2 * action * n, 0
        memcpy(low, cell.rewards + action * n, 8 * n)
        memcpy(low + n, low, 8 * n)
        for source in range(action * cell.n_readings, (action + 1) * cell.n_readings):
            if cell.counts[source]:
                _add_limits(cell.vectors + cell.starts[source] * n, cell.counts[source], n, low, low + n)
        for corner in range(n):
            total += low[corner]
        if total > highest or favourite < 0:
            highest, favourite = total, action
    low = spare + 2 * favourite * n
    for action in range(cell.n_actions):
        if cell.is_open[action] and action != favourite:
            corner = 0
            while corner < n and spare[(2 * action + 1) * n + corner] <= low[corner]:
                corner += 1
            cell.is_open[action] = corner < n


cdef void _add_limits(
    const double* vectors, int64_t count, int64_t n, double* low, double* high
) noexcept nogil:
    """Add to `low` the vector that is best on average, and to `high` each corner's best entry."""
    cdef int64_t i, corner, best = 0
    cdef double total, highest = -INFINITY
    for i in range(count):
        total = 0
        for corner in range(n):
            total += vectors[i * n + corner]
        if total > highest:
            highest, best = total, i
    for corner in range(n):
        highest = vectors[corner]
        for i in range(1, count):
            highest = max(highest, vectors[i * n + corner])
        low[corner] += vectors[best * n + corner]
        high[corner] += highest


cdef void keep_vectors(Cell* cell, int64_t source, const int64_t* rows, int64_t count) noexcept nogil:
    """Leave a source with only these of its vectors, in the order that they had."""
    cdef int32_t* picks = cell.picks + cell.starts[source]
    cdef double* vectors = cell.vectors + cell.starts[source] * cell.n_corners
    cdef int64_t i, corner, kept = 0
    for i in range(count):
        picks[rows[i]] = ~picks[rows[i]]  # A mark.
    for i in range(cell.counts[source]):
        if picks[i] < 0:
            picks[kept] = ~picks[i]
            for corner in range(cell.n_corners):
                vectors[kept * cell.n_corners + corner] = vectors[i * cell.n_corners + corner]
            kept += 1
    cell.counts[source] = <int32_t> kept


cdef double combinations(const Cell* cell) noexcept nogil:
    """About how many sums must be judged: for each action, its largest set times its other sets together."""
    cdef int64_t action, source, largest, others
    cdef double total = 0
    for action in range(cell.n_actions):
        largest, others = 1, 1
        for source in range(action * cell.n_readings, (action + 1) * cell.n_readings):
            others += max(min(largest, cell.counts[source]) - 1, 0)
            largest = max(largest, cell.counts[source])
        total += <double> largest * others if cell.is_open[action] else 0
    return total


cdef void widest_side(const Cell* cell, double* spare, int64_t* corners) noexcept nogil:
    """The two corners between which the vectors' ranking changes most. `spare` takes a square matrix."""
    cdef int64_t source, k, i, j, n = cell.n_corners
    cdef const double* first
    cdef const double* vector
    cdef double size
    memset(spare, 0, 8 * n * n)
    for source in range(cell.n_actions * cell.n_readings):
        first = cell.vectors + cell.starts[source] * n
        for k in range(1, cell.counts[source] if cell.is_open[source // cell.n_readings] else 0):
            vector, size = first + k * n, 0
            for i in range(n):
                size = max(size, fabs(vector[i] - first[i]))
            for i in range(n if size > 0 else 0):
                for j in range(i):
                    spare[i * n + j] += fabs(vector[i] - first[i] - (vector[j] - first[j])) / size
    corners[0], corners[1] = 1, 0
    for i in range(n):
        for j in range(i):
            if spare[i * n + j] > spare[corners[0] * n + corners[1]]:
                corners[0], corners[1] = i, j


cdef void move_corner(Cell* cell, int64_t corner, int64_t towards) noexcept nogil:
    """Halfway along a side, which leaves half of the cell."""
    cdef int64_t source, i, n = cell.n_corners
    cdef double* vectors
    for source in range(-1, cell.n_actions * cell.n_readings):
        vectors = cell.rewards if source < 0 else cell.vectors + cell.starts[source] * n
        for i in range(cell.n_actions if source < 0 else cell.counts[source]):
            vectors[i * n + corner] = (vectors[i * n + corner] + vectors[i * n + towards]) / 2
