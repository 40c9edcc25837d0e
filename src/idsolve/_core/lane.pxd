cimport cython
from libc.stdint cimport int32_t, int64_t

from idsolve._core.cells cimport Cell
from idsolve._core.common cimport Buffer
from idsolve._core.dominance cimport Filter
from idsolve._core.projections cimport Projections, Transitions


cdef enum:
    MOST_HALVINGS = 20  # A cell is then a millionth of the whole. Vectors that still meet in it always will.

cdef enum Phase:  # What a lane does next.
    NEXT_EDGE
    PULL
    KEEP_SOURCE
    NEXT_CELL
    NEXT_ACTION
    CROSS_SUM
    KEEP_SUMS
    KEEP_UNION
    FINISHED
    NO_ROOM

cdef enum:  # A lane's buffers. A *pick* is the position of a vector among its reading's projections.
    MASSES         # For each state of the edge's context, the probability of the edge.
    PLACES         # For each such state, its place among those that have any.
    ENTRIES        # The edge's matrix on those, with each row scaled to sum to 1.
    STARTS         # As in a cell.
    CELLS
    SPARE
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
    cdef double tolerance[3]      # The filter's.
    cdef Cell cell                # The one that is being worked on.
    cdef int64_t top, halves      # The stack's last cell, and how many of its halves lie above it on trial.
    cdef int64_t side[2]          # The corners between which it is halved.
    cdef int64_t depths[MOST_HALVINGS + 4]  # For each cell of the stack, how often it has been halved...
    cdef double sizes[MOST_HALVINGS + 4]    # ...and its combinations.
    cdef bint was_halved
    cdef int64_t action, source, pulled
    cdef int64_t n_sums, n_union, n_actions_kept
    cdef int64_t first_result, n_results, n_numbers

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
    cdef bint _enter(self, int64_t level) noexcept nogil
    cdef bint _copy(self, int64_t source, int64_t level) noexcept nogil
    cdef Phase _sift(self) noexcept nogil
    cdef Phase _next_source(self) noexcept nogil
    cdef Phase _next_cell(self) noexcept nogil
    cdef Phase _halve(self) noexcept nogil
    cdef Phase _weigh_halves(self) noexcept nogil
    cdef Phase _first_action(self) noexcept nogil
    cdef Phase _next_action(self) noexcept nogil
    cdef Phase _cross_sum(self) noexcept nogil
    cdef Phase _keep_sums(self, const int64_t* rows, int64_t kept) noexcept nogil
    cdef Phase _join_union(self) noexcept nogil
    cdef Phase _keep_union(self, const int64_t* rows, int64_t kept) noexcept nogil
    cdef bint _drop_repeats(self) noexcept nogil
    cdef Phase _finish_edge(self) noexcept nogil


cdef inline int64_t context_of(Transitions step, int64_t edge) noexcept nogil:
    return edge // (step.n_actions * step.n_readings)


cdef inline bint is_job(Projections sets, int64_t edge) noexcept nogil:
    cdef const int64_t* first = &sets.transitions.first_entry[edge]
    return sets.leaders[edge] == edge and first[1] > first[0]
