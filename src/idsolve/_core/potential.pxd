from libc.stdint cimport int32_t, int64_t


cpdef enum Code:
    SUM_PRODUCT   # out = the sum, over the reduced variables, of a * b
    MAX_SUM       # out = the maximum, over the reduced variables, of a + b
    DIVIDE        # out = a / b, and 0 where b is 0

cdef enum:
    MOST_AXES = 64  # As in NumPy.

cdef enum Access:  # How an operand is laid out along the inner block of the output.
    CONSTANT
    CONTIGUOUS
    SCATTERED

cdef struct Operand:
    int64_t buffer      # Index into the machine's buffers.
    int64_t offset      # Where the table starts in that buffer.
    int64_t n_given     # Axes that are sliced at the current value of their variable...
    int64_t* given      # ...as pairs of variable and stride.
    int64_t* outer      # Stride along each outer axis of the output.
    int64_t* inner      # Offset for each element of the inner block.
    int64_t* reduced    # Offset for each assignment of the reduced variables.
    Access access

cdef struct Operation:
    Code code
    Operand a
    Operand b
    int64_t out_buffer      # The output is contiguous: n_blocks blocks of n_inner elements.
    int64_t out_offset
    int64_t choice_buffer   # Where MAX_SUM records its first best assignment, as int32; -1 for nowhere.
    int64_t choice_offset
    int64_t n_outer         # The number of outer axes...
    int64_t* outer_sizes    # ...and their sizes. Also the start of this operation's one allocation.
    int64_t n_blocks
    int64_t n_inner
    int64_t n_reduced


cdef inline const double* locate(
    const Operand* operand, double** buffers, const int64_t* values
) noexcept nogil:
    """Where the operand starts, once it is sliced at the values of its given variables."""
    cdef int64_t i, offset = operand.offset
    for i in range(operand.n_given):
        offset += values[operand.given[2 * i]] * operand.given[2 * i + 1]
    return buffers[operand.buffer] + offset


cdef void apply(
    const Operation* op, double** buffers, const int64_t* values, int64_t first, int64_t last
) noexcept nogil
