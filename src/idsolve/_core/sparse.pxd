from libc.stdint cimport int32_t, int64_t

from idsolve._core.potential cimport Operand, Operation


cdef enum:
    LEAST_SPARSE = 1 << 13  # A smaller table lies in the cache, where a vectorised pass over it is as quick.
    SPARSITY = 12           # A non-zero, or a row, costs about as much as this many entries of such a pass.
    MOST_FREE = 512         # The most products that one non-zero may take part in.

cdef struct Rows:
    # A table in compressed sparse rows. A row runs along the last axis.
    int64_t count
    int64_t width
    const int64_t* starts   # Of each row in the two arrays below, and of the end.
    const int32_t* columns
    const double* values

cdef struct SparseAxis:
    int64_t size
    int64_t given   # The variable at whose value the axis is sliced, or -1.
    int64_t row     # Its stride in rows...
    int64_t out     # ...in the output...
    int64_t other   # ...and in the other operand.

cdef struct Scatter:
    # How each entry of `table` reaches the output of a sum of products.
    const Operand* table
    const Operand* other
    int64_t size
    int64_t n_axes
    SparseAxis* axes
    int64_t n_slices      # Into how many parts the given axes cut the rows.
    int64_t n_free        # The joint states of the variables that the table lacks...
    int64_t* free_out     # ...with their offsets in the output...
    int64_t* free_other   # ...and in the other operand.


cdef class NonZeros:
    cdef Rows rows
    cdef tuple arrays


cdef NonZeros nonzeros(table)
cdef int64_t scatter_work(const Scatter* plan, const Rows* rows) noexcept nogil
cdef void scatter(
    const Operation* op, const Scatter* plan, const Rows* rows, double** buffers, const int64_t* values
) noexcept nogil
