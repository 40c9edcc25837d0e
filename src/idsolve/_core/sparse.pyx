"""Sums of products that visit only the non-zeros of a large table, such as a deterministic move."""

import weakref

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from idsolve._core.potential cimport MOST_AXES, Operation, locate

cdef enum:
    RUN = 8  # Entries that are tested for zero at once: a cache line.

cdef dict _found = {}  # By a table's id, while the table lives: a weak reference, and its non-zeros.


cdef class NonZeros:
    def __cinit__(self, int64_t[::1] starts, int32_t[::1] columns, double[::1] values, int64_t width):
        self.arrays = starts, columns, values
        self.rows = Rows(starts.shape[0] - 1, width, &starts[0], &columns[0], &values[0])


cdef NonZeros nonzeros(table):
    """None unless the table is sparse, and is frozen as a diagram's are. It is read only the first time."""
    if table is None or table.flags.writeable or not table.flags.owndata or table.dtype != np.float64:
        return None
    key = id(table)
    known = _found.get(key)
    if known is None or known[0]() is not table:
        known = _found[key] = weakref.ref(table, _forgetter(key)), _compress(table)
    return known[1]


def _forgetter(key):
    return lambda _reference, found=_found: found.pop(key, None)


cdef NonZeros _compress(table):
    cdef int64_t width = table.shape[table.ndim - 1], count = table.size // width
    cdef int64_t room = table.size // SPARSITY - count
    if room < 1 or width >= 1 << 31:
        return None
    cdef const double[::1] entries = table.reshape(-1)
    cdef int64_t[::1] starts = np.zeros(count + 1, np.int64)
    cdef int32_t[::1] columns = np.empty(room + width, np.int32)
    cdef double[::1] values = np.empty(room + width)
    cdef int64_t row, used = 0
    with nogil:
        for row in range(count):
            used += _compress_row(&entries[row * width], width, &columns[used], &values[used])
            starts[row + 1] = used
            if used > room:
                break
    if not 0 < used <= room:
        return None
    return NonZeros(starts, np.array(columns[:used]), np.array(values[:used]), width)


cdef inline int64_t _compress_row(
    const double* row, int64_t width, int32_t* columns, double* values
) noexcept nogil:
    cdef int64_t i, first = 0, used = 0
    cdef int32_t any_set
    while first < width:
        any_set = first + RUN > width
        if not any_set:
            for i in range(RUN):
                any_set |= row[first + i] != 0
        if any_set:
            for i in range(first, min(first + RUN, width)):
                if row[i] != 0:
                    columns[used], values[used] = <int32_t> i, row[i]
                    used += 1
        first += RUN
    return used


cdef int64_t scatter_work(const Scatter* plan, const Rows* rows) noexcept nogil:
    """In entries of a vectorised pass."""
    return SPARSITY // 2 * (rows.count + rows.starts[rows.count] * plan.n_free) // plan.n_slices


cdef void scatter(
    const Operation* op, const Scatter* plan, const Rows* rows, double** buffers, const int64_t* values
) noexcept nogil:
    """The whole of a sum of products."""
    cdef const double* other = locate(plan.other, buffers, values)
    cdef double* out = buffers[op.out_buffer] + op.out_offset
    cdef const SparseAxis* last = &plan.axes[plan.n_axes - 1]
    cdef const SparseAxis* axis
    cdef int64_t counter[MOST_AXES]
    cdef int64_t i, row = 0, wanted = -1 if last.given < 0 else values[last.given]
    # A belief is mostly zeros too where the start is known.
    cdef bint one_weight = plan.n_free == 1 and last.other == 0
    memset(out, 0, op.n_blocks * op.n_inner * sizeof(double))
    for i in range(plan.n_axes - 1):
        counter[i] = 0
        row += 0 if plan.axes[i].given < 0 else values[plan.axes[i].given] * plan.axes[i].row
    while True:
        if not one_weight or other[0] != 0:
            _scatter_row(plan, rows, row, wanted, other, out)
        for i in range(plan.n_axes - 2, -1, -1):
            axis = &plan.axes[i]
            if axis.given >= 0:
                continue
            if counter[i] + 1 < axis.size:
                counter[i] += 1
                row, other, out = row + axis.row, other + axis.other, out + axis.out
                break
            row, other = row - counter[i] * axis.row, other - counter[i] * axis.other
            out -= counter[i] * axis.out
            counter[i] = 0
        else:
            return


cdef inline void _scatter_row(
    const Scatter* plan, const Rows* rows, int64_t row, int64_t wanted, const double* other, double* out
) noexcept nogil:
    cdef const SparseAxis* last = &plan.axes[plan.n_axes - 1]
    cdef int64_t k, free, column
    for k in range(rows.starts[row], rows.starts[row + 1]):
        column = rows.columns[k]
        if wanted < 0 or column == wanted:
            for free in range(plan.n_free):
                out[column * last.out + plan.free_out[free]] += (
                    rows.values[k] * other[column * last.other + plan.free_other[free]]
                )
