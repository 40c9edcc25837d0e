cimport cython
from libc.stdint cimport int64_t

from idsolve._core.common cimport Buffer, grow


@cython.final
cdef class Budget:
    cdef readonly double bytes  # Those still free.


cdef struct Shelf:
    # Items side by side, so that one pass over a belief scores them all.
    int64_t count
    int64_t capacity
    double* table   # A column for each item. Rows are `capacity` apart: the states, and then any extra ones.
    char* records   # For each item, whatever else is known of it.
    void* memory    # Behind both.


cdef class Shelves:
    cdef Shelf* shelves                  # One for each region.
    cdef readonly int64_t n_regions
    cdef readonly int64_t largest        # The most states of any region.
    cdef readonly int64_t count          # Of the items on all of them.
    cdef const int64_t[::1] first_state  # Where each region starts in a table of all, and the last ends.
    cdef int64_t extra_rows, record_bytes
    cdef Budget budget

    cdef int arrange(self, first_state, int64_t extra_rows, int64_t record_bytes, Budget budget) except -1
    cdef int64_t add(self, int64_t region, const double* column) except -1
    cdef void read(self, int64_t region, int64_t item, double* column) noexcept nogil
    cdef void remove(self, int64_t region, int64_t item) noexcept


cdef inline int reserve(Buffer* buffer, double bytes, Budget budget) except -1:
    if not grow(buffer, bytes, &budget.bytes):
        raise MemoryError()
    return 0


cdef inline int64_t size_of(Shelves shelves, int64_t region) noexcept nogil:
    """The number of its states."""
    return shelves.first_state[region + 1] - shelves.first_state[region]


cdef inline void* record_of(Shelves shelves, int64_t region, int64_t item) noexcept nogil:
    return shelves.shelves[region].records + item * shelves.record_bytes
