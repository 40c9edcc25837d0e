from libc.stdint cimport int32_t, int64_t


cdef struct Frame:
    # The node that is open at one depth. Values are per unit of probability.
    const double* belief   # Sums to 1. Lies in the parent's `children`.
    double* children       # The beliefs that propagation gave, cached until the search backs out.
    int64_t context
    int64_t child_base     # The part of the children's context that is the same for all.
    double needed          # A value at or below this cannot change any choice above.
    double* bounds         # Per branch: its bound, and then its value, times its probability.
    double* weights        # Per branch: its probability, or what the action earns at once.
    int32_t* nodes         # Per branch: its policy, once solved.
    int32_t* order         # The branches, in the order in which they are tried...
    int64_t n_open         # ...how many there are...
    int64_t n_done         # ...and how many are finished. The next is the one being searched.
    double reward          # Observation: the expected utility earned at this step.
    double total           # Observation: the reward plus all the bounds.
    double others          # Observation: the same without the child being searched.
    double largest         # Observation: the largest bound taken out of `total` since it was summed.
    double floor           # Decision: what an action must beat while none is solved. At least `needed`.
    int64_t best           # Decision: the best action solved so far, or -1.
    int64_t path           # The node's number among all those at its depth, near the root.
    int64_t entry          # Its entry in the memo, or -1.
    int64_t work_before    # The search's work when it entered the node.


cdef class Stack:
    cdef Frame* frames
    cdef double[::1] numbers
    cdef int32_t[::1] orders
    cdef readonly object nodes   # Every frame's `nodes`: the policy store must keep these.
