"""A list of table operations with their strides worked out, and a machine that runs it on buffers."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, Py_buffer, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int64_t
from libc.stdlib cimport free

from idsolve._core.common cimport allocate
from idsolve._core.potential cimport (
    CONSTANT, CONTIGUOUS, DIVIDE, MOST_AXES, SCATTERED, SUM_PRODUCT, Access, Code, Operand, Operation,
    apply,
)
from idsolve._core.sparse cimport (
    LEAST_SPARSE, MOST_FREE, SPARSITY, NonZeros, Rows, Scatter, SparseAxis, nonzeros, scatter, scatter_work,
)

cdef extern from "<fenv.h>" nogil:
    int FE_UNDERFLOW
    int feclearexcept(int)
    int fetestexcept(int)

cdef enum:
    LARGEST_BLOCK = 512          # Its lists of offsets should stay in the first-level cache.
    SMALLEST_REGULAR_BLOCK = 16  # Starting a shorter block costs more than gathering would.
    MOST_SIZE_BITS = 58          # A larger table's size in bytes could overflow.
    LONGEST_SCATTER = 50_000_000  # Work. An operation on non-zeros can be neither shared out nor stopped.

cdef struct Axes:
    int64_t count
    int64_t variables[MOST_AXES]
    int64_t strides[MOST_AXES]
    int64_t size


cdef int _read_axes(Axes* axes, tuple variables, Program program) except -1:
    cdef int64_t i, variable
    axes.count, axes.size = len(variables), 1
    if axes.count > MOST_AXES:
        raise MemoryError()
    for i in range(axes.count - 1, -1, -1):
        variable = variables[i]
        if not 0 <= variable < program.n_variables:
            raise IndexError(f"no variable {variable}")
        if axes.size > (<int64_t> 1 << MOST_SIZE_BITS) // program.sizes[variable]:
            raise MemoryError()
        axes.variables[i], axes.strides[i] = variable, axes.size
        axes.size *= program.sizes[variable]
    return 0


cdef int64_t _stride(const Axes* axes, int64_t variable) noexcept:
    cdef int64_t i
    for i in range(axes.count):
        if axes.variables[i] == variable:
            return axes.strides[i]
    return 0


cdef Access _access(const Axes* table, const Axes* out, int64_t split) noexcept:
    cdef bint constant = True, contiguous = True
    cdef int64_t i, stride
    for i in range(split, out.count):
        stride = _stride(table, out.variables[i])
        constant &= stride == 0
        contiguous &= stride == out.strides[i]
    return CONTIGUOUS if contiguous else CONSTANT if constant else SCATTERED


cdef inline int64_t _block_size(const Axes* out, int64_t split) noexcept:
    return out.strides[split - 1] if split else out.size


cdef int64_t _first_inner_axis(const Axes* a, const Axes* b, const Axes* out) noexcept:
    """The inner block is as long as fits, unless a shorter one lets both operands be read in place."""
    cdef int64_t split, longest = max(out.count - 1, 0)
    while longest > 0 and _block_size(out, longest - 1) <= LARGEST_BLOCK:
        longest -= 1
    for split in range(longest, out.count):
        if _block_size(out, split) < SMALLEST_REGULAR_BLOCK:
            break
        if _access(a, out, split) != SCATTERED and _access(b, out, split) != SCATTERED:
            return split
    return longest


cdef int64_t _offsets(
    int64_t* offsets, const Axes* table, const Axes* over, int64_t first, const int64_t* sizes
) noexcept:
    """The table's offset for each assignment of the axes of `over` from `first` on."""
    cdef int64_t axis, state, i, stride, filled = 1
    offsets[0] = 0
    for axis in range(over.count - 1, first - 1, -1):
        stride = _stride(table, over.variables[axis])
        for state in range(1, sizes[over.variables[axis]]):
            for i in range(filled):
                offsets[state * filled + i] = offsets[i] + state * stride
        filled *= sizes[over.variables[axis]]
    return filled


cdef int64_t* _describe(
    Operand* operand, const Axes* table, const Axes* out, const Axes* reduced, int64_t split,
    const int64_t* sizes, int64_t* free_words
) noexcept:
    """Fill in the operand, with its lists in `free_words`, and return the first word still free."""
    cdef int64_t i, variable
    operand.access = _access(table, out, split)
    operand.outer = free_words
    for i in range(split):
        operand.outer[i] = _stride(table, out.variables[i])
    operand.inner = operand.outer + split
    operand.reduced = operand.inner + _offsets(operand.inner, table, out, split, sizes)
    operand.given = operand.reduced + _offsets(operand.reduced, table, reduced, 0, sizes)
    for i in range(table.count):
        variable = table.variables[i]
        if not _stride(out, variable) and not _stride(reduced, variable):
            operand.given[2 * operand.n_given] = variable
            operand.given[2 * operand.n_given + 1] = table.strides[i]
            operand.n_given += 1
    return operand.given + 2 * operand.n_given


cdef int _plan_scatter(
    Scatter** found, const Axes* table, const Axes* other, const Axes* out, const Axes* reduced,
    const int64_t* sizes
) except -1:
    """Plan the product over the non-zeros of `table`, unless it is too small or meets too large a partner."""
    cdef Axes rest  # The operation's variables that the table lacks.
    cdef const Axes* ranged
    cdef SparseAxis* axis
    cdef Scatter* plan
    cdef int64_t i, variable, side
    if table.size < LEAST_SPARSE or out.size > LONGEST_SCATTER * SPARSITY // reduced.size:
        return 0
    rest.count, rest.size = 0, 1
    for side in range(2):
        ranged = reduced if side else out
        for i in range(ranged.count):
            variable = ranged.variables[i]
            if not _stride(table, variable):
                if rest.count == MOST_AXES or sizes[variable] > MOST_FREE // rest.size:
                    return 0
                rest.variables[rest.count] = variable
                rest.count, rest.size = rest.count + 1, rest.size * sizes[variable]
    plan = found[0] = <Scatter*> allocate(
        1, sizeof(Scatter) + table.count * sizeof(SparseAxis) + 2 * rest.size * sizeof(int64_t)
    )
    plan.size, plan.n_axes, plan.n_free, plan.n_slices = table.size, table.count, rest.size, 1
    plan.axes = <SparseAxis*> (plan + 1)
    plan.free_out = <int64_t*> (plan.axes + table.count)
    plan.free_other = plan.free_out + _offsets(plan.free_out, out, &rest, 0, sizes)
    _offsets(plan.free_other, other, &rest, 0, sizes)
    for i in range(table.count):
        axis, variable = &plan.axes[i], table.variables[i]
        axis.size, axis.row = sizes[variable], table.strides[i] // sizes[table.variables[table.count - 1]]
        if _stride(out, variable) or _stride(reduced, variable):
            axis.given, axis.out, axis.other = -1, _stride(out, variable), _stride(other, variable)
        else:
            axis.given = variable
            plan.n_slices *= axis.size if i < table.count - 1 else 1
    return 0


cdef int _touch(Program program, int64_t buffer, int64_t end) except -1:
    if not 0 <= buffer < program.n_buffers:
        raise IndexError(f"no buffer {buffer}")
    program.extents[buffer] = max(program.extents[buffer], end)
    return 0


cdef class Program:
    """Each step is (code, out, a, b, reduced variables, choice). A table is (buffer, offset, variables).

    An operand's variable that is neither in the output nor reduced is sliced at its current value.
    """

    def __cinit__(self, sizes, steps, int64_t n_buffers):
        cdef int64_t i
        self.n_variables, self.n_buffers = len(sizes), n_buffers
        self.sizes = <int64_t*> allocate(self.n_variables, sizeof(int64_t))
        self.extents = <int64_t*> allocate(n_buffers, sizeof(int64_t))
        self.operations = <Operation*> allocate(len(steps), sizeof(Operation))
        self.scatters = <Scatter**> allocate(len(steps), sizeof(Scatter*))
        self.n_operations = len(steps)
        for i in range(self.n_variables):
            self.sizes[i] = sizes[i]
        for i in range(self.n_operations):
            self._compile(i, steps[i])

    def __dealloc__(self):
        cdef int64_t i
        for i in range(self.n_operations):
            free(self.operations[i].outer_sizes)
            free(self.scatters[i])
        free(self.scatters)
        free(self.operations)
        free(self.extents)
        free(self.sizes)

    cdef int _compile(self, int64_t operation, tuple step) except -1:
        cdef Operation* op = &self.operations[operation]
        cdef bint in_a
        cdef Axes out, a, b, reduced
        cdef int64_t i, split
        cdef int64_t* words
        op.code = <Code> <int> step[0]
        op.out_buffer, op.out_offset, out_variables = step[1]
        op.a.buffer, op.a.offset, a_variables = step[2]
        op.b.buffer, op.b.offset, b_variables = step[3]
        op.choice_buffer, op.choice_offset = step[5] or (-1, 0)
        _read_axes(&out, out_variables, self)
        _read_axes(&a, a_variables, self)
        _read_axes(&b, b_variables, self)
        _read_axes(&reduced, step[4], self)
        _touch(self, op.out_buffer, 8 * (op.out_offset + out.size))
        _touch(self, op.a.buffer, 8 * (op.a.offset + a.size))
        _touch(self, op.b.buffer, 8 * (op.b.offset + b.size))
        if op.choice_buffer >= 0:
            _touch(self, op.choice_buffer, 4 * (op.choice_offset + out.size))

        split = _first_inner_axis(&a, &b, &out)
        op.n_outer, op.n_inner, op.n_reduced = split, _block_size(&out, split), reduced.size
        op.n_blocks = out.size // op.n_inner
        op.outer_sizes = <int64_t*> allocate(
            3 * split + 2 * (op.n_inner + op.n_reduced + a.count + b.count), sizeof(int64_t)
        )
        for i in range(split):
            op.outer_sizes[i] = self.sizes[out.variables[i]]
        words = _describe(&op.a, &a, &out, &reduced, split, self.sizes, op.outer_sizes + split)
        _describe(&op.b, &b, &out, &reduced, split, self.sizes, words)
        in_a = a.size >= b.size  # The larger operand is the one that may be sparse.
        if op.code == SUM_PRODUCT and not (op.a.offset if in_a else op.b.offset):
            _plan_scatter(
                &self.scatters[operation], &a if in_a else &b, &b if in_a else &a, &out, &reduced, self.sizes
            )
        if op.code != DIVIDE and op.b.access == CONSTANT:
            op.a, op.b, in_a = op.b, op.a, not in_a
        if self.scatters[operation] != NULL:
            self.scatters[operation].table = &op.a if in_a else &op.b
            self.scatters[operation].other = &op.b if in_a else &op.a
        return 0


cdef inline void _forget_underflow() noexcept nogil:
    if fetestexcept(FE_UNDERFLOW):
        feclearexcept(FE_UNDERFLOW)


cdef inline void _note_underflow(Machine machine) noexcept nogil:
    if fetestexcept(FE_UNDERFLOW):
        machine.underflowed = True


cdef int _find_nonzeros(Machine machine, const Scatter* plan, arrays) except -1:
    cdef int64_t buffer = plan.table.buffer
    cdef NonZeros found = nonzeros(arrays[buffer])
    if found is not None:
        machine.rows[buffer], machine.sparse = &found.rows, [found, machine.sparse]
    return 0


cdef class Machine:
    """A program bound to arrays. None stands for a buffer that compiled code binds later."""

    def __cinit__(self, Program program not None, arrays, values=()):
        cdef int64_t i
        self.program = program
        self.views = <Py_buffer*> allocate(program.n_buffers, sizeof(Py_buffer))
        self.n_views = program.n_buffers
        self.buffers = <double**> allocate(program.n_buffers, sizeof(double*))
        self.rows = <const Rows**> allocate(program.n_buffers, sizeof(Rows*))
        self.values = <int64_t*> allocate(program.n_variables, sizeof(int64_t))
        for i in range(program.n_buffers):
            if arrays[i] is not None:
                PyObject_GetBuffer(arrays[i], &self.views[i], PyBUF_C_CONTIGUOUS)
                # A table unpickled in place, as Dask does it, can start at any byte.
                if <size_t> self.views[i].buf % self.views[i].itemsize:
                    PyBuffer_Release(&self.views[i])
                    PyObject_GetBuffer(arrays[i].copy(), &self.views[i], PyBUF_C_CONTIGUOUS)
                if self.views[i].len < program.extents[i]:
                    raise ValueError(f"buffer {i} is too short for the program")
                self.buffers[i] = <double*> self.views[i].buf
        self.assign(values)
        for i in range(program.n_operations):
            if program.scatters[i] != NULL:
                _find_nonzeros(self, program.scatters[i], arrays)

    def __dealloc__(self):
        cdef int64_t i
        for i in range(self.n_views):
            PyBuffer_Release(&self.views[i])
        free(self.views)
        free(self.buffers)
        free(self.rows)
        free(self.values)

    cdef const Rows* _rows(self, int64_t operation) noexcept nogil:
        """The non-zeros that the operation is to run over, or NULL."""
        cdef const Scatter* plan = self.program.scatters[operation]
        if plan == NULL:
            return NULL
        cdef const Rows* rows = self.rows[plan.table.buffer]
        if rows == NULL or rows.width != plan.axes[plan.n_axes - 1].size:
            return NULL
        return rows if rows.count * rows.width == plan.size else NULL

    cdef void execute(
        self, int64_t first, int64_t last, double** buffers, const int64_t* values
    ) noexcept nogil:
        """Run operations on a thread's own copy of the machine's `buffers` and `values`."""
        cdef Operation* operations = self.program.operations
        cdef int64_t i
        for i in range(first, last):
            if self.sparse is not None and self._rows(i) != NULL:
                scatter(&operations[i], self.program.scatters[i], self._rows(i), buffers, values)
            else:
                apply(&operations[i], buffers, values, 0, operations[i].n_blocks)

    cdef void _apply_with_floor(self, int64_t operation, int64_t first, int64_t last) noexcept nogil:
        cdef const Operation* op = &self.program.operations[operation]
        cdef double* out = self.buffers[op.out_buffer] + op.out_offset
        cdef int64_t i
        if self._rows(operation) == NULL:
            apply(op, self.buffers, self.values, first, last)
        elif first == 0 < last:
            self.execute(operation, operation + 1, self.buffers, self.values)
        if self.floor and op.code == DIVIDE:
            for i in range(first * op.n_inner, last * op.n_inner):
                if 0 < out[i] < self.floor:
                    out[i] = self.floor

    def blocks(self, int64_t operation):
        """The number of parts into which an operation can be split."""
        if not 0 <= operation < self.program.n_operations:
            raise IndexError(f"no operation {operation}")
        return 1 if self._rows(operation) != NULL else self.program.operations[operation].n_blocks

    def work(self, int64_t first, int64_t last):
        """What these operations cost on the bound tables, in multiplications."""
        if not 0 <= first <= last <= self.program.n_operations:
            raise IndexError("no such operations")
        cdef const Operation* op
        cdef int64_t i
        cdef double total = 0
        for i in range(first, last):
            op = &self.program.operations[i]
            if self._rows(i) == NULL:
                total += <double> op.n_blocks * op.n_inner * op.n_reduced
            else:
                total += op.n_blocks * op.n_inner + scatter_work(self.program.scatters[i], self._rows(i))
        return int(total)

    def number(self, int64_t buffer, int64_t offset):
        """One entry of a bound buffer."""
        if not (0 <= buffer < self.n_views and 0 <= 8 * offset < self.views[buffer].len):
            raise IndexError("no such entry")
        return self.buffers[buffer][offset]

    def assign(self, values):
        """Set given variables from (variable, state) pairs."""
        cdef int64_t variable, state
        for variable, state in values:
            if not (0 <= variable < self.program.n_variables and 0 <= state < self.program.sizes[variable]):
                raise IndexError(f"no state {state} of variable {variable}")
            self.values[variable] = state

    def run(self, int64_t first, int64_t last):
        """Run the operations from `first` up to `last`."""
        if not 0 <= first <= last <= self.program.n_operations:
            raise IndexError("no such operations")
        cdef int64_t i
        with nogil:
            _forget_underflow()
            for i in range(first, last):
                self._apply_with_floor(i, 0, self.program.operations[i].n_blocks)
            _note_underflow(self)

    def run_part(self, int64_t operation, int64_t first, int64_t last):
        """Compute some blocks of one operation. Threads may share a machine for this."""
        if not 0 <= first <= last <= self.blocks(operation):
            raise IndexError("no such blocks")
        with nogil:
            _forget_underflow()
            self._apply_with_floor(operation, first, last)
            _note_underflow(self)

    def run_repeatedly(self, int64_t count, const int64_t[::1] advances):
        """Run the whole program `count` times, moving each buffer on by its `advances` bytes each time."""
        cdef int64_t i, turn, n = self.n_views
        if advances.shape[0] != n:
            raise ValueError("one advance per buffer is needed")
        for i in range(n):
            if advances[i] < 0 or (count - 1) * advances[i] + self.program.extents[i] > self.views[i].len:
                raise ValueError(f"buffer {i} is too short for {count} runs")
            if advances[i]:
                self.rows[i] = NULL
        with nogil:
            _forget_underflow()
            for turn in range(count):
                for i in range(n):
                    self.buffers[i] = <double*> (<char*> self.views[i].buf + turn * advances[i])
                self.execute(0, self.program.n_operations, self.buffers, self.values)
            _note_underflow(self)
            for i in range(n):
                self.buffers[i] = <double*> self.views[i].buf
