"""Lark's filter: drops the value vectors that are not the best at any belief.

A vector's *target* is the vector less a tolerance in each entry. A linear program compares it with some
of the kept vectors, its *rivals*, and finds a *witness*, a belief at which the target beats them all, or
a mixture of them that is nowhere below the target. The mixture is checked directly before the vector is
dropped, so rounding in the program can cost time but never value. The programs are tiny and grow a row
at a time, so a dense simplex solves each in far less time than a call to a general solver takes.
"""

cimport cython

import numpy as np

from idsolve import _tolerances

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport free, qsort

from idsolve._core.common cimport grow, vectorised
from idsolve._core.score cimport Score, score

# Limits that end a program which rounding keeps from converging. Both are generous: a solution needs no
# more rivals than there are states, and a new rival seldom needs more than a few pivots.
cdef enum:
    RIVALS_PER_STATE = 8
    SPARE_RIVALS = 32
    PIVOTS_PER_RIVAL = 4
    SPARE_PIVOTS = 20
    # Looking for a single vector that covers the target repays itself only if there are at most this many
    # for each state. Otherwise the program finds it sooner.
    COVERS_PER_STATE = 8

cdef double PIVOT = _tolerances.PIVOT, FEASIBILITY = _tolerances.FEASIBILITY, OUTSIZE = _tolerances.OUTSIZE


@cython.final
cdef class Filter:
    """Filters one set of vectors after another, a slice of work at a time.

    An entry's tolerance is the `share` of its own size, but no more than `most` and no less than `least`.
    """

    def __cinit__(self, const double[:, ::1] vectors, double share, double most=INFINITY, double least=0):
        cdef double budget = INFINITY
        self.share, self.most, self.least = share, most, least
        if vectors is None:
            return
        if not self.start(&vectors[0, 0], vectors.shape[0], vectors.shape[1], &budget):
            raise MemoryError()

    def __dealloc__(self):
        free(self.memory.data)

    def run(self, int64_t work):
        """Go on for about this much work. True once every row is decided."""
        cdef bint finished
        with nogil:
            finished = self.proceed(self.work + work)
        return finished

    def kept(self):
        """The rows that stay, in their first order."""
        return np.sort([self.rows[i] for i in range(self.n_left)])

    cdef bint start(self, const double* vectors, int64_t count, int64_t n, double* budget) noexcept nogil:
        """Take `count` rows of `n` entries. False if there is no room for them."""
        cdef int64_t i, rivals = min(count, RIVALS_PER_STATE * n + SPARE_RIVALS) + 1
        if not grow(&self.memory, 8 * (count * (2.0 * n + 1) + rivals * (n + 4.0) + 6 * n), budget):
            return False
        self.target = <double*> self.memory.data
        self.scales, self.witness = self.target + n, self.target + 2 * n
        self.mixture, self.lead = self.target + 3 * n, self.target + 4 * n
        self.rival_scales = self.lead + n
        self.tableau = self.rival_scales + rivals
        self.rivals = <int64_t*> (self.tableau + rivals * (n + 1))
        self.labels = self.rivals + rivals
        self.rows = self.labels + rivals + n
        self.vectors = <double*> (self.rows + count)
        self.columns = self.vectors + count * n
        self.n_vectors, self.n_left, self.n_kept, self.most_rivals = count, count, 0, rivals - 1
        for i in range(count):
            self.rows[i] = i
        self._copy(vectors, n)
        if not self.n_states:
            self.n_left = self.n_kept = 1
        self.work += 60 + 2 * count * n
        return True

    cdef bint proceed(self, int64_t until) noexcept nogil:
        """True once every row is decided. The first `n_kept` of `rows` then stay."""
        cdef int64_t last
        cdef Verdict verdict
        while self.n_kept < self.n_left and self.work < until:
            last = self.n_left - 1
            verdict = WITNESSED
            if self.n_kept:
                verdict = self._judge(self.vectors + self.rows[last] * self.n_states)
            if verdict == DOMINATED or (verdict == IN_DOUBT and self._any_covers()):
                self.n_left = last
            else:
                self._keep(last if verdict == IN_DOUBT else self._best_undecided())
        return self.n_kept == self.n_left

    cdef inline double _tolerance(self, double entry) noexcept nogil:
        return max(min(self.share * fabs(entry), self.most), self.least)

    cdef void _copy(self, const double* vectors, int64_t n) noexcept nogil:
        """Leaves out each state in which any vector covers any other. The typical entry is the median size
        of the other states' best entries, without the zeros.
        """
        cdef int64_t i, state, kept = 0, sized = 0
        cdef double* best = self.lead
        cdef double* worst = self.mixture
        for state in range(n):
            best[state] = worst[state] = vectors[state]
        for i in range(1, self.n_vectors):
            for state in range(n):
                best[state] = max(best[state], vectors[i * n + state])
                worst[state] = min(worst[state], vectors[i * n + state])
        for state in range(n):
            if not worst[state] >= best[state] - self._tolerance(best[state]):
                self.labels[kept], self.witness[kept] = state, 1
                best[sized] = fabs(best[state])
                kept, sized = kept + 1, sized + (best[sized] > 0)
        for i in range(self.n_vectors):
            for state in range(kept):
                self.vectors[i * kept + state] = vectors[i * n + self.labels[state]]
        qsort(best, sized, sizeof(double), _compare)
        self.n_states, self.outsize = kept, OUTSIZE * best[(sized - 1) // 2] if sized else INFINITY

    cdef inline void _keep(self, int64_t position) noexcept nogil:
        cdef int64_t state, row = self.rows[position]
        self.rows[self.n_kept], self.rows[position] = row, self.rows[self.n_kept]
        for state in range(self.n_states):
            self.columns[state * self.n_vectors + self.n_kept] = self.vectors[row * self.n_states + state]
        self.n_kept += 1

    cdef int64_t _best_undecided(self) noexcept nogil:
        """Where the best row at the witness is. Of equals, the lexicographically largest is needed."""
        cdef int64_t i, state, best = self.n_kept, n = self.n_states
        cdef double value, highest = -INFINITY
        cdef const double* vector
        cdef const double* other
        for i in range(self.n_kept, self.n_left):
            vector, value = self.vectors + self.rows[i] * n, 0
            for state in range(n):
                value += self.witness[state] * vector[state]
            if value >= highest:
                other, state = self.vectors + self.rows[best] * n, 0
                while state < n - 1 and vector[state] == other[state]:
                    state += 1
                if value > highest or vector[state] > other[state]:
                    best, highest = i, value
        self.work += (self.n_left - self.n_kept) * (n + 2) * 2 // 3
        return best

    cdef inline bint _covers(self, int64_t row) noexcept nogil:
        cdef int64_t state
        for state in range(self.n_states):
            if not self.vectors[row * self.n_states + state] >= self.target[state]:
                return False
        return True

    cdef inline bint _any_covers(self) noexcept nogil:
        cdef int64_t i
        for i in range(self.n_kept):
            self.work += 3
            if self._covers(self.rows[i]):
                return True
        return False

    cdef Verdict _judge(self, const double* vector) noexcept nogil:
        """Solves the game in which one side picks a belief and the other a kept vector, adding rivals as
        they turn out to matter: maximise sum(x) subject to (1 + lead) x <= 1 for each rival's lead.

        Scaling a row or a column does not change who wins, so each is scaled to what suits its numbers.
        """
        cdef int64_t i, state, rival, n_rivals = 0, n = self.n_states
        cdef double size, advantage
        cdef const double* other
        cdef Score best
        self.work += 30 + 4 * n
        for state in range(n):
            self.target[state] = vector[state] - self._tolerance(vector[state])
        if self.n_kept <= COVERS_PER_STATE * n and self._any_covers():
            return DOMINATED
        for state in range(n):
            size = fabs(vector[state])
            self.scales[state] = self.outsize / OUTSIZE / size if size > self.outsize else 1
            self.tableau[state], self.labels[state], self.witness[state] = -1, state, self.scales[state] / n
        self.tableau[n] = 0
        while True:
            score(self.witness, n, self.columns, self.n_kept, self.n_vectors, NULL, &best)
            self.work += 50 + 4 * n + self.n_kept * (n + 2) // 12
            rival = self.rows[best.column]
            if self._covers(rival):
                return DOMINATED
            other, advantage = self.vectors + rival * n, 0
            for state in range(n):
                advantage += self.witness[state] * (self.target[state] - other[state])
            if advantage > 0:
                return WITNESSED
            for i in range(n_rivals):
                if self.rivals[i] == rival:
                    return IN_DOUBT
            if n_rivals == self.most_rivals:
                return IN_DOUBT
            self.rivals[n_rivals], self.rival_scales[n_rivals] = rival, self._measure_lead(other)
            self._add_rival(n_rivals)
            n_rivals += 1
            if not self._optimise(n_rivals):
                return IN_DOUBT
            self._read_witness(n_rivals)
            if self._mixture_covers(True) or self._mixture_covers(False):
                return DOMINATED

    cdef double _measure_lead(self, const double* other) noexcept nogil:
        """Set `lead`, scaled to lie in [-1/2, 1/2], and return the scale, negated if it was clipped.

        Where the rival is behind by far more than it is ever ahead, its lead is clipped, since it would
        swamp the other entries. Clipping only helps the rival, so a witness against it stays a witness.
        """
        cdef double ahead = 0, behind = 0, scale, lowest
        cdef int64_t state
        for state in range(self.n_states):
            self.lead[state] = (other[state] - self.target[state]) * self.scales[state]
            ahead, behind = max(ahead, self.lead[state]), max(behind, -self.lead[state])
        lowest = min(behind, max(OUTSIZE * ahead, self.outsize))
        scale = 0.5 / max(ahead, lowest)
        for state in range(self.n_states):
            self.lead[state] = scale * max(self.lead[state], -lowest)
        return scale if lowest == behind else -scale

    cdef void _add_rival(self, int64_t n_rivals) noexcept nogil:
        """Append the newest rival's constraint, in terms of the variables that are now outside the basis."""
        cdef int64_t i, j, label, n = self.n_states
        cdef double* row = self.tableau + (n_rivals + 1) * (n + 1)
        cdef double entry
        for j in range(n):
            label = self.labels[j]
            row[j] = 1 + self.lead[label] if label < n else 0
        row[n] = 1
        for i in range(n_rivals):
            label = self.labels[n + i]
            if label < n:
                entry = 1 + self.lead[label]
                for j in range(n + 1):
                    row[j] -= entry * self.tableau[(i + 1) * (n + 1) + j]
        self.labels[n + n_rivals] = n + n_rivals

    cdef bint _optimise(self, int64_t n_rivals) noexcept nogil:
        """The dual simplex method. The first rival's best column is a dual feasible start."""
        cdef int64_t i, j, row, column, _turn, n = self.n_states
        cdef double* tableau = self.tableau
        cdef double* entries = tableau + n + 1
        cdef double lowest, ratio
        if n_rivals == 1:
            column = 0
            for j in range(n):
                column = j if entries[j] < entries[column] else column
            self._exchange(0, column, 1)
            return True
        for _turn in range(SPARE_PIVOTS + PIVOTS_PER_RIVAL * n_rivals):
            row, lowest = -1, -FEASIBILITY
            for i in range(n_rivals):
                if tableau[(i + 1) * (n + 1) + n] < lowest:
                    row, lowest = i, tableau[(i + 1) * (n + 1) + n]
            if row < 0:
                return True
            entries, column, lowest = tableau + (row + 1) * (n + 1), -1, INFINITY
            for j in range(n):
                if entries[j] < -PIVOT:
                    ratio = max(tableau[j], 0.0) / -entries[j]
                    if ratio < lowest or (ratio == lowest and entries[j] < entries[column]):
                        column, lowest = j, ratio
            if column < 0:
                return True
            self._exchange(row, column, n_rivals)
        return False

    cdef inline void _exchange(self, int64_t row, int64_t column, int64_t n_rivals) noexcept nogil:
        cdef int64_t n = self.n_states
        self.labels[column], self.labels[n + row] = self.labels[n + row], self.labels[column]
        self.work += 40 + (n_rivals + 8) * (n + 16) // 4
        _pivot(self.tableau, n_rivals + 1, n + 1, row + 1, column)

    cdef void _read_witness(self, int64_t n_rivals) noexcept nogil:
        """The primal solution is a belief, up to a factor."""
        cdef int64_t i, state, n = self.n_states
        for state in range(n):
            self.witness[state] = 0
        for i in range(n_rivals):
            state = self.labels[n + i]
            if state < n:
                self.witness[state] = max(self.tableau[(i + 1) * (n + 1) + n], 0.0) * self.scales[state]
        self.work += 20 + (n_rivals + 8) * n // 2

    cdef bint _mixture_covers(self, bint with_clipped) noexcept nogil:
        """Whether the mixture of rivals in the dual solution is nowhere below the target."""
        cdef int64_t j, rival, state, n = self.n_states
        cdef double weight
        cdef bint used = False, has_clipped = False
        cdef const double* other
        for j in range(n):
            has_clipped |= self.labels[j] >= n and self.rival_scales[self.labels[j] - n] < 0
        if not (with_clipped or has_clipped):
            return False
        for state in range(n):
            self.mixture[state] = 0
        for j in range(n):
            if self.labels[j] >= n and self.tableau[j] > 0:
                rival = self.labels[j] - n
                weight = self.tableau[j] * self.rival_scales[rival]
                other = self.vectors + self.rivals[rival] * n
                weight = fabs(weight) if with_clipped else weight
                if weight > 0:
                    used = True
                    for state in range(n):
                        self.mixture[state] += weight * (other[state] - self.target[state])
        for state in range(n):
            if not self.mixture[state] >= 0:
                return False
        return used


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return ((<double*> a)[0] > (<double*> b)[0]) - ((<double*> a)[0] < (<double*> b)[0])


cdef vectorised _pivot(
    double* tableau, int64_t n_rows, int64_t width, int64_t row, int64_t column
) noexcept nogil:
    cdef double* chosen = tableau + row * width
    cdef double* other
    cdef double factor, inverse = 1 / chosen[column]
    cdef int64_t i, j
    chosen[column] = 1
    for j in range(width):
        chosen[j] *= inverse
    for i in range(n_rows):
        other = tableau + i * width
        if i != row:
            factor, other[column] = other[column], 0
            for j in range(width):
                other[j] -= factor * chosen[j]
