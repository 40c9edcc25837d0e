from cpython.pythread cimport PyThread_type_lock
from libc.stdint cimport int32_t, int64_t, uint8_t


cdef extern from *:
    ctypedef int flag "volatile int"


cdef enum Mark:
    UNTOUCHED
    CLAIMED    # A thread is searching it.
    BOUNDED    # Finished with an upper bound.
    SOLVED


cdef struct Answer:
    double value
    bint exact      # Otherwise the value is an upper bound, and there is no policy.
    int32_t node


cdef class SharedNodes:
    cdef readonly int64_t depth     # Nodes at this depth and above are shared.
    cdef int64_t[::1] first         # Per depth, the place of its first node.
    cdef uint8_t[::1] marks
    cdef double[::1] values
    cdef int32_t[::1] policies
    cdef readonly object nodes      # The array behind `policies`: the policy store must keep these.
    cdef PyThread_type_lock lock
    cdef public flag pause          # Set by the first thread to stop, so that the others stop soon too.

    cdef int64_t claim(self, int64_t depth, int64_t path, const int32_t* branches, int64_t n) noexcept nogil
    cdef bint read(self, int64_t depth, int64_t path, Answer* answer) noexcept nogil
    cdef void post(self, int64_t depth, int64_t path, const Answer* answer) noexcept nogil
