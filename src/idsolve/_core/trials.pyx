"""The two sweeps of a round of *trials*, which go where the gap is widest (Smith and Simmons 2004)."""

cimport cython

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memset

from idsolve._core.beliefs cimport Belief
from idsolve._core.improvement cimport Improvement
from idsolve._core.interpolation cimport CANDIDATES
from idsolve._core.point_set cimport Mixer, PointSet, state_bound, values_of
from idsolve._core.point_step cimport Job, PointStep, Worker, own_band
from idsolve._core.shelves cimport size_of
from idsolve._core.sweep cimport Desk, Sweep, deal
from idsolve._core.vector_set cimport Pick

cdef double MOST_DETOURS = 0.6  # The share of runs. The rest make new points, however loose the old ones.


@cython.final
cdef class Descent(Sweep):
    """The forward sweep. Runs take the action of the highest bound, and end where the gap is within `aim`.

    A child's bound is that of a mixture. Part of its gap is the gaps of what is mixed, and a run that goes
    there instead lowers a bound on which many beliefs rest.
    """

    cdef public double aim
    cdef double[::1] gaps    # For each part of a mixture: its points, and then its surplus of each state.
    cdef double[::1] belief

    def __cinit__(self, Desk desk not None):
        self.gaps, self.belief = np.empty((2, CANDIDATES + desk.worker.ones.shape[0]))

    cdef void work_on(self, Job* job, const Belief* belief, Worker worker) noexcept nogil:
        cdef int64_t reading, n_readings = self.step.moves.n_readings
        cdef double gap
        job.action = self.step.tighten(job, worker)
        self.step.ask_for_children(job, job.action, job.picks, worker)
        worker.work += worker.picker.answer()
        for reading in range(n_readings):
            gap = worker.uppers[job.action * n_readings + reading] - job.picks[reading].value
            job.weights[reading] = max(gap - self.aim * worker.children.masses[reading], 0.0)

    cdef int enter_one(self, Job* job, const Belief* belief, Worker worker) except -1:
        self.step.points.lower_to(job.region, job.belief, job.bounds, worker.mixer)
        return self.send(job, job.action, belief.runs, job.weights, worker)

    cdef int arrive(
        self, int64_t region, const double* weights, double mass, int64_t runs, Worker worker
    ) except -1:
        cdef PointStep step = self.step.following
        cdef Mixer mixer = worker.mixer
        cdef double total = 0, passed = self.desk.random()
        cdef int64_t part, share, staying = runs
        cdef Pick best
        step.points.bound(region, weights, mass, own_band(step), mixer)
        worker.work += step.vectors.pick(region, &mixer.belief[0], -1, &best)
        cdef int64_t n_parts = mixer.interpolator.n_points + size_of(step.points, region)
        for part in range(n_parts):
            self.gaps[part] = max(self._gap(step, region, part, worker), 0.0)
            total += self.gaps[part]
        total = max(mixer.values[0] - best.value, total / MOST_DETOURS)
        for part in range(n_parts if total > 0 else 0):
            share = min(deal(&passed, runs * (self.gaps[part] / total)), staying)
            if share:
                self._load(step.points, region, part, mixer)
                Sweep.arrive(self, region, &self.belief[0], 1, share, worker)
                staying -= share
        return Sweep.arrive(self, region, weights, mass, staying, worker) if staying else 0

    cdef double _gap(self, PointStep step, int64_t region, int64_t part, Worker worker) noexcept:
        """A part's weight in the mixture, times the distance between its bounds."""
        cdef Mixer mixer = worker.mixer
        cdef int64_t state = part - mixer.interpolator.n_points
        cdef double upper
        cdef Pick best
        if state < 0:
            self._load(step.points, region, part, mixer)
            worker.work += step.vectors.pick(region, &self.belief[0], -1, &best)
            upper = values_of(step.points, region, mixer.interpolator.points[part])[step.band.own]
            return mixer.interpolator.weights[part] * (upper - best.value)
        if not mixer.surplus[state] > 0:
            return 0
        upper = state_bound(step.points, step.points.first_state[region] + state, step.band.own)
        worker.work += 20 + step.vectors.shelves[region].count // 2
        return mixer.surplus[state] * (upper - step.vectors.best_at(region, state))

    cdef void _load(self, PointSet points, int64_t region, int64_t part, Mixer mixer) noexcept:
        if part < mixer.interpolator.n_points:
            points.read(region, mixer.interpolator.points[part], &self.belief[0])
        else:
            memset(&self.belief[0], 0, 8 * size_of(points, region))
            self.belief[part - mixer.interpolator.n_points] = 1


@cython.final
cdef class Ascent(Improvement):
    """The backward sweep, which backs up both bounds."""

    cdef void work_on(self, Job* job, const Belief* belief, Worker worker) noexcept nogil:
        self.step.tighten(job, worker)
        self.step.back_up(job, worker)

    cdef int enter_one(self, Job* job, const Belief* belief, Worker worker) except -1:
        self.step.points.lower_to(job.region, job.belief, job.bounds, worker.mixer)
        return Improvement.enter_one(self, job, belief, worker)
