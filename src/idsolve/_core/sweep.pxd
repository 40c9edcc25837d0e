cimport cython
from libc.stdint cimport int32_t, int64_t, uint64_t

from idsolve._core.beliefs cimport Belief, Beliefs
from idsolve._core.point_step cimport Job, PointStep, Worker
from idsolve._core.policy_store cimport Store

cdef enum:
    JOB_WORK = 150  # The fixed cost of a belief.


@cython.final
cdef class Desk:
    cdef Job* jobs
    cdef int64_t n_jobs
    cdef object numbers    # Behind the jobs.
    cdef Worker worker     # For the thread that enters the results.
    cdef Store store
    cdef int32_t[::1] row  # Of a policy's node.
    cdef uint64_t seed

    cdef double random(self) noexcept


cdef class Sweep:
    cdef Desk desk
    cdef PointStep step
    cdef Beliefs beliefs, following
    cdef int64_t first, count  # The chunk, among the beliefs.

    cdef void work_on(self, Job* job, const Belief* belief, Worker worker) noexcept nogil
    cdef int enter_one(self, Job* job, const Belief* belief, Worker worker) except -1
    cdef int send(
        self, Job* job, int64_t action, int64_t runs, const double* weights, Worker worker
    ) except -1
    cdef int arrive(
        self, int64_t region, const double* weights, double mass, int64_t runs, Worker worker
    ) except -1


cdef inline int64_t deal(double* passed, double expected) noexcept:
    """Systematic sampling: a whole number that is `expected` on average. `passed` starts at random."""
    cdef int64_t count = <int64_t> (passed[0] + expected)
    passed[0] += expected - count
    return count
