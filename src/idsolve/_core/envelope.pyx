"""The bounds of point-based solvers, over all beliefs of one layer and context.

The lower bound is the best of the value vectors of known policies. The upper bound is the *sawtooth*.
The value is convex, so it is at most the interpolation between the *corners*, where the state is certain.
A bound at another belief lies some *dip* below that. A belief that is a mixture with a share s of that
one then lies at least s times the dip below it too.
"""

import numpy as np

from idsolve import _tolerances

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from idsolve._core.common cimport vectorised
from idsolve._core.score cimport Score, score

cdef enum:
    OBJECT_BYTES = 2000  # An estimate for an envelope and the headers of its arrays.
    POINTS_AT_ONCE = 64  # Enough to fill the vector registers, and few enough for the stack.

cdef double ROUNDING = _tolerances.ROUNDING


cdef class Envelope:
    """`upper` and `vectors` have a row per state and a column per vector; `nodes` names the policies."""

    cdef const double[:, ::1] upper
    cdef const double[::1] corners
    cdef readonly bint exact         # The vectors are the value function itself.
    cdef double[:, ::1] vectors
    cdef readonly object nodes
    cdef int64_t n_vectors
    cdef double[:, ::1] inverses     # A column per bounded belief: one over each of its probabilities.
    cdef double[::1] dips            # How far below the corners' interpolation each of those bounds is.
    cdef int64_t n_points

    def __cinit__(self, upper, vectors, nodes, bint exact):
        self.upper, self.corners, self.exact = upper, upper.max(axis=1), exact
        self.vectors, self.nodes, self.n_vectors = np.array(vectors, order="C"), nodes.copy(), len(nodes)
        self.inverses, self.dips = np.empty((len(upper), 2)), np.empty(2)

    @property
    def bytes(self):
        return OBJECT_BYTES + 8 * (self.upper.shape[0] + 1) * (self.vectors.shape[1] + self.inverses.shape[1])

    def bound(
        self, const double[:, ::1] beliefs, double[:, ::1] bounds, double[:, ::1] best, int32_t[::1] nodes
    ):
        """For each belief, which need not sum to 1: its mass and its lower and upper bounds, and the
        vector and the policy that give the lower one.
        """
        cdef int64_t i, state, n = self.upper.shape[0], columns = self.upper.shape[1]
        cdef int64_t room = self.vectors.shape[1]
        cdef const int32_t[::1] own = self.nodes
        cdef Score low, high, flat
        cdef double dip
        if beliefs.shape[1] != n or best.shape[1] != n or bounds.shape[1] != 3:
            raise ValueError("the arrays do not fit the envelope")
        with nogil:
            for i in range(min(beliefs.shape[0], bounds.shape[0], best.shape[0], nodes.shape[0])):
                score(&beliefs[i, 0], n, &self.vectors[0, 0], self.n_vectors, room, NULL, &low)
                high = low
                if not self.exact and low.mass > 0:
                    score(&beliefs[i, 0], n, &self.upper[0, 0], columns, columns, NULL, &high)
                    score(&beliefs[i, 0], n, &self.corners[0], 1, 1, NULL, &flat)
                    _deepest_dip(
                        &beliefs[i, 0], n, &self.inverses[0, 0], self.inverses.shape[1], &self.dips[0],
                        self.n_points, &dip
                    )
                    high.value = min(high.value, flat.value + dip)
                bounds[i, 0], bounds[i, 1], bounds[i, 2] = low.mass, low.value, high.value
                nodes[i] = own[low.column]
                for state in range(n):
                    best[i, state] = self.vectors[state, low.column]

    def add_vector(self, const double[::1] vector, int32_t node):
        """Add a policy's vector, and drop those that it matches or beats in every state."""
        cdef int64_t j, state, n = self.upper.shape[0]
        if self.n_vectors == self.vectors.shape[1]:
            self.vectors, self.nodes = _widened(self.vectors), _widened(self.nodes)
        cdef int32_t[::1] nodes = self.nodes
        for j in range(self.n_vectors - 1, -1, -1):
            state = 0
            while state < n and vector[state] >= self.vectors[state, j]:
                state += 1
            if state == n:
                self.n_vectors -= 1
                _copy_column(self.vectors, self.n_vectors, j)
                nodes[j] = nodes[self.n_vectors]
        for state in range(n):
            self.vectors[state, self.n_vectors] = vector[state]
        nodes[self.n_vectors] = node
        self.n_vectors += 1

    def add_point(self, const double[::1] belief, double bound):
        """Record an upper bound at a belief, and drop the recorded ones that follow from it."""
        cdef int64_t j, state, n = self.upper.shape[0]
        cdef double dip = bound
        for state in range(n):
            # A corner may be far above the bound. The dip is made shallower by what that rounds away.
            dip -= belief[state] * (self.corners[state] - ROUNDING * fabs(self.corners[state]))
        if not dip < 0:
            return
        if self.n_points == self.dips.shape[0]:
            self.inverses, self.dips = _widened(self.inverses), _widened(self.dips)
        for j in range(self.n_points - 1, -1, -1):
            state = 0
            while state < n and (
                belief[state] == 0
                or dip <= self.dips[j] * belief[state] * self.inverses[state, j] * (1 - ROUNDING)
            ):
                state += 1
            if state == n:
                self.n_points -= 1
                _copy_column(self.inverses, self.n_points, j)
                self.dips[j] = self.dips[self.n_points]
        for state in range(n):
            self.inverses[state, self.n_points] = 1 / belief[state] if belief[state] > 0 else INFINITY
        self.dips[self.n_points] = dip
        self.n_points += 1


cdef object _widened(array):
    array = np.asarray(array)
    return np.concatenate([array, np.zeros_like(array), np.zeros_like(array[..., :1])], axis=-1)


cdef inline void _copy_column(double[:, ::1] table, int64_t source, int64_t target) noexcept:
    cdef int64_t state
    for state in range(table.shape[0]):
        table[state, target] = table[state, source]


cdef vectorised _deepest_dip(
    const double* belief, int64_t n_states, const double* inverses, int64_t stride, const double* dips,
    int64_t n_points, double* deepest
) noexcept nogil:
    cdef double shares[POINTS_AT_ONCE]
    cdef double share, lowest = 0
    cdef int64_t j, state, width, first = 0
    while first < n_points:
        width = min(n_points - first, <int64_t> POINTS_AT_ONCE)
        for j in range(width):
            shares[j] = INFINITY
        for state in range(n_states):
            for j in range(width):
                # Where both beliefs are zero this is NaN, which the comparison passes over.
                share = belief[state] * inverses[state * stride + first + j]
                shares[j] = share if share < shares[j] else shares[j]
        for j in range(width):
            lowest = min(lowest, shares[j] * dips[first + j])
        first += width
    deepest[0] = lowest
