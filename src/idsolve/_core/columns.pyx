"""Tables that are indexed by the columns of simulated runs."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, Py_buffer, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport INT32_MAX, int64_t
from libc.stdlib cimport free

from idsolve._core.common cimport allocate


cdef class Tables:
    """Each entry is (target, columns, array), and the type of the array says what the table does.

    Doubles are added to the row `target` of some sums. Signed 32-bit integers are the state of the column
    `target`. Unsigned ones draw that state, and have one more axis: the running sums of its probabilities,
    times 2**31. The caller sees to it that no state is beyond its axis.
    """

    def __cinit__(self, entries):
        cdef int64_t i
        self.tables = <Table*> allocate(len(entries), sizeof(Table))
        self.count, self.arrays = len(entries), [entry[2] for entry in entries]
        for i in range(self.count):
            _describe(self, &self.tables[i], entries[i][0], entries[i][1], entries[i][2])

    def __dealloc__(self):
        cdef int64_t i
        for i in range(self.count):
            free(self.tables[i].columns)
        free(self.tables)


cdef int _describe(Tables owner, Table* table, int64_t target, columns, array) except -1:
    cdef Py_buffer view
    cdef int64_t axis
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    table.data, table.kind, table.size = view.buf, view.format[0], view.len // view.itemsize
    PyBuffer_Release(&view)
    if table.kind not in b"diI" or array.ndim != len(columns) + (table.kind == b"I") or target < 0:
        raise ValueError("the array does not fit its columns")
    if table.size > INT32_MAX:
        raise MemoryError()
    table.n_axes, table.target = len(columns), target
    table.width = array.shape[table.n_axes] if table.kind == b"I" else 0
    table.columns = <int64_t*> allocate(2 * table.n_axes, sizeof(int64_t))
    table.strides = table.columns + table.n_axes
    cdef int64_t stride = max(table.width, 1)
    for axis in range(table.n_axes - 1, -1, -1):
        table.columns[axis], table.strides[axis] = <size_t> columns[axis], stride
        stride *= array.shape[axis]
        owner.n_columns = max(owner.n_columns, table.columns[axis] + 1)
    if table.kind == b"d":
        owner.n_sums = max(owner.n_sums, target + 1)
    else:
        owner.n_columns = max(owner.n_columns, target + 1)
    return 0
