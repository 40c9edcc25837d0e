from libc.stdint cimport int32_t, int64_t

from idsolve._core.shared_nodes cimport Answer, SharedNodes
from idsolve._core.chain cimport Layer, Propagator
from idsolve._core.memo cimport Memo
from idsolve._core.score cimport Score
from idsolve._core.cache_restore_stack cimport Frame, Stack
from idsolve._core.policy_store cimport Store, Writer


cpdef enum Halt:
    FINISHED
    PAUSED
    STORE_FULL
    MEMO_FULL


cdef class Search:
    cdef Propagator propagator
    cdef Layer* layers
    cdef readonly Stack stack
    cdef Frame* frames
    cdef const double[::1] start      # The belief at the root.

    cdef bint prunes                  # By bounds at decisions. Off, the search is exhaustive.
    cdef bint cuts_off                # At observations too, by passing down the value that is needed.
    cdef double tolerance             # An action must beat the best by this share of it.
    cdef double forbidden             # Bounds below this belong to actions that are not allowed.
    cdef Memo memo                    # Or None.
    cdef SharedNodes shared           # Or None, on one thread.
    cdef int64_t shared_depth         # The deepest layer whose nodes are shared, or -1.
    cdef int64_t horizon              # Bounds at this depth are taken for values. Then no policy is kept.
    cdef bint keeps_policy

    cdef Store store
    cdef Writer writer
    cdef int32_t[::1] recent          # The array behind the writer's index.
    cdef int64_t widest_node          # In words of the store.

    cdef int64_t top                  # The depth of the root.
    cdef int64_t depth                # The depth of the innermost open frame; less than `top` when done.
    cdef bint entering                # Whether that frame is yet to be expanded.
    cdef Answer answer                # Of the node that closed last.

    cdef readonly int64_t work
    cdef readonly int64_t decision_nodes
    cdef readonly int64_t bound_prunes
    cdef readonly int64_t zero_prunes

    cdef void begin(self, int64_t depth, int64_t context, const double* belief) noexcept nogil
    cdef Halt proceed(self, int64_t until) noexcept nogil
    cdef int32_t node(self, int64_t depth, const int32_t* row, int64_t width) noexcept nogil
