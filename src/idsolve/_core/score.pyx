"""A belief times a set of value vectors, and the largest product. Every bound and leaf value is one."""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from idsolve._core.common cimport vectorised


cdef void score(
    const double* belief, int64_t n_states, const double* vectors, int64_t n_columns, int64_t stride,
    double* products, Score* best
) noexcept nogil:
    """`vectors` has a row per state, `stride` apart, and a column per vector. `products` may be NULL."""
    _score(belief, n_states, vectors, n_columns, stride, products, best)


cdef vectorised _score(
    const double* belief, int64_t n_states, const double* vectors, int64_t n_columns, int64_t stride,
    double* products, Score* best
) noexcept nogil:
    cdef int64_t first = 0
    best.mass, best.value, best.column = _mass(belief, n_states), -INFINITY, 0
    if not best.mass > 0:
        best.value = 0
        return
    # A constant width keeps the sums in registers: 32 fills four of the widest, and 8 fills one. The last
    # block may overlap the one before it.
    while first < n_columns:
        if n_columns >= 32 and n_columns - first > 8:
            first = _block(belief, n_states, vectors, stride, min(first, n_columns - 32), 32, products, best)
        elif n_columns >= 8:
            first = _block(belief, n_states, vectors, stride, min(first, n_columns - 8), 8, products, best)
        elif n_columns >= 4:
            first = _block(belief, n_states, vectors, stride, min(first, n_columns - 4), 4, products, best)
        elif n_columns >= 2:
            first = _block(belief, n_states, vectors, stride, min(first, n_columns - 2), 2, products, best)
        else:
            first = _block(belief, n_states, vectors, stride, 0, 1, products, best)


cdef inline double _mass(const double* belief, int64_t n) noexcept nogil:
    """Four running sums, which can go side by side and still round alike on every CPU."""
    cdef double parts[4]
    cdef int64_t j, i = 0
    for j in range(4):
        parts[j] = 0
    while i + 4 <= n:
        for j in range(4):
            parts[j] += belief[i + j]
        i += 4
    for j in range(i, n):
        parts[0] += belief[j]
    return (parts[0] + parts[2]) + (parts[1] + parts[3])


cdef inline int64_t _block(
    const double* belief, int64_t n_states, const double* vectors, int64_t stride, int64_t first,
    int64_t width, double* products, Score* best
) noexcept nogil:
    """Score `width` columns from `first`, and return the column after them."""
    cdef double sums[32]
    cdef double parts[4]
    cdef int64_t state, j, k
    cdef double weight, highest
    vectors += first
    for j in range(width):
        sums[j] = belief[0] * vectors[j]
    for state in range(1, n_states):
        weight = belief[state]
        if weight > 0:
            for j in range(width):
                sums[j] += weight * vectors[state * stride + j]
    if products != NULL:
        for j in range(width):
            products[first + j] = sums[j]
    for j in range(4):
        parts[j] = sums[j % width]
    for k in range(1, width // 4):
        for j in range(4):
            parts[j] = max(parts[j], sums[4 * k + j])
    highest = max(max(parts[0], parts[1]), max(parts[2], parts[3]))
    if highest > best.value:
        k = 0
        for j in range(width - 1, -1, -1):
            k = j if sums[j] == highest else k
        best.value, best.column = highest, first + k
    return first + width


cdef void score_together(
    const double* weights, int64_t n_states, const double* vectors, int64_t n_columns, int64_t stride,
    Score* best
) noexcept nogil:
    """`weights` has a row for each belief, and then their sum. It sets no mass."""
    _score_together(weights, n_states, vectors, n_columns, stride, best)


cdef vectorised _score_together(
    const double* weights, int64_t n_states, const double* vectors, int64_t n_columns, int64_t stride,
    Score* best
) noexcept nogil:
    cdef double sums[TOGETHER * SIDE_BY_SIDE]
    cdef double highest[TOGETHER * SIDE_BY_SIDE]
    cdef double starts[TOGETHER * SIDE_BY_SIDE]  # The block of columns that each of those came from.
    cdef const double* row
    cdef const double* own
    cdef double start
    cdef int64_t state, j, k, first = 0
    for j in range(TOGETHER * SIDE_BY_SIDE):
        highest[j], starts[j] = -INFINITY, 0
    while first < n_columns:
        start = first = min(first, n_columns - SIDE_BY_SIDE)
        for j in range(TOGETHER * SIDE_BY_SIDE):
            sums[j] = 0
        for state in range(n_states):
            row, own = vectors + state * stride + first, weights + state
            if own[TOGETHER * n_states] > 0:  # Compilers vectorise a loop over the beliefs badly.
                _add(sums, own[0], row)
                _add(sums + SIDE_BY_SIDE, own[n_states], row)
                _add(sums + 2 * SIDE_BY_SIDE, own[2 * n_states], row)
                _add(sums + 3 * SIDE_BY_SIDE, own[3 * n_states], row)
        for j in range(TOGETHER * SIDE_BY_SIDE):
            starts[j] = start if sums[j] > highest[j] else starts[j]
            highest[j] = sums[j] if sums[j] > highest[j] else highest[j]
        first += SIDE_BY_SIDE
    for k in range(TOGETHER):
        first = k * SIDE_BY_SIDE
        for j in range(first + 1, first + SIDE_BY_SIDE):
            first = j if highest[j] > highest[first] else first
        best[k].value, best[k].column = highest[first], <int64_t> starts[first] + first % SIDE_BY_SIDE


cdef inline void _add(double* sums, double weight, const double* row) noexcept nogil:
    cdef int64_t j
    for j in range(SIDE_BY_SIDE):
        sums[j] += weight * row[j]
