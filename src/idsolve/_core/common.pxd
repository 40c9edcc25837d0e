from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, realloc


cdef extern from "dispatch.h":
    # The return type of a function that is compiled once per instruction set.
    ctypedef void vectorised "IDSOLVE_VECTORISED void"


cdef struct Buffer:  # Memory that grows without the GIL.
    void* data
    int64_t bytes


cdef inline void* allocate(size_t count, size_t size) except NULL:
    """Zeroed memory. calloc checks the product for overflow."""
    cdef void* memory = calloc(count if count else 1, size)
    if memory == NULL:
        raise MemoryError()
    return memory


cdef inline bint grow(Buffer* buffer, double bytes, double* budget) noexcept nogil:
    """Make room for this many bytes, keeping the contents, and charge them. False if they do not fit."""
    if bytes <= buffer.bytes and buffer.data != NULL:
        return True
    bytes = max(bytes, 64.0, min(2.0 * buffer.bytes, buffer.bytes + budget[0] / 4))
    cdef void* data = realloc(buffer.data, <size_t> bytes) if bytes - buffer.bytes <= budget[0] else NULL
    if data != NULL:
        budget[0] -= <int64_t> bytes - buffer.bytes
        buffer.data, buffer.bytes = data, <int64_t> bytes
    return data != NULL


cdef inline double* doubles(double[::1] array) noexcept:
    return &array[0] if array.shape[0] else NULL


cdef inline int32_t* int32s(int32_t[::1] array) noexcept:
    return &array[0] if array.shape[0] else NULL


cdef inline int64_t* int64s(int64_t[::1] array) noexcept:
    return &array[0] if array.shape[0] else NULL


cdef inline double highest(const double* values, int64_t count) noexcept nogil:
    cdef double best = values[0]
    cdef int64_t i
    for i in range(1, count):
        best = values[i] if values[i] > best else best
    return best


cdef inline int64_t first_highest(const double* values, int64_t count) noexcept nogil:
    cdef int64_t i, best = 0
    for i in range(1, count):
        best = i if values[i] > values[best] else best
    return best
