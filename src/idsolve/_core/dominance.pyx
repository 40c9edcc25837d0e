"""Drops the value vectors that are not the best at any belief (Lark's filter).

A vector goes only with a certificate, checked directly: a mixture of kept vectors that is nowhere below
its *target*, which is the vector less a tolerance in each entry. The linear program merely proposes the
mixture, so its rounding can cost time but never value.
"""

import numpy as np

from idsolve import _tolerances

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort

from idsolve._core.common cimport vectorised

cdef enum Verdict:
    DOMINATED
    WITNESSED   # `witness` is a belief at which the vector beats all that are kept.
    IN_DOUBT

cdef double PIVOT = _tolerances.PIVOT, FEASIBILITY = _tolerances.FEASIBILITY, OUTSIZE = _tolerances.OUTSIZE


cdef class Filter:
    """Sifts the rows of `vectors`, a slice of work at a time.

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
    cdef double* rival_scales     # Of each rival's row. Negative where the row had to be cut short.
    cdef int64_t most_rivals
    cdef readonly int64_t work    # In units of about a nanosecond.

    def __cinit__(self, const double[:, ::1] vectors, double share, double most=INFINITY, double least=0):
        self.vectors, self.share, self.most, self.least = vectors, share, most, least
        self.n_left, self.n_states = vectors.shape[0], vectors.shape[1]
        self.most_rivals = min(self.n_left, 8 * self.n_states + 32)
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
        self.outsize = OUTSIZE * _typical_entry(self)

    def run(self, int64_t work):
        """Go on for about this much work. True once every row is decided."""
        cdef int64_t last, until = self.work + work
        cdef Verdict verdict
        with nogil:
            while self.n_kept < self.n_left and self.work < until:
                last = self.n_left - 1
                verdict = _judge(self, &self.vectors[self.rows[last], 0]) if self.n_kept else WITNESSED
                if verdict == DOMINATED:
                    self.n_left = last
                else:
                    _keep(self, last if verdict == IN_DOUBT else _best(self, self.n_kept, self.n_left))
        return self.n_kept == self.n_left

    @property
    def n_undecided(self):
        return self.n_left - self.n_kept

    def kept(self):
        """The rows that stay, in their first order."""
        return np.sort(self.rows[: self.n_left])


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return ((<double*> a)[0] > (<double*> b)[0]) - ((<double*> a)[0] < (<double*> b)[0])


cdef double _typical_entry(Filter sieve) noexcept nogil:
    """The median size of the states' best entries, leaving out zeros; infinite if all are zero."""
    cdef int64_t i, state, count = 0
    cdef double* best = sieve.lead
    for state in range(sieve.n_states):
        best[state] = -INFINITY
    for i in range(sieve.n_left):
        for state in range(sieve.n_states):
            best[state] = max(best[state], sieve.vectors[i, state])
    for state in range(sieve.n_states):
        best[count] = fabs(best[state])
        count += best[count] > 0
    qsort(best, count, sizeof(double), _compare)
    return best[(count - 1) // 2] if count else INFINITY


cdef inline void _keep(Filter sieve, int64_t position) noexcept nogil:
    sieve.rows[sieve.n_kept], sieve.rows[position] = sieve.rows[position], sieve.rows[sieve.n_kept]
    sieve.n_kept += 1


cdef inline double _at_witness(Filter sieve, const double* vector) noexcept nogil:
    cdef double total = 0
    cdef int64_t state
    for state in range(sieve.n_states):
        total += sieve.witness[state] * vector[state]
    return total


cdef int64_t _best(Filter sieve, int64_t first, int64_t last) noexcept nogil:
    """Where the best row at the witness is. Of equals, the lexicographically largest is undominated."""
    cdef int64_t i, state, best = first
    cdef double value, highest = -INFINITY
    cdef const double* vector
    cdef const double* other
    for i in range(first, last):
        vector, other = &sieve.vectors[sieve.rows[i], 0], &sieve.vectors[sieve.rows[best], 0]
        value, state = _at_witness(sieve, vector), 0
        if value == highest:
            while state < sieve.n_states - 1 and vector[state] == other[state]:
                state += 1
        if value > highest or (value == highest and vector[state] > other[state]):
            best, highest = i, value
    sieve.work += (last - first) * (sieve.n_states + 4) // 2
    return best


cdef inline bint _covers(Filter sieve, const double* above) noexcept nogil:
    cdef int64_t state
    for state in range(sieve.n_states):
        if not above[state] >= sieve.target[state]:
            return False
    return True


cdef Verdict _judge(Filter sieve, const double* vector) noexcept nogil:
    """Solves the game in which one side picks a belief and the other a kept vector, adding rivals as
    they turn out to matter: maximise sum(x) subject to (1 + lead) x <= 1 for each rival's lead.

    Scaling a row or a column does not change who wins, so each is scaled to what suits its numbers.
    """
    cdef int64_t i, state, rival, n_rivals = 0, n = sieve.n_states
    cdef double size, advantage
    cdef const double* other
    sieve.work += 20 + 4 * sieve.n_kept
    for state in range(n):
        size = fabs(vector[state])
        sieve.target[state] = vector[state] - max(min(sieve.share * size, sieve.most), sieve.least)
    for i in range(sieve.n_kept):
        if _covers(sieve, &sieve.vectors[sieve.rows[i], 0]):
            return DOMINATED
    sieve.work += sieve.n_kept * n // 2
    for state in range(n):
        size = fabs(vector[state])
        sieve.scales[state] = sieve.outsize / OUTSIZE / size if size > sieve.outsize else 1
        sieve.tableau[state], sieve.labels[state], sieve.witness[state] = -1, state, sieve.scales[state] / n
    sieve.tableau[n] = 0
    while True:
        rival = sieve.rows[_best(sieve, 0, sieve.n_kept)]
        other, advantage = &sieve.vectors[rival, 0], 0
        for state in range(n):
            advantage += sieve.witness[state] * (sieve.target[state] - other[state])
        if advantage > 0:
            return WITNESSED
        for i in range(n_rivals):
            if sieve.rivals[i] == rival:
                return IN_DOUBT
        if n_rivals == sieve.most_rivals:
            return IN_DOUBT
        sieve.rivals[n_rivals], sieve.rival_scales[n_rivals] = rival, _measure_lead(sieve, other)
        _add_rival(sieve, n_rivals)
        n_rivals += 1
        if not _optimise(sieve, n_rivals):
            return IN_DOUBT
        _read_witness(sieve, n_rivals)
        if _mixture_covers(sieve, True) or _mixture_covers(sieve, False):
            return DOMINATED


cdef double _measure_lead(Filter sieve, const double* other) noexcept nogil:
    """Set `lead`, within a half either way, and return its scale.

    Where the rival is behind by far more than it is ever ahead, its lead is cut short, since it would
    hide the other entries. That flatters the rival, so a witness against it stays a witness.
    """
    cdef double ahead = 0, behind = 0, scale, lowest
    cdef int64_t state
    for state in range(sieve.n_states):
        sieve.lead[state] = (other[state] - sieve.target[state]) * sieve.scales[state]
        ahead, behind = max(ahead, sieve.lead[state]), max(behind, -sieve.lead[state])
    lowest = min(behind, max(OUTSIZE * ahead, sieve.outsize))
    scale = 0.5 / max(ahead, lowest)
    for state in range(sieve.n_states):
        sieve.lead[state] = scale * max(sieve.lead[state], -lowest)
    return scale if lowest == behind else -scale


cdef void _add_rival(Filter sieve, int64_t n_rivals) noexcept nogil:
    """Append the newest rival's constraint, in terms of the variables that are now outside the basis."""
    cdef int64_t i, j, label, n = sieve.n_states
    cdef double* row = &sieve.tableau[(n_rivals + 1) * (n + 1)]
    cdef double entry
    for j in range(n):
        label = sieve.labels[j]
        row[j] = 1 + sieve.lead[label] if label < n else 0
    row[n] = 1
    for i in range(n_rivals):
        label = sieve.labels[n + i]
        if label < n:
            entry = 1 + sieve.lead[label]
            for j in range(n + 1):
                row[j] -= entry * sieve.tableau[(i + 1) * (n + 1) + j]
    sieve.labels[n + n_rivals] = n + n_rivals


cdef bint _optimise(Filter sieve, int64_t n_rivals) noexcept nogil:
    """The dual simplex method. The first rival's best column is a dual feasible start."""
    cdef int64_t i, j, row, column, _turn, n = sieve.n_states
    cdef double* tableau = &sieve.tableau[0]
    cdef double* entries = tableau + n + 1
    cdef double lowest, ratio
    if n_rivals == 1:
        column = 0
        for j in range(n):
            column = j if entries[j] < entries[column] else column
        _exchange(sieve, 0, column, 1)
        return True
    for _turn in range(20 + 4 * n_rivals):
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
        _exchange(sieve, row, column, n_rivals)
    return False


cdef inline void _exchange(Filter sieve, int64_t row, int64_t column, int64_t n_rivals) noexcept nogil:
    cdef int64_t n = sieve.n_states
    sieve.labels[column], sieve.labels[n + row] = sieve.labels[n + row], sieve.labels[column]
    sieve.work += 40 + (n_rivals + 8) * (n + 16) // 4
    _pivot(&sieve.tableau[0], n_rivals + 1, n + 1, row + 1, column)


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


cdef void _read_witness(Filter sieve, int64_t n_rivals) noexcept nogil:
    """The primal solution is a belief, up to a factor."""
    cdef int64_t i, state, n = sieve.n_states
    for state in range(n):
        sieve.witness[state] = 0
    for i in range(n_rivals):
        state = sieve.labels[n + i]
        if state < n:
            sieve.witness[state] = max(sieve.tableau[(i + 1) * (n + 1) + n], 0.0) * sieve.scales[state]
    sieve.work += 20 + (n_rivals + 8) * n // 2


cdef bint _mixture_covers(Filter sieve, bint with_flattered) noexcept nogil:
    """Whether the mixture of rivals in the dual solution is nowhere below the target."""
    cdef int64_t j, rival, state, n = sieve.n_states
    cdef double weight
    cdef bint used = False, left_out = False
    cdef const double* other
    for j in range(n):
        left_out |= sieve.labels[j] >= n and sieve.rival_scales[sieve.labels[j] - n] < 0
    if not (with_flattered or left_out):
        return False
    for state in range(n):
        sieve.mixture[state] = 0
    for j in range(n):
        if sieve.labels[j] >= n and sieve.tableau[j] > 0:
            rival = sieve.labels[j] - n
            weight = sieve.tableau[j] * sieve.rival_scales[rival]
            other = &sieve.vectors[sieve.rivals[rival], 0]
            weight = fabs(weight) if with_flattered else weight
            if weight > 0:
                used = True
                for state in range(n):
                    sieve.mixture[state] += weight * (other[state] - sieve.target[state])
    for state in range(n):
        if not sieve.mixture[state] >= 0:
            return False
    return used
