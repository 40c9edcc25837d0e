"""Values and probabilities in a limited-memory diagram whose decision rules are partly fixed.

The buckets of the decisions form a tree; rules.pxd defines the terms. `update` lets every cell take its
own best open action, as if the decision saw the hidden variables, which gives an upper bound. With one
action open per entry it gives that policy's value. `route` then makes each entry agree on one action,
from the root down. The policy so picked is worth exactly the bound less the regrets of its actions.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from idsolve._core.common cimport allocate, vectorised
from idsolve._core.potential cimport Operation, apply
from idsolve._core.program cimport Machine

cdef enum:
    SLICE = 4_000_000  # Work between two calls of `check`: a few milliseconds.
    OVERHEAD = 40      # The fixed cost of an operation, in table entries.


cdef vectorised _maximise(const Bucket* bucket, const int64_t* rows, const uint8_t* mask) noexcept nogil:
    cdef int64_t entry, action, i, n = bucket.n_cells
    cdef const double* values
    cdef double* best
    cdef bint first
    for entry in range(bucket.n_entries):
        best, first = bucket.best + entry * n, True
        for action in range(bucket.n_actions):
            if not mask[entry * bucket.n_actions + action]:
                continue
            values = bucket.actions + action * bucket.stride + rows[entry]
            if first:
                memcpy(best, values, n * sizeof(double))
            else:
                for i in range(n):
                    best[i] = values[i] if values[i] > best[i] else best[i]
            first = False


cdef inline void _send(
    double* target, const double* flow, const int64_t* cells, int64_t n, double share
) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        target[cells[i]] += share * flow[cells[i]]


cdef double* _address(Machine machine, tuple place, int64_t size) except NULL:
    cdef int64_t buffer, offset
    buffer, offset = place
    if not (0 <= buffer < machine.n_views and 0 <= offset <= machine.views[buffer].len // 8 - size):
        raise IndexError("a table lies outside its buffer")
    return machine.buffers[buffer] + offset


cdef class RuleTree:
    """Each bucket is (parent, actions, cells per entry, rows, operations, tables).

    `operations` is (forwards, backwards, end), and `tables` holds the (buffer, offset) of `actions`,
    `action_flow` or None, `best` and `flow`. Results go to `picks` and `masses`.
    """

    def __cinit__(self, Machine machine not None, buckets, int32_t[::1] picks, double[::1] masses, check):
        cdef Bucket* bucket
        cdef int64_t i, entry, widest = 0
        cdef const int64_t[::1] rows
        self.machine, self.picks, self.masses, self.check = machine, picks, masses, check
        if not buckets or not picks.shape[0] == masses.shape[0] == sum([len(item[3]) for item in buckets]):
            raise ValueError("one pick and one mass per entry are needed")
        self.n_buckets, self.next_check = len(buckets), SLICE
        self.buckets = <Bucket*> allocate(self.n_buckets, sizeof(Bucket))
        self.rows = <int64_t*> allocate(picks.shape[0], sizeof(int64_t))
        for i in range(self.n_buckets):
            bucket = &self.buckets[i]
            bucket.parent, bucket.n_actions, bucket.n_cells, rows, operations, tables = buckets[i]
            bucket.forwards, bucket.backwards, bucket.end = operations
            bucket.n_entries = len(rows)
            bucket.first_entry, bucket.first_option = self.n_entries, self.n_options
            for entry in range(bucket.n_entries):
                self.rows[self.n_entries + entry] = rows[entry] * bucket.n_cells
                bucket.stride = max(bucket.stride, (rows[entry] + 1) * bucket.n_cells)
            bucket.actions = _address(machine, tables[0], bucket.n_actions * bucket.stride)
            if tables[1] is not None:
                bucket.action_flow = _address(machine, tables[1], bucket.n_actions * bucket.stride)
            bucket.best = _address(machine, tables[2], bucket.n_entries * bucket.n_cells)
            bucket.flow = _address(machine, tables[3], bucket.n_entries * bucket.n_cells)
            self.n_entries += bucket.n_entries
            self.n_options += bucket.n_entries * bucket.n_actions
            widest = max(widest, bucket.n_cells)
        self.regrets = <double*> allocate(self.n_options, sizeof(double))
        self.flowing = <int64_t*> allocate(widest, sizeof(int64_t))

    def __dealloc__(self):
        free(self.buckets)
        free(self.rows)
        free(self.regrets)
        free(self.flowing)

    cdef int spend(self, int64_t work) except -1 nogil:
        self.work += work + OVERHEAD
        if self.work >= self.next_check:
            self.next_check = self.work + SLICE
            with gil:
                self.check()
        return 0

    cdef int run(self, int64_t first, int64_t last) except -1 nogil:
        """The machine's operations, the large ones in parts."""
        cdef const Operation* op
        cdef int64_t i, start, stop, block_work
        for i in range(first, last):
            op = &self.machine.program.operations[i]
            block_work, start = op.n_inner * op.n_reduced, 0
            while start < op.n_blocks:
                stop = op.n_blocks
                if (stop - start) * block_work > SLICE:
                    stop = min(stop, start + 1 + SLICE // block_work)
                apply(op, self.machine.buffers, self.machine.values, start, stop)
                self.spend((stop - start) * block_work)
                start = stop
        return 0

    cdef void invalidate(self) noexcept nogil:
        cdef int64_t i
        for i in range(self.n_buckets):
            self.buckets[i].stale = True

    cdef int update(self, const uint8_t* mask, double* value) except -1 nogil:
        """Bring the stale buckets up to date, and give the tree's share of the expected utility."""
        cdef Bucket* bucket
        cdef int64_t i
        cdef double total = 0
        for i in range(self.n_buckets):
            bucket = &self.buckets[i]
            if bucket.stale_actions:
                self.run(bucket.forwards, bucket.backwards)
            elif not bucket.stale:
                continue
            _maximise(bucket, self.rows + bucket.first_entry, mask + bucket.first_option)
            bucket.stale = bucket.stale_actions = False
            if bucket.parent >= 0:
                self.buckets[bucket.parent].stale_actions = True
            self.spend(bucket.n_entries * (bucket.n_cells + bucket.n_actions))
        bucket = &self.buckets[self.n_buckets - 1]
        for i in range(bucket.n_entries * bucket.n_cells):
            total += bucket.flow[i] * bucket.best[i]
        value[0] = total
        return 0

    cdef int route(self, const Bucket* bucket, const uint8_t* mask, Routing routing) except -1 nogil:
        """Pick an action for each entry of a bucket whose flow is known, and fill in `action_flow`."""
        cdef int64_t entry, action, i, n, n_open
        cdef const uint8_t* options
        cdef double* flow
        cdef double* target
        cdef double mass
        if bucket.action_flow != NULL:
            memset(bucket.action_flow, 0, bucket.n_actions * bucket.stride * sizeof(double))
        for entry in range(bucket.n_entries):
            flow = bucket.flow + entry * bucket.n_cells
            options = mask + bucket.first_option + entry * bucket.n_actions
            n, mass = 0, 0
            for i in range(bucket.n_cells):
                self.flowing[n] = i
                n += flow[i] > 0
            for i in range(n):
                mass += flow[self.flowing[i]]
            self.masses[bucket.first_entry + entry] = mass
            if n == 0 and routing == THOROUGH:
                self._pick(bucket, entry, options, bucket.n_cells, False)
            else:
                self._pick(bucket, entry, options, n, True)
            if n == 0 or bucket.action_flow == NULL:
                continue
            target = bucket.action_flow + self.rows[bucket.first_entry + entry]
            if routing == GREEDY or routing == THOROUGH:
                action = self.picks[bucket.first_entry + entry]
                _send(target + action * bucket.stride, flow, self.flowing, n, 1)
                continue
            n_open = 0
            for action in range(bucket.n_actions):
                n_open += options[action]
            for action in range(bucket.n_actions):
                if options[action] and routing == EVEN:
                    _send(target + action * bucket.stride, flow, self.flowing, n, 1.0 / n_open)
                elif options[action]:
                    for i in range(n):
                        target[action * bucket.stride + self.flowing[i]] = 1
        return self.spend(bucket.n_entries * (bucket.n_cells + bucket.n_actions) * 2)

    cdef void _pick(self, const Bucket* bucket, int64_t entry, const uint8_t* mask, int64_t n, bint weighted
                    ) noexcept nogil:
        """Pick the first action of least regret: by the flow of `n` cells if `weighted`, else over all."""
        cdef const double* flow = bucket.flow + entry * bucket.n_cells
        cdef const double* best = bucket.best + entry * bucket.n_cells
        cdef const double* values
        cdef double regret, least = INFINITY
        cdef int64_t action, i, cell
        for action in range(bucket.n_actions):
            if not mask[action]:
                continue
            values = bucket.actions + action * bucket.stride + self.rows[bucket.first_entry + entry]
            regret = 0
            if weighted:
                for i in range(n):
                    cell = self.flowing[i]
                    regret += flow[cell] * (best[cell] - values[cell])
            else:
                for i in range(n):
                    regret += best[i] - values[i]
            self.regrets[bucket.first_option + entry * bucket.n_actions + action] = regret
            if regret < least or least == INFINITY:
                least, self.picks[bucket.first_entry + entry] = regret, <int32_t> action

    def value(self, const uint8_t[::1] mask):
        """The bound for a mask, which must leave every entry an action."""
        cdef double value
        if mask.shape[0] != self.n_options:
            raise ValueError("one flag per option is needed")
        with nogil:
            self.invalidate()
            self.update(&mask[0], &value)
        return value

    def sweep(self, const uint8_t[::1] mask, Routing routing):
        """Route the flow from the root down, against the values that `value` left."""
        cdef int64_t i
        if mask.shape[0] != self.n_options:
            raise ValueError("one flag per option is needed")
        with nogil:
            for i in range(self.n_buckets - 1, -1, -1):
                self.route(&self.buckets[i], &mask[0], routing)
                self.run(self.buckets[i].backwards, self.buckets[i].end)
