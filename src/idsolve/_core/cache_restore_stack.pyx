"""The cache-and-restore stack of Yuan, Wu and Hansen (2010): one frame for each depth of the search.

Each depth has its own place for the beliefs that propagation writes. Going down therefore leaves the
state above intact, and backing out restores it without a copy.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free

from idsolve._core.chain cimport Chain, Layer, n_children
from idsolve._core.common cimport allocate


cdef int64_t _numbers(const Layer* layer) noexcept:
    """The size of a frame's `bounds`, `weights` and `children` together."""
    return 2 * layer.width + (0 if layer.is_final else n_children(layer) * (layer + 1).n_hidden)


cdef class Stack:
    def __cinit__(self, Chain chain not None):
        cdef int64_t depth, numbers = 0, branches = 0
        cdef int32_t[::1] nodes
        cdef Frame* frame
        for depth in range(chain.n_layers):
            numbers += _numbers(&chain.layers[depth])
            branches += chain.layers[depth].width
        self.frames = <Frame*> allocate(chain.n_layers, sizeof(Frame))
        self.numbers, self.orders = np.empty(numbers), np.empty(branches, np.int32)
        nodes = self.nodes = np.zeros(branches, np.int32)
        numbers = branches = 0
        for depth in range(chain.n_layers):
            frame = &self.frames[depth]
            frame.bounds = &self.numbers[numbers]
            frame.weights = frame.bounds + chain.layers[depth].width
            frame.children = frame.weights + chain.layers[depth].width
            frame.order, frame.nodes = &self.orders[branches], &nodes[branches]
            numbers += _numbers(&chain.layers[depth])
            branches += chain.layers[depth].width

    def __dealloc__(self):
        free(self.frames)
