cimport cython
from libc.stdint cimport int64_t

from idsolve._core.common cimport highest
from idsolve._core.interpolation cimport Interpolator
from idsolve._core.shelves cimport Shelves, record_of


cdef struct Band:  # The columns whose bounds are worked out together.
    int64_t first
    int64_t count
    int64_t own    # The one for whose sake it is done.


@cython.final
cdef class Mixer:
    # One thread's room for bounding a belief.
    cdef Interpolator interpolator
    cdef double[::1] belief, surplus, deficit  # By state.
    cdef double[::1] products                  # By column and action.
    cdef double[::1] values                    # By column.
    cdef bint has_surplus, has_deficit
    cdef int64_t work


@cython.final
cdef class PointSet(Shelves):
    # An item is a belief. Its extra rows are its height in each column, and then its digest. Its record is
    # whether it was used lately, its bound in each column, and its bounds by column and action.
    cdef readonly int64_t n_columns, n_actions
    cdef double[:, :, ::1] upper          # By state, column and action: bounds where the state is certain.
    cdef const double[:, :, ::1] rewards  # The same shape: what the step itself earns.
    cdef double[:, ::1] worst             # By state and column. Some optimal policy earns at least this.
    cdef double noise

    cdef int64_t find(self, int64_t region, const double* belief) noexcept nogil
    cdef int64_t expect(
        self, const double* table, int64_t width, int64_t region, const double* belief, Band band, double* out
    ) noexcept nogil
    cdef void bound(
        self, int64_t region, const double* weights, double mass, Band band, Mixer mixer
    ) noexcept nogil
    cdef int lower_to(self, int64_t region, const double* belief, const double* bounds, Mixer mixer) except -1


cdef inline double* values_of(PointSet points, int64_t region, int64_t item) noexcept nogil:
    """A point's bound in each column. Those by action follow."""
    return <double*> record_of(points, region, item) + 1


cdef inline double state_bound(PointSet points, int64_t state, int64_t column) noexcept nogil:
    return highest(&points.upper[state, column, 0], points.n_actions)
