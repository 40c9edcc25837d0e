"""Forward sampling of a diagram under a policy, a block of runs at a time.

A random number depends only on the seed, the run and the column. So threads change nothing but the speed,
and a run that is played again after another action meets the same luck (*common random numbers*).
"""

from cpython.object cimport PyObject
from libc.math cimport INFINITY, NAN
from libc.stdint cimport int32_t, int64_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free

from idsolve._core.columns cimport BLOCK, Table, Tables, find_cells
from idsolve._core.common cimport allocate, vectorised

cdef struct Block:
    uint16_t* states  # Of its first run, in the first column.
    int64_t stride  # From one column to the next.
    int64_t n
    uint32_t low[BLOCK]  # The two halves of each run's key.
    uint32_t high[BLOCK]
    double totals[BLOCK]
    double* gains  # A row of BLOCK for each move of a stage.


cdef inline uint32_t _mix(uint32_t x) noexcept nogil:
    """A bijection in which each bit of the input flips about half of the output."""
    x = (x ^ (x >> 16)) * 0x85EBCA6BU
    x = (x ^ (x >> 13)) * 0xC2B2AE35U
    return x ^ (x >> 16)


cdef inline uint64_t _mix_wide(uint64_t x) noexcept nogil:
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline void _draw(const Table* table, Block* block, const int32_t* cells) noexcept nogil:
    """By bisection: a state is the number of its row's running sums that the random number reaches."""
    cdef uint32_t luck[BLOCK]
    cdef int32_t found[BLOCK]
    cdef const uint32_t* sums = <const uint32_t*> table.data
    cdef uint16_t* column = block.states + table.target * block.stride
    cdef uint32_t salt = _mix(<uint32_t> table.target + 1)
    cdef int32_t half, left = <int32_t> table.width
    cdef int64_t r, n = block.n
    for r in range(n):
        luck[r], found[r] = _mix(_mix(block.low[r] + salt) ^ block.high[r]) >> 1, cells[r]
    while left > 1:
        half = left // 2
        for r in range(n):
            found[r] += half if luck[r] >= sums[found[r] + half - 1] else 0
        left -= half
    for r in range(n):
        column[r] = <uint16_t> (found[r] - cells[r])


cdef vectorised _apply(const Table* tables, int64_t count, Block* block, double* sums) noexcept nogil:
    cdef int32_t cells[BLOCK]
    cdef double entries[BLOCK]
    cdef const Table* table
    cdef const double* numbers
    cdef const int32_t* states
    cdef double* row
    cdef uint16_t* column
    cdef int64_t i, r, n = block.n
    for i in range(count):
        table = &tables[i]
        find_cells(table, block.states, block.stride, n, cells)
        if table.kind == b"d":
            numbers, row = <const double*> table.data, sums + table.target * BLOCK
            for r in range(n):
                entries[r] = numbers[cells[r]]
            for r in range(n):
                row[r] += entries[r]
        elif table.width:
            _draw(table, block, cells)
        else:
            states, column = <const int32_t*> table.data, block.states + table.target * block.stride
            for r in range(n):
                column[r] = <uint16_t> states[cells[r]]


cdef inline void _look_up_one(const Table* table, Block* block, int64_t run) noexcept nogil:
    cdef int32_t cell
    find_cells(table, block.states + run, block.stride, 1, &cell)
    block.states[table.target * block.stride + run] = <uint16_t> (<const int32_t*> table.data)[cell]


cdef inline void _sum(Tables tables, Block* block, double* sums, int64_t rows) noexcept nogil:
    cdef int64_t i
    for i in range(rows * BLOCK):
        sums[i] = 0
    _apply(tables.tables, tables.count, block, sums)


cdef vectorised _find_best(
    const double* gains, const double* hopes, int64_t n_moves, double* best, int64_t* moves
) noexcept nogil:
    """For each run, the first move of the highest positive promise, or else -1."""
    cdef int64_t m, r
    cdef double promise
    for r in range(BLOCK):
        best[r], moves[r] = 0, -1
    for m in range(n_moves):
        for r in range(BLOCK):
            promise = gains[m * BLOCK + r] + hopes[m]
            moves[r] = m if promise > best[r] else moves[r]
            best[r] = promise if promise > best[r] else best[r]


cdef class Step:
    """Draws chance variables, and adds utilities to the totals."""

    cdef Tables tables
    cdef int64_t n_columns, n_moves

    def __init__(self, Tables tables not None):
        if tables.n_sums > 1:
            raise ValueError("there is one total")
        self.tables, self.n_columns = tables, tables.n_columns

    cdef void take(self, Block* block) noexcept nogil:
        _apply(self.tables.tables, self.tables.count, block, block.totals)


cdef class Stage(Step):
    """Makes the decisions of a stage together. `_policy/joint_rule.py` explains the rule and its parts.

    `start` sets each decision that is open. A row of `moves` is a decision's column and an action, and the
    moves of one decision are neighbours. The targets of `gains` are the numbers of moves.
    """

    cdef Tables counters, ties, bans, gains
    cdef const int64_t[:, ::1] moves
    cdef const double[::1] hopes
    cdef int64_t most_moves
    cdef bint together

    def __init__(
        self, Tables start not None, Tables counters not None, Tables ties not None, Tables bans not None,
        Tables gains not None, const int64_t[:, ::1] moves, const double[::1] hopes, int64_t most_moves,
        bint together
    ):
        self.tables, self.counters, self.ties, self.bans, self.gains = start, counters, ties, bans, gains
        self.moves, self.hopes, self.n_moves, self.most_moves = moves, hopes, moves.shape[0], most_moves
        self.together = together
        self.n_columns = max(
            start.n_columns, counters.n_columns, ties.n_columns, bans.n_columns, gains.n_columns
        )
        if start.n_sums + counters.n_sums or max(ties.n_sums, bans.n_sums) > 1 or gains.n_sums > self.n_moves:
            raise ValueError("a table has no row of sums")
        if hopes.shape[0] != self.n_moves or moves.shape[1] != 2:
            raise ValueError("each move needs a column, an action and a hope")

    cdef void _weigh(self, Block* block, double* ties, double* bans) noexcept nogil:
        _apply(self.counters.tables, self.counters.count, block, NULL)
        _sum(self.ties, block, ties, 1)
        _sum(self.bans, block, bans, 1)

    cdef void take(self, Block* block) noexcept nogil:
        cdef double worth[BLOCK]
        cdef int64_t i, r
        Step.take(self, block)
        if not self.most_moves:
            return
        self._make_moves(block, worth)
        for r in range(block.n if self.together else 0):
            if worth[r] <= 0:
                for i in range(self.tables.count):
                    _look_up_one(&self.tables.tables[i], block, r)

    cdef void _make_moves(self, Block* block, double* worth) noexcept nogil:
        """`worth` gets what each run's moves add, with the ties."""
        cdef double ties[BLOCK]
        cdef double bans[BLOCK]
        cdef double new_ties[BLOCK]
        cdef double new_bans[BLOCK]
        cdef int64_t tried[BLOCK]
        cdef int64_t made[BLOCK]
        cdef uint16_t before[BLOCK]
        cdef uint16_t* state
        cdef double change
        cdef int64_t r, m, open_runs
        self._weigh(block, ties, bans)
        _sum(self.gains, block, block.gains, self.n_moves)
        for r in range(block.n):
            made[r], worth[r] = 0, 0
        while True:
            _find_best(block.gains, &self.hopes[0], self.n_moves, new_ties, tried)
            open_runs = 0
            for r in range(block.n):
                m = tried[r] = tried[r] if made[r] < self.most_moves else -1
                if m >= 0:
                    state, open_runs = block.states + self.moves[m, 0] * block.stride + r, open_runs + 1
                    before[r], state[0] = state[0], <uint16_t> self.moves[m, 1]
            if not open_runs:
                return
            self._weigh(block, new_ties, new_bans)
            for r in range(block.n):
                m = tried[r]
                if m < 0:
                    continue
                change = block.gains[m * BLOCK + r] + (new_ties[r] - ties[r])
                if new_bans[r] <= bans[r] and (change > 0 or self.together):
                    ties[r], made[r], worth[r] = new_ties[r], made[r] + 1, worth[r] + change
                    if made[r] < self.most_moves:
                        self._rule_out_decision(block.gains + r, m)
                else:
                    block.states[self.moves[m, 0] * block.stride + r] = before[r]
                    block.gains[m * BLOCK + r] = -INFINITY

    cdef void _rule_out_decision(self, double* gains, int64_t m) noexcept nogil:
        cdef int64_t column = self.moves[m, 0]
        while m and self.moves[m - 1, 0] == column:
            m -= 1
        while m < self.n_moves and self.moves[m, 0] == column:
            gains[m * BLOCK], m = -INFINITY, m + 1

    cdef void force(self, Block* block, int64_t m) noexcept nogil:
        """Make just this move, or none for -1. The totals start at minus the ties, or at NaN if banned."""
        cdef double ties[BLOCK]
        cdef double bans[BLOCK]
        cdef int64_t r
        Step.take(self, block)
        if m >= 0:
            for r in range(block.n):
                block.states[self.moves[m, 0] * block.stride + r] = <uint16_t> self.moves[m, 1]
        self._weigh(block, ties, bans)
        for r in range(block.n):
            block.totals[r] = NAN if bans[r] else -ties[r]


cdef class Simulator:
    """Takes its steps in order. Threads may share it, each with runs of its own."""

    cdef tuple steps
    cdef PyObject** pointers
    cdef int64_t count, n_columns, n_moves

    def __cinit__(self, steps):
        cdef Step step
        self.steps = tuple(steps)
        self.pointers = <PyObject**> allocate(len(self.steps), sizeof(PyObject*))
        for step in self.steps:
            self.pointers[self.count], self.count = <PyObject*> step, self.count + 1
            self.n_columns = max(self.n_columns, step.n_columns)
            self.n_moves = max(self.n_moves, step.n_moves)

    def __dealloc__(self):
        free(self.pointers)

    def play(
        self, uint16_t[:, :] states, uint64_t seed, int64_t first_run, double[:, :] totals, Stage moved=None
    ):
        """Play the runs from `first_run` on. `states` has a row for each column, and is updated.

        `totals` gets one row, of what the steps earn. After a stage that is `moved`, it gets that row for
        the stage's start, and one more for each move.
        """
        cdef Block block
        cdef uint64_t key
        cdef int64_t first = 0, runs = states.shape[1], rows = 1 if moved is None else 1 + moved.n_moves
        cdef int64_t i, r, row
        if states.shape[0] < max(self.n_columns, 1 if moved is None else moved.n_columns):
            raise ValueError("a column is missing")
        if (runs > 1 and states.strides[1] != 2) or totals.shape[0] != rows or totals.shape[1] != runs:
            raise ValueError("the states do not fit the totals")
        block.stride, block.gains = states.strides[0] // 2, <double*> allocate(self.n_moves * BLOCK, 8)
        with nogil:
            seed = _mix_wide(seed + 1)
            while first < runs:
                block.states, block.n = &states[0, first], min(<int64_t> BLOCK, runs - first)
                for r in range(block.n):
                    key = _mix_wide(seed + 0x9E3779B97F4A7C15ULL * <uint64_t> (first_run + first + r))
                    block.low[r], block.high[r] = <uint32_t> key, <uint32_t> (key >> 32)
                    block.totals[r] = 0
                for row in range(rows):
                    if moved is not None:
                        moved.force(&block, row - 1)
                    for i in range(self.count):
                        (<Step> self.pointers[i]).take(&block)
                    for r in range(block.n):
                        totals[row, first + r] = block.totals[r]
                first += block.n
        free(block.gains)
