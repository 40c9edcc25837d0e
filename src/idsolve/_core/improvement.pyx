"""The two sweeps of a round that improves the policy.

The policy is a graph with a node for each vector. The first sweep follows it, and finds the mean of the
beliefs at which each node is used. A backup there improves the policy as a whole (Pajarinen and Peltonen
2011). Simulated runs go along, and find the beliefs that new nodes are made for.
"""

cimport cython

from idsolve import _tolerances

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from idsolve._core.beliefs cimport Belief, Beliefs
from idsolve._core.common cimport Buffer, first_highest, highest
from idsolve._core.moves cimport child
from idsolve._core.point_step cimport NO_PICK, Job, PointStep, Worker, own_band, own_bounds
from idsolve._core.policy_store cimport Writer, intern
from idsolve._core.shelves cimport record_of, reserve, size_of
from idsolve._core.sweep cimport JOB_WORK, Desk, Sweep, deal
from idsolve._core.vector_set cimport Pick, Vector, VectorSet

cdef double STRAYING = 0.05  # The share of runs that pick a step's action at random. More gained nothing.
cdef double ROUNDING = _tolerances.ROUNDING
cdef double SMALLEST_DIVISOR = _tolerances.SMALLEST_DIVISOR


@cython.final
cdef class Flow(Sweep):
    """The forward sweep. Call `finish` after each step."""

    cdef public double survival  # The runs that go on, for each that arrives.
    cdef readonly double gap     # The distance between the step's bounds, summed over the runs...
    cdef readonly double policy_gap  # ...and on average under the policy.
    cdef Buffer sums             # For each node of the next step, the beliefs that lead to it.
    cdef dict starts             # Where each is in `sums`, by its vector and region.
    cdef int64_t n_sums

    def __dealloc__(self):
        free(self.sums.data)

    def begin(self, PointStep step not None, Beliefs beliefs not None, Beliefs following not None):
        Sweep.begin(self, step, beliefs, following)
        self.starts, self.n_sums, self.gap, self.policy_gap = {}, 0, 0, 0

    def finish(self):
        """Add the mean beliefs to the following ones, and return the work."""
        cdef VectorSet later = self.step.following.vectors
        cdef int64_t state, start, region, work = 0
        cdef const double* total
        cdef double mass
        for key, start in self.starts.items():
            region, total, mass = key % later.n_regions, <double*> self.sums.data + start, 0
            for state in range(size_of(later, region)):
                mass += total[state]
            if mass > SMALLEST_DIVISOR:
                self.following.add(region, total, size_of(later, region), 0, mass)
            work += JOB_WORK + 4 * size_of(later, region)
        return work

    cdef void work_on(self, Job* job, const Belief* belief, Worker worker) noexcept nogil:
        self.step.find_known(job, worker)
        self.step.start_bounds(job, own_band(self.step), worker)
        if job.known.item < 0:
            job.action = first_highest(own_bounds(self.step, job), self.step.moves.n_actions)
        else:
            job.action = (<Vector*> record_of(self.step.vectors, job.region, job.known.item)).action
        if belief.mass > 0 and self.step.following.moves is not None:
            self.step.ask_for_children(job, job.action, job.picks, worker)
            worker.work += worker.picker.answer()

    cdef int enter_one(self, Job* job, const Belief* belief, Worker worker) except -1:
        cdef int64_t action, runs, width = self.step.moves.n_actions
        cdef const double* bounds = own_bounds(self.step, job)
        cdef double gap = max(highest(bounds, width) - job.known.value, 0.0), passed = self.desk.random()
        cdef double staying = belief.runs * self.survival, straying = STRAYING * staying / width
        self.gap += belief.runs * gap
        self.policy_gap += belief.mass * gap
        if belief.mass > 0 and self.step.following.moves is not None:
            self._add_children(job, belief.mass, worker)
        for action in range(width):
            if action != job.action and bounds[action] > job.known.value:
                runs, staying = deal(&passed, straying), staying - straying
                if runs:
                    self.send(job, action, runs, NULL, worker)
        runs = deal(&passed, staying)
        return self.send(job, job.action, runs, NULL, worker) if runs else 0

    cdef int _add_children(self, const Job* job, double mass, Worker worker) except -1:
        cdef VectorSet later = self.step.following.vectors
        cdef int64_t reading, state, region, start, n
        cdef double* total
        worker.work += self.step.moves.advance(job.region, job.action, job.belief, worker.children)
        for reading in range(self.step.moves.n_readings):
            if job.picks[reading].item == NO_PICK:
                continue
            region = worker.children.regions[reading]
            n, key = size_of(later, region), (job.picks[reading].item + 1) * later.n_regions + region
            start = self.starts.setdefault(key, self.n_sums)
            if start == self.n_sums:
                reserve(&self.sums, 8.0 * (start + n), later.budget)
                memset(<double*> self.sums.data + start, 0, 8 * n)
                self.n_sums += n
            total = <double*> self.sums.data + start
            for state in range(n):
                total[state] += mass * child(worker.children, reading)[state]
            worker.work += JOB_WORK // 2 + n // 2
        return 0


cdef class Improvement(Sweep):
    """The backward sweep, which backs up the lower bound."""

    cdef void work_on(self, Job* job, const Belief* belief, Worker worker) noexcept nogil:
        self.step.start_bounds(job, own_band(self.step), worker)
        self.step.back_up(job, worker)

    cdef int enter_one(self, Job* job, const Belief* belief, Worker worker) except -1:
        cdef VectorSet vectors = self.step.vectors
        cdef Pick best = job.known
        if job.action >= 0 and _beats(job.value, best.value):
            # Another belief of the chunk may have led to the same vector.
            worker.work += vectors.pick(job.region, job.belief, job.n_known, &best)
            if best.item < 0 or _beats(job.value, best.value):
                best.item = vectors.insert(
                    job.region, job.vector, job.action, _policy(self.step, job, self.desk)
                )
                worker.work += 2 * JOB_WORK + 4 * (size_of(vectors, job.region) + self.step.moves.n_readings)
        vectors.keep(job.region, best.item, self.round)
        return 0


cdef inline bint _beats(double value, double other) noexcept:
    return value > other + ROUNDING * fabs(other)


cdef int32_t _policy(PointStep step, const Job* job, Desk desk) except -1:
    """Put the nodes of a new vector's policy into the store."""
    cdef int32_t* row = &desk.row[0]
    cdef int32_t choice[2]
    cdef int64_t reading
    cdef Writer writer = desk.store.writer(step.policy_words)
    step.moves.aim(job.region, job.action, desk.worker.children)
    for reading in range(step.moves.n_readings):
        row[reading] = 0
        if job.picks[reading].item != NO_PICK:
            row[reading] = step.following.vectors.node(
                desk.worker.children.regions[reading], job.picks[reading].item
            )
    choice[0], choice[1] = <int32_t> job.action, row[0]
    if step.observation >= 0:
        choice[1] = intern(&writer, <int32_t> step.observation, row, step.moves.n_readings)
    if step.decision >= 0:
        choice[1] = intern(&writer, <int32_t> step.decision, choice, 2)
    desk.store.used = writer.next
    return choice[1]
