"""The backup of incremental pruning: makes one step's projections from the next step's.

Each edge is a job of its own. The beliefs that come through an edge are mixtures of its matrix's rows, so
all vectors are first pulled back through the matrix, and only then pruned. For each action of the next
step, the readings' sets are summed in all combinations (the *cross-sum*), one reading at a time and pruning
after each. The union over the actions is pruned once more.

The jobs are dealt out to a fixed number of *lanes*, each of which can pause anywhere. Threads take whole
lanes, so neither the results nor the counts of work depend on how many threads there are.
"""

cimport cython

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT32_MAX, int32_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from idsolve._core.common cimport Buffer, grow
from idsolve._core.dominance cimport Filter
from idsolve._core.policy_store cimport Store, Writer
from idsolve._core.projections cimport Projections, Transitions, n_states, n_vectors

cdef enum:
    MOST_LANES = 16     # Enough to keep the cores of a workstation busy.
    LANE_BYTES = 1 << 20  # With less memory for each, fewer lanes are better.
    JOB_WORK = 200      # The fixed cost of an edge.
    JUDGING_WORK = 150  # The least that it takes to decide whether one vector stays...
    SCANS = 3           # ...beside this many looks at all those that are kept.

cdef enum Phase:  # What a lane does next.
    NEXT_EDGE
    PULL
    NEXT_ACTION
    NEXT_READING
    KEEP_READING
    CROSS_SUM
    KEEP_SUMS
    KEEP_UNION
    FINISHED
    NO_ROOM

cdef enum:  # A lane's buffers. A *pick* is the position of a vector among its reading's projections.
    MASSES         # For each state of the edge's context, the probability of the edge.
    PLACES         # For each such state, its place among those that have any.
    ENTRIES        # The edge's matrix on those, with each row scaled to sum to 1.
    STARTS         # For each action and reading of the next step, where it starts in PULLED...
    COUNTS         # ...and how many of its vectors are still to be summed.
    PULLED
    PULLED_PICKS
    LIMITS         # For each action: its reward, one of its vectors, and a vector above them all.
    SUMS
    SUM_PICKS      # For each sum, a pick for each reading.
    CROSSED
    CROSSED_PICKS
    UNION
    UNION_PICKS    # For each vector, its action and then its picks.
    RESULTS        # The finished edges' vectors, one edge after the other...
    RESULT_PICKS   # ...with their actions and picks.
    N_BUFFERS

cdef struct Entry:
    int32_t row
    int32_t column
    double chance


@cython.final
cdef class Backup:
    """Fills `sets` from `later`. Readings whose matrices are proportional to the share `noise` are joined."""

    cdef Projections sets, later
    cdef int64_t n_jobs
    cdef readonly list lanes

    def __cinit__(self, Projections sets not None, Projections later not None, tolerance, noise, budget):
        cdef Transitions step = sets.transitions
        cdef int64_t i, count
        cdef Lane lane
        self.sets, self.later = sets, later
        self.n_jobs = _join_readings(sets, later, noise)
        count = min(self.n_jobs, max(int(min(budget / LANE_BYTES, MOST_LANES)), 1))
        self.lanes = []
        for i in range(count):
            lane = Lane.__new__(Lane)
            lane.sets, lane.later, lane.step, lane.following = sets, later, step, later.transitions
            lane.filter, lane.budget = Filter(None, *tolerance), budget / count
            lane.edge, lane.stride, lane.skip = -1, count, i
            self.lanes.append(lane)

    def progress(self):
        """The lanes that are not finished, the work so far, and the least that seems left."""
        cdef Lane lane
        cdef int64_t work = 0, jobs = 0
        cdef double ahead = 0
        unfinished = []
        for lane in self.lanes:
            if lane.phase == NO_ROOM:
                raise MemoryError()
            work, jobs = work + lane.filter.work, jobs + lane.jobs
            if lane.phase != FINISHED:
                unfinished.append(lane)
                ahead += lane.ahead()
        return unfinished, work, ahead + (self.n_jobs - jobs) * (work / max(jobs, 1.0))

    @property
    def words(self):
        """What `finish` needs in the store."""
        cdef Lane lane
        return sum([lane.n_results for lane in self.lanes]) * self.later.words()

    def finish(self, Store store not None):
        """Gather the lanes' vectors, and store their policies."""
        cdef Projections sets = self.sets
        cdef Transitions step = sets.transitions
        cdef int64_t i, edge, count, n, job = 0, width = 1 + self.later.transitions.n_readings
        cdef Writer writer = store.writer(self.words)
        cdef int32_t* picks
        cdef Lane lane
        if self.progress()[0] or sets.nodes is not None:
            raise ValueError("the backup is not ready to be finished")
        for edge in range(step.n_edges):  # The lanes have left each edge's count in the next one's place.
            count, n = sets.first_vector[edge + 1], n_states(step, _context_of(step, edge))
            sets.first_vector[edge + 1] = sets.first_vector[edge] + count
            sets.first_number[edge + 1] = sets.first_number[edge] + count * n
        sets.numbers = np.empty(sets.first_number[step.n_edges])
        sets.names = sets.nodes = np.zeros(sets.first_vector[step.n_edges] + 1, np.int32)
        for lane in self.lanes:
            lane.n_results = lane.n_numbers = 0
        for edge in range(step.n_edges):
            if not _is_job(sets, edge):
                continue
            lane, job = self.lanes[job % len(self.lanes)], job + 1
            n = sets.first_number[edge + 1] - sets.first_number[edge]
            memcpy(&sets.numbers[sets.first_number[edge]], lane.numbers(RESULTS) + lane.n_numbers, 8 * n)
            lane.n_numbers += n
            for i in range(sets.first_vector[edge], sets.first_vector[edge + 1]):
                picks = lane.words(RESULT_PICKS) + lane.n_results * width
                sets.names[i] = self.later.policy(&writer, step.children[edge], picks[0], picks + 1)
                lane.n_results += 1
        store.used = writer.next


cdef inline int64_t _context_of(Transitions step, int64_t edge) noexcept nogil:
    return edge // (step.n_actions * step.n_readings)


cdef inline bint _is_job(Projections sets, int64_t edge) noexcept nogil:
    cdef const int64_t* first = &sets.transitions.first_entry[edge]
    return sets.leaders[edge] == edge and first[1] > first[0]


cdef int64_t _join_readings(Projections sets, Projections later, double noise) except -1:
    """Give each edge its leader, and return the number of jobs.

    Two readings call for the same policy if their matrices are proportional in all the states that any two
    later policies tell apart. Those states are known where the next step has a single set of vectors.
    """
    cdef Transitions step = sets.transitions, following = later.transitions
    cdef int64_t edge, other, context, state, jobs = 0
    cdef unsigned char[::1] telling = np.ones(following.states.shape[0], np.uint8)
    if following.n_actions == following.n_readings == 1:
        for context in range(following.n_contexts):
            for state in range(n_states(following, context)):
                telling[following.first_state[context] + state] = later.tells_apart(context, state, noise)
    for edge in range(step.n_edges):
        sets.leaders[edge], context = edge, step.children[edge]
        if not _is_job(sets, edge):
            continue
        for other in range(edge - edge % step.n_readings, edge):
            if step.children[other] == context and _is_job(sets, other):
                if _are_proportional(step, edge, other, &telling[following.first_state[context]], noise):
                    sets.leaders[edge] = other
                    break
        jobs += sets.leaders[edge] == edge
    return jobs


cdef bint _are_proportional(
    Transitions step, int64_t edge, int64_t other, const unsigned char* telling, double noise
) noexcept nogil:
    cdef int64_t i = step.first_entry[edge], i_end = step.first_entry[edge + 1]
    cdef int64_t j = step.first_entry[other], j_end = step.first_entry[other + 1]
    cdef double ratio = 0
    while True:
        while i < i_end and not telling[step.columns[i]]:
            i += 1
        while j < j_end and not telling[step.columns[j]]:
            j += 1
        if i == i_end or j == j_end:
            return i == i_end and j == j_end
        if step.rows[i] != step.rows[j] or step.columns[i] != step.columns[j]:
            return False
        ratio = ratio or step.chances[i] / step.chances[j]
        if not (0 < ratio < INFINITY and fabs(step.chances[i] / step.chances[j] - ratio) <= noise * ratio):
            return False
        i, j = i + 1, j + 1


@cython.final
cdef class Lane:
    """Works through every `stride`-th job. Its work is counted in its filter's."""

    cdef Projections sets, later
    cdef Transitions step, following
    cdef Filter filter
    cdef Buffer buffers[N_BUFFERS]
    cdef double budget
    cdef Phase phase
    cdef int64_t stride, skip, jobs
    cdef int64_t edge, child      # The job, and its context at the next step.
    cdef int64_t n, n_entries     # The states that can lead to the edge, and the non-zeros of its matrix.
    cdef int64_t source, pulled   # The next step's edge that is being pulled back, and the vectors so far.
    cdef int64_t action, reading
    cdef int64_t favourite        # The action whose vector in LIMITS is best on average.
    cdef int64_t n_sums, n_union, n_actions_kept, n_results, n_numbers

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

    cdef inline double* numbers(self, int which) noexcept nogil:
        return <double*> self.buffers[which].data

    cdef inline int32_t* words(self, int which) noexcept nogil:
        return <int32_t*> self.buffers[which].data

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
            if _is_job(self.sets, self.edge):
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
        cdef int64_t i, edge, state, count = 0, n = n_states(self.step, _context_of(self.step, self.edge))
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
        cdef int64_t i, row, state, n = n_states(self.step, _context_of(self.step, self.edge))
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
