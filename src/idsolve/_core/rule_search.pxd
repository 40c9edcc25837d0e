from libc.stdint cimport int32_t, int64_t, uint8_t

from idsolve._core.rules cimport RuleTree


cdef struct Entry:
    int64_t bucket
    int64_t first_option
    int64_t n_open

cdef struct Branch:  # One action to try for an entry.
    int64_t action
    double bound

cdef struct Frame:  # An entry that is being branched on.
    int64_t entry
    int64_t n_left     # Its first `n_left` branches are still to try, the last of them first.
    int64_t n_closed   # The length of the trail when it was pushed.

cdef struct ClosedOption:
    int64_t entry
    int64_t option

cdef struct BucketInfo:  # What the search knows of a bucket.
    int64_t n_open      # Entries with a choice left: its own...
    int64_t n_below     # ...and those of the buckets below it.
    double priority     # How much its regrets count in choosing where to branch.
    int64_t flow_work   # The work of passing its flow on to the buckets below.
    bint passed_flow    # The last sweep did so.
    bint certain        # Its flow is the same for every policy that is still open.
    int64_t n_reached   # Entries with a choice and some flow, here and above.
    int64_t top_entry   # Of those in the highest bucket that has any, the one with the most flow.

cdef struct Sweep:  # What routing the flow has shown.
    double regret          # Of the actions picked.
    double certain_regret  # The part of that which no open policy avoids.
    int64_t branch_on      # An entry, or -1.
    double score           # What fixing it may take off the bound, times a priority.
    bint uncertain         # Some regret is not certain.
    bint partial           # Some buckets with a choice were not reached.
    bint inexact           # No regret may be taken off the bound: rounding would decide the result.


cdef class RuleSearch:
    cdef RuleTree tree
    cdef uint8_t* mask
    cdef Entry* entries
    cdef BucketInfo* infos
    cdef Branch* branches      # Per option: an entry's branches lie where its options do.
    cdef Frame* frames
    cdef int64_t depth
    cdef ClosedOption* trail   # In the order of closing, so that backing out can reopen them.
    cdef int64_t n_closed
    cdef int32_t[::1] found    # Receives a policy that beats the incumbent.
    cdef double incumbent
    cdef double threshold      # A bound that is no higher is pruned.
    cdef double harmless       # A rounding error up to this is accepted in any bound.
    cdef double ceiling        # The highest bound of a node that was pruned or solved.
    cdef double visiting       # The bound of the node in hand, or minus infinity.
    cdef bint started
    cdef readonly int64_t nodes
    cdef readonly int64_t prunes

    cdef int _advance(self, int64_t until) except -1 nogil
    cdef int _visit(self, double inherited) except -1 nogil
    cdef int _sweep(self, Sweep* sweep, int64_t work) except -1 nogil
    cdef void _add_regrets(self, int64_t b, Sweep* sweep) noexcept nogil
    cdef void _close_pruned_options(self, double bound, int64_t spared) noexcept nogil
    cdef void _push(self, int64_t entry, double bound) noexcept nogil
    cdef void _record(self) noexcept nogil
    cdef bint _pruned(self, double bound) noexcept nogil
    cdef void _close(self, int64_t entry, int64_t option) noexcept nogil
    cdef void _reopen(self, int64_t n_closed) noexcept nogil
    cdef void _count(self, int64_t bucket, int64_t change) noexcept nogil
