"""The upper-bound join tree as a chain of layers, and incremental propagation along it.

A *layer* is one level of the AND/OR tree: a decision, or observations that are expanded together. Its
*separator* screens the past from the future. The observed part of that is the *context*, and a *belief*
is a distribution over the hidden rest. Beliefs are pushed forwards, and value vectors are pulled back.
"""

import numpy as np

from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free

from idsolve._core.common cimport allocate, int32s, int64s
from idsolve._core.lookup cimport LookupTable
from idsolve._core.program cimport Machine

cdef enum:  # The buffers of a machine that are named here, as in builder.py.
    ARENA = 0
    SCRATCH = 3
    INPUT = 4
    OUTPUT = 5

cpdef enum:
    OPERATION_WORK = 20  # The fixed cost of an operation.
    PRODUCTS_PER_UNIT = 3  # Of work.


cdef class Chain:
    """Built from the planned layers, a machine for each, and one slot per final action."""

    def __cinit__(self, layers, machines, int32_t[::1] leaves):
        cdef Layer* layer
        cdef Machine machine
        cdef double* arena
        cdef int64_t depth
        self.layers = <Layer*> allocate(len(layers), sizeof(Layer))
        self.n_layers, self.held, self.floors = len(layers), [leaves, layers, machines], {}
        for depth in range(self.n_layers):
            layer, planned, machine = &self.layers[depth], layers[depth], machines[depth]
            program, arena = planned.program, machine.buffers[<int> ARENA]
            layer.is_decision, layer.is_final = planned.is_decision, depth == self.n_layers - 1
            layer.width, layer.n_hidden = planned.width, planned.n_hidden
            layer.n_contexts = planned.n_contexts
            layer.n_columns = layer.width if layer.is_decision else 1
            layer.machine, layer.sizes = <PyObject*> machine, machine.program.sizes
            layer.n_branching, layer.n_context = len(planned.stage.variables), len(planned.stage.context)
            layer.branching = int64s(program.indexes)
            layer.context = layer.branching + layer.n_branching
            layer.carried = layer.context + layer.n_context
            layer.child_context = layer.carried + layer.n_context
            layer.advance_first, layer.pull_first, layer.pull_last = program.operations
            layer.advance_work = OPERATION_WORK * (layer.pull_first - layer.advance_first)
            layer.advance_work += machine.work(layer.advance_first, layer.pull_first) // PRODUCTS_PER_UNIT
            layer.upper = arena + <int64_t> program.upper.slot.offset
            layer.lower = arena + <int64_t> program.handed_back[2].slot.offset
            if program.reward is not None:
                layer.reward = arena + <int64_t> program.reward.slot.offset
            layer.leaves = int32s(leaves)
            self.most_buffers = max(self.most_buffers, machine.n_views)
            self.most_variables = max(self.most_variables, machine.program.n_variables)

    def __dealloc__(self):
        free(self.layers)

    def advance_work(self):
        """For each layer, the work of taking a belief to its children's."""
        return [self.layers[depth].advance_work for depth in range(self.n_layers)]

    def set_floors(self, int64_t depth, const double[:, ::1] vectors):
        """Give a decision layer vectors that its value reaches, with a row per context and state."""
        if not 0 <= depth < self.n_layers - 1:
            raise IndexError(f"no step from layer {depth}")
        cdef Layer* layer = &self.layers[depth]
        if vectors.shape[0] != layer.n_contexts * layer.n_hidden or not vectors.shape[1]:
            raise ValueError("the vectors do not fit the layer")
        self.floors[depth], layer.floors, layer.n_floors = vectors, &vectors[0, 0], vectors.shape[1]

    def set_lookup(self, int64_t depth, LookupTable table not None):
        """Give a layer its exact values, which also tighten its bounds."""
        if not 0 <= depth < self.n_layers - 1:
            raise IndexError(f"no step from layer {depth}")
        cdef Layer* layer = &self.layers[depth]
        table.tighten(layer.upper, layer.n_contexts, layer.n_hidden, layer.n_columns)
        self.held.append(table)
        layer.lookup, self.lookup_scratch = &table.lookup, max(self.lookup_scratch, table.scratch)


cdef class Propagator:
    """Steps along a chain, for one thread. Decision layers act on the action `choice`."""

    def __cinit__(self, Chain chain not None, int64_t scratch):
        self.chain, self.scratch = chain, np.empty(scratch + 1)
        self.buffers = <double**> allocate(chain.most_buffers, sizeof(double*))
        self.values = <int64_t*> allocate(chain.most_variables, sizeof(int64_t))

    def __dealloc__(self):
        free(self.buffers)
        free(self.values)

    cdef int make_room(self) except -1:
        """For the look-ups that the chain has now."""
        if self.scratch.shape[0] < self.chain.lookup_scratch:
            self.scratch = np.empty(2 * self.chain.lookup_scratch)
        return 0

    cdef void push(
        self, const Layer* layer, int64_t context, int64_t action, const double* belief, double* children
    ) noexcept nogil:
        self._enter(layer, context, action)
        self._apply(layer, layer.advance_first, layer.pull_first, belief, children)

    cdef void pull(
        self, const Layer* layer, int64_t context, int64_t action, const double* later, double* vector
    ) noexcept nogil:
        """The expectation of one value vector for each child, as a vector at this layer."""
        self._enter(layer, context, action)
        self._apply(layer, layer.pull_first, layer.pull_last, later, vector)

    cdef void _enter(self, const Layer* layer, int64_t context, int64_t action) noexcept nogil:
        cdef int64_t i
        for i in range((<Machine> layer.machine).n_views):
            self.buffers[i] = (<Machine> layer.machine).buffers[i]
        for i in range((<Machine> layer.machine).program.n_variables):
            self.values[i] = (<Machine> layer.machine).values[i]
        for i in range(layer.n_context - 1, -1, -1):
            self.values[layer.context[i]] = _next_state(layer, i, &context)
        if layer.is_decision:
            self.values[layer.branching[0]] = action
        self.buffers[<int> SCRATCH] = &self.scratch[0]

    cdef void _apply(
        self, const Layer* layer, int64_t first, int64_t last, const double* source, double* out
    ) noexcept nogil:
        self.buffers[<int> INPUT], self.buffers[<int> OUTPUT] = <double*> source, out
        (<Machine> layer.machine).execute(first, last, self.buffers, self.values)

    cdef Layer* _at(self, int64_t depth, int64_t context, int64_t choice) except NULL:
        if not 0 <= depth < self.chain.n_layers - 1:
            raise IndexError(f"no step from layer {depth}")
        cdef Layer* layer = &self.chain.layers[depth]
        if not (0 <= context < layer.n_contexts and 0 <= choice < layer.width):
            raise IndexError("no such context or branch")
        return layer

    def child_contexts(self, int64_t depth, int64_t context):
        """The next layer's context on each branch."""
        cdef Layer* layer = self._at(depth, context, 0)
        cdef int64_t choice, carried = carried_context(layer, context)
        return [carried + layer.child_context[choice] for choice in range(layer.width)]

    def advance(self, int64_t depth, int64_t context, int64_t choice, belief):
        """The children's beliefs, one per row, each summing to its probability."""
        return self.advance_all(depth, context, choice, belief[np.newaxis])[0]

    def advance_all(self, int64_t depth, int64_t context, int64_t choice, const double[:, ::1] beliefs):
        """As `advance`, for each row of `beliefs`."""
        cdef Layer* layer = self._at(depth, context, choice)
        cdef int64_t i
        if beliefs.shape[1] != layer.n_hidden:
            raise ValueError("the beliefs do not fit the layer")
        children = np.empty((beliefs.shape[0], n_children(layer), (layer + 1).n_hidden))
        cdef double[:, :, ::1] out = children
        with nogil:
            for i in range(beliefs.shape[0]):
                self.push(layer, context, choice, &beliefs[i, 0], &out[i, 0, 0])
        return children

    def add_next_rewards(self, int64_t depth, const int64_t[::1] contexts, double[:, ::1] rewards):
        """To a decision's rewards in these contexts, add what is expected at the observations after it."""
        cdef Layer* layer = self._at(depth, 0, 0)
        cdef const Layer* following = layer + 1
        cdef int64_t context, action, state, child, n = layer.n_hidden
        cdef double[::1] pulled = np.empty(n)
        if not layer.is_decision or following.is_decision or following.reward == NULL:
            raise ValueError("no observations with a reward follow")
        if rewards.shape[0] != layer.n_contexts * n or rewards.shape[1] != layer.width:
            raise ValueError("the rewards do not fit the layer")
        for context in contexts:
            self._at(depth, context, 0)
            for action in range(layer.width):
                child = carried_context(layer, context) + layer.child_context[action]
                self.pull(layer, context, action, following.reward + child * following.n_hidden, &pulled[0])
                for state in range(n):
                    rewards[context * n + state, action] += pulled[state]

    def spread(self, int64_t depth, const double[:, ::1] reachable, double[:, ::1] following, contexts):
        """Set to 1 each [context, hidden] entry of `following` that these contexts can lead to.

        Returns how many were not 1 before.
        """
        cdef Layer* layer = self._at(depth, 0, 0)
        cdef int64_t context, choice, row, state, carried, child, found = 0, n = (layer + 1).n_hidden
        cdef double[:, ::1] children = np.empty((n_children(layer), n))
        if reachable.shape[1] != layer.n_hidden or following.shape[1] != n:
            raise ValueError("the masks do not fit the layer")
        for context in contexts:
            self._at(depth, context, 0)
            carried = carried_context(layer, context)
            for choice in range(layer.width):
                row = 0 if layer.is_decision else choice
                if row == 0:
                    self.push(layer, context, choice, &reachable[context, 0], &children[0, 0])
                child = carried + layer.child_context[choice]
                for state in range(n):
                    if children[row, state] > 0 and following[child, state] == 0:
                        following[child, state] = 1
                        found += 1
        return found


cdef int64_t carried_context(const Layer* layer, int64_t context) noexcept nogil:
    """The part of the children's context that is the same on every branch."""
    cdef int64_t i, carried = 0
    for i in range(layer.n_context - 1, -1, -1):
        carried += _next_state(layer, i, &context) * layer.carried[i]
    return carried


cdef inline int64_t _next_state(const Layer* layer, int64_t i, int64_t* context) noexcept nogil:
    """Take the state of variable `i` off the end of a context."""
    cdef int64_t state, size = layer.sizes[layer.context[i]]
    if i == 0:
        return context[0]
    if size == 2:  # The commonest size, and a division is slow.
        state, context[0] = context[0] & 1, context[0] >> 1
    else:
        state, context[0] = context[0] % size, context[0] // size
    return state
