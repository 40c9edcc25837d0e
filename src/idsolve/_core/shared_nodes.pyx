"""What the threads of a parallel search tell each other about the nodes near the root (Weill's ABDADA).

Every thread searches the whole tree, but takes a branch that no other has claimed where there is one,
and reads the answers of the others. An exact answer does not depend on who found it.
"""

import numpy as np

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock, PyThread_release_lock,
)
from libc.stdint cimport int32_t, int64_t, uint8_t

cdef enum:
    MOST_SCANNED = 256  # Branches that `claim` looks at, so that it never holds the lock for long.


cdef class SharedNodes:
    """`counts` holds the number of nodes at each depth that is shared."""

    def __cinit__(self, counts):
        self.lock = PyThread_allocate_lock()
        if self.lock == NULL:
            raise MemoryError()
        self.depth = len(counts) - 1
        self.first = np.cumsum([0, *counts], dtype=np.int64)
        self.marks, self.values = np.zeros(sum(counts), np.uint8), np.empty(sum(counts))
        self.policies = self.nodes = np.zeros(sum(counts), np.int32)

    def __dealloc__(self):
        if self.lock != NULL:
            PyThread_free_lock(self.lock)

    cdef int64_t claim(self, int64_t depth, int64_t path, const int32_t* branches, int64_t n) noexcept nogil:
        """Which of the nodes `path + branch` to take: a finished one, else a new one, else the first."""
        cdef uint8_t* marks = &self.marks[self.first[depth] + path]
        cdef int64_t i, chosen = 0
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        for i in range(min(n, <int64_t> MOST_SCANNED)):
            if marks[branches[i]] >= BOUNDED:
                chosen = i
                break
            if marks[branches[i]] == UNTOUCHED and marks[branches[chosen]] == CLAIMED:
                chosen = i
        if marks[branches[chosen]] == UNTOUCHED:
            marks[branches[chosen]] = CLAIMED
        PyThread_release_lock(self.lock)
        return chosen

    cdef bint read(self, int64_t depth, int64_t path, Answer* answer) noexcept nogil:
        cdef int64_t place = self.first[depth] + path
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        cdef bint finished = self.marks[place] >= BOUNDED
        if finished:
            answer.value, answer.node = self.values[place], self.policies[place]
            answer.exact = self.marks[place] == SOLVED
        PyThread_release_lock(self.lock)
        return finished

    cdef void post(self, int64_t depth, int64_t path, const Answer* answer) noexcept nogil:
        cdef int64_t place = self.first[depth] + path
        PyThread_acquire_lock(self.lock, WAIT_LOCK)
        if self.marks[place] != SOLVED:
            self.marks[place] = SOLVED if answer.exact else BOUNDED
            self.values[place], self.policies[place] = answer.value, answer.node
        PyThread_release_lock(self.lock)
