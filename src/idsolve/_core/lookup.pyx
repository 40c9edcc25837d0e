"""A step's projections, packed so that the search can value an action in one loop of multiply-adds.

The vectors of all the readings stand side by side as the columns of one matrix. It has rows only for the
states in which the choice of vector matters, and readings that are proportional there share their columns.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free

from idsolve._core.common cimport allocate
from idsolve._core.projections cimport Projections, Transitions, first_edge, n_states, n_vectors

cdef extern from "multiply_add.h" nogil:
    enum:
        LANES  # A group is padded with repeats to a multiple of this.
        BLOCK  # The columns that are summed at once.
    bint has_wide_loops()
    void multiply_plainly(const double*, int64_t, const double*, int64_t, double*)
    void multiply_widely(const double*, int64_t, const double*, int64_t, double*)
    void maximise_plainly(const double*, const int32_t*, int64_t, double*)
    void maximise_widely(const double*, const int32_t*, int64_t, double*)

cdef enum:
    CACHE_LINE = 64  # Bytes. The table starts on one.
    CALL_WORK = 40
    GROUP_WORK = 4
    PRODUCTS_PER_UNIT = 12  # Of work.


@cython.final
cdef class LookupTable:
    """Entries that differ by no more than the share `noise` count as equal.

    With `plainly`, it uses the loops that any CPU can run.
    """

    def __cinit__(self, Projections sets not None, double noise, bint plainly=False):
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
            self.lookup.readings[i].is_wide = has_wide_loops() and not plainly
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
        if not packed.n_telling:
            packed.n_groups = packed.n_columns = 0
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
        self.scratch = max(self.scratch, n + _padded(packed.n_columns, BLOCK) + LANES * packed.n_groups)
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
    cdef int64_t edge, i, at, count, column = 0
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
            at = (column // BLOCK * packed.n_telling + row) * BLOCK + column % BLOCK
            packed.table[at] = entries[i * n if i < count else 0]
            column += 1


cdef void _number_groups(Readings* packed, Projections sets, int64_t first) noexcept:
    cdef int64_t reading, leader, group = 0, column = 0
    for reading in range(sets.transitions.n_readings):
        leader = sets.leaders[first + reading]
        packed.firsts[reading] = <int32_t> sets.first_vector[leader] if n_vectors(sets, leader) else -1
        if leader != first + reading:
            packed.groups[reading] = packed.groups[leader - first]
        elif packed.n_groups and n_vectors(sets, leader) > 1:
            column += _padded(n_vectors(sets, leader), LANES)
            packed.groups[reading], packed.ends[group] = <int32_t> group, <int32_t> column
            group += 1
        else:
            packed.groups[reading] = -1


cdef double look_up(const Readings* readings, const double* belief, double* scratch) noexcept nogil:
    """The value at a belief. Leaves in `scratch` all the products, then each group's best in each lane."""
    cdef double* best = scratch + _padded(readings.n_columns, BLOCK)
    cdef double* weights = best + LANES * readings.n_groups
    cdef double total = 0
    cdef int64_t i, _group
    for i in range(readings.n_states):
        weights[i] = belief[readings.states[i]]
        total += weights[i] * readings.settled[i]
    if readings.is_wide:
        multiply_widely(weights, readings.n_telling, readings.table, readings.n_columns, scratch)
        maximise_widely(scratch, readings.ends, readings.n_groups, best)
    else:
        multiply_plainly(weights, readings.n_telling, readings.table, readings.n_columns, scratch)
        maximise_plainly(scratch, readings.ends, readings.n_groups, best)
    for _group in range(readings.n_groups):
        total += max(max(best[0], best[1]), max(best[2], best[3]))
        best += LANES
    return total


cdef void pick(const Lookup* lookup, const Readings* readings, double* scratch, int32_t* row) noexcept nogil:
    """After `look_up`: for each reading, the policy of a vector that was best."""
    cdef double* best = scratch + _padded(readings.n_columns, BLOCK)
    cdef int64_t i, lane, group, reading, column, start = 0
    for group in range(readings.n_groups):
        lane = 0  # The padding repeats the group's first vector, which is in this lane, and so wins a tie.
        for i in range(1, LANES):
            lane = i if best[LANES * group + i] > best[LANES * group + lane] else lane
        column = start + lane
        while column + LANES < readings.ends[group] and scratch[column] != best[LANES * group + lane]:
            column += LANES
        best[group], start = column - start, readings.ends[group]
    for reading in range(lookup.width):
        if readings.n_states == 0 or readings.firsts[reading] < 0:
            row[reading] = 0
        else:
            group = readings.groups[reading]
            column = <int64_t> best[group] if group >= 0 else 0
            row[reading] = lookup.names[readings.firsts[reading] + column]
