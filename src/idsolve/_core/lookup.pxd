cimport cython
from libc.stdint cimport int32_t, int64_t

from idsolve._core.projections cimport Projections


cdef struct Readings:
    # The projections of one context and action. A *group* is a leading reading with several vectors.
    int64_t n_states      # Those that can occur...
    int64_t n_telling     # ...and how many of them, listed first, some group tells apart.
    int32_t* states
    double* settled       # For each state, what is earned whichever vectors are picked.
    int64_t n_groups
    int32_t* ends         # The column after each group's last.
    int64_t n_columns
    double* table         # [block of columns, telling state, column]
    int32_t* groups       # For each reading, its group, or -1...
    int32_t* firsts       # ...and where its vectors start among the names, or -1 if it cannot occur.
    int64_t work
    bint is_wide          # Whether to use the loops for AVX.

cdef struct Lookup:
    Readings* readings
    const int64_t* places
    int64_t n_actions
    int64_t width         # The number of readings.
    const int32_t* names


@cython.final
cdef class LookupTable:
    cdef Lookup lookup
    cdef Projections sets
    cdef int64_t count            # Of `lookup.readings`.
    cdef readonly int64_t scratch  # The numbers that a look-up needs.
    cdef readonly int64_t bytes
    cdef readonly double work     # Of one look-up, on average.

    cdef int _pack(self, Readings* packed, int64_t context, int64_t action, double noise) except -1
    cdef int tighten(self, double* upper, int64_t n_contexts, int64_t n_hidden, int64_t n_actions) except -1


cdef inline const Readings* readings_of(const Lookup* lookup, int64_t context, int64_t action) noexcept nogil:
    return &lookup.readings[lookup.places[context] * lookup.n_actions + action]


cdef double look_up(const Readings* readings, const double* belief, double* scratch) noexcept nogil
cdef void pick(const Lookup* lookup, const Readings* readings, double* scratch, int32_t* row) noexcept nogil
