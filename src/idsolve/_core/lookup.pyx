"""A step's projections, packed so that the search can value an action in one loop of multiply-adds.

The vectors of all the readings stand side by side as the columns of one matrix. It has rows only for the
states in which the choice of vector matters, and readings that are proportional there share their columns.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free

from idsolve._core.common cimport allocate, multiply_add, with_fma
from idsolve._core.projections cimport Projections, Transitions, first_edge, n_states, n_vectors

cdef enum:
    LANES = 4    # A group is padded with repeats to a multiple of this, the numbers in a common register.
    BLOCK = 32   # Columns that are summed at once. That fills half the registers.
    CACHE_LINE = 64  # Bytes. The table starts on one.
    CALL_WORK = 40
    GROUP_WORK = 4
    PRODUCTS_PER_UNIT = 16  # Of work.


@cython.final
cdef class LookupTable:
    """Entries that differ by no more than the share `noise` count as equal."""

    def __cinit__(self, Projections sets not None, double noise):
        cdef Transitions step = sets.transitions
        cdef int64_t i, count = step.n_contexts * step.n_actions
        if sets.nodes is None:
            raise ValueError("the step has no projections")
        self.sets = sets
        self.lookup.readings = <Readings*> allocate(count + step.n_actions, sizeof(Readings))
        self.lookup.readings += step.n_actions  # Empty ones for a context that cannot occur, at place -1.
        self.count, self.lookup.places, self.lookup.names = count, &step.places[0], &sets.names[0]
        self.lookup.n_actions, self.lookup.width = step.n_actions, step.n_readings
        for i in range(count):
            self._pack(&self.lookup.readings[i], i // step.n_actions, i % step.n_actions, noise)
            self.work += self.lookup.readings[i].work / <double> count

    def __dealloc__(self):
        cdef int64_t i
        for i in range(self.count):
            free(self.lookup.readings[i].settled)
        if self.count:
            free(self.lookup.readings - self.lookup.n_actions)

    cdef int _pack(self, Readings* packed, int64_t context, int64_t action, double noise) except -1:
        cdef Projections sets = self.sets
        cdef Transitions step = sets.transitions
        cdef int64_t n = n_states(step, context), first = first_edge(step, context, action)
        cdef int64_t i, state, edge, size, others = n, last = first + step.n_readings
        for edge in range(first, last):
            if n_vectors(sets, edge) > 1:
                packed.n_groups += 1
                packed.n_columns += _padded(n_vectors(sets, edge), LANES)
        for state in range(n):
            packed.n_telling += _is_telling(sets, first, last, state, noise)
        size = _padded(packed.n_columns, BLOCK) * packed.n_telling
        size = 8 * (n + size) + 4 * (n + packed.n_groups + 2 * step.n_readings) + CACHE_LINE
        packed.settled = <double*> allocate(size, 1)
        packed.states = <int32_t*> (packed.settled + n)
        packed.ends = packed.states + n
        packed.groups = packed.ends + packed.n_groups
        packed.firsts = packed.groups + step.n_readings
        packed.table = <double*> ((<size_t> (packed.firsts + step.n_readings) | CACHE_LINE - 1) + 1)
        for state in range(n):
            if _is_telling(sets, first, last, state, noise):
                i, packed.n_states = packed.n_states, packed.n_states + 1
            else:
                i = others = others - 1
            packed.states[i] = <int32_t> step.states[step.first_state[context] + state]
            packed.settled[i] = sets.rewards[step.first_state[context] + state, action]
            _pack_state(packed, sets, first, n, state, i)
        packed.n_states = n
        _number_groups(packed, sets, first)
        packed.work = CALL_WORK + n + GROUP_WORK * packed.n_groups
        packed.work += packed.n_columns * (packed.n_telling + LANES) // PRODUCTS_PER_UNIT
        self.scratch = max(self.scratch, n + _padded(packed.n_columns, BLOCK) + packed.n_groups)
        self.bytes += size + sizeof(Readings)
        return 0

    cdef int tighten(self, double* upper, int64_t n_contexts, int64_t n_hidden, int64_t n_actions) except -1:
        """Lower a layer's bounds to the values of its states, known for certain."""
        cdef Projections sets = self.sets
        cdef Transitions step = sets.transitions
        cdef int64_t context, place, action, state, edge, i, n, at
        cdef double value, best
        if step.places.shape[0] != n_contexts or step.n_actions != n_actions:
            raise ValueError("the projections do not fit the layer")
        for context in range(n_contexts):
            place = step.places[context]
            n = n_states(step, place) if place >= 0 else 0
            for state in range(n):
                at = step.first_state[place] + state
                if step.states[at] >= n_hidden:
                    raise ValueError("the projections do not fit the layer")
                for action in range(n_actions):
                    value = sets.rewards[at, action]
                    for edge in range(first_edge(step, place, action), first_edge(step, place, action + 1)):
                        best = -INFINITY if n_vectors(sets, edge) else 0
                        for i in range(n_vectors(sets, edge)):
                            best = max(best, sets.numbers[sets.first_number[edge] + i * n + state])
                        value += best
                    i = (context * n_hidden + step.states[at]) * n_actions + action
                    upper[i] = min(upper[i], value)
        return 0


cdef inline int64_t _padded(int64_t count, int64_t unit) noexcept nogil:
    return (count + unit - 1) // unit * unit


cdef bint _is_telling(Projections sets, int64_t first, int64_t last, int64_t state, double noise) noexcept:
    cdef int64_t edge
    for edge in range(first, last):
        if sets.tells_apart(edge, state, noise):
            return True
    return False


cdef void _pack_state(
    Readings* packed, Projections sets, int64_t first, int64_t n, int64_t state, int64_t row
) noexcept:
    """Put the vectors' entries for a state into its `row` of the table, or into what is settled."""
    cdef int64_t edge, i, count, column = 0
    cdef const double* entries
    for edge in range(first, first + sets.transitions.n_readings):
        count = n_vectors(sets, edge)
        if not count:
            continue
        entries = &sets.numbers[sets.first_number[edge] + state]
        if count == 1 or row >= packed.n_telling:
            packed.settled[row] += entries[0]
            continue
        for i in range(_padded(count, LANES)):
            packed.table[(column // BLOCK * packed.n_telling + row) * BLOCK + column % BLOCK] = (
                entries[i * n if i < count else 0]
            )
            column += 1


cdef void _number_groups(Readings* packed, Projections sets, int64_t first) noexcept:
    cdef int64_t reading, leader, group = 0, column = 0
    for reading in range(sets.transitions.n_readings):
        leader = sets.leaders[first + reading]
        packed.firsts[reading] = <int32_t> sets.first_vector[leader] if n_vectors(sets, leader) else -1
        if leader != first + reading:
            packed.groups[reading] = packed.groups[leader - first]
        elif n_vectors(sets, leader) > 1:
            column += _padded(n_vectors(sets, leader), LANES)
            packed.groups[reading], packed.ends[group] = <int32_t> group, <int32_t> column
            group += 1
        else:
            packed.groups[reading] = -1


cdef double look_up(const Readings* readings, const double* belief, double* scratch) noexcept nogil:
    """The value at a belief. Leaves in `scratch` each group's best product, and then all the products."""
    cdef double value
    _look_up(readings, belief, scratch, &value)
    return value


cdef with_fma _look_up(
    const Readings* readings, const double* belief, double* scratch, double* value
) noexcept nogil:
    cdef double* products = scratch + readings.n_groups
    cdef double* weights = products + _padded(readings.n_columns, BLOCK)
    cdef const double* table = readings.table
    cdef double sums[BLOCK]
    cdef double best[LANES]
    cdef double weight, total = 0
    cdef int64_t i, j, group, column = 0
    for i in range(readings.n_states):
        weights[i] = belief[readings.states[i]]
        total = multiply_add(weights[i], readings.settled[i], total)
    while column < readings.n_columns:
        for j in range(BLOCK):
            sums[j] = 0
        for i in range(readings.n_telling):
            weight = weights[i]
            for j in range(BLOCK):
                sums[j] = multiply_add(weight, table[j], sums[j])
            table += BLOCK
        for j in range(BLOCK):
            products[column + j] = sums[j]
        column += BLOCK
    column = 0
    for group in range(readings.n_groups):
        for j in range(LANES):
            best[j] = products[column + j]
        column += LANES
        while column < readings.ends[group]:
            for j in range(LANES):
                best[j] = max(best[j], products[column + j])
            column += LANES
        scratch[group] = max(max(best[0], best[1]), max(best[2], best[3]))
        total += scratch[group]
    value[0] = total


cdef void pick(const Lookup* lookup, const Readings* readings, double* scratch, int32_t* row) noexcept nogil:
    """After `look_up`: for each reading, the policy of the first vector that was best."""
    cdef const double* products = scratch + readings.n_groups
    cdef int64_t group, reading, column, start = 0
    for group in range(readings.n_groups):
        column = start
        while column < readings.ends[group] and products[column] != scratch[group]:
            column += 1
        scratch[group] = column - start if column < readings.ends[group] else 0
        start = readings.ends[group]
    for reading in range(lookup.width):
        if readings.n_states == 0 or readings.firsts[reading] < 0:
            row[reading] = 0
        else:
            group = readings.groups[reading]
            column = <int64_t> scratch[group] if group >= 0 else 0
            row[reading] = lookup.names[readings.firsts[reading] + column]
