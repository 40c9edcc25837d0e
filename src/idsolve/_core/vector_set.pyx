"""The lower bound at one step: the best of the value vectors of known policies."""

cimport cython

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset

from idsolve._core.common cimport highest
from idsolve._core.score cimport TOGETHER, Score, score, score_together
from idsolve._core.shelves cimport Budget, Shelf, Shelves, record_of, size_of

cdef enum:
    CALL_WORK = 25
    PRODUCTS_PER_UNIT = 12  # Of work.
    TOGETHER_PER_UNIT = 24  # The same, when beliefs are scored together.
    WORTH_WAITING = 48  # On a shorter shelf, gathering beliefs costs more than it saves.
    NAME_BYTES = 64  # For a vector's place among the names, and in the list of free ones.


@cython.final
cdef class Nodes:
    def __cinit__(self):
        self.entries = self.names = np.zeros(0, np.int32)
        self.free = []

    cdef int64_t hold(self, int32_t node) except -1:
        cdef int64_t place, count = self.entries.shape[0]
        if not self.free:
            self.entries = self.names = np.concatenate([self.names, np.zeros(count + 1, np.int32)])
            self.free = list(range(2 * count, count - 1, -1))
        place = self.free.pop()
        self.entries[place] = node
        return place


@cython.final
cdef class VectorSet(Shelves):
    def __cinit__(
        self, first_state, const double[:, ::1] given, const int32_t[::1] given_nodes, Nodes nodes not None,
        Budget budget not None,
    ):
        if given.shape[0] != first_state[len(first_state) - 1] or given.shape[1] != given_nodes.shape[0]:
            raise ValueError("the given vectors do not fit the regions")
        self.given, self.given_nodes, self.nodes = given, given_nodes, nodes
        self.arrange(first_state, 0, sizeof(Vector), budget)

    def best(self, int64_t region, const double[::1] belief):
        """The value of the best policy at a belief, and its node."""
        cdef Pick best
        if not 0 <= region < self.n_regions or belief.shape[0] != size_of(self, region):
            raise ValueError("the belief does not fit the region")
        self.pick(region, &belief[0], -1, &best)
        return best.value, self.node(region, best.item)

    def by_region(self):
        """Each region that has vectors of its own, with a copy of them: a row for each."""
        cdef double[:, ::1] rows
        cdef int64_t region, item
        found = []
        for region in range(self.n_regions):
            if self.shelves[region].count:
                rows = vectors = np.empty((self.shelves[region].count, size_of(self, region)))
                for item in range(rows.shape[0]):
                    self.read(region, item, &rows[item, 0])
                found.append((region, vectors))
        return found

    def prune(self, int64_t round):
        """Drop the vectors that were not kept for this round or a later one. Returns the work."""
        cdef int64_t region, item, work = self.n_regions + self.count
        cdef Vector* vector
        for region in range(self.n_regions):
            for item in range(self.shelves[region].count - 1, -1, -1):
                vector = <Vector*> record_of(self, region, item)
                if vector.kept_until < round:
                    self.nodes.entries[vector.name] = 0
                    self.nodes.free.append(vector.name)
                    self.budget.bytes += NAME_BYTES
                    self.remove(region, item)
                    work += CALL_WORK + 2 * size_of(self, region)
        return work

    cdef int64_t pick_given(self, int64_t region, const double* belief, Pick* best) noexcept nogil:
        cdef int64_t n = size_of(self, region), columns = self.given.shape[1]
        cdef Score found
        score(belief, n, &self.given[self.first_state[region], 0], columns, columns, NULL, &found)
        best.value, best.item = found.value, -1 - found.column
        return CALL_WORK + n

    cdef int64_t pick(self, int64_t region, const double* belief, int64_t first, Pick* best) noexcept nogil:
        """Among the shelf's items from `first` on, or with -1 among all the vectors. Returns the work."""
        cdef const Shelf* shelf = &self.shelves[region]
        cdef int64_t n = size_of(self, region), work = CALL_WORK + n // 2
        cdef Score found
        best.value, best.item = -INFINITY, -1
        if first < 0:
            first, work = 0, work + self.pick_given(region, belief, best)
        if shelf.count > first:
            score(belief, n, shelf.table + first, shelf.count - first, shelf.capacity, NULL, &found)
            if found.value >= best.value:
                best.value, best.item = found.value, first + found.column
        return work + (shelf.count - first) * (n + 4) // PRODUCTS_PER_UNIT

    cdef double best_at(self, int64_t region, int64_t state) noexcept:
        """The bound where a state is certain."""
        cdef const Shelf* shelf = &self.shelves[region]
        cdef double best = highest(&self.given[self.first_state[region] + state, 0], self.given.shape[1])
        return max(best, highest(shelf.table + state * shelf.capacity, shelf.count)) if shelf.count else best

    cdef void copy(self, int64_t region, int64_t item, double* vector) noexcept nogil:
        cdef int64_t state
        if item >= 0:
            self.read(region, item, vector)
            return
        for state in range(size_of(self, region)):
            vector[state] = self.given[self.first_state[region] + state, -1 - item]

    cdef int32_t node(self, int64_t region, int64_t item) noexcept:
        if item < 0:
            return self.given_nodes[-1 - item]
        return self.nodes.entries[(<Vector*> record_of(self, region, item)).name]

    cdef int64_t insert(self, int64_t region, const double* vector, int64_t action, int32_t node) except -1:
        self.budget.spend(NAME_BYTES)
        cdef int64_t name = self.nodes.hold(node), item = self.add(region, vector)
        (<Vector*> record_of(self, region, item))[0] = Vector(name, action, -1)
        return item

    cdef void keep(self, int64_t region, int64_t item, int64_t until) noexcept:
        cdef Vector* vector
        if item >= 0:
            vector = <Vector*> record_of(self, region, item)
            vector.kept_until = max(vector.kept_until, until)


@cython.final
cdef class Picker:
    """Finds the best vectors of one thread's beliefs, over at most `n` states. Both methods return work."""

    def __cinit__(self, int64_t n):
        self.numbers = np.zeros((QUEUES, (TOGETHER + 1) * n))
        for i in range(QUEUES):
            self.queues[i].beliefs = &self.numbers[i, 0]

    cdef int64_t ask(
        self, VectorSet vectors, int64_t region, const double* belief, Pick* answer
    ) noexcept nogil:
        """The answer may not be ready until `answer` has been called."""
        cdef const Shelf* shelf = &vectors.shelves[region]
        cdef Queue* queue = &self.queues[region % QUEUES]
        cdef int64_t work = 0, n = size_of(vectors, region)
        if shelf.count < WORTH_WAITING:
            return vectors.pick(region, belief, -1, answer)
        if shelf != queue.shelf or queue.count == TOGETHER:
            work = _serve(queue)
        queue.shelf, queue.n_states, queue.answers[queue.count] = shelf, n, answer
        memcpy(queue.beliefs + queue.count * n, belief, 8 * n)
        queue.count += 1
        return work + vectors.pick_given(region, belief, answer)

    cdef int64_t answer(self) noexcept nogil:
        cdef int64_t i, work = 0
        for i in range(QUEUES):
            work += _serve(&self.queues[i])
        return work


cdef int64_t _serve(Queue* queue) noexcept nogil:
    cdef const Shelf* shelf = queue.shelf
    cdef int64_t i, state, n = queue.n_states, count = queue.count
    cdef Score found[TOGETHER]
    if not count:
        return 0
    if count == 1:
        score(queue.beliefs, n, shelf.table, shelf.count, shelf.capacity, NULL, found)
    else:
        memset(queue.beliefs + count * n, 0, 8 * n * (TOGETHER + 1 - count))
        for i in range(count):
            for state in range(n):
                queue.beliefs[TOGETHER * n + state] += queue.beliefs[i * n + state]
        score_together(queue.beliefs, n, shelf.table, shelf.count, shelf.capacity, found)
    for i in range(count):
        if found[i].value >= queue.answers[i].value:
            queue.answers[i][0] = Pick(found[i].value, found[i].column)
    queue.count = 0
    if count == 1:
        return CALL_WORK + shelf.count * (n + 4) // PRODUCTS_PER_UNIT
    return 2 * CALL_WORK + n + TOGETHER * shelf.count * (n + 4) // TOGETHER_PER_UNIT
