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
from libc.stdlib cimport qsort

from idsolve._core.common cimport vectorised

cdef enum Verdict:
    DOMINATED
    WITNESSED   # `witness` is a belief at which the vector beats all that are kept.
    IN_DOUBT    # The program settled nothing, so the vector is kept.

# Limits that end a program which rounding keeps from converging. Both are generous: a solution needs no
# more rivals than there are states, and a new rival seldom needs more than a few pivots.
cdef enum:
    RIVALS_PER_STATE = 8
    SPARE_RIVALS = 32
    PIVOTS_PER_RIVAL = 4
    SPARE_PIVOTS = 20

cdef double PIVOT = _tolerances.PIVOT, FEASIBILITY = _tolerances.FEASIBILITY, OUTSIZE = _tolerances.OUTSIZE


@cython.final
cdef class Filter:
    """Filters the rows of `vectors`, a slice of work at a time.

    An entry's tolerance is the `share` of its own size, but no more than `most` and no less than `least`.
    """

    cdef const double[:, ::1] vectors
    cdef double share, least, most
    cdef double outsize           # Larger entries are scaled down for the program.
    cdef int64_t n_states
    cdef int64_t[::1] rows        # The kept rows, then the undecided ones.
    cdef readonly int64_t n_kept
    cdef int64_t n_left           # Kept and undecided together.
    cdef double[::1] tableau      # A row per rival and one for the objective.
    cdef int64_t[::1] rivals      # The kept rows that the program has needed so far.
    cdef int64_t[::1] labels      # What each column, then each row, stands for: a state or a rival.
    cdef double[::1] numbers      # The memory behind the six arrays below.
    cdef double* target
    cdef double* scales           # Of each state's column in the program.
    cdef double* witness
    cdef double* mixture
    cdef double* lead             # Of the newest rival over the target, as the program sees it.
    cdef double* rival_scales     # Of each rival's row. Negative where the row was clipped.
    cdef int64_t most_rivals
    cdef readonly int64_t work    # Each loop adds an estimate of its time: a fixed cost, and one per entry.

    def __cinit__(self, const double[:, ::1] vectors, double share, double most=INFINITY, double least=0):
        self.vectors, self.share, self.most, self.least = vectors, share, most, least
        self.n_left, self.n_states = vectors.shape[0], vectors.shape[1]
        self.most_rivals = min(self.n_left, RIVALS_PER_STATE * self.n_states + SPARE_RIVALS)
        self.rows = np.arange(self.n_left, dtype=np.int64)
        self.tableau = np.empty((self.most_rivals + 1) * (self.n_states + 1))
        self.rivals = np.empty(self.most_rivals + 1, np.int64)
        self.labels = np.empty(self.n_states + self.most_rivals + 1, np.int64)
        self.numbers = np.ones(5 * self.n_states + self.most_rivals + 1)
        self.target = &self.numbers[0]
        self.scales = self.target + self.n_states
        self.witness = self.scales + self.n_states
        self.mixture = self.witness + self.n_states
        self.lead = self.mixture + self.n_states
        self.rival_scales = self.lead + self.n_states
        self.outsize = OUTSIZE * self._typical_entry()

    def run(self, int64_t work):
        """Go on for about this much work. True once every row is decided."""
        cdef int64_t last, until = self.work + work
        cdef Verdict verdict
        with nogil:
            while self.n_kept < self.n_left and self.work < until:
                last = self.n_left - 1
                verdict = self._judge(&self.vectors[self.rows[last], 0]) if self.n_kept else WITNESSED
                if verdict == DOMINATED:
                    self.n_left = last
                else:
                    self._keep(last if verdict == IN_DOUBT else self._best(self.n_kept, self.n_left))
        return self.n_kept == self.n_left

    @property
    def n_undecided(self):
        return self.n_left - self.n_kept

    def kept(self):
        """The rows that stay, in their first order."""
        return np.sort(self.rows[: self.n_left])

    cdef double _typical_entry(self) noexcept nogil:
        """The median size of the states' best entries, leaving out zeros; infinite if all are zero."""
        cdef int64_t i, state, count = 0
        cdef double* best = self.lead
        for state in range(self.n_states):
            best[state] = -INFINITY
        for i in range(self.n_left):
            for state in range(self.n_states):
                best[state] = max(best[state], self.vectors[i, state])
        for state in range(self.n_states):
            best[count] = fabs(best[state])
            count += best[count] > 0
        qsort(best, count, sizeof(double), _compare)
        return best[(count - 1) // 2] if count else INFINITY

    cdef inline void _keep(self, int64_t position) noexcept nogil:
        self.rows[self.n_kept], self.rows[position] = self.rows[position], self.rows[self.n_kept]
        self.n_kept += 1

    cdef inline double _at_witness(self, const double* vector) noexcept nogil:
        cdef double total = 0
        cdef int64_t state
        for state in range(self.n_states):
            total += self.witness[state] * vector[state]
        return total

    cdef int64_t _best(self, int64_t first, int64_t last) noexcept nogil:
        """Where the best row at the witness is. Of equals, the lexicographically largest is needed."""
        cdef int64_t i, state, best = first
        cdef double value, highest = -INFINITY
        cdef const double* vector
        cdef const double* other
        for i in range(first, last):
            vector, other = &self.vectors[self.rows[i], 0], &self.vectors[self.rows[best], 0]
            value, state = self._at_witness(vector), 0
            if value == highest:
                while state < self.n_states - 1 and vector[state] == other[state]:
                    state += 1
            if value > highest or (value == highest and vector[state] > other[state]):
                best, highest = i, value
        self.work += (last - first) * (self.n_states + 4) // 2
        return best

    cdef inline bint _covers(self, const double* above) noexcept nogil:
        cdef int64_t state
        for state in range(self.n_states):
            if not above[state] >= self.target[state]:
                return False
        return True

    cdef Verdict _judge(self, const double* vector) noexcept nogil:
        """Solves the game in which one side picks a belief and the other a kept vector, adding rivals as
        they turn out to matter: maximise sum(x) subject to (1 + lead) x <= 1 for each rival's lead.

        Scaling a row or a column does not change who wins, so each is scaled to what suits its numbers.
        """
        cdef int64_t i, state, rival, n_rivals = 0, n = self.n_states
        cdef double size, advantage
        cdef const double* other
        self.work += 20 + 4 * self.n_kept
        for state in range(n):
            size = fabs(vector[state])
            self.target[state] = vector[state] - max(min(self.share * size, self.most), self.least)
        for i in range(self.n_kept):
            if self._covers(&self.vectors[self.rows[i], 0]):
                return DOMINATED
        self.work += self.n_kept * n // 2
        for state in range(n):
            size = fabs(vector[state])
            self.scales[state] = self.outsize / OUTSIZE / size if size > self.outsize else 1
            self.tableau[state], self.labels[state], self.witness[state] = -1, state, self.scales[state] / n
        self.tableau[n] = 0
        while True:
            rival = self.rows[self._best(0, self.n_kept)]
            other, advantage = &self.vectors[rival, 0], 0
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
        cdef double* row = &self.tableau[(n_rivals + 1) * (n + 1)]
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
        cdef double* tableau = &self.tableau[0]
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
        _pivot(&self.tableau[0], n_rivals + 1, n + 1, row + 1, column)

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
                other = &self.vectors[self.rivals[rival], 0]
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
