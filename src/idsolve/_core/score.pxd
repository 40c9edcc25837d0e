from libc.stdint cimport int64_t


cdef struct Score:
    double mass      # The sum of the belief.
    double value     # Its largest product with a column...
    int64_t column   # ...and the first column that gives it.


cdef void score(
    const double* belief, int64_t n_states, const double* vectors, int64_t n_columns, int64_t stride,
    double* products, Score* best
) noexcept nogil


cdef enum:
    TOGETHER = 4  # Beliefs that `score_together` takes. Each vector's entries are then loaded once for all.
    SIDE_BY_SIDE = 8  # The vectors that it takes at a time, and so the least that there must be.


cdef void score_together(
    const double* weights, int64_t n_states, const double* vectors, int64_t n_columns, int64_t stride,
    Score* best
) noexcept nogil
