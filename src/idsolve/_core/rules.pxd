from libc.stdint cimport int32_t, int64_t, uint8_t

from idsolve._core.program cimport Machine

# A rule has one *entry* per state of its decision's parents, and an entry one *option* per action.
# Entries and options are numbered through the whole tree. A *mask* marks the options that are open.
# A *cell* is an entry together with a state of the hidden variables that the relaxation reveals to it.
# Its *flow* is its probability. An option's *regret* is what it loses against each cell's best action.

cpdef enum Routing:  # Where an entry sends its flow.
    GREEDY     # To its open action of least regret.
    THOROUGH   # The same, and an entry without flow still picks the action that suits its cells best.
    EVEN       # To all open actions in equal parts.
    SUPPORT    # A flow of 1 to all open actions from each cell that has any, so that none underflows.

cdef struct Bucket:  # The step of bucket elimination that maximises over one decision.
    int64_t parent        # The bucket whose action values read this one's result; -1 for the root.
    int64_t n_actions
    int64_t n_entries
    int64_t n_cells       # Per entry.
    int64_t stride        # From one action's values to the next one's.
    int64_t first_entry
    int64_t first_option
    int64_t forwards      # The operations from here up to `backwards` compute `actions`...
    int64_t backwards     # ...and those from here up to `end` pass `action_flow` on to the input buckets.
    int64_t end
    double* actions       # The value of each action, by action, row and cell.
    double* action_flow   # Laid out likewise. NULL if no bucket comes below.
    double* best          # The value of the best open action, by entry and cell.
    double* flow          # The weight of each element of `best` in the expected utility.
    bint stale            # `best` is out of date.
    bint stale_actions    # So is `actions`.


cdef class RuleTree:
    cdef Machine machine
    cdef Bucket* buckets      # Each before its parent.
    cdef int64_t n_buckets
    cdef int64_t n_entries
    cdef int64_t n_options
    cdef int64_t* rows        # Per entry: where its cells start among one action's values.
    cdef double* regrets      # Per option: the flow times what the action loses against `best`.
    cdef int64_t* flowing     # Room for the cells of one entry.
    cdef int32_t[::1] picks   # Per entry: the open action of least regret.
    cdef double[::1] masses   # Per entry: its flow.
    cdef object check         # Called every few milliseconds. May raise.
    cdef readonly int64_t work
    cdef int64_t next_check

    cdef int spend(self, int64_t work) except -1 nogil
    cdef int run(self, int64_t first, int64_t last) except -1 nogil
    cdef void invalidate(self) noexcept nogil
    cdef int update(self, const uint8_t* mask, double* value) except -1 nogil
    cdef int route(self, const Bucket* bucket, const uint8_t* mask, Routing routing) except -1 nogil
    cdef void _pick(self, const Bucket* bucket, int64_t entry, const uint8_t* mask, int64_t n, bint weighted
                    ) noexcept nogil
