cimport cython
from libc.stdint cimport int32_t, int64_t

from idsolve._core.common cimport Buffer
from idsolve._core.dominance cimport Filter
from idsolve._core.projections cimport Projections, Transitions


cdef enum Phase:  # What a lane does next.
    NEXT_EDGE
    PULL
    NEXT_ACTION
    NEXT_READING
    KEEP_READING
    CROSS_SUM
    KEEP_SUMS
    KEEP_UNION
    FINISHED
    NO_ROOM

cdef enum:  # A lane's buffers. A *pick* is the position of a vector among its reading's projections.
    MASSES         # For each state of the edge's context, the probability of the edge.
    PLACES         # For each such state, its place among those that have any.
    ENTRIES        # The edge's matrix on those, with each row scaled to sum to 1.
    STARTS         # For each action and reading of the next step, where it starts in PULLED...
    COUNTS         # ...and how many of its vectors are still to be summed.
    PULLED
    PULLED_PICKS
    LIMITS         # For each action: its reward, one of its vectors, and a vector above them all.
    SUMS
    SUM_PICKS      # For each sum, a pick for each reading.
    CROSSED
    CROSSED_PICKS
    UNION
    UNION_PICKS    # For each vector, its action and then its picks.
    RESULTS        # The finished edges' vectors, one edge after the other...
    RESULT_PICKS   # ...with their actions and picks.
    N_BUFFERS


@cython.final
cdef class Lane:
    cdef Projections sets, later
    cdef Transitions step, following
    cdef Filter filter
    cdef Buffer buffers[N_BUFFERS]
    cdef double budget
    cdef Phase phase
    cdef int64_t stride, skip, jobs
    cdef int64_t edge, child      # The job, and its context at the next step.
    cdef int64_t n, n_entries     # The states that can lead to the edge, and the non-zeros of its matrix.
    cdef int64_t source, pulled   # The next step's edge that is being pulled back, and the vectors so far.
    cdef int64_t action, reading
    cdef int64_t favourite        # The action whose vector in LIMITS is best on average.
    cdef int64_t n_sums, n_union, n_actions_kept, n_results, n_numbers

    cdef inline double* numbers(self, int which) noexcept nogil:
        return <double*> self.buffers[which].data

    cdef inline int32_t* words(self, int which) noexcept nogil:
        return <int32_t*> self.buffers[which].data

    cdef double ahead(self) noexcept
    cdef bint _room(self, int which, double count, int64_t size) noexcept nogil
    cdef Phase _prune(self, const double* vectors, int64_t count, Phase then) noexcept nogil
    cdef Phase _next(self) noexcept nogil
    cdef Phase _next_edge(self) noexcept nogil
    cdef bint _read_matrix(self) noexcept nogil
    cdef void _multiply(self, const double* vector, int64_t stride, double* out) noexcept nogil
    cdef Phase _pull(self) noexcept nogil
    cdef void _bound_actions(self) noexcept nogil
    cdef Phase _next_action(self) noexcept nogil
    cdef Phase _next_reading(self) noexcept nogil
    cdef Phase _keep_reading(self) noexcept nogil
    cdef Phase _cross_sum(self) noexcept nogil
    cdef Phase _keep_sums(self, const int64_t* rows, int64_t kept) noexcept nogil
    cdef Phase _join_union(self) noexcept nogil
    cdef Phase _keep_union(self, const int64_t* rows, int64_t kept) noexcept nogil


cdef inline int64_t context_of(Transitions step, int64_t edge) noexcept nogil:
    return edge // (step.n_actions * step.n_readings)


cdef inline bint is_job(Projections sets, int64_t edge) noexcept nogil:
    cdef const int64_t* first = &sets.transitions.first_entry[edge]
    return sets.leaders[edge] == edge and first[1] > first[0]
