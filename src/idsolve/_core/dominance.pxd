cimport cython
from libc.stdint cimport int64_t

from idsolve._core.common cimport Buffer


cdef enum Verdict:
    DOMINATED
    WITNESSED   # `witness` is a belief at which the vector beats all that are kept.
    IN_DOUBT    # The program settled nothing, so the vector is kept.


@cython.final
cdef class Filter:
    cdef double share, least, most
    cdef Buffer memory            # Behind all the arrays.
    cdef double* vectors          # A copy, without the states in which all are alike.
    cdef int64_t n_vectors, n_states
    cdef double outsize           # Larger entries are scaled down for the program.
    cdef int64_t* rows            # The kept rows, then the undecided ones.
    cdef readonly int64_t n_kept
    cdef int64_t n_left           # Kept and undecided together.
    cdef double* columns          # The kept vectors again, with a row per state.
    cdef double* tableau          # A row per rival and one for the objective.
    cdef int64_t* rivals          # The kept rows that the program has needed so far.
    cdef int64_t* labels          # What each column, then each row, stands for: a state or a rival.
    cdef double* target
    cdef double* scales           # Of each state's column in the program.
    cdef double* witness
    cdef double* mixture
    cdef double* lead             # Of the newest rival over the target, as the program sees it.
    cdef double* rival_scales     # Of each rival's row. Negative where the row was clipped.
    cdef int64_t most_rivals
    cdef readonly int64_t work    # Each loop adds an estimate of its time: a fixed cost, and one per entry.

    cdef bint start(self, const double* vectors, int64_t count, int64_t n, double* budget) noexcept nogil
    cdef bint proceed(self, int64_t until) noexcept nogil
    cdef double _tolerance(self, double entry) noexcept nogil
    cdef void _copy(self, const double* vectors, int64_t n) noexcept nogil
    cdef void _keep(self, int64_t position) noexcept nogil
    cdef int64_t _best_undecided(self) noexcept nogil
    cdef bint _covers(self, int64_t row) noexcept nogil
    cdef bint _any_covers(self) noexcept nogil
    cdef Verdict _judge(self, const double* vector) noexcept nogil
    cdef double _measure_lead(self, const double* other) noexcept nogil
    cdef void _add_rival(self, int64_t n_rivals) noexcept nogil
    cdef bint _optimise(self, int64_t n_rivals) noexcept nogil
    cdef void _exchange(self, int64_t row, int64_t column, int64_t n_rivals) noexcept nogil
    cdef void _read_witness(self, int64_t n_rivals) noexcept nogil
    cdef bint _mixture_covers(self, bint with_clipped) noexcept nogil
