"""Tightens a layer's upper bounds by searching ahead from each state of its separator.

The value is convex in the belief, so the values of the states, known for certain, bound it from
above. Searching on from a state reveals the separator once, not again at every decision on the way.
"""

import numpy as np

from libc.stdint cimport int64_t

from idsolve._core.chain cimport Layer, carried_context
from idsolve._core.search cimport FINISHED, Search


cdef class Lookahead:
    """For the `states` of layer `depth`, as context * hidden + state. Takes over an idle search."""

    cdef Search search
    cdef int64_t depth
    cdef const int64_t[::1] states
    cdef double[::1] certain
    cdef int64_t next         # The pair of state and column that is being searched.
    cdef bint under_way

    def __cinit__(self, Search search not None, int64_t depth, int64_t horizon, const int64_t[::1] states):
        if not 0 <= depth < search.propagator.chain.n_layers - 1:
            raise IndexError(f"no step from layer {depth}")
        self.search, self.depth, self.states = search, depth, states
        self.certain = np.zeros(search.layers[depth].n_hidden)
        search.horizon, search.keeps_policy = horizon, False

    def run(self, int64_t work):
        """Go on for about this much work. True once the layer is done."""
        cdef Search search = self.search
        cdef Layer* layer = &search.layers[self.depth]
        cdef int64_t place, until = search.work + work, n = layer.n_columns
        cdef double value
        search.propagator.make_room()
        with nogil:
            while self.next < self.states.shape[0] * n:
                place = self.states[self.next // n] * n + self.next % n
                if not self.under_way:
                    _begin(self, layer, self.states[self.next // n], self.next % n)
                self.under_way = search.proceed(until) != FINISHED
                if self.under_way:
                    break
                value = search.answer.value
                if layer.is_decision and layer.reward != NULL:
                    value += layer.reward[place]
                layer.upper[place] = min(layer.upper[place], value)
                self.certain[self.states[self.next // n] % layer.n_hidden] = 0
                self.next += 1
        return not self.under_way


cdef void _begin(Lookahead ahead, const Layer* layer, int64_t state, int64_t action) noexcept nogil:
    cdef int64_t context = state // layer.n_hidden
    cdef double* following = ahead.search.frames[ahead.depth].children
    ahead.certain[state % layer.n_hidden] = 1
    if not layer.is_decision:
        ahead.search.begin(ahead.depth, context, &ahead.certain[0])
        return
    ahead.search.propagator.push(layer, context, action, &ahead.certain[0], following)
    ahead.search.work += layer.advance_work
    context = carried_context(layer, context) + layer.child_context[action]
    ahead.search.begin(ahead.depth + 1, context, following)
