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
