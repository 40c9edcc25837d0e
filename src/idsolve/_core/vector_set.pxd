cimport cython
from libc.stdint cimport int32_t, int64_t

from idsolve._core.score cimport TOGETHER
from idsolve._core.shelves cimport Shelf, Shelves


cdef struct Vector:  # The record of a vector on a shelf.
    int64_t name      # Its place in `Nodes.names`.
    int64_t action    # The first of its policy.
    int64_t kept_until  # The last round of improvement that it is sure to outlast.


cdef struct Pick:
    double value
    int64_t item      # On the region's shelf. -1 is the first given vector, -2 the second, and so on.


@cython.final
cdef class Nodes:
    cdef readonly object names   # Of the policies of all steps' vectors, for the store to keep and rename.
    cdef int32_t[::1] entries    # The same array.
    cdef list free               # Its places that are not in use.

    cdef int64_t hold(self, int32_t node) except -1


@cython.final
cdef class VectorSet(Shelves):
    cdef const double[:, ::1] given      # By state: the vectors that are known from the start...
    cdef const int32_t[::1] given_nodes  # ...and their policies.
    cdef Nodes nodes

    cdef int64_t pick_given(self, int64_t region, const double* belief, Pick* best) noexcept nogil
    cdef int64_t pick(self, int64_t region, const double* belief, int64_t first, Pick* best) noexcept nogil
    cdef double best_at(self, int64_t region, int64_t state) noexcept
    cdef void copy(self, int64_t region, int64_t item, double* vector) noexcept nogil
    cdef int32_t node(self, int64_t region, int64_t item) noexcept
    cdef int64_t insert(self, int64_t region, const double* vector, int64_t action, int32_t node) except -1
    cdef void keep(self, int64_t region, int64_t item, int64_t until) noexcept


cdef enum:
    QUEUES = 4  # The children of one belief seldom lie in more regions, if any two share one.


cdef struct Queue:  # Beliefs of one shelf that wait to be scored together.
    const Shelf* shelf
    int64_t n_states
    int64_t count
    double* beliefs  # One after another, and then their sum.
    Pick* answers[TOGETHER]


@cython.final
cdef class Picker:
    cdef Queue queues[QUEUES]
    cdef double[:, ::1] numbers

    cdef int64_t ask(
        self, VectorSet vectors, int64_t region, const double* belief, Pick* answer
    ) noexcept nogil
    cdef int64_t answer(self) noexcept nogil
