cimport cython
from libc.stdint cimport int64_t

from idsolve._core.chain cimport Layer, Propagator
from idsolve._core.projections cimport Transitions


@cython.final
cdef class Children:
    # One thread's room for what follows a belief and an action: an entry for each reading.
    cdef Propagator propagator
    cdef int64_t[::1] regions   # -1 if the reading can never follow.
    cdef double[::1] masses     # The reading's probability.
    cdef double[::1] numbers    # A belief that sums to that probability, or a value vector. See `child`.
    cdef double[::1] between    # The same between a decision and its observations.
    cdef double[::1] whole      # The same over all the states of the step's own context.
    cdef int64_t stride


cdef class Moves:
    cdef readonly int64_t n_actions, n_readings
    cdef readonly int64_t stride     # The most states of any child.
    cdef readonly int64_t n_spare    # The numbers that it needs in `Children.between` and `whole`.
    cdef readonly double work        # Of one `advance`, on average.

    # Each returns its work.
    cdef int64_t aim(self, int64_t region, int64_t action, Children out) noexcept nogil
    cdef int64_t advance(
        self, int64_t region, int64_t action, const double* belief, Children out
    ) noexcept nogil
    cdef int64_t pull(self, int64_t region, int64_t action, Children later, double* vector) noexcept nogil


cdef class Matrices(Moves):
    cdef Transitions step
    cdef const int64_t[::1] first_child  # Where each of the next step's regions starts among its states.


@cython.final
cdef class Programs(Moves):
    cdef object chain
    cdef const Layer* decision       # NULL for a layer that the step lacks.
    cdef const Layer* observation

    cdef int64_t _between(self, int64_t context, int64_t action) noexcept nogil


@cython.final
cdef class ConfinedPrograms(Matrices):
    cdef Programs programs
    cdef const int64_t[::1] child_states  # What each state of the next step's regions is in its context.
    cdef int64_t n_hidden


cdef inline double* child(Children children, int64_t reading) noexcept nogil:
    return &children.numbers[reading * children.stride]
