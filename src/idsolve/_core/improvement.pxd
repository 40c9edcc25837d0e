from libc.stdint cimport int64_t

from idsolve._core.sweep cimport Sweep


cdef class Improvement(Sweep):
    cdef public int64_t round  # The vectors that it finds best are kept until this round is over.
