"""The backup of incremental pruning: makes one step's projections from the next step's.

Each edge is a job of its own, and the jobs are dealt out to a fixed number of lanes. Threads take whole
lanes, so neither the results nor the counts of work depend on how many threads there are.
"""

cimport cython

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from idsolve._core.dominance cimport Filter
from idsolve._core.lane cimport FINISHED, NO_ROOM, RESULT_PICKS, RESULTS, Lane, context_of, is_job
from idsolve._core.policy_store cimport Store, Writer
from idsolve._core.projections cimport Projections, Transitions, n_states

cdef enum:
    MOST_LANES = 16     # Enough to keep the cores of a workstation busy.
    LANE_BYTES = 1 << 20  # With less memory for each, fewer lanes are better.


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
            lane.filter, lane.tolerance, lane.budget = Filter(None, 0), tolerance, budget / count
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
            count, n = sets.first_vector[edge + 1], n_states(step, context_of(step, edge))
            sets.first_vector[edge + 1] = sets.first_vector[edge] + count
            sets.first_number[edge + 1] = sets.first_number[edge] + count * n
        sets.numbers = np.empty(sets.first_number[step.n_edges])
        sets.names = sets.nodes = np.zeros(sets.first_vector[step.n_edges] + 1, np.int32)
        for lane in self.lanes:
            lane.n_results = lane.n_numbers = 0
        for edge in range(step.n_edges):
            if not is_job(sets, edge):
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


cdef int64_t _join_readings(Projections sets, Projections later, double noise) except -1:
    """Give each edge its leader, and return the number of jobs.

    Two readings call for the same policy if their matrices are proportional in all the states that any two
    later policies tell apart. Those states are known where the next step has a single set of vectors.
    """
    cdef Transitions step = sets.transitions, following = later.transitions
    cdef int64_t edge, other, context, state, jobs = 0
    cdef unsigned char[::1] telling = bytearray(b"\1") * following.states.shape[0]
    if following.n_actions == following.n_readings == 1:
        for context in range(following.n_contexts):
            for state in range(n_states(following, context)):
                telling[following.first_state[context] + state] = later.tells_apart(context, state, noise)
    for edge in range(step.n_edges):
        sets.leaders[edge], context = edge, step.children[edge]
        if not is_job(sets, edge):
            continue
        for other in range(edge - edge % step.n_readings, edge):
            if step.children[other] == context and is_job(sets, other):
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
