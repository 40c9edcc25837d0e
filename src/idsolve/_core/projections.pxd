cimport cython
from libc.stdint cimport int32_t, int64_t

from idsolve._core.policy_store cimport Writer


@cython.final
cdef class Transitions:
    # Contexts and states are those that can occur, numbered without gaps. The edge of a context, an
    # action and a reading is (context * n_actions + action) * n_readings + reading.
    cdef readonly int64_t n_contexts, n_actions, n_readings, n_edges
    cdef const int64_t[::1] places       # For each of the layer's contexts, its number here, or -1.
    cdef const int64_t[::1] first_state  # Where each context starts in `states`, and where the last ends.
    cdef const int64_t[::1] states       # What each is among the layer's hidden states.
    cdef const int64_t[::1] children     # For each edge, its context at the next step.
    cdef const int64_t[::1] first_entry  # Where each edge starts in the three arrays below.
    cdef const int32_t[::1] rows         # A state of the edge's context...
    cdef const int32_t[::1] columns      # ...one of its child's...
    cdef const double[::1] chances       # ...and the probability of that with the reading.


@cython.final
cdef class Projections:
    cdef readonly Transitions transitions
    cdef const double[:, ::1] rewards    # By state and action: what the step itself earns.
    cdef int64_t decision, observation   # The depths of the step's layers, or -1 for one that it lacks.
    cdef int64_t[::1] leaders            # For each edge, the first of the readings that share its vectors.
    cdef int64_t[::1] first_vector       # Where each edge starts in `names`. Only a leader has vectors.
    cdef int64_t[::1] first_number       # The same in `numbers`, which has a row for each vector.
    cdef double[::1] numbers
    cdef int32_t[::1] names              # The policy at the next step that each vector is the value of.
    cdef readonly object nodes           # The same array, for the store to keep and rename.

    cdef int64_t words(self) noexcept nogil
    cdef bint tells_apart(self, int64_t edge, int64_t state, double noise) noexcept nogil
    cdef int32_t policy(self, Writer* writer, int64_t context, int64_t action, int32_t* picks) noexcept nogil
    cdef int64_t _place(self, int64_t context, int64_t n_hidden) except -2
    cdef double _best(
        self, int64_t context, int64_t action, const double* belief, double* vector, int32_t* picks
    ) noexcept nogil


cdef inline int64_t n_states(Transitions step, int64_t context) noexcept nogil:
    return step.first_state[context + 1] - step.first_state[context]


cdef inline int64_t first_edge(Transitions step, int64_t context, int64_t action) noexcept nogil:
    return (context * step.n_actions + action) * step.n_readings


cdef inline int64_t n_vectors(Projections sets, int64_t edge) noexcept nogil:
    return sets.first_vector[edge + 1] - sets.first_vector[edge]
