"""The nodes of all policy graphs under construction, in one array of words.

Equal subtrees are stored once where `intern` finds them (hash consing). Nodes that no root reaches any
more are dropped by Cheney's copying collector.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t

cdef enum:
    RECENT = 1 << 12  # Slots in the index of the nodes that are written outside the search.


cdef class Store:
    def __cinit__(self, const int32_t[::1] widths, const int32_t[::1] actions, int64_t capacity):
        self.widths, self.actions, self.recent = widths, actions, None
        self.words, self.used, self.capacity = np.empty(capacity, np.int32), 1, capacity

    cdef Writer writer(self, int64_t words) except *:
        """For at most this many words at the end. Set `used` to its `next` afterwards."""
        if self.used + words > self.capacity:
            raise ValueError("the nodes do not fit the store")
        if self.recent is None:
            self.recent = np.zeros(RECENT, np.int32)
        return Writer(&self.words[0], self.used, self.used + words, &self.recent[0], RECENT - 1)

    def add(self, int32_t layer, const int32_t[:, ::1] rows):
        """Append nodes, for which there must be room, and return their names."""
        cdef int64_t i, j, width = rows.shape[1]
        if width != self.widths[layer] or self.used + rows.shape[0] * (1 + width) > self.capacity:
            raise ValueError("the rows do not fit the store")
        names = np.empty(rows.shape[0], np.int32)
        cdef int32_t[::1] out = names
        for i in range(rows.shape[0]):
            out[i], self.words[self.used] = <int32_t> self.used, layer
            for j in range(width):
                self.words[self.used + 1 + j] = rows[i, j]
            self.used += 1 + width
        return names

    def collect(self, roots, int64_t capacity):
        """Keep only what the arrays of names `roots` reach, and rename in those arrays too.

        Nodes are copied breadth first, so those below a single root come out layer by layer.
        """
        cdef int32_t[::1] fresh = np.empty(max(capacity, self.used), np.int32)
        cdef int32_t[::1] names
        cdef int64_t i, layer, scanned = 1, used = 1
        for names in roots:
            for i in range(names.shape[0]):
                names[i] = _move(self, names[i], &fresh[0], &used)
        with nogil:
            while scanned < used:
                layer = fresh[scanned]
                for i in range(scanned + 1 + self.actions[layer], scanned + 1 + self.widths[layer]):
                    fresh[i] = _move(self, fresh[i], &fresh[0], &used)
                scanned += 1 + self.widths[layer]
        self.words, self.used, self.capacity = fresh, used, fresh.shape[0]
        self.recent = None

    def contents(self):
        return np.asarray(self.words[: self.used])


cdef inline int32_t _move(Store store, int32_t node, int32_t* fresh, int64_t* used) noexcept nogil:
    """A node that has moved leaves its new name, negated, where its layer was."""
    cdef int64_t i, size
    if node == 0:
        return 0
    if store.words[node] >= 0:
        size = 1 + store.widths[store.words[node]]
        for i in range(size):
            fresh[used[0] + i] = store.words[node + i]
        store.words[node] = <int32_t> -used[0]
        used[0] += size
    return -store.words[node]
