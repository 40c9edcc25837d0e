"""The distinct beliefs that one sweep visits at one step."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from idsolve._core.shelves cimport Budget, reserve


@cython.final
cdef class Beliefs:
    """Probabilities that differ by no more than the share `noise` count as equal."""

    def __cinit__(self, double noise, Budget budget not None):
        self.noise, self.budget = noise, budget

    def __dealloc__(self):
        free(self.items.data)
        free(self.numbers.data)
        free(self.slots.data)

    def start(self, int64_t region, const double[::1] belief, int64_t runs, double mass):
        """Hold this one alone."""
        self.clear()
        self.add(region, &belief[0], belief.shape[0], runs, mass)

    def clear(self):
        self.count = self.runs = self.n_numbers = self.n_slots = 0

    cdef int add(self, int64_t region, const double* weights, int64_t n, int64_t runs, double mass) except -1:
        """The belief that is proportional to `weights`. If it is there, it gains the runs and mass."""
        cdef int64_t state, slot
        cdef double total = 0
        cdef Belief* belief
        reserve(&self.numbers, 8.0 * (self.n_numbers + n), self.budget)
        reserve(&self.items, (self.count + 1.0) * sizeof(Belief), self.budget)
        if 2 * self.count >= self.n_slots:
            self._index()
        cdef double* own = <double*> self.numbers.data + self.n_numbers
        cdef int64_t* slots = <int64_t*> self.slots.data
        for state in range(n):
            total += weights[state]
        for state in range(n):
            own[state] = weights[state] / total
        cdef uint64_t digest = digest_of(own, n) + region
        self.runs += runs
        slot = digest & (self.n_slots - 1)
        while slots[slot] >= 0:
            belief = belief_at(self, slots[slot])
            if belief.digest == digest and belief.region == region:
                if are_alike(own, probabilities(self, belief), 1, n, self.noise):
                    belief.runs += runs
                    belief.mass += mass
                    return 0
            slot = (slot + 1) & (self.n_slots - 1)
        slots[slot] = self.count
        belief_at(self, self.count)[0] = Belief(region, self.n_numbers, digest, runs, mass)
        self.count += 1
        self.n_numbers += n
        return 0

    cdef int _index(self) except -1:
        """Make the hash table four times as large, with open addressing."""
        cdef int64_t item, slot, n_slots = max(4 * self.n_slots, <int64_t> 8)
        reserve(&self.slots, 8.0 * n_slots, self.budget)
        cdef int64_t* slots = <int64_t*> self.slots.data
        self.n_slots = n_slots
        memset(slots, -1, 8 * n_slots)
        for item in range(self.count):
            slot = belief_at(self, item).digest & (n_slots - 1)
            while slots[slot] >= 0:
                slot = (slot + 1) & (n_slots - 1)
            slots[slot] = item
        return 0
