from cpython.buffer cimport Py_buffer
from libc.stdint cimport int64_t

from idsolve._core.potential cimport Operation
from idsolve._core.sparse cimport Rows, Scatter


cdef class Program:
    cdef Operation* operations
    cdef Scatter** scatters    # For each operation, NULL or how to do it on the non-zeros of one operand.
    cdef int64_t n_operations
    cdef int64_t* sizes        # The number of states of each variable.
    cdef int64_t n_variables
    cdef int64_t* extents      # The bytes of each buffer that the operations touch.
    cdef int64_t n_buffers

    cdef int _compile(self, int64_t operation, tuple step) except -1


cdef class Machine:
    cdef readonly Program program
    cdef Py_buffer* views      # Keeps the bound arrays alive.
    cdef int64_t n_views
    cdef double** buffers
    cdef const Rows** rows     # For each buffer, NULL or its non-zeros.
    cdef list sparse           # Keeps those alive.
    cdef int64_t* values       # The current state of each variable that is given, not ranged over.
    cdef public bint underflowed   # Whether a run started from Python had a floating-point underflow.
    cdef public double floor       # If set, such runs raise each positive quotient to at least this.

    cdef void _apply_with_floor(self, int64_t operation, int64_t first, int64_t last) noexcept nogil
    cdef const Rows* _rows(self, int64_t operation) noexcept nogil
    cdef void execute(
        self, int64_t first, int64_t last, double** buffers, const int64_t* values
    ) noexcept nogil
