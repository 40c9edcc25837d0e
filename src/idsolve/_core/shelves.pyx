"""Growing sets of value vectors or of beliefs, one for each region, within a budget of memory."""

cimport cython
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset

from idsolve._core.common cimport allocate

cdef enum:
    CACHE_LINE = 64  # Bytes. A table starts on one, and so does each row once it is as long.


@cython.final
cdef class Budget:
    def __cinit__(self, double bytes):
        self.bytes = bytes

    def spend(self, double bytes):
        """Raises `MemoryError` if there are not so many left."""
        if bytes > self.bytes:
            raise MemoryError()
        self.bytes -= bytes


cdef class Shelves:
    def __dealloc__(self):
        cdef int64_t region
        for region in range(self.n_regions):
            free(self.shelves[region].memory)
        free(self.shelves)

    cdef int arrange(self, first_state, int64_t extra_rows, int64_t record_bytes, Budget budget) except -1:
        cdef int64_t region
        self.first_state, self.extra_rows, self.record_bytes = first_state, extra_rows, record_bytes
        self.budget = budget
        budget.spend(len(first_state) * sizeof(Shelf))
        self.shelves = <Shelf*> allocate(len(first_state), sizeof(Shelf))
        self.n_regions = len(first_state) - 1
        for region in range(self.n_regions):
            self.largest = max(self.largest, size_of(self, region))
        return 0

    cdef int64_t add(self, int64_t region, const double* column) except -1:
        """A new item with these entries for the states. Its record is zero, and its extra rows are unset."""
        cdef Shelf* shelf = &self.shelves[region]
        cdef int64_t state, n = size_of(self, region)
        if shelf.count == shelf.capacity:
            _widen(shelf, n + self.extra_rows, self.record_bytes, self.budget)
        for state in range(n):
            shelf.table[state * shelf.capacity + shelf.count] = column[state]
        memset(record_of(self, region, shelf.count), 0, self.record_bytes)
        shelf.count += 1
        self.count += 1
        return shelf.count - 1

    cdef void read(self, int64_t region, int64_t item, double* column) noexcept nogil:
        """Its entries for the states."""
        cdef const Shelf* shelf = &self.shelves[region]
        cdef int64_t state
        for state in range(size_of(self, region)):
            column[state] = shelf.table[state * shelf.capacity + item]

    cdef void remove(self, int64_t region, int64_t item) noexcept:
        """The last item takes its place."""
        cdef Shelf* shelf = &self.shelves[region]
        cdef int64_t row
        shelf.count -= 1
        self.count -= 1
        for row in range(size_of(self, region) + self.extra_rows):
            shelf.table[row * shelf.capacity + item] = shelf.table[row * shelf.capacity + shelf.count]
        memmove(record_of(self, region, item), record_of(self, region, shelf.count), self.record_bytes)


cdef int _widen(Shelf* shelf, int64_t n_rows, int64_t record_bytes, Budget budget) except -1:
    """By half. A row takes an odd number of cache lines, or all would compete for one set of the cache."""
    cdef int64_t row, each = 8 * n_rows + record_bytes, line = CACHE_LINE // 8
    cdef int64_t capacity = max(2 * shelf.capacity, <int64_t> 1)
    if capacity > line:
        capacity = ((3 * shelf.capacity // 2 + line - 1) // line | 1) * line
    budget.spend((capacity - shelf.capacity) * each + (0 if shelf.capacity else 2 * CACHE_LINE))
    cdef void* memory = malloc(capacity * each + CACHE_LINE)
    if memory == NULL:
        raise MemoryError()
    cdef double* table = <double*> ((<size_t> memory | CACHE_LINE - 1) + 1)
    if shelf.count:
        for row in range(n_rows):
            memcpy(table + row * capacity, shelf.table + row * shelf.capacity, 8 * shelf.count)
        memcpy(table + n_rows * capacity, shelf.records, shelf.count * record_bytes)
    free(shelf.memory)
    shelf.memory, shelf.table, shelf.capacity = memory, table, capacity
    shelf.records = <char*> (table + n_rows * capacity)
    return 0
