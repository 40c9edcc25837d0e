"""Incremental pruning of one edge after another, in a *lane* that can pause anywhere.

The beliefs that come through an edge are mixtures of its matrix's rows, so all vectors are first pulled back
through the matrix, and only then pruned. Where many are left, those beliefs are divided into cells. In each
cell, and for each action of the next step, the readings' sets are summed in all combinations (the
*cross-sum*), one reading at a time and pruning after each. The union over the actions is pruned once more.
projections.pyx defines steps and edges.
"""

cimport cython
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint64_t
from libc.stdlib cimport free
from libc.string cimport memcmp, memcpy, memset

from idsolve._core.cells cimport (
    cell_words, combinations, keep_vectors, move_corner, place, rule_out_actions, widest_side,
)
from idsolve._core.common cimport grow
from idsolve._core.projections cimport n_states, n_vectors

cdef enum:
    JOB_WORK = 200      # The fixed cost of an edge.
    JUDGING_WORK = 150  # The least that it takes to decide whether one vector stays...
    SCANS = 3           # ...beside this many looks at all those that are kept.
    FEW_COMBINATIONS = 250  # So few are judged in about the time that it takes to halve their cell.
    MOST_CORNERS = 12       # With more, a half holds nearly all the vectors of the whole.

cdef double MOST_OVERLAP = 1.4  # A cell stays whole if its halves have over this many times its combinations.

cdef struct Entry:
    int32_t row
    int32_t column
    double chance


@cython.final
cdef class Lane:
    """Works through every `stride`-th job. Its work is counted in its filter's."""

    def __dealloc__(self):
        cdef int64_t i
        for i in range(N_BUFFERS):
            free(self.buffers[i].data)

    def run(self, int64_t work):
        """Go on for about this much work."""
        cdef int64_t until = self.filter.work + work
        with nogil:
            while self.phase < FINISHED and self.filter.proceed(until) and self.filter.work < until:
                self.phase = self._next()

    cdef double ahead(self) noexcept:
        """The least work that the filter still has to do."""
        cdef double scans = SCANS * self.filter.n_kept * (self.filter.n_states + 2) / 12.0
        return (self.filter.n_left - self.filter.n_kept) * (JUDGING_WORK + scans)

    cdef inline bint _room(self, int which, double count, int64_t size) noexcept nogil:
        return count < INT32_MAX and grow(&self.buffers[which], count * size, &self.budget)

    cdef inline Phase _prune(self, const double* vectors, int64_t count, Phase then) noexcept nogil:
        """A half is sifted without any loss, or the losses would grow with the number of halvings."""
        cdef const double* tolerance = self.tolerance
        self.filter.share, self.filter.most, self.filter.least = tolerance[0], tolerance[1], tolerance[2]
        if self.halves:
            self.filter.share = self.filter.most = self.filter.least = 0
        return then if self.filter.start(vectors, count, self.n, &self.budget) else NO_ROOM

    cdef Phase _next(self) noexcept nogil:
        if self.phase == NEXT_EDGE:
            return self._next_edge()
        if self.phase == PULL:
            return self._pull()
        if self.phase == KEEP_SOURCE:
            keep_vectors(&self.cell, self.source, self.filter.rows, self.filter.n_kept)
            return self._next_source()
        if self.phase == NEXT_CELL:
            return self._next_cell()
        if self.phase == NEXT_ACTION:
            return self._next_action()
        if self.phase == CROSS_SUM:
            return self._cross_sum()
        if self.phase == KEEP_SUMS:
            return self._keep_sums(self.filter.rows, self.filter.n_kept)
        return self._keep_union(self.filter.rows, self.filter.n_kept)

    # From an edge to its first cell.

    cdef Phase _next_edge(self) noexcept nogil:
        cdef int64_t i, total = 0, n_actions = self.following.n_actions
        cdef int64_t sources = n_actions * self.following.n_readings
        while True:
            self.edge += 1
            if self.edge == self.step.n_edges:
                return FINISHED
            if is_job(self.sets, self.edge):
                self.skip -= 1
                if self.skip < 0:
                    break
        self.skip, self.child, self.jobs = self.stride - 1, self.step.children[self.edge], self.jobs + 1
        if not (self._read_matrix() and self._room(STARTS, sources + 1, 4)):
            return NO_ROOM
        for i in range(sources):
            self.words(STARTS)[i] = <int32_t> total
            total += n_vectors(self.later, self.child * sources + i)
        self.words(STARTS)[sources] = <int32_t> total
        self.cell.n_corners, self.cell.starts = self.n, self.words(STARTS)
        self.cell.n_actions, self.cell.n_readings = n_actions, self.following.n_readings
        if not (self._enter(0) and self._room(SPARE, max(2 * n_actions, <int64_t> MOST_CORNERS), 8 * self.n)):
            return NO_ROOM
        for i in range(sources):
            self.cell.counts[i] = self.cell.starts[i + 1] - self.cell.starts[i]
        for i in range(n_actions):
            self.cell.is_open[i] = True
            self._multiply(
                &self.later.rewards[self.following.first_state[self.child], i],
                n_actions,
                self.cell.rewards + i * self.n,
            )
        self.source, self.pulled, self.first_result = 0, 0, self.n_results
        self.filter.work += JOB_WORK + 4 * (sources + self.n_entries)
        return PULL

    cdef bint _read_matrix(self) noexcept nogil:
        """That of the edge and of all the readings that it leads."""
        cdef int64_t i, edge, state, count = 0, n = n_states(self.step, context_of(self.step, self.edge))
        cdef int64_t end = self.edge - self.edge % self.step.n_readings + self.step.n_readings
        cdef int64_t most = self.step.first_entry[end] - self.step.first_entry[self.edge]
        if not (self._room(MASSES, n, 8) and self._room(PLACES, n, 4)):
            return False
        if not self._room(ENTRIES, most, sizeof(Entry)):
            return False
        cdef double* masses = self.numbers(MASSES)
        cdef Entry* entries = <Entry*> self.buffers[<int> ENTRIES].data
        memset(masses, 0, 8 * n)
        for edge in range(self.edge, end):
            if self.sets.leaders[edge] == self.edge:
                for i in range(self.step.first_entry[edge], self.step.first_entry[edge + 1]):
                    entries[count] = Entry(self.step.rows[i], self.step.columns[i], self.step.chances[i])
                    masses[self.step.rows[i]] += self.step.chances[i]
                    count += 1
        self.n, self.n_entries = 0, count
        for state in range(n):
            self.words(PLACES)[state] = <int32_t> self.n
            self.n += masses[state] > 0
        for i in range(count):
            entries[i].chance /= masses[entries[i].row]
            entries[i].row = self.words(PLACES)[entries[i].row]
        return True

    cdef inline void _multiply(self, const double* vector, int64_t stride, double* out) noexcept nogil:
        cdef const Entry* entries = <Entry*> self.buffers[<int> ENTRIES].data
        cdef int64_t i
        memset(out, 0, 8 * self.n)
        for i in range(self.n_entries):
            out[entries[i].row] += entries[i].chance * vector[entries[i].column * stride]
        self.filter.work += 10 + self.n_entries

    cdef Phase _pull(self) noexcept nogil:
        """One more of the next step's vectors."""
        cdef int64_t sources = self.cell.n_actions * self.cell.n_readings
        if self.pulled == self.cell.starts[sources]:
            self.top, self.halves, self.depths[1], self.was_halved = 1, 0, 0, False
            return self._sift() if self._copy(0, 1) else NO_ROOM
        while self.pulled == self.cell.starts[self.source + 1]:
            self.source += 1
        cdef int64_t pick = self.pulled - self.cell.starts[self.source]
        cdef int64_t at = self.later.first_number[self.child * sources + self.source]
        at += pick * n_states(self.following, self.child)
        self._multiply(&self.later.numbers[at], 1, self.cell.vectors + self.pulled * self.n)
        self.cell.picks[self.pulled] = <int32_t> pick
        self.pulled += 1
        return PULL

    # The stack of cells. The one at the bottom keeps all the vectors as they were pulled back.

    cdef bint _enter(self, int64_t level) noexcept nogil:
        cdef int64_t size = cell_words(&self.cell)
        if not self._room(CELLS, (level + 1.0) * size, 8):
            return False
        place(&self.cell, self.numbers(CELLS) + level * size)
        return True

    cdef bint _copy(self, int64_t source, int64_t level) noexcept nogil:
        cdef int64_t size = cell_words(&self.cell)
        if not self._enter(level):
            return False
        memcpy(self.cell.rewards, self.numbers(CELLS) + source * size, 8 * size)
        self.filter.work += size // 4
        return True

    cdef Phase _sift(self) noexcept nogil:
        """Start to drop from the cell whatever cannot be best in it."""
        rule_out_actions(&self.cell, self.numbers(SPARE))
        self.filter.work += cell_words(&self.cell) // (1 + self.depths[self.top])
        self.source = -1
        return self._next_source()

    cdef Phase _next_source(self) noexcept nogil:
        cdef const double* vectors
        while self.source + 1 < self.cell.n_actions * self.cell.n_readings:
            self.source += 1
            if self.cell.is_open[self.source // self.cell.n_readings] and self.cell.counts[self.source] > 1:
                vectors = self.cell.vectors + self.cell.starts[self.source] * self.n
                return self._prune(vectors, self.cell.counts[self.source], KEEP_SOURCE)
        self.sizes[self.top + self.halves] = combinations(&self.cell)
        if self.halves == 1:
            return self._halve()
        return self._weigh_halves() if self.halves else NEXT_CELL

    cdef Phase _next_cell(self) noexcept nogil:
        if not self.top:
            return self._finish_edge()
        self._enter(self.top)
        cdef bint may_halve = 1 < self.n <= MOST_CORNERS and self.depths[self.top] < MOST_HALVINGS
        if not (may_halve and self.sizes[self.top] > FEW_COMBINATIONS):
            return self._first_action()
        widest_side(&self.cell, self.numbers(SPARE), self.side)
        self.filter.work += <int64_t> self.sizes[self.top] * self.n
        return self._halve()

    cdef Phase _halve(self) noexcept nogil:
        """Put the next half of the top cell above it."""
        self.halves += 1
        if not self._copy(self.top, self.top + self.halves):
            return NO_ROOM
        move_corner(&self.cell, self.side[self.halves - 1], self.side[2 - self.halves])
        return self._sift()

    cdef Phase _weigh_halves(self) noexcept nogil:
        """They take their cell's place, or are forgotten."""
        cdef int64_t top = self.top
        self.halves = 0
        if self.sizes[top + 1] + self.sizes[top + 2] > MOST_OVERLAP * self.sizes[top]:
            self._enter(top)
            return self._first_action()
        self._copy(top + 2, top)
        self.sizes[top], self.top, self.was_halved = self.sizes[top + 2], top + 1, True
        self.depths[top] = self.depths[top + 1] = self.depths[top] + 1
        return NEXT_CELL

    # Incremental pruning of one cell.

    cdef Phase _first_action(self) noexcept nogil:
        self.action, self.n_union, self.n_actions_kept = -1, 0, 0
        return NEXT_ACTION

    cdef Phase _next_action(self) noexcept nogil:
        cdef int64_t width = self.cell.n_readings
        self.action += 1
        if self.action == self.cell.n_actions:
            if self.n_actions_kept == 1:
                return self._keep_union(NULL, self.n_union)
            return self._prune(self.numbers(UNION), self.n_union, KEEP_UNION)
        if not self.cell.is_open[self.action]:
            return NEXT_ACTION
        if not (self._room(SUMS, self.n, 8) and self._room(SUM_PICKS, width, 4)):
            return NO_ROOM
        memcpy(self.numbers(SUMS), self.cell.rewards + self.action * self.n, 8 * self.n)
        memset(self.words(SUM_PICKS), 0, 4 * width)
        self.n_sums = 1
        return CROSS_SUM

    cdef Phase _cross_sum(self) noexcept nogil:
        """With the reading that has the fewest vectors, which keeps the early sums small."""
        cdef int64_t i, j, corner, n = self.n, width = self.cell.n_readings
        cdef const int32_t* counts = self.cell.counts
        self.source = -1
        for i in range(self.action * width, (self.action + 1) * width):
            if counts[i] and (self.source < 0 or counts[i] < counts[self.source]):
                self.source = i
        if self.source < 0:
            return self._join_union()
        cdef int64_t count = counts[self.source]
        if not self._room(CROSSED, <double> self.n_sums * count, 8 * n):
            return NO_ROOM
        cdef double* out = self.numbers(CROSSED)
        cdef const double* vectors = self.cell.vectors + self.cell.starts[self.source] * n
        for i in range(self.n_sums):
            for j in range(count):
                for corner in range(n):
                    out[corner] = self.numbers(SUMS)[i * n + corner] + vectors[j * n + corner]
                out += n
        self.filter.work += 20 + width + self.n_sums * count * n
        if self.n_sums == 1 or count == 1:
            return self._keep_sums(NULL, self.n_sums * count)
        return self._prune(self.numbers(CROSSED), self.n_sums * count, KEEP_SUMS)

    cdef Phase _keep_sums(self, const int64_t* rows, int64_t kept) noexcept nogil:
        """The first `kept` of these rows of CROSSED, or of all its rows."""
        cdef int64_t i, row, n = self.n, width = self.cell.n_readings, count = self.cell.counts[self.source]
        cdef const int32_t* picks = self.cell.picks + self.cell.starts[self.source]
        cdef int32_t* own
        if not (self._room(SUMS, kept, 8 * n) and self._room(CROSSED_PICKS, kept, 4 * width)):
            return NO_ROOM
        for i in range(kept):
            row, own = i if rows == NULL else rows[i], self.words(CROSSED_PICKS) + i * width
            memcpy(self.numbers(SUMS) + i * n, self.numbers(CROSSED) + row * n, 8 * n)
            memcpy(own, self.words(SUM_PICKS) + row // count * width, 4 * width)
            own[self.source % width] = picks[row % count]
        self.buffers[<int> SUM_PICKS], self.buffers[<int> CROSSED_PICKS] = (
            self.buffers[<int> CROSSED_PICKS], self.buffers[<int> SUM_PICKS]
        )
        self.n_sums, self.cell.counts[self.source] = kept, 0
        self.filter.work += kept * (16 + (n + width) // 4)
        return CROSS_SUM

    cdef Phase _join_union(self) noexcept nogil:
        cdef int64_t i, n = self.n, width = self.cell.n_readings, total = self.n_union + self.n_sums
        if not (self._room(UNION, total, 8 * n) and self._room(UNION_PICKS, total, 4 * (1 + width))):
            return NO_ROOM
        cdef int32_t* picks = self.words(UNION_PICKS) + self.n_union * (1 + width)
        memcpy(self.numbers(UNION) + self.n_union * n, self.numbers(SUMS), 8 * n * self.n_sums)
        for i in range(self.n_sums):
            picks[i * (1 + width)] = <int32_t> self.action
            memcpy(picks + i * (1 + width) + 1, self.words(SUM_PICKS) + i * width, 4 * width)
        self.n_union, self.n_actions_kept = total, self.n_actions_kept + 1
        return NEXT_ACTION

    cdef Phase _keep_union(self, const int64_t* rows, int64_t kept) noexcept nogil:
        """These policies are all that the cell needs."""
        cdef int64_t i, width = 1 + self.cell.n_readings
        if not self._room(RESULT_PICKS, self.n_results + kept, 4 * width):
            return NO_ROOM
        for i in range(kept):
            memcpy(
                self.words(RESULT_PICKS) + (self.n_results + i) * width,
                self.words(UNION_PICKS) + (i if rows == NULL else rows[i]) * width,
                4 * width,
            )
        self.n_results, self.top = self.n_results + kept, self.top - 1
        return NEXT_CELL

    # From the cells' policies to the edge's projections.

    cdef bint _drop_repeats(self) noexcept nogil:
        """A policy may be best in several cells."""
        cdef int64_t i, j, slot, kept = self.first_result, width = 1 + self.cell.n_readings
        cdef int64_t slots = 2 * (self.n_results - self.first_result) + 1
        cdef int32_t* picks = self.words(RESULT_PICKS)
        cdef uint64_t digest
        if not self._room(SPARE, slots, 4):
            return False
        cdef int32_t* seen = self.words(SPARE)
        memset(seen, -1, 4 * slots)
        for i in range(self.first_result, self.n_results):
            digest = 0
            for j in range(width):  # Fibonacci hashing.
                digest = (digest + <uint64_t> picks[i * width + j]) * 0x9E3779B97F4A7C15ULL
            slot = <int64_t> (digest >> 32) % slots
            while seen[slot] >= 0 and memcmp(picks + seen[slot] * width, picks + i * width, 4 * width):
                slot = (slot + 1) % slots
            if seen[slot] < 0:
                for j in range(width):
                    picks[kept * width + j] = picks[i * width + j]
                seen[slot], kept = <int32_t> kept, kept + 1
        self.n_results = kept
        return True

    cdef Phase _finish_edge(self) noexcept nogil:
        """Add each policy's vectors up afresh, and scale the sum back by the probability of the edge."""
        if self.was_halved and not self._drop_repeats():
            return NO_ROOM
        cdef int64_t i, reading, source, state, n = n_states(self.step, context_of(self.step, self.edge))
        cdef int64_t width = self.cell.n_readings, count = self.n_results - self.first_result
        if not (self._enter(0) and self._room(RESULTS, self.n_numbers + <double> count * n, 8)):
            return NO_ROOM
        cdef const double* masses = self.numbers(MASSES)
        cdef const double* vector
        cdef const int32_t* picks
        cdef double* total = self.numbers(SPARE)
        cdef double* out = self.numbers(RESULTS) + self.n_numbers
        for i in range(count):
            picks = self.words(RESULT_PICKS) + (self.first_result + i) * (1 + width)
            memcpy(total, self.cell.rewards + picks[0] * self.n, 8 * self.n)
            for reading in range(width):
                source = picks[0] * width + reading
                vector = self.cell.vectors + (self.cell.starts[source] + picks[1 + reading]) * self.n
                for state in range(self.n if self.cell.counts[source] else 0):
                    total[state] += vector[state]
            for state in range(n):
                out[i * n + state] = masses[state] * total[self.words(PLACES)[state]] if masses[state] else 0
        self.n_numbers += count * n
        self.sets.first_vector[self.edge + 1] = count
        self.filter.work += count * (40 + 2 * n + width * (2 + self.n))
        return NEXT_EDGE
