from libc.stdint cimport int32_t, int64_t, uint64_t


cdef struct Writer:
    # One thread's piece of the store, and its index of the nodes it wrote lately.
    int32_t* words
    int64_t next
    int64_t end
    int32_t* recent
    uint64_t mask


cdef class Store:
    # A node is its layer followed by its row, and is named by where it starts. Name 0 is no node: the
    # rules decide. A decision's row is the action and one child; an observation's is its children.
    cdef int32_t[::1] words
    cdef readonly int64_t used
    cdef readonly int64_t capacity
    cdef const int32_t[::1] widths      # Of each layer's rows.
    cdef const int32_t[::1] actions     # How many leading words of a row are not children.
    cdef int32_t[::1] recent            # The index of `writer`.

    cdef Writer writer(self, int64_t words) except *


cdef inline int32_t intern(Writer* writer, int32_t layer, const int32_t* row, int64_t width) noexcept nogil:
    """The name of this node: an equal one's if the index still holds it. The piece must have room."""
    cdef uint64_t digest = <uint64_t> layer
    cdef int64_t i
    cdef int32_t node
    cdef int32_t differs
    for i in range(width):  # A polynomial in the FNV prime, then Fibonacci hashing to pick the slot.
        digest = digest * 0x100000001B3ULL + <uint64_t> row[i]
    digest = (digest * 0x9E3779B97F4A7C15ULL) >> 32 & writer.mask
    node = writer.recent[digest]
    if node != 0 and writer.words[node] == layer:
        differs = 0
        for i in range(width):
            differs |= writer.words[node + 1 + i] ^ row[i]
        if not differs:
            return node
    node = writer.recent[digest] = <int32_t> writer.next
    writer.words[node] = layer
    for i in range(width):
        writer.words[node + 1 + i] = row[i]
    writer.next += 1 + width
    return node
