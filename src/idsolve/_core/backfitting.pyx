"""Fits a sum of small tables to one number for each simulated run, a table at a time (backfitting)."""

from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint16_t
from libc.stdlib cimport free

from idsolve._core.columns cimport BLOCK, Table, Tables, find_cells
from idsolve._core.common cimport allocate, vectorised

cdef enum:
    LANES = 4  # Neighbouring runs add to sums of their own, so that none waits for the one before.

cdef double _SIGNIFICANT = 3  # Standard deviations by which a table must explain more than noise would.

cdef struct Runs:
    const uint16_t* states
    int64_t stride
    int64_t count
    double* residuals
    const double* weights


cdef vectorised _tally(const Table* table, const Runs* runs, double* tallies) noexcept nogil:
    """For each cell and lane, the weighted sum of the residuals and then the sum of the weights."""
    cdef int32_t cells[BLOCK]
    cdef double* tally
    cdef int64_t r, n, first = 0
    for r in range(2 * LANES * table.size):
        tallies[r] = 0
    while first < runs.count:
        n = min(<int64_t> BLOCK, runs.count - first)
        find_cells(table, runs.states + first, runs.stride, n, cells)
        for r in range(n):
            tally = tallies + 2 * (LANES * <int64_t> cells[r] + (r & (LANES - 1)))
            tally[0] += runs.residuals[first + r]
            tally[1] += runs.weights[first + r]
        first += n


cdef vectorised _subtract(const Table* table, const Runs* runs, const double* changes) noexcept nogil:
    cdef int32_t cells[BLOCK]
    cdef double entries[BLOCK]
    cdef int64_t r, n, first = 0
    while first < runs.count:
        n = min(<int64_t> BLOCK, runs.count - first)
        find_cells(table, runs.states + first, runs.stride, n, cells)
        for r in range(n):
            entries[r] = changes[cells[r]]
        for r in range(n):
            runs.residuals[first + r] -= runs.weights[first + r] * entries[r]
        first += n


cdef double _refit(const Table* table, const Runs* runs, double* noise, double* tallies) noexcept nogil:
    """Returns the variance that the table explains beyond chance, and takes any gain off the `noise`."""
    cdef double* entries = <double*> table.data
    cdef double total, weight, shrunk, prior, explained = 0, held = 0, weights = 0, freedom = 0
    cdef int64_t cell, lane
    cdef bint changed = False
    _tally(table, runs, tallies)
    for cell in range(table.size):
        total = weight = 0
        for lane in range(LANES * cell, LANES * (cell + 1)):
            total, weight = total + tallies[2 * lane], weight + tallies[2 * lane + 1]
        total += weight * entries[cell]
        tallies[2 * cell], tallies[2 * cell + 1], weights = total, weight, weights + weight
        if weight:
            explained, freedom = explained + total * total / weight, freedom + 1
    explained -= freedom * noise[0]
    if table.n_axes and explained <= _SIGNIFICANT * sqrt(2 * freedom) * noise[0]:
        explained = 0
    # Each mean is shrunk towards zero, the more the fewer runs its cell has (empirical Bayes).
    prior = noise[0] * weights / explained if table.n_axes and explained else 0
    for cell in range(table.size):
        total, weight = tallies[2 * cell], tallies[2 * cell + 1]
        shrunk = total / (weight + prior) if weight and (explained or not table.n_axes) else 0
        held += shrunk * (2 * total - weight * shrunk) - entries[cell] * (2 * total - weight * entries[cell])
        tallies[cell], changed = shrunk - entries[cell], changed or shrunk != entries[cell]
        entries[cell] = shrunk
    if changed:
        _subtract(table, runs, tallies)
        noise[0] = max(noise[0] - held / weights, 0)
    return max(explained, 0) / weights if weights else 0


def backfit(
    Tables tables not None, const uint16_t[:, :] states, double[::1] residuals, const double[::1] weights,
    double[::1] strengths
):
    """Refit each table once, in place, and keep the `residuals` up to date.

    A run's weight is 1, or else 0, as is then its residual. A table that explains no more than noise would
    becomes zero, and so does its strength.
    """
    cdef Runs runs
    cdef int64_t i, largest = 1
    cdef double noise = 0, count = 0
    runs.count = states.shape[1]
    if residuals.shape[0] != runs.count or weights.shape[0] != runs.count or states.strides[1] != 2:
        raise ValueError("each run needs a residual and a weight")
    if states.shape[0] < max(tables.n_columns, 1) or strengths.shape[0] != tables.count or not runs.count:
        raise ValueError("a column, a strength or a run is missing")
    for i in range(tables.count):
        if tables.tables[i].kind != b"d":
            raise ValueError("only numbers can be fitted")
        largest = max(largest, tables.tables[i].size)
    runs.states, runs.stride = &states[0, 0], states.strides[0] // 2
    runs.residuals, runs.weights = &residuals[0], &weights[0]
    cdef double* tallies = <double*> allocate(2 * LANES * largest, sizeof(double))
    with nogil:
        for i in range(runs.count):
            noise, count = noise + residuals[i] * residuals[i], count + weights[i]
        noise /= max(count, 1)
        for i in range(tables.count):
            strengths[i] = _refit(&tables.tables[i], &runs, &noise, tallies)
    free(tallies)
