"""One step of the point-based method, and the backup of each bound at one belief.

A backup looks one step ahead. For the lower bound it gives each reading the next step's best vector, which
makes a new policy with its exact value vector. For the upper bound it gives each reading the next step's
bound. Backups only read the sets, so that threads can do many at once.
"""

cimport cython

import numpy as np

from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memcpy, memset

from idsolve._core.common cimport allocate, first_highest
from idsolve._core.moves cimport Children, Moves, child
from idsolve._core.point_set cimport Band, Mixer, PointSet, values_of
from idsolve._core.shelves cimport Budget, size_of
from idsolve._core.vector_set cimport Pick, Picker, VectorSet

cdef enum:
    NUMBERS_PER_STATE = 66  # Of a worker: its linear program, its queues of beliefs, and a few vectors.


@cython.final
cdef class Worker:
    """With room for any of these steps, which is charged to the budget."""

    def __cinit__(self, propagator, steps, Budget budget not None):
        moves = {step.moves for step in steps} - {None}
        pools = {step.points for step in steps}
        n, width = max([p.largest for p in pools]), max([p.n_columns * p.n_actions for p in pools])
        edges = max([each.n_actions * each.n_readings for each in moves])
        children = max([each.n_readings * each.stride + 2 * each.n_spare for each in moves])
        budget.spend(8 * (NUMBERS_PER_STATE * n + 5 * (width + edges) + children))
        self.children, self.mixer, self.picker = Children(propagator, moves), Mixer(n, width), Picker(n)
        self.earned, self.totals = np.zeros((2, width))
        self.ones, self.uppers, self.is_fresh = np.ones(n), np.zeros(edges), np.zeros(width, np.uint8)
        self.picks = <Pick*> allocate(edges, sizeof(Pick))

    def __dealloc__(self):
        free(self.picks)


@cython.final
cdef class PointStep:
    """`band` is the first column, their number, and the step's own."""

    def __cinit__(
        self, VectorSet vectors not None, PointSet points not None, band, depths, Moves moves,
        PointStep following,
    ):
        self.vectors, self.points, self.moves, self.following = vectors, points, moves, following
        self.band.first, self.band.count, self.band.own = band
        self.decision, self.observation = depths
        if not 0 <= self.band.first <= self.band.own < self.band.first + self.band.count <= points.n_columns:
            raise ValueError("the band does not fit the points")
        if (moves is None) != (following is None) or (moves and moves.n_actions != points.n_actions):
            raise ValueError("the moves do not fit the step")

    @property
    def policy_words(self):
        """What one backup's policy takes in the store."""
        return 3 + 1 + self.moves.n_readings

    cdef void find_known(self, Job* job, Worker worker) noexcept nogil:
        worker.work += self.vectors.pick(job.region, job.belief, -1, &job.known)
        job.n_known = self.vectors.shelves[job.region].count

    cdef void start_bounds(self, Job* job, Band band, Worker worker) noexcept nogil:
        """Those of the states, in these columns."""
        cdef int64_t width = self.points.n_actions
        worker.work += self.points.expect(
            &self.points.upper[0, 0, 0], width, job.region, job.belief, band, job.bounds + band.first * width
        )

    cdef int64_t tighten(self, Job* job, Worker worker) noexcept nogil:
        """Look ahead from the action of the highest bound until it stays the highest, and return it."""
        cdef int64_t i, action, width = self.points.n_actions, item = self.points.find(job.region, job.belief)
        cdef const double* known
        self.start_bounds(job, Band(0, self.points.n_columns, 0), worker)
        if item >= 0:
            known = values_of(self.points, job.region, item) + self.points.n_columns
            for i in range(self.points.n_columns * width):
                job.bounds[i] = min(job.bounds[i], known[i])
        worker.work += self.points.expect(
            &self.points.rewards[0, 0, 0], width, job.region, job.belief, self.band, &worker.earned[0]
        )
        memset(&worker.is_fresh[0], 0, width)
        while True:
            action = first_highest(own_bounds(self, job), width)
            if worker.is_fresh[action]:
                return action
            worker.is_fresh[action] = True
            self.tighten_action(job, action, worker)

    cdef void tighten_action(self, Job* job, int64_t action, Worker worker) noexcept nogil:
        cdef int64_t j, reading, region, width = self.points.n_actions, own = self.band.own - self.band.first
        cdef Band later = Band(self.following.band.own - own, self.band.count, self.following.band.own)
        cdef double* bounds = job.bounds + self.band.first * width + action
        cdef double* uppers = &worker.uppers[action * self.moves.n_readings]
        cdef double mass
        worker.work += self.moves.advance(job.region, action, job.belief, worker.children)
        for j in range(later.count):
            worker.totals[j] = worker.earned[j * width + action]
        for reading in range(self.moves.n_readings):
            mass, uppers[reading] = worker.children.masses[reading], 0
            if mass > 0:
                region = worker.children.regions[reading]
                self.following.points.bound(
                    region, child(worker.children, reading), mass, later, worker.mixer
                )
                for j in range(later.count):
                    worker.totals[j] += mass * worker.mixer.values[j]
                uppers[reading] = mass * worker.mixer.values[own]
        for j in range(later.count):
            bounds[j * width] = min(bounds[j * width], worker.totals[j])

    cdef void ask_for_children(self, Job* job, int64_t action, Pick* picks, Worker worker) noexcept nogil:
        """Ask the worker's picker for the best vector after each reading."""
        cdef int64_t reading
        worker.work += self.moves.advance(job.region, action, job.belief, worker.children)
        for reading in range(self.moves.n_readings):
            picks[reading] = Pick(0, NO_PICK)
            if worker.children.masses[reading] > 0:
                _ask(self, reading, picks + reading, worker)

    cdef void back_up(self, Job* job, Worker worker) noexcept nogil:
        """Look for a better vector than the known one, among the actions whose bounds allow it."""
        cdef int64_t action, reading, width = self.points.n_actions, n_readings = self.moves.n_readings
        cdef const double* bounds = own_bounds(self, job)
        cdef double value
        self.find_known(job, worker)
        for action in range(width):
            if bounds[action] > job.known.value:
                self.ask_for_children(job, action, worker.picks + action * n_readings, worker)
        worker.work += worker.picker.answer() + self.points.expect(
            &self.points.rewards[0, 0, 0], width, job.region, job.belief, own_band(self),
            &worker.earned[0]
        )
        job.action, job.value = -1, job.known.value
        for action in range(width):
            if bounds[action] > job.known.value:
                value = worker.earned[action]
                for reading in range(n_readings):
                    value += worker.picks[action * n_readings + reading].value
                if value > job.value:
                    job.action, job.value = action, value
        if job.action >= 0:
            memcpy(job.picks, worker.picks + job.action * n_readings, n_readings * sizeof(Pick))
            _pick_for_other_beliefs(self, job, worker)
            _make_vector(self, job, worker)


cdef inline void _ask(PointStep step, int64_t reading, Pick* answer, Worker worker) noexcept nogil:
    worker.work += worker.picker.ask(
        step.following.vectors, worker.children.regions[reading], child(worker.children, reading), answer
    )


cdef void _pick_for_other_beliefs(PointStep step, Job* job, Worker worker) noexcept nogil:
    """A reading that cannot follow this belief may follow another. It is served as if any state could be."""
    cdef int64_t reading
    cdef bint has_advanced = False
    worker.work += step.moves.aim(job.region, job.action, worker.children)
    for reading in range(step.moves.n_readings):
        if job.picks[reading].item != NO_PICK or worker.children.regions[reading] < 0:
            continue
        if not has_advanced:
            worker.work += step.moves.advance(job.region, job.action, &worker.ones[0], worker.children)
            has_advanced = True
        if worker.children.masses[reading] > 0:
            _ask(step, reading, job.picks + reading, worker)
    worker.work += worker.picker.answer()


cdef void _make_vector(PointStep step, Job* job, Worker worker) noexcept nogil:
    cdef int64_t state, reading, region, first = step.points.first_state[job.region]
    for reading in range(step.moves.n_readings):
        region = worker.children.regions[reading]
        if region < 0:
            continue
        worker.work += 2 * size_of(step.following.vectors, region)
        if job.picks[reading].item == NO_PICK:
            memset(child(worker.children, reading), 0, 8 * size_of(step.following.vectors, region))
        else:
            step.following.vectors.copy(region, job.picks[reading].item, child(worker.children, reading))
    worker.work += step.moves.pull(job.region, job.action, worker.children, job.vector)
    for state in range(size_of(step.points, job.region)):
        job.vector[state] += step.points.rewards[first + state, step.band.own, job.action]
