"""A sweep goes through the steps, many beliefs at a time: forwards to find beliefs, or back to back them up.

A step's beliefs are taken in chunks. Threads work on a chunk side by side, and only read the sets. Then one
thread enters the results, in order. So the outcome does not depend on the number of threads.
"""

cimport cython

import numpy as np

from idsolve import _tolerances

from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free

from idsolve._core.beliefs cimport Belief, Beliefs, belief_at, probabilities
from idsolve._core.common cimport allocate
from idsolve._core.moves cimport child
from idsolve._core.point_step cimport Job, PointStep, Worker
from idsolve._core.policy_store cimport Store
from idsolve._core.shelves cimport Budget, size_of
from idsolve._core.vector_set cimport Pick

cdef enum:
    MOST_JOBS = 2048  # In a chunk. So many of the smallest are worth waking threads for.
    BUDGET_PARTS = 16  # The jobs take one part in so many of the memory, at most.

cdef double SMALLEST_DIVISOR = _tolerances.SMALLEST_DIVISOR


@cython.final
cdef class Desk:
    """What the sweeps share: room for a chunk's results, and a source of random numbers."""

    def __cinit__(self, Worker worker not None, Store store not None, Budget budget not None):
        cdef int64_t i, n = worker.ones.shape[0], width = worker.earned.shape[0]
        cdef int64_t readings = worker.children.masses.shape[0], each = n + width + 3 * readings
        cdef int64_t n_jobs = <int64_t> max(min(budget.bytes / (8 * each * BUDGET_PARTS), MOST_JOBS), 1)
        budget.spend(8 * each * n_jobs)
        cdef double[:, ::1] numbers = np.empty((n_jobs, each))
        self.jobs, self.n_jobs, self.numbers = <Job*> allocate(n_jobs, sizeof(Job)), n_jobs, numbers
        self.worker, self.store, self.row = worker, store, np.empty(readings, np.int32)
        for i in range(n_jobs):
            self.jobs[i].vector, self.jobs[i].bounds = &numbers[i, 0], &numbers[i, n]
            self.jobs[i].weights = &numbers[i, n + width]
            self.jobs[i].picks = <Pick*> &numbers[i, n + width + readings]

    def __dealloc__(self):
        free(self.jobs)

    cdef double random(self) noexcept:
        """From 0 to below 1, by SplitMix64. Every solve gets the same numbers."""
        self.seed += 0x9E3779B97F4A7C15ULL
        cdef uint64_t bits = (self.seed ^ self.seed >> 30) * 0xBF58476D1CE4E5B9ULL
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EBULL
        return ((bits ^ bits >> 31) >> 11) / <double> (1ULL << 53)


cdef class Sweep:
    """For each step: `begin`, and then `take`, `run` on each thread, and `enter`, until nothing is left."""

    def __cinit__(self, Desk desk not None, *_):
        self.desk = desk

    def begin(self, PointStep step not None, Beliefs beliefs not None, Beliefs following not None):
        """A forward sweep adds to the `following` beliefs."""
        if step.moves is None:
            raise ValueError("the last step needs no backups")
        self.step, self.beliefs, self.following, self.first, self.count = step, beliefs, following, 0, 0

    def take(self, int64_t most):
        """Move on to the next chunk, and return the number of its beliefs."""
        cdef const Belief* belief
        cdef int64_t i
        self.first += self.count
        self.count = min(most, self.desk.n_jobs, self.beliefs.count - self.first)
        for i in range(self.count):
            belief = belief_at(self.beliefs, self.first + i)
            self.desk.jobs[i].region = belief.region
            self.desk.jobs[i].belief = probabilities(self.beliefs, belief)
        return self.count

    def run(self, Worker worker not None, int64_t first, int64_t stride):
        """Work on every `stride`-th belief of the chunk, and return the work."""
        worker.work = worker.mixer.work = 0
        with nogil:
            while first < self.count:
                self.work_on(&self.desk.jobs[first], belief_at(self.beliefs, self.first + first), worker)
                worker.work += JOB_WORK
                first += stride
        return worker.work + worker.mixer.work

    def enter(self):
        """Enter the chunk's results, and return the work. The store must have room for their policies."""
        cdef Worker worker = self.desk.worker
        cdef int64_t i
        worker.work = worker.mixer.work = 0
        for i in range(self.count):
            self.enter_one(&self.desk.jobs[i], belief_at(self.beliefs, self.first + i), worker)
        return worker.work + worker.mixer.work

    cdef void work_on(self, Job* job, const Belief* belief, Worker worker) noexcept nogil:
        pass

    cdef int enter_one(self, Job* job, const Belief* belief, Worker worker) except -1:
        return 0

    cdef int send(
        self, Job* job, int64_t action, int64_t runs, const double* weights, Worker worker
    ) except -1:
        """Share runs out among an action's readings: by their `weights`, or with NULL by probability."""
        cdef int64_t reading, share, n_readings = self.step.moves.n_readings
        cdef double mass, total = 0, passed = self.desk.random()
        if self.step.following.moves is None:
            return 0
        worker.work += self.step.moves.advance(job.region, action, job.belief, worker.children)
        if weights == NULL:
            weights = &worker.children.masses[0]
        for reading in range(n_readings):
            total += weights[reading]
        for reading in range(n_readings if total > 0 else 0):
            share, mass = deal(&passed, runs * (weights[reading] / total)), worker.children.masses[reading]
            if share and mass > SMALLEST_DIVISOR:
                self.arrive(
                    worker.children.regions[reading], child(worker.children, reading), mass, share, worker
                )
        return 0

    cdef int arrive(
        self, int64_t region, const double* weights, double mass, int64_t runs, Worker worker
    ) except -1:
        """Runs get to the next step's belief `weights` / `mass`."""
        cdef int64_t n = size_of(self.step.following.points, region)
        worker.work += JOB_WORK + 3 * n
        return self.following.add(region, weights, n, runs, 0)
