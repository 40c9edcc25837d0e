from libc.stdint cimport int32_t, int64_t


cdef struct Cell:
    # A simplex of beliefs, and the vectors that can be best in it, by their values at its corners.
    # A *source* is an action and a reading of the next step: action * n_readings + reading.
    int64_t n_corners, n_actions, n_readings
    const int32_t* starts   # For each source, where its vectors start, and where the last one's room ends.
    double* rewards         # [action, corner]
    double* vectors         # [vector, corner]
    int32_t* picks          # For each vector, its position among its source's projections.
    int32_t* counts         # For each source, how many vectors it has left.
    int32_t* is_open        # For each action, whether it may be best somewhere in the cell.


cdef int64_t cell_words(const Cell* cell) noexcept nogil
cdef void place(Cell* cell, double* memory) noexcept nogil
cdef void rule_out_actions(Cell* cell, double* spare) noexcept nogil
cdef void keep_vectors(Cell* cell, int64_t source, const int64_t* rows, int64_t count) noexcept nogil
cdef double combinations(const Cell* cell) noexcept nogil
cdef void widest_side(const Cell* cell, double* spare, int64_t* corners) noexcept nogil
cdef void move_corner(Cell* cell, int64_t corner, int64_t towards) noexcept nogil
