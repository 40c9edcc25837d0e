"""Takes a belief through one step to its children, and their value vectors back.

A *region* is a set of a context's hidden states, outside which a belief is zero. Beliefs and vectors have
entries only for the states of their region. `Matrices` visit only the non-zeros of such a region. `Programs`
keep the step factored, as the search does, and their regions are whole contexts.
"""

cimport cython

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memset

from idsolve._core.chain cimport Chain, Propagator, carried_context
from idsolve._core.projections cimport Transitions, first_edge, n_states

cdef enum:
    EDGE_WORK = 12  # The fixed cost of an edge that can occur.


@cython.final
cdef class Children:
    """With room for any of these `Moves`."""

    def __cinit__(self, Propagator propagator not None, moves):
        readings = max([each.n_readings for each in moves])
        self.propagator = propagator
        self.regions, self.masses = np.zeros(readings, np.int64), np.zeros(readings)
        self.numbers = np.zeros(max([each.n_readings * each.stride for each in moves]) + 1)
        self.between, self.whole = np.zeros((2, max([each.n_spare for each in moves]) + 1))


cdef class Moves:
    cdef int64_t aim(self, int64_t region, int64_t action, Children out) noexcept nogil:
        """Set the children's regions alone."""
        return 0

    cdef int64_t advance(
        self, int64_t region, int64_t action, const double* belief, Children out
    ) noexcept nogil:
        """Set the children's regions, masses and beliefs."""
        return 0

    cdef int64_t pull(self, int64_t region, int64_t action, Children later, double* vector) noexcept nogil:
        """Set `vector` to the expectation of the children's vectors."""
        return 0


cdef class Matrices(Moves):
    """The contexts of `step` are regions, and its states are rows of the layer's tables."""

    def __cinit__(self, Transitions step not None, const int64_t[::1] first_child, *_):
        self.step, self.first_child = step, first_child
        self.n_actions, self.n_readings = step.n_actions, step.n_readings
        self.stride = np.diff(first_child).max(initial=1)
        self.work = 2 * self.n_readings + step.chances.shape[0] / <double> (step.n_contexts * step.n_actions)

    cdef int64_t aim(self, int64_t region, int64_t action, Children out) noexcept nogil:
        cdef int64_t reading, first = first_edge(self.step, region, action)
        out.stride = self.stride
        for reading in range(self.n_readings):
            out.regions[reading] = self.step.children[first + reading]
        return 2 * self.n_readings

    cdef int64_t advance(
        self, int64_t region, int64_t action, const double* belief, Children out
    ) noexcept nogil:
        cdef const int64_t* starts = &self.step.first_entry[first_edge(self.step, region, action)]
        cdef int64_t i, reading, work = self.aim(region, action, out)
        cdef double mass, flow
        cdef double* following
        for reading in range(self.n_readings):
            mass, following = 0, child(out, reading)
            if out.regions[reading] >= 0:
                memset(following, 0, 8 * _size(self, out.regions[reading]))
                work += EDGE_WORK + _size(self, out.regions[reading]) // 8
            for i in range(starts[reading], starts[reading + 1]):
                flow = self.step.chances[i] * belief[self.step.rows[i]]
                following[self.step.columns[i]] += flow
                mass += flow
            out.masses[reading] = mass
        return work + starts[self.n_readings] - starts[0]

    cdef int64_t pull(self, int64_t region, int64_t action, Children later, double* vector) noexcept nogil:
        cdef const int64_t* starts = &self.step.first_entry[first_edge(self.step, region, action)]
        cdef int64_t i, reading
        cdef const double* following
        memset(vector, 0, 8 * n_states(self.step, region))
        for reading in range(self.n_readings):
            following = child(later, reading)
            for i in range(starts[reading], starts[reading + 1]):
                vector[self.step.rows[i]] += self.step.chances[i] * following[self.step.columns[i]]
        return EDGE_WORK + 2 * self.n_readings + starts[self.n_readings] - starts[0]


@cython.final
cdef class Programs(Moves):
    """`decision` and `observation` are the depths of the step's layers, or -1 for one that it lacks."""

    def __cinit__(self, Chain chain not None, int64_t decision, int64_t observation):
        cdef int64_t end = max(decision, observation) + 1
        if not 0 < end < chain.n_layers:
            raise IndexError(f"no step before layer {end}")
        self.chain, self.n_actions, self.n_readings, self.stride = chain, 1, 1, chain.layers[end].n_hidden
        if decision >= 0:
            self.decision = &chain.layers[decision]
            self.n_actions, self.work = self.decision.width, self.decision.advance_work
        if observation >= 0:
            self.observation = &chain.layers[observation]
            self.n_readings, self.n_spare = self.observation.width, self.observation.n_hidden
            self.work += self.observation.advance_work
        self.work += self.n_readings * self.stride // 2

    cdef int64_t _between(self, int64_t context, int64_t action) noexcept nogil:
        """The context after the decision."""
        if self.decision == NULL:
            return context
        return carried_context(self.decision, context) + self.decision.child_context[action]

    cdef int64_t aim(self, int64_t region, int64_t action, Children out) noexcept nogil:
        cdef int64_t reading, carried
        out.stride, out.regions[0] = self.stride, self._between(region, action)
        if self.observation != NULL:
            carried = carried_context(self.observation, out.regions[0])
            for reading in range(self.n_readings):
                out.regions[reading] = carried + self.observation.child_context[reading]
        return EDGE_WORK + self.n_readings

    cdef int64_t advance(
        self, int64_t region, int64_t action, const double* belief, Children out
    ) noexcept nogil:
        cdef int64_t state, reading, work = self.aim(region, action, out)
        cdef double* between = &out.numbers[0] if self.observation == NULL else &out.between[0]
        cdef double mass
        if self.decision != NULL:
            out.propagator.push(self.decision, region, action, belief, between)
            belief = between
        if self.observation != NULL:
            out.propagator.push(self.observation, self._between(region, action), 0, belief, &out.numbers[0])
        for reading in range(self.n_readings):
            mass = 0
            for state in range(self.stride):
                mass += child(out, reading)[state]
            out.masses[reading] = mass
        return work + <int64_t> self.work

    cdef int64_t pull(self, int64_t region, int64_t action, Children later, double* vector) noexcept nogil:
        cdef double* between = vector if self.decision == NULL else &later.between[0]
        if self.observation == NULL:
            between = &later.numbers[0]
        else:
            later.propagator.pull(
                self.observation, self._between(region, action), 0, &later.numbers[0], between
            )
        if self.decision != NULL:
            later.propagator.pull(self.decision, region, action, between, vector)
        return <int64_t> self.work


@cython.final
cdef class ConfinedPrograms(Matrices):
    """The regions of the matrices, with the `programs` where those are faster, as when a move is dense."""

    def __cinit__(self, step, first_child, const int64_t[::1] child_cells, Programs programs not None):
        self.programs, self.stride, self.work = programs, programs.stride, programs.work
        self.n_hidden = (programs.observation if programs.decision == NULL else programs.decision).n_hidden
        self.n_spare = max(programs.n_spare, self.n_hidden)
        self.child_states = np.mod(child_cells, self.stride)

    cdef int64_t advance(
        self, int64_t region, int64_t action, const double* belief, Children out
    ) noexcept nogil:
        cdef const int64_t* states = &self.step.states[self.step.first_state[region]]
        cdef int64_t i, reading, context = states[0] // self.n_hidden, first = context * self.n_hidden
        memset(&out.whole[0], 0, 8 * self.n_hidden)
        for i in range(n_states(self.step, region)):
            out.whole[states[i] - first] = belief[i]
        cdef int64_t work = self.programs.advance(context, action, &out.whole[0], out)
        work += self.aim(region, action, out)
        for reading in range(self.n_readings):
            if out.regions[reading] < 0:
                out.masses[reading] = 0
            elif _size(self, out.regions[reading]) < self.stride:
                states = &self.child_states[self.first_child[out.regions[reading]]]
                for i in range(_size(self, out.regions[reading])):
                    child(out, reading)[i] = child(out, reading)[states[i]]
        return work

    cdef int64_t pull(self, int64_t region, int64_t action, Children later, double* vector) noexcept nogil:
        cdef const int64_t* states
        cdef int64_t i, size, reading
        cdef double* entries
        for reading in range(self.n_readings):
            size = _size(self, later.regions[reading]) if later.regions[reading] >= 0 else 0
            entries = child(later, reading)
            memset(entries + size, 0, 8 * (self.stride - size))
            for i in range(size - 1 if size < self.stride else -1, -1, -1):
                states = &self.child_states[self.first_child[later.regions[reading]]]
                entries[i], entries[states[i]] = 0, entries[i]
        states = &self.step.states[self.step.first_state[region]]
        cdef int64_t context = states[0] // self.n_hidden, first = context * self.n_hidden
        cdef int64_t work = self.programs.pull(context, action, later, &later.whole[0])
        for i in range(n_states(self.step, region)):
            vector[i] = later.whole[states[i] - first]
        return work


cdef inline int64_t _size(Matrices moves, int64_t region) noexcept nogil:
    """Of one of the next step's regions."""
    return moves.first_child[region + 1] - moves.first_child[region]
