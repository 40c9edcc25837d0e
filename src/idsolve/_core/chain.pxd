from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t

from idsolve._core.lookup cimport Lookup


cdef struct Layer:
    # A node of the search is a context (the observed values that later tables still read, as one
    # index) and a belief over the hidden part of the separator.
    bint is_decision
    bint is_final             # Its upper bounds are exact, and the rules are optimal from here on.
    int64_t width             # Actions, or joint states of the observed variables.
    int64_t n_hidden
    int64_t n_contexts
    int64_t n_columns         # Of `upper` and `reward`: one per action, or one.
    PyObject* machine         # The stage's program on its tables. The variables below are that program's.
    const int64_t* sizes
    int64_t n_branching
    int64_t* branching        # The variables that are set here.
    int64_t n_context
    int64_t* context          # The variables of the context, the last running fastest.
    int64_t* carried          # The stride of each in the next layer's context, or 0.
    int64_t* child_context    # What each branch adds to the next layer's context.
    int64_t advance_first     # The operations that take a belief to its children's...
    int64_t pull_first        # ...and those that take the children's value vectors back.
    int64_t pull_last
    int64_t advance_work      # The work of taking a belief to its children's.
    double* upper             # [context, hidden, column]: bounds on all the utility still to come.
    double* reward            # The same shape: the utility earned at this step. NULL for none.
    double* lower             # [context, hidden]: the value of following the fallback rules.
    int32_t* leaves           # For a final layer, the policy node of each action.
    const double* floors      # NULL, or [context, hidden, vector]: values of known policies, or less.
    int64_t n_floors
    const Lookup* lookup      # NULL, or the exact value of each action.


cdef class Chain:
    cdef Layer* layers
    cdef readonly int64_t n_layers
    cdef int64_t most_buffers, most_variables  # Of any layer's machine.
    cdef int64_t lookup_scratch
    cdef dict floors          # The layers' arrays, by depth.
    cdef list held            # Keeps alive what the layers point into.


cdef class Propagator:
    cdef readonly Chain chain
    cdef double** buffers
    cdef int64_t* values
    cdef double[::1] scratch  # For the machines' operations, and for look-ups.

    cdef int make_room(self) except -1
    cdef void push(
        self, const Layer* layer, int64_t context, int64_t action, const double* belief, double* children
    ) noexcept nogil
    cdef void pull(
        self, const Layer* layer, int64_t context, int64_t action, const double* later, double* vector
    ) noexcept nogil
    cdef void _enter(self, const Layer* layer, int64_t context, int64_t action) noexcept nogil
    cdef void _apply(
        self, const Layer* layer, int64_t first, int64_t last, const double* source, double* out
    ) noexcept nogil
    cdef Layer* _at(self, int64_t depth, int64_t context, int64_t choice) except NULL


cdef int64_t carried_context(const Layer* layer, int64_t context) noexcept nogil


cdef inline int64_t n_children(const Layer* layer) noexcept nogil:
    """An observation layer computes all its children at once, a decision layer one at a time."""
    return 1 if layer.is_decision else layer.width
