# Simulated runs lie side by side: a *column* holds one variable's state in every run. They are worked on in
# blocks, so that each table is applied by one vectorised loop.

from libc.stdint cimport int32_t, int64_t, uint16_t

cdef enum:
    BLOCK = 256  # Runs. The columns that one stage reads then stay in the first-level cache.

cdef struct Table:
    int64_t n_axes
    int64_t* columns  # The column that indexes each axis.
    int64_t* strides
    int64_t target  # The column that it writes, or the row of sums that it adds to.
    int64_t width  # The states of the variable that it draws. 0 for a table that is looked up.
    int64_t size
    char kind
    void* data


cdef class Tables:
    cdef Table* tables
    cdef readonly int64_t count
    cdef readonly int64_t n_columns  # More than any column that they read or write.
    cdef readonly int64_t n_sums
    cdef list arrays


cdef inline void find_cells(
    const Table* table, const uint16_t* states, int64_t stride, int64_t n, int32_t* cells
) noexcept nogil:
    """Where each of `n` runs is in the table."""
    cdef int64_t axis, r
    cdef int32_t step
    cdef const uint16_t* column
    for r in range(n):
        cells[r] = 0
    for axis in range(table.n_axes):
        column, step = states + table.columns[axis] * stride, <int32_t> table.strides[axis]
        for r in range(n):
            cells[r] += step * column[r]
