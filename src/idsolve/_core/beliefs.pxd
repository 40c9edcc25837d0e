cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from idsolve._core.common cimport Buffer
from idsolve._core.shelves cimport Budget


cdef struct Belief:
    int64_t region
    int64_t start     # Of its probabilities among the `numbers`.
    uint64_t digest
    int64_t runs      # The simulated runs that are at it.
    double mass       # The probability that the policy gets to it, where that is followed exactly.


@cython.final
cdef class Beliefs:
    cdef readonly int64_t count
    cdef readonly int64_t runs    # Of all together.
    cdef int64_t n_numbers, n_slots
    cdef Buffer items, numbers, slots
    cdef double noise
    cdef Budget budget

    cdef int add(self, int64_t region, const double* weights, int64_t n, int64_t runs, double mass) except -1
    cdef int _index(self) except -1


cdef inline Belief* belief_at(Beliefs beliefs, int64_t item) noexcept nogil:
    return <Belief*> beliefs.items.data + item


cdef inline const double* probabilities(Beliefs beliefs, const Belief* belief) noexcept nogil:
    return <double*> beliefs.numbers.data + belief.start


cdef inline uint64_t digest_of(const double* belief, int64_t n) noexcept nogil:
    """52 bits, which a double can hold. Each probability is rounded to half its mantissa first."""
    cdef uint64_t bits, digest = 0
    cdef int64_t state
    for state in range(n):
        memcpy(&bits, belief + state, 8)
        digest += ((bits + (1ULL << 25)) >> 26) * (0x9E3779B97F4A7C15ULL * (state * state + state + 1))
    return (digest ^ digest >> 29) * 0xBF58476D1CE4E5B9ULL >> 12


cdef inline bint are_alike(
    const double* belief, const double* other, int64_t stride, int64_t n, double noise
) noexcept nogil:
    """Whether the probabilities agree, but for the share `noise`. Those of `other` are `stride` apart."""
    cdef int64_t state
    for state in range(n):
        if fabs(belief[state] - other[state * stride]) > noise * belief[state]:
            return False
    return True
