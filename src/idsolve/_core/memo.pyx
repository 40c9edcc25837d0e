"""A transposition table: the values of nodes already searched, keyed by depth, context and belief.

Beliefs are rounded first, so that equal ones reached by different paths meet. Whole keys are compared,
so a collision of hashes cannot give a wrong value.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcmp, memcpy, memmove

from idsolve._core.common cimport int32s

cdef enum:
    FIRST_ENTRIES = 64      # The table starts small and doubles, since most searches are short.
    FIRST_KEY_WORDS = 1024
    SAMPLE = 512            # Entries that are enough to estimate a quartile of their work.
    MANTISSA_BITS = 52


cdef void* _resized(void* memory, size_t size) except NULL:
    memory = realloc(memory, size)
    if memory == NULL:
        raise MemoryError()
    return memory


cdef int64_t _bytes(int64_t room, int64_t keys_room) noexcept:
    return room * (sizeof(Entry) + sizeof(int64_t) + sizeof(int32_t)) + 8 * keys_room


cdef class Memo:
    def __cinit__(self, int dropped_bits, int64_t largest_belief):
        self.dropped_bits, self.longest_key = dropped_bits, largest_belief + 2
        self.nodes = np.zeros(0, np.int32)
        self._resize(FIRST_ENTRIES, FIRST_KEY_WORDS + 4 * self.longest_key)

    def __dealloc__(self):
        free(self.entries)
        free(self.slots)
        free(self.keys)

    cdef bint is_full(self) noexcept nogil:
        return self.count == self.room or self.keys_used + self.longest_key > self.keys_room

    cdef int64_t find(self, int64_t depth, int64_t context, const double* belief, int64_t n) noexcept nogil:
        """The entry for this situation, new if need be. The memo must not be full."""
        cdef uint64_t* key = self.keys + self.keys_used
        cdef uint64_t half = (<uint64_t> 1 << self.dropped_bits) >> 1, digest = 0
        cdef int64_t i, found, length = n + 2
        cdef Entry* entry
        key[0], key[1] = depth, context
        memcpy(key + 2, belief, 8 * n)
        for i in range(2, length):
            # A subnormal number has too few bits to round, and must stay apart from zero.
            if key[i] >> MANTISSA_BITS:
                key[i] = (key[i] + half) >> self.dropped_bits << self.dropped_bits
        for i in range(length):  # Fibonacci hashing. The shift brings the high bits down to pick the slot.
            digest = (digest ^ key[i]) * 0x9E3779B97F4A7C15ULL
            digest ^= digest >> 29
        found = self.slots[digest & (self.room - 1)]
        while found >= 0:
            entry = &self.entries[found]
            if entry.digest == digest and entry.length == length:
                if memcmp(self.keys + entry.key, key, 8 * length) == 0:
                    return found
            found = entry.next
        entry = &self.entries[self.count]
        entry.digest, entry.key, entry.length = digest, self.keys_used, length
        entry.value, entry.work, entry.exact = INFINITY, 0, False
        entry.next = self.slots[digest & (self.room - 1)]
        self.slots[digest & (self.room - 1)] = self.count
        self.keys_used += length
        self.count += 1
        return self.count - 1

    cdef int _resize(self, int64_t room, int64_t keys_room) except -1:
        nodes = np.zeros(room, np.int32)
        nodes[: self.count] = self.nodes[: self.count]
        self.keys = <uint64_t*> _resized(self.keys, 8 * keys_room)
        self.entries = <Entry*> _resized(self.entries, sizeof(Entry) * room)
        self.slots = <int64_t*> _resized(self.slots, 8 * room)
        self.nodes, self.policies, self.room, self.keys_room = nodes, int32s(nodes), room, keys_room
        self._link()
        return 0

    cdef void _link(self) noexcept:
        cdef int64_t i, slot
        for i in range(self.room):
            self.slots[i] = -1
        for i in range(self.count):
            slot = self.entries[i].digest & (self.room - 1)
            self.entries[i].next, self.slots[slot] = self.slots[slot], i

    def make_room(self, double budget):
        """Grow within `budget` bytes. Failing that, keep the quarter of the entries that took most
        work, in at most half of the room, and return True: they then have new numbers.
        """
        if not self.is_full():
            return False
        cdef int64_t room = self.room << (self.count == self.room)
        cdef int64_t keys_room = self.keys_room << (self.keys_used + self.longest_key > self.keys_room)
        if _bytes(room, keys_room) <= budget:
            self._resize(room, keys_room)
            return False
        cdef int64_t i, kept = 0, used = 0
        cdef Entry entry
        sample = sorted([self.entries[i].work for i in range(0, self.count, 1 + self.count // SAMPLE)])
        cdef int64_t cheap = sample[3 * len(sample) // 4]
        for i in range(self.count):
            entry = self.entries[i]
            if entry.work > cheap and 2 * (used + entry.length) < self.keys_room and 2 * kept < self.room:
                memmove(self.keys + used, self.keys + entry.key, 8 * entry.length)
                entry.key = used
                self.entries[kept], self.policies[kept] = entry, self.policies[i]
                kept, used = kept + 1, used + entry.length
        self.nodes[kept:] = 0
        self.count, self.keys_used = kept, used
        self._link()
        return True
