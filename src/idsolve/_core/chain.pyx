"""The upper-bound join tree as a chain of layers, and incremental propagation along it.

A *layer* is one level of the AND/OR tree: a decision, or observations that are expanded together. Its
*separator* screens the past from the future. The observed part of that is the *context*, and a *belief*
is a distribution over the hidden rest. Beliefs are pushed forwards, and value vectors are pulled back.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free

from idsolve._core.common cimport allocate, doubles, int32s, int64s
from idsolve._core.program cimport Machine

cdef enum:  # The machine's buffers through which beliefs and vectors go in and out, as in builder.py.
    INPUT = 4
    OUTPUT = 5


cdef class Chain:
    """Built from the planned layers, the arena that holds their tables, and one slot per final action."""

    def __cinit__(self, layers, double[::1] arena, int32_t[::1] leaves):
        cdef Layer* layer
        cdef int64_t depth
        self.layers = <Layer*> allocate(len(layers), sizeof(Layer))
        self.n_layers, self.arrays, self.vector_arrays = len(layers), [arena, leaves, layers], {}
        for depth, planned in enumerate(layers):
            layer = &self.layers[depth]
            layer.is_decision, layer.is_final = planned.is_decision, depth == self.n_layers - 1
            layer.width, layer.n_hidden = planned.width, planned.n_hidden
            layer.n_contexts = planned.n_contexts
            layer.n_columns = layer.width if layer.is_decision else 1
            layer.n_branching, layer.n_context = len(planned.variables), len(planned.context)
            layer.branching = int64s(planned.indexes)
            layer.context = layer.branching + layer.n_branching
            layer.carried = layer.context + layer.n_context
            layer.child_context = layer.carried + layer.n_context
            layer.advance_first, layer.pull_first, layer.pull_last = planned.operations
            layer.advance_work = planned.advance_work
            layer.upper = &arena[<int64_t> planned.upper.slot.offset]
            layer.lower = &arena[<int64_t> planned.lower.slot.offset]
            if planned.reward is not None:
                layer.reward = &arena[<int64_t> planned.reward.slot.offset]
            layer.leaves = int32s(leaves)

    def __dealloc__(self):
        free(self.layers)

    def set_vectors(self, int64_t depth, double[::1] vectors, int64_t[::1] first, int32_t[::1] nodes):
        """Give a layer its exact value function. A context that cannot occur needs no vector."""
        if not 0 <= depth < self.n_layers:
            raise IndexError(f"no layer {depth}")
        cdef Layer* layer = &self.layers[depth]
        if first.shape[0] != layer.n_contexts + 1 or vectors.shape[0] != nodes.shape[0] * layer.n_hidden:
            raise ValueError("the vectors do not fit the layer")
        self.vector_arrays[depth] = vectors, first, nodes
        layer.vectors, layer.first_vector, layer.vector_nodes = doubles(vectors), int64s(first), int32s(nodes)


cdef class Propagator:
    """Steps along a chain, for one thread. Decision layers act on the action `choice`."""

    def __cinit__(self, Chain chain not None, Machine machine not None):
        self.chain, self.machine = chain, machine

    cdef void enter_context(self, const Layer* layer, int64_t context) noexcept nogil:
        _set_states(self.machine, layer.context, layer.n_context, context)

    cdef void branch(self, const Layer* layer, int64_t choice) noexcept nogil:
        _set_states(self.machine, layer.branching, layer.n_branching, choice)

    cdef int64_t carried_context(self, const Layer* layer) noexcept nogil:
        cdef int64_t i, context = 0
        for i in range(layer.n_context):
            context += self.machine.values[layer.context[i]] * layer.carried[i]
        return context

    cdef void push(self, const Layer* layer, const double* belief, double* children) noexcept nogil:
        self._apply(layer.advance_first, layer.pull_first, belief, children)

    cdef void _apply(self, int64_t first, int64_t last, const double* source, double* out) noexcept nogil:
        self.machine.buffers[INPUT], self.machine.buffers[OUTPUT] = <double*> source, out
        self.machine.execute(first, last)

    cdef Layer* _at(self, int64_t depth, int64_t context, int64_t choice) except NULL:
        if not 0 <= depth < self.chain.n_layers - 1:
            raise IndexError(f"no step from layer {depth}")
        cdef Layer* layer = &self.chain.layers[depth]
        if not (0 <= context < layer.n_contexts and 0 <= choice < layer.width):
            raise IndexError("no such context or branch")
        self.enter_context(layer, context)
        self.branch(layer, choice)
        return layer

    def child_contexts(self, int64_t depth, int64_t context):
        """The next layer's context on each branch."""
        cdef Layer* layer = self._at(depth, context, 0)
        cdef int64_t choice, carried = self.carried_context(layer)
        return [carried + layer.child_context[choice] for choice in range(layer.width)]

    def advance(self, int64_t depth, int64_t context, int64_t choice, const double[::1] belief):
        """The children's beliefs, one per row, each summing to its probability."""
        cdef Layer* layer = self._at(depth, context, choice)
        if belief.shape[0] != layer.n_hidden:
            raise ValueError("the belief does not fit the layer")
        children = np.empty((n_children(layer), (layer + 1).n_hidden))
        cdef double[:, ::1] out = children
        with nogil:
            self.push(layer, &belief[0], &out[0, 0])
        return children

    def pull(self, int64_t depth, int64_t context, int64_t choice, const double[:, :, ::1] later):
        """For each set of one value vector per child, their expectation as a vector at this layer."""
        cdef Layer* layer = self._at(depth, context, choice)
        cdef int64_t i
        if later.shape[1] != n_children(layer) or later.shape[2] != (layer + 1).n_hidden:
            raise ValueError("the vectors do not fit the layer")
        vectors = np.empty((later.shape[0], layer.n_hidden))
        cdef double[:, ::1] out = vectors
        with nogil:
            for i in range(later.shape[0]):
                self._apply(layer.pull_first, layer.pull_last, &later[i, 0, 0], &out[i, 0])
        return vectors

    def spread(self, int64_t depth, const double[:, ::1] reachable, double[:, ::1] following, contexts):
        """Set to 1 each [context, hidden] entry of `following` that these contexts can lead to."""
        cdef Layer* layer = self._at(depth, 0, 0)
        cdef int64_t context, choice, row, state, carried, n = (layer + 1).n_hidden
        cdef double[:, ::1] children = np.empty((n_children(layer), n))
        if reachable.shape[1] != layer.n_hidden or following.shape[1] != n:
            raise ValueError("the masks do not fit the layer")
        for context in contexts:
            self._at(depth, context, 0)
            carried = self.carried_context(layer)
            for choice in range(layer.width):
                row = 0 if layer.is_decision else choice
                if row == 0:
                    self.branch(layer, choice)
                    self.push(layer, &reachable[context, 0], &children[0, 0])
                for state in range(n):
                    if children[row, state] > 0:
                        following[carried + layer.child_context[choice], state] = 1


cdef inline void _set_states(
    Machine machine, const int64_t* variables, int64_t count, int64_t index
) noexcept nogil:
    """Set the variables to their joint state number `index`, the last running fastest."""
    cdef int64_t i, size
    for i in range(count - 1, 0, -1):
        size = machine.program.sizes[variables[i]]
        if size == 2:  # The commonest size, and a division is slow.
            machine.values[variables[i]], index = index & 1, index >> 1
        else:
            machine.values[variables[i]], index = index % size, index // size
    if count:
        machine.values[variables[0]] = index
