"""Incremental pruning of one edge after another, in a *lane* that can pause anywhere.

The beliefs that come through an edge are mixtures of its matrix's rows, so all vectors are first pulled back
through the matrix, and only then pruned. For each action of the next step, the readings' sets are summed in
all combinations (the *cross-sum*), one reading at a time and pruning after each. The union over the actions
is pruned once more. projections.pyx defines steps and edges.
"""

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from idsolve._core.common cimport grow
from idsolve._core.projections cimport n_states, n_vectors

cdef enum:
    JOB_WORK = 200      # The fixed cost of an edge.
    JUDGING_WORK = 150  # The least that it takes to decide whether one vector stays...
    SCANS = 3           # ...beside this many looks at all those that are kept.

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
        return then if self.filter.start(vectors, count, self.n, &self.budget) else NO_ROOM

    cdef Phase _next(self) noexcept nogil:
        if self.phase == NEXT_EDGE:
            return self._next_edge()
        if self.phase == PULL:
            return self._pull()
        if self.phase == NEXT_ACTION:
            return self._next_action()
        if self.phase == NEXT_READING:
            return self._next_reading()
        if self.phase == KEEP_READING:
            return self._keep_reading()
        if self.phase == CROSS_SUM:
            return self._cross_sum()
        if self.phase == KEEP_SUMS:
            return self._keep_sums(self.filter.rows, self.filter.n_kept)
        return self._keep_union(self.filter.rows, self.filter.n_kept)

    cdef Phase _next_edge(self) noexcept nogil:
        cdef int64_t i, total = 0, count = self.following.n_actions * self.following.n_readings
        while True:
            self.edge += 1
            if self.edge == self.step.n_edges:
                return FINISHED
            if is_job(self.sets, self.edge):
                self.skip -= 1
                if self.skip < 0:
                    break
        self.skip, self.child, self.jobs = self.stride - 1, self.step.children[self.edge], self.jobs + 1
        if not (self._read_matrix() and self._room(STARTS, count + 1, 4) and self._room(COUNTS, count, 4)):
            return NO_ROOM
        for i in range(count):
            self.words(STARTS)[i] = <int32_t> total
            self.words(COUNTS)[i] = <int32_t> n_vectors(self.later, self.child * count + i)
            total += self.words(COUNTS)[i]
        self.words(STARTS)[count] = <int32_t> total
        self.source = self.pulled = self.n_union = self.n_actions_kept = 0
        self.filter.work += JOB_WORK + 4 * (count + self.n_entries)
        if self._room(PULLED, total, 8 * self.n) and self._room(PULLED_PICKS, total, 4):
            return PULL if self._room(LIMITS, 3 * self.following.n_actions, 8 * self.n) else NO_ROOM
        return NO_ROOM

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
        cdef const int32_t* starts = self.words(STARTS)
        cdef int64_t count = self.following.n_actions * self.following.n_readings
        if self.pulled == starts[count]:
            self._bound_actions()
            return NEXT_ACTION
        while self.pulled == starts[self.source + 1]:
            self.source += 1
        cdef int64_t pick = self.pulled - starts[self.source]
        cdef int64_t at = self.later.first_number[self.child * count + self.source]
        at += pick * n_states(self.following, self.child)
        self._multiply(&self.later.numbers[at], 1, self.numbers(PULLED) + self.pulled * self.n)
        self.words(PULLED_PICKS)[self.pulled] = <int32_t> pick
        self.pulled += 1
        return PULL

    cdef void _bound_actions(self) noexcept nogil:
        """Fill LIMITS. Among the few beliefs that come through one edge, most actions are never best."""
        cdef int64_t action, source, state, n = self.n, width = self.following.n_readings
        cdef double total, highest = -INFINITY
        cdef double* reward
        self.action, self.favourite = -1, 0
        for action in range(self.following.n_actions):
            reward, total = self.numbers(LIMITS) + 3 * action * n, 0
            self._multiply(
                &self.later.rewards[self.following.first_state[self.child], action],
                self.following.n_actions,
                reward,
            )
            memcpy(reward + n, reward, 8 * n)
            memcpy(reward + 2 * n, reward, 8 * n)
            for source in range(action * width, (action + 1) * width):
                _add_limits(
                    self.numbers(PULLED) + self.words(STARTS)[source] * n,
                    self.words(COUNTS)[source], n, reward + n, reward + 2 * n,
                )
            for state in range(n):
                total += reward[n + state]
            if total > highest:
                highest, self.favourite = total, action
        self.filter.work += 2 * self.pulled * n

    cdef Phase _next_action(self) noexcept nogil:
        cdef int64_t state, n = self.n, width = self.following.n_readings
        cdef const double* rival = self.numbers(LIMITS) + (3 * self.favourite + 1) * n
        self.action += 1
        if self.action == self.following.n_actions:
            if self.n_actions_kept == 1:
                return self._keep_union(NULL, self.n_union)
            return self._prune(self.numbers(UNION), self.n_union, KEEP_UNION)
        cdef const double* reward = self.numbers(LIMITS) + 3 * self.action * n
        state = 0
        while state < n and reward[2 * n + state] <= rival[state]:
            state += 1
        if state == n and self.action != self.favourite:
            return NEXT_ACTION
        if not (self._room(SUMS, n, 8) and self._room(SUM_PICKS, width, 4)):
            return NO_ROOM
        memcpy(self.numbers(SUMS), reward, 8 * n)
        memset(self.words(SUM_PICKS), 0, 4 * width)
        self.n_sums, self.reading = 1, -1
        return NEXT_READING

    cdef Phase _next_reading(self) noexcept nogil:
        cdef int64_t source, width = self.following.n_readings
        while self.reading + 1 < width:
            self.reading += 1
            source = self.action * width + self.reading
            if self.words(COUNTS)[source] > 1:
                return self._prune(
                    self.numbers(PULLED) + self.words(STARTS)[source] * self.n,
                    self.words(COUNTS)[source],
                    KEEP_READING,
                )
        return CROSS_SUM

    cdef Phase _keep_reading(self) noexcept nogil:
        """Its vectors stay where they are. Their picks say which are kept."""
        cdef int64_t i, source = self.action * self.following.n_readings + self.reading
        for i in range(self.filter.n_kept):
            self.words(PULLED_PICKS)[self.words(STARTS)[source] + i] = <int32_t> self.filter.rows[i]
        self.words(COUNTS)[source] = <int32_t> self.filter.n_kept
        return NEXT_READING

    cdef Phase _cross_sum(self) noexcept nogil:
        """With the reading that has the fewest vectors, which keeps the early sums small."""
        cdef int64_t i, j, state, n = self.n, width = self.following.n_readings
        cdef const int32_t* counts = self.words(COUNTS) + self.action * width
        self.reading = -1
        for i in range(width):
            if counts[i] and (self.reading < 0 or counts[i] < counts[self.reading]):
                self.reading = i
        if self.reading < 0:
            return self._join_union()
        cdef int64_t count = counts[self.reading]
        cdef int64_t start = self.words(STARTS)[self.action * width + self.reading]
        if not self._room(CROSSED, <double> self.n_sums * count, 8 * n):
            return NO_ROOM
        cdef double* out = self.numbers(CROSSED)
        cdef const double* vector
        for i in range(self.n_sums):
            for j in range(count):
                vector = self.numbers(PULLED) + (start + self.words(PULLED_PICKS)[start + j]) * n
                for state in range(n):
                    out[state] = self.numbers(SUMS)[i * n + state] + vector[state]
                out += n
        self.filter.work += 20 + width + self.n_sums * count * n
        if self.n_sums == 1 or count == 1:
            return self._keep_sums(NULL, self.n_sums * count)
        return self._prune(self.numbers(CROSSED), self.n_sums * count, KEEP_SUMS)

    cdef Phase _keep_sums(self, const int64_t* rows, int64_t kept) noexcept nogil:
        """The first `kept` of these rows of CROSSED, or of all its rows."""
        cdef int64_t i, row, n = self.n, width = self.following.n_readings
        cdef int64_t source = self.action * width + self.reading
        cdef int64_t count = self.words(COUNTS)[source]
        cdef const int32_t* picks = self.words(PULLED_PICKS) + self.words(STARTS)[source]
        cdef int32_t* own
        if not (self._room(SUMS, kept, 8 * n) and self._room(CROSSED_PICKS, kept, 4 * width)):
            return NO_ROOM
        for i in range(kept):
            row = i if rows == NULL else rows[i]
            memcpy(self.numbers(SUMS) + i * n, self.numbers(CROSSED) + row * n, 8 * n)
            own = self.words(CROSSED_PICKS) + i * width
            memcpy(own, self.words(SUM_PICKS) + row // count * width, 4 * width)
            own[self.reading] = picks[row % count]
        self.buffers[<int> SUM_PICKS], self.buffers[<int> CROSSED_PICKS] = (
            self.buffers[<int> CROSSED_PICKS], self.buffers[<int> SUM_PICKS]
        )
        self.n_sums, self.words(COUNTS)[source] = kept, 0
        self.filter.work += kept * (16 + (n + width) // 4)
        return CROSS_SUM

    cdef Phase _join_union(self) noexcept nogil:
        cdef int64_t i, n = self.n, width = self.following.n_readings, total = self.n_union + self.n_sums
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
        """These vectors, scaled back by the probability of the edge, are its projections."""
        cdef int64_t i, row, state, n = n_states(self.step, context_of(self.step, self.edge))
        cdef int64_t width = 1 + self.following.n_readings
        cdef const double* masses = self.numbers(MASSES)
        if not self._room(RESULTS, self.n_numbers + <double> kept * n, 8):
            return NO_ROOM
        if not self._room(RESULT_PICKS, self.n_results + kept, 4 * width):
            return NO_ROOM
        cdef double* out = self.numbers(RESULTS) + self.n_numbers
        cdef const double* vector
        for i in range(kept):
            row = i if rows == NULL else rows[i]
            vector = self.numbers(UNION) + row * self.n
            for state in range(n):
                out[i * n + state] = masses[state] * vector[self.words(PLACES)[state]] if masses[state] else 0
            memcpy(
                self.words(RESULT_PICKS) + (self.n_results + i) * width,
                self.words(UNION_PICKS) + row * width,
                4 * width,
            )
        self.n_results, self.n_numbers = self.n_results + kept, self.n_numbers + kept * n
        self.sets.first_vector[self.edge + 1] = kept
        self.filter.work += kept * (40 + 2 * (n + width))
        return NEXT_EDGE


cdef void _add_limits(
    const double* vectors, int64_t count, int64_t n, double* low, double* high
) noexcept nogil:
    """Add to `low` the vector that is best on average, and to `high` each state's best entry."""
    cdef int64_t i, state, best = 0
    cdef double total, highest = -INFINITY
    if not count:
        return
    for i in range(count):
        total = 0
        for state in range(n):
            total += vectors[i * n + state]
        if total > highest:
            highest, best = total, i
    for state in range(n):
        highest = vectors[state]
        for i in range(1, count):
            highest = max(highest, vectors[i * n + state])
        low[state] += vectors[best * n + state]
        high[state] += highest
