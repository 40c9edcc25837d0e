cimport cython
from libc.stdint cimport int32_t, int64_t

from idsolve._core.shelves cimport Shelf

cdef enum:
    CANDIDATES = 32  # The points in one linear program. A row of it then fills four of the widest registers.


cdef struct Breakpoint:  # Where a basic variable reaches zero, as another enters.
    double step
    int64_t row


@cython.final
cdef class Interpolator:
    # The problem, which the caller sets: an entry for each state that the belief does not rule out.
    cdef int64_t n_rows
    cdef int64_t[::1] states
    cdef double[::1] belief
    cdef double[::1] spreads          # How far the state's bound is above its worst value.

    # The answer.
    cdef int64_t n_points
    cdef int64_t points[CANDIDATES]
    cdef double weights[CANDIDATES]
    cdef int64_t work

    # The simplex method. A label is a candidate's position, or else CANDIDATES plus the row of a slack.
    cdef double[:, ::1] tableau       # A basic variable is its level minus its row times the others.
    cdef double[::1] levels
    cdef double gains[CANDIDATES]     # Of raising each other variable from zero.
    cdef int64_t[::1] basic           # The labels of the rows...
    cdef int64_t others[CANDIDATES]   # ...and of the columns.
    cdef double costs[CANDIDATES]     # For each of those, what it costs for each unit that it is below zero.
    cdef double[::1] signs            # -1 for a basic slack that is negative, and else 1.
    cdef double[::1] slopes           # The dual solution: the best linear function below all the candidates.
    cdef double[::1] ones
    cdef Breakpoint* heap

    cdef void fit(self, const Shelf* shelf, const double* heights, int64_t scans) noexcept nogil
