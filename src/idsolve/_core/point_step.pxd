cimport cython
from libc.stdint cimport int64_t

from idsolve._core.moves cimport Children, Moves
from idsolve._core.point_set cimport Band, Mixer, PointSet
from idsolve._core.vector_set cimport Pick, Picker, VectorSet


@cython.final
cdef class Worker:
    # All that one thread writes to while it works on a belief.
    cdef Children children
    cdef Mixer mixer
    cdef double[::1] earned     # By column and action.
    cdef double[::1] totals     # By column.
    cdef double[::1] uppers     # By action and reading: the children's bounds, where they have been found.
    cdef Picker picker
    cdef Pick* picks            # By action and reading.
    cdef unsigned char[::1] is_fresh  # By action.
    cdef double[::1] ones       # By state.
    cdef int64_t work


cdef struct Job:
    # One belief's results, which wait here until the threads have joined.
    int64_t region
    const double* belief
    Pick known       # The best vector so far.
    int64_t n_known  # How many there were on the region's shelf.
    double* bounds   # Upper bounds, by column and action.
    int64_t action   # The one that was backed up or is to be followed, or -1 for none.
    double value     # Of the new vector.
    double* vector
    Pick* picks      # For each reading, a vector of the next step.
    double* weights  # For each reading, how much it deserves a visit.


@cython.final
cdef class PointStep:
    cdef readonly VectorSet vectors
    cdef readonly PointSet points
    cdef public Moves moves          # None at the last step, where the bounds are the values.
    cdef PointStep following
    cdef Band band                   # The columns of `points` that have these moves and these next points.
    cdef int64_t decision, observation  # The depths of its layers, or -1 for one that it lacks.

    cdef void find_known(self, Job* job, Worker worker) noexcept nogil
    cdef void start_bounds(self, Job* job, Band band, Worker worker) noexcept nogil
    cdef int64_t tighten(self, Job* job, Worker worker) noexcept nogil
    cdef void tighten_action(self, Job* job, int64_t action, Worker worker) noexcept nogil
    cdef void ask_for_children(self, Job* job, int64_t action, Pick* picks, Worker worker) noexcept nogil
    cdef void back_up(self, Job* job, Worker worker) noexcept nogil


cdef enum:
    NO_PICK = 0x7FFFFFFF  # For a reading that has no probability.


cdef inline double* own_bounds(PointStep step, const Job* job) noexcept nogil:
    """By action."""
    return job.bounds + step.band.own * step.points.n_actions


cdef inline Band own_band(PointStep step) noexcept nogil:
    """The step's column alone."""
    return Band(step.band.own, 1, step.band.own)
