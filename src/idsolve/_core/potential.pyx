"""The three operations on potentials (tables), from which all propagation is built.

Each combines two tables, and sums or maximises over the *reduced* variables as it goes. The output's last
axes form an *inner block*, which one vectorised loop computes; its *outer* axes number the blocks.
"""

from libc.float cimport DBL_MIN
from libc.stdint cimport int32_t, int64_t

from idsolve._core.common cimport vectorised

cdef enum:
    CHUNK = 512  # Elements gathered at a time: the working set stays in the first-level cache.
    SHORT_BLOCK = 8  # A block shorter than one vector register gains nothing from gathering...
    LONG_SUM = 8  # ...nor does one whose sums are this many times longer than itself.


cdef void apply(
    const Operation* op, double** buffers, const int64_t* values, int64_t first, int64_t last
) noexcept nogil:
    """Compute the output blocks from `first` up to `last`."""
    cdef const double* a = locate(&op.a, buffers, values)
    cdef const double* b = locate(&op.b, buffers, values)
    cdef double* out = buffers[op.out_buffer] + op.out_offset + first * op.n_inner
    cdef int32_t* choice = NULL
    if op.choice_buffer >= 0:
        choice = <int32_t*> buffers[op.choice_buffer] + op.choice_offset + first * op.n_inner
    _blocks(op, a, b, out, choice, first, last)


cdef vectorised _blocks(
    const Operation* op, const double* a, const double* b, double* out, int32_t* choice,
    int64_t first, int64_t last
) noexcept nogil:
    cdef int64_t counter[MOST_AXES]
    cdef int64_t axis, _block, at_a = 0, at_b = 0, rest = first
    for axis in range(op.n_outer - 1, -1, -1):
        counter[axis] = 0
        if rest:
            counter[axis] = rest % op.outer_sizes[axis]
            rest //= op.outer_sizes[axis]
            at_a += counter[axis] * op.a.outer[axis]
            at_b += counter[axis] * op.b.outer[axis]
    for _block in range(first, last):
        if op.code != SUM_PRODUCT:
            _gathered(op, a + at_a, b + at_b, out, choice)
        elif op.a.access == CONSTANT and op.b.access == CONTIGUOUS:
            _weighted_rows(a + at_a, op.a.reduced, b + at_b, op.b.reduced, op.n_reduced, out, op.n_inner)
        elif op.n_reduced == 1 and op.a.access == CONTIGUOUS and op.b.access == CONTIGUOUS:
            _multiply(a + at_a, b + at_b, out, op.n_inner, 0)
        elif op.n_inner < SHORT_BLOCK or op.n_reduced > LONG_SUM * op.n_inner:
            _dot_products(op, a + at_a, b + at_b, out)
        else:
            _gathered(op, a + at_a, b + at_b, out, NULL)
        out += op.n_inner
        if choice != NULL:
            choice += op.n_inner
        for axis in range(op.n_outer - 1, -1, -1):
            counter[axis] += 1
            at_a += op.a.outer[axis]
            at_b += op.b.outer[axis]
            if counter[axis] < op.outer_sizes[axis]:
                break
            counter[axis] = 0
            at_a -= op.outer_sizes[axis] * op.a.outer[axis]
            at_b -= op.outer_sizes[axis] * op.b.outer[axis]


cdef inline void _weighted_rows(
    const double* weights, const int64_t* at_weight, const double* rows, const int64_t* at_row,
    int64_t count, double* out, int64_t n
) noexcept nogil:
    """A vector times a matrix. Rows of weight zero are skipped; the rest go four to a pass."""
    cdef double w[4]
    cdef const double* row[4]
    cdef int64_t r, i, k, held = 0
    for i in range(n):
        out[i] = 0
    for r in range(count):
        w[held] = weights[at_weight[r]]
        row[held] = rows + at_row[r]
        held += w[held] != 0
        if held == 4:
            _add_four(out, n, w[0], row[0], w[1], row[1], w[2], row[2], w[3], row[3])
            held = 0
    for k in range(held):
        for i in range(n):
            out[i] += w[k] * row[k][i]


cdef inline void _add_four(
    double* out, int64_t n, double w0, const double* r0, double w1, const double* r1,
    double w2, const double* r2, double w3, const double* r3
) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        out[i] = out[i] + w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i]


cdef inline void _dot_products(
    const Operation* op, const double* a, const double* b, double* out
) noexcept nogil:
    cdef int64_t i, r
    cdef double total
    for i in range(op.n_inner):
        total = 0
        for r in range(op.n_reduced):
            total += a[op.a.inner[i] + op.a.reduced[r]] * b[op.b.inner[i] + op.b.reduced[r]]
        out[i] = total


cdef inline const double* _gather(
    const Operand* operand, const double* table, int64_t start, int64_t n, double* spare
) noexcept nogil:
    cdef int64_t i
    cdef double value
    if operand.access == CONTIGUOUS:
        return table + start
    if operand.access == CONSTANT:
        value = table[0]
        for i in range(n):
            spare[i] = value
    else:
        for i in range(n):
            spare[i] = table[operand.inner[start + i]]
    return spare


cdef inline void _gathered(
    const Operation* op, const double* a, const double* b, double* out, int32_t* choice
) noexcept nogil:
    cdef double spare_a[CHUNK]
    cdef double spare_b[CHUNK]
    cdef const double* x
    cdef const double* y
    cdef int64_t r, n, start = 0
    while start < op.n_inner:
        n = min(<int64_t> CHUNK, op.n_inner - start)
        for r in range(op.n_reduced):
            x = _gather(&op.a, a + op.a.reduced[r], start, n, spare_a)
            y = _gather(&op.b, b + op.b.reduced[r], start, n, spare_b)
            if op.code == SUM_PRODUCT:
                _multiply(x, y, out + start, n, r)
            elif op.code == MAX_SUM:
                _maximise(x, y, out + start, NULL if choice == NULL else choice + start, n, r)
            else:
                _divide(x, y, out + start, n)
        start += n


cdef inline void _multiply(
    const double* x, const double* y, double* out, int64_t n, int64_t r
) noexcept nogil:
    cdef int64_t i
    if r == 0:
        for i in range(n):
            out[i] = x[i] * y[i]
    else:
        for i in range(n):
            out[i] += x[i] * y[i]


cdef inline void _maximise(
    const double* x, const double* y, double* out, int32_t* choice, int64_t n, int64_t r
) noexcept nogil:
    cdef int64_t i
    cdef double value
    if choice != NULL:
        for i in range(n):
            choice[i] = <int32_t> r if r == 0 or x[i] + y[i] > out[i] else choice[i]
    if r == 0:
        for i in range(n):
            out[i] = x[i] + y[i]
    else:
        for i in range(n):
            value = x[i] + y[i]
            out[i] = value if value > out[i] else out[i]


cdef inline void _divide(const double* x, const double* y, double* out, int64_t n) noexcept nogil:
    cdef int64_t i
    for i in range(n):  # A subnormal divisor counts as zero: its reciprocal would overflow.
        out[i] = x[i] / y[i] if y[i] >= DBL_MIN else 0
