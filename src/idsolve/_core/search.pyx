"""Depth-first branch-and-bound over the AND/OR tree: the one loop behind exhaustive, dfbnb and graph.

Decisions are the OR nodes and observations the AND nodes; chain.pyx defines layers, contexts and beliefs.
A node *closes* with its exact value and policy, or with an upper bound too low to matter above. The stack
is explicit, so the depth is not limited and the search can pause at any node. Whatever needs memory or
Python is done during a pause.
"""

cimport cython

import numpy as np

from idsolve import _tolerances

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from idsolve._core.shared_nodes cimport Answer, SharedNodes
from idsolve._core.chain cimport Layer, Propagator, carried_context
from idsolve._core.common cimport int32s
from idsolve._core.lookup cimport Readings, look_up, pick, readings_of
from idsolve._core.memo cimport Entry, Memo
from idsolve._core.score cimport Score, score
from idsolve._core.cache_restore_stack cimport Frame, Stack
from idsolve._core.policy_store cimport Store, intern

cdef enum:
    NODE_WORK = 30       # The fixed cost of entering a node.
    POLICY_WORK = 60     # Of storing its policy, whose index is seldom in the cache.
    KEY_WORK = 4         # For each state: hashing a belief, and comparing or storing it.
    CACHED_ENTRIES = 1 << 15  # A larger memo outgrows the cache, and each look-up waits for memory...
    CACHE_MISSES = 300  # ...which takes about this much work.
    INDEX_SPARSITY = 8   # Words of the store for each slot in a thread's index of recent nodes...
    MOST_INDEX_BITS = 18  # ...up to a megabyte, which stays in the cache.

cdef double FLOOR_MARGIN = _tolerances.FLOOR_MARGIN
cdef double MOST_CANCELLATION = _tolerances.MOST_CANCELLATION
cdef double SMALLEST_DIVISOR = _tolerances.SMALLEST_DIVISOR


@cython.final
cdef class Search:
    """One thread's search. It starts with no piece of the store, and so halts at once to ask for one."""

    def __cinit__(
        self, Propagator propagator not None, Store store not None, *,
        bint prunes, bint cuts_off, double tolerance, double forbidden,
    ):
        self.propagator, self.layers, self.store = propagator, propagator.chain.layers, store
        self.stack = Stack(propagator.chain)
        self.frames = self.stack.frames
        self.prunes, self.cuts_off, self.tolerance, self.forbidden = prunes, cuts_off, tolerance, forbidden
        self.widest_node = 1 + np.max(store.widths)
        self.shared_depth, self.depth, self.horizon = -1, -1, propagator.chain.n_layers

    def restart(self, const double[::1] belief, Memo memo, SharedNodes shared):
        """Begin at the root. The counts go on."""
        if belief.shape[0] != self.layers[0].n_hidden:
            raise ValueError("the belief does not fit the first layer")
        self.start, self.memo, self.shared, self.keeps_policy = belief, memo, shared, True
        self.shared_depth = -1 if shared is None else shared.depth
        self.begin(0, 0, &belief[0])

    def run(self, int64_t work):
        """Search on for about this much work."""
        cdef Halt halt
        self.propagator.make_room()
        with nogil:
            halt = self.proceed(self.work + work)
            if self.shared is not None:
                self.shared.pause = True
        return halt

    def result(self):
        """The value and the policy of a finished search."""
        return self.answer.value, self.answer.node

    @property
    def needs_piece(self):
        return self.writer.next + self.widest_node > self.writer.end

    def take_piece(self, int64_t size):
        """Reserve words of the store for the nodes that this thread writes."""
        if self.store.used + size > self.store.capacity:
            raise ValueError("the piece does not fit the store")
        if self.writer.words == NULL:
            bits = min(int(self.store.capacity // INDEX_SPARSITY).bit_length(), MOST_INDEX_BITS)
            self.recent = np.zeros(1 << bits, np.int32)
            self.writer.recent, self.writer.mask = int32s(self.recent), self.recent.shape[0] - 1
        self.writer.words = int32s(self.store.words)
        self.writer.next, self.writer.end = self.store.used, self.store.used + size
        self.store.used += size

    def drop_piece(self):
        """To be called when the store has been collected."""
        self.writer.words, self.writer.next, self.writer.end = NULL, 0, 0

    def drop_entries(self):
        """To be called when the memo's entries have new numbers."""
        cdef int64_t depth
        for depth in range(self.depth + 1):
            self.frames[depth].entry = -1

    cdef void begin(self, int64_t depth, int64_t context, const double* belief) noexcept nogil:
        cdef Frame* frame = &self.frames[depth]
        self.top, self.depth, self.entering = depth, depth, True
        frame.belief, frame.context, frame.needed, frame.path = belief, context, -INFINITY, 0

    cdef Halt proceed(self, int64_t until) noexcept nogil:
        cdef Layer* layer
        cdef Frame* frame
        cdef bint closed
        while self.depth >= self.top:
            if self.work >= until or (self.shared_depth >= 0 and self.shared.pause):
                return PAUSED
            if self.keeps_policy and self.writer.next + self.widest_node > self.writer.end:
                return STORE_FULL
            if self.memo is not None and self.memo.is_full():
                return MEMO_FULL
            layer, frame = &self.layers[self.depth], &self.frames[self.depth]
            if self.entering:
                self.entering = False
                closed = _enter(self, layer, frame)
            elif layer.is_decision:
                closed = _next_action(self, layer, frame)
            else:
                closed = _next_observation(self, layer, frame)
            while closed:
                closed = _back_out(self)
        return FINISHED

    cdef int32_t node(self, int64_t depth, const int32_t* row, int64_t width) noexcept nogil:
        self.work += POLICY_WORK + 2 * width if self.keeps_policy else 0
        return intern(&self.writer, <int32_t> depth, row, width) if self.keeps_policy else 0


# Each step below returns whether the innermost node is closed, with its value in `search.answer`.

cdef inline bint _enter(Search search, const Layer* layer, Frame* frame) noexcept nogil:
    cdef Score best
    cdef Entry* entry
    cdef double value
    frame.entry, frame.work_before = -1, search.work
    search.work += NODE_WORK
    if _is_solved(search, search.depth):
        search.answer.node = _look_up(search, search.depth, frame.context, frame.belief, frame.bounds, &best)
        return _close(search, best.value, True)
    if layer.lookup != NULL and not layer.is_decision:
        value = _value_of(search, layer, frame, 0, frame.needed, &search.answer.node)
        return _close(search, value, value > frame.needed)
    if search.depth <= search.shared_depth and search.shared.read(search.depth, frame.path, &search.answer):
        if search.answer.exact or search.answer.value <= frame.needed:
            return True
    if search.memo is not None and layer.is_decision and layer.lookup == NULL:
        frame.entry = search.memo.find(search.depth, frame.context, frame.belief, layer.n_hidden)
        search.work += CACHE_MISSES if search.memo.count > CACHED_ENTRIES else 0
        entry = &search.memo.entries[frame.entry]
        search.work += 4 * NODE_WORK + KEY_WORK * layer.n_hidden
        if entry.exact or entry.value <= frame.needed:
            search.memo.saved_work += entry.work
            search.answer.node, frame.entry = search.memo.policies[frame.entry], -1
            return _close(search, entry.value, entry.exact)
    frame.child_base, frame.n_open, frame.n_done = carried_context(layer, frame.context), 0, 0
    if layer.is_decision:
        _expand_decision(search, layer, frame)
        if layer.floors != NULL:
            _raise_floor(search, layer, frame)
        return False
    return _expand_observation(search, layer, frame)


cdef inline bint _close(Search search, double value, bint exact) noexcept nogil:
    search.answer.value, search.answer.exact = value, exact
    if not exact:
        search.answer.node = 0
    return True


cdef inline bint _is_solved(Search search, int64_t depth) noexcept nogil:
    return search.layers[depth].is_final or depth >= search.horizon


cdef inline void _score_table(
    Search search, const Layer* layer, const double* table, int64_t context, const double* belief,
    double* products, Score* best
) noexcept nogil:
    cdef int64_t n = layer.n_columns
    search.work += 8 + layer.n_hidden * (n + 4) // 12  # The time of a call and a small vectorised product.
    score(belief, layer.n_hidden, table + context * layer.n_hidden * n, n, n, products, best)


cdef inline int32_t _look_up(
    Search search, int64_t depth, int64_t context, const double* belief, double* spare, Score* best
) noexcept nogil:
    """The value and the policy at a layer that needs no search."""
    cdef const Layer* layer = &search.layers[depth]
    cdef int64_t action
    _score_table(search, layer, layer.upper, context, belief, spare, best)
    if not (best.mass > 0 and layer.is_final):
        return 0
    # Here the bounds are the values, so the best action rules out all the others.
    search.decision_nodes += 1
    if search.prunes:
        search.bound_prunes -= 1
        for action in range(layer.width):
            search.bound_prunes += spare[action] > search.forbidden * best.mass
    return layer.leaves[best.column]


cdef inline double _value_of(
    Search search, const Layer* layer, const Frame* frame, int64_t action, double needed, int32_t* node
) noexcept nogil:
    """An action's exact value, from the layer's look-up. If it is above `needed`, `node` gets the policy
    for the readings that follow.
    """
    cdef const Readings* readings = readings_of(layer.lookup, frame.context, action)
    cdef double* scratch = &search.propagator.scratch[0]
    cdef double value = look_up(readings, frame.belief, scratch)
    cdef int64_t depth = search.depth + layer.is_decision
    cdef int32_t* row = search.frames[depth].nodes
    search.work += readings.work
    node[0] = 0
    if value > needed and search.keeps_policy:
        pick(layer.lookup, readings, scratch, row)
        node[0] = row[0] if search.layers[depth].is_decision else search.node(depth, row, layer.lookup.width)
    return value


cdef inline void _sort(Frame* frame, const double* keys) noexcept nogil:
    """Largest key first; of equal keys, the first branch."""
    cdef int64_t i, j, gap = 1
    cdef int32_t branch, other
    while 9 * gap < frame.n_open - 32:  # Shellsort with Knuth's gaps. Up to about 40, plain insertion.
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, frame.n_open):
            branch, j = frame.order[i], i
            while j >= gap:
                other = frame.order[j - gap]
                if not (keys[other] < keys[branch] or (keys[other] == keys[branch] and other > branch)):
                    break
                frame.order[j] = other
                j -= gap
            frame.order[j] = branch
        gap //= 3


cdef inline void _expand_decision(Search search, const Layer* layer, Frame* frame) noexcept nogil:
    cdef Score best, ignored
    cdef int64_t action
    search.decision_nodes += 1
    _score_table(search, layer, layer.upper, frame.context, frame.belief, frame.bounds, &best)
    for action in range(layer.width):
        frame.weights[action] = 0
        if frame.bounds[action] > search.forbidden or action == best.column:
            frame.order[frame.n_open] = <int32_t> action
            frame.n_open += 1
    if layer.reward != NULL and layer.lookup == NULL:
        _score_table(search, layer, layer.reward, frame.context, frame.belief, frame.weights, &ignored)
    _sort(frame, frame.bounds)
    frame.best, frame.floor = -1, frame.needed


cdef void _raise_floor(Search search, const Layer* layer, Frame* frame) noexcept nogil:
    """The best action must reach the value of a known policy, so the others can be cut off from the start."""
    cdef int64_t n = layer.n_hidden, count = layer.n_floors
    cdef Score known
    score(frame.belief, n, layer.floors + frame.context * n * count, count, count, NULL, &known)
    search.work += 8 + n * (count + 4) // 12
    known.value -= FLOOR_MARGIN * (fabs(known.value) + fabs(frame.bounds[frame.order[0]]))
    frame.floor = max(frame.floor, known.value)


cdef inline double _to_beat(Search search, const Frame* frame) noexcept nogil:
    if frame.best < 0:
        return frame.floor
    return frame.bounds[frame.best] + search.tolerance * fabs(frame.bounds[frame.best])


cdef inline bint _next_action(Search search, const Layer* layer, Frame* frame) noexcept nogil:
    cdef double highest = -INFINITY, to_beat = _to_beat(search, frame)
    cdef int64_t action
    cdef int32_t row[2]
    if frame.n_done < frame.n_open:
        action = frame.order[frame.n_done]
        # Actions come best bound first, so once one cannot win, none of the rest can.
        if layer.lookup != NULL and (not search.prunes or frame.bounds[action] > to_beat):
            frame.bounds[action] = _value_of(search, layer, frame, action, to_beat, &frame.nodes[action])
            frame.best = action if frame.bounds[action] > to_beat else frame.best
            frame.n_done += 1
            return False
        if not search.prunes or frame.bounds[action] > to_beat:
            search.propagator.push(layer, frame.context, action, frame.belief, frame.children)
            search.work += layer.advance_work
            _descend(search, layer, frame, action, frame.children, to_beat - frame.weights[action])
            return False
        search.bound_prunes += frame.n_open - frame.n_done
    if frame.best < 0:
        for action in range(layer.width):
            highest = max(highest, frame.bounds[action])
        if highest > frame.needed < frame.floor:  # Rounding has put the floor too high, so go without.
            frame.n_open = frame.n_done = 0
            _expand_decision(search, layer, frame)
            return False
        return _close(search, highest, False)
    row[0], row[1] = <int32_t> frame.best, frame.nodes[frame.best]
    search.answer.node = search.node(search.depth, row, 2)
    return _close(search, frame.bounds[frame.best], True)


cdef inline bint _expand_observation(Search search, const Layer* layer, Frame* frame) noexcept nogil:
    cdef const Layer* following = layer + 1
    cdef const double* child = frame.children
    cdef int64_t state, context
    cdef Score best
    cdef bint solved = _is_solved(search, search.depth + 1)
    search.propagator.push(layer, frame.context, 0, frame.belief, frame.children)
    search.work += layer.advance_work
    frame.reward = 0
    if layer.reward != NULL:
        _score_table(search, layer, layer.reward, frame.context, frame.belief, NULL, &best)
        frame.reward = best.value
    for state in range(layer.width):
        context = frame.child_base + layer.child_context[state]
        if solved:
            frame.nodes[state] = _look_up(search, search.depth + 1, context, child, (frame + 1).bounds, &best)
        else:
            frame.nodes[state] = 0
            _score_table(search, following, following.upper, context, child, NULL, &best)
        frame.bounds[state], frame.weights[state] = best.value, best.mass
        frame.order[frame.n_open] = <int32_t> state
        frame.n_open += best.mass > 0
        child += following.n_hidden
    if frame.n_open < layer.width:
        _count_zeros(search, layer, frame)
    frame.total = _total(layer, frame)
    frame.largest = 0
    if solved:
        return _close_observation(search, layer, frame)
    if search.cuts_off and frame.total > frame.needed:
        _sort(frame, frame.weights)
    return False


cdef inline void _count_zeros(Search search, const Layer* layer, const Frame* frame) noexcept nogil:
    """Count impossible states under a possible prefix, as if the variables were expanded one at a time."""
    cdef int64_t i, k, size, end, possible, above = 1, stride = layer.width
    for i in range(layer.n_branching):
        size = layer.sizes[layer.branching[i]]
        stride //= size
        possible, end = 0, 0
        for k in range(frame.n_open):
            if frame.order[k] >= end:
                possible += 1
                while end <= frame.order[k]:
                    end += stride
        search.zero_prunes += above * size - possible
        above = possible


cdef inline double _total(const Layer* layer, const Frame* frame) noexcept nogil:
    """Always in the same order, so that a value does not depend on the order of the search."""
    cdef double total = frame.reward
    cdef int64_t state
    for state in range(layer.width):
        total += frame.bounds[state]
    return total


cdef inline bint _close_observation(Search search, const Layer* layer, Frame* frame) noexcept nogil:
    cdef double total = _total(layer, frame)
    if total <= frame.needed:
        return _close(search, total, False)
    search.answer.node = search.node(search.depth, frame.nodes, layer.width)
    return _close(search, total, True)


cdef inline bint _next_observation(Search search, const Layer* layer, Frame* frame) noexcept nogil:
    cdef int32_t* waiting = frame.order + frame.n_done
    cdef int64_t i, chosen, state, n = (layer + 1).n_hidden
    cdef double weight, scale
    cdef double* child
    if frame.n_done == frame.n_open:
        return _close_observation(search, layer, frame)
    # The solved children and the bounds of the rest cannot reach what is needed above.
    if frame.total <= frame.needed:
        frame.total = _total(layer, frame)
        if frame.total <= frame.needed:
            return _close(search, frame.total, False)
    if search.depth < search.shared_depth:
        chosen = search.shared.claim(
            search.depth + 1, frame.path * layer.width, waiting, frame.n_open - frame.n_done
        )
        waiting[0], waiting[chosen] = waiting[chosen], waiting[0]
    state = waiting[0]
    weight, child = frame.weights[state], frame.children + state * n
    if weight > SMALLEST_DIVISOR:
        scale = 1 / weight
        for i in range(n):
            child[i] *= scale
    else:
        for i in range(n):
            child[i] /= weight
    frame.others = _others(layer, frame, state)
    _descend(search, layer, frame, state, child, (frame.needed - frame.others) / weight)
    return False


cdef inline double _others(const Layer* layer, Frame* frame, int64_t state) noexcept nogil:
    """The total without one child. Summed afresh where subtracting large bounds has left mostly rounding."""
    cdef double others = frame.total - frame.bounds[state]
    cdef int64_t other
    frame.largest = max(frame.largest, fabs(frame.bounds[state]))
    if frame.largest > MOST_CANCELLATION * fabs(others):
        others, frame.largest = frame.reward, 0
        for other in range(layer.width):
            if other != state:
                others += frame.bounds[other]
    return others


cdef inline void _descend(
    Search search, const Layer* layer, Frame* frame, int64_t branch, const double* belief, double needed
) noexcept nogil:
    cdef Frame* child = frame + 1
    child.belief, child.context = belief, frame.child_base + layer.child_context[branch]
    child.needed = needed if search.cuts_off else -INFINITY
    child.path = frame.path * layer.width + branch if search.depth < search.shared_depth else 0
    search.depth += 1
    search.entering = True


cdef inline bint _back_out(Search search) noexcept nogil:
    """Record the closed node's answer, and hand it to its parent."""
    cdef const Answer* answer = &search.answer
    cdef Frame* frame = &search.frames[search.depth]
    cdef Entry* entry
    cdef int64_t branch
    cdef double value
    if frame.entry >= 0:
        entry = &search.memo.entries[frame.entry]
        entry.value, entry.exact = answer.value, answer.exact
        entry.work += search.work - frame.work_before
        search.memo.policies[frame.entry] = answer.node
    if search.depth <= search.shared_depth:
        search.shared.post(search.depth, frame.path, answer)
    search.depth -= 1
    if search.depth < search.top:
        return False
    frame -= 1
    branch = frame.order[frame.n_done]
    frame.n_done += 1
    frame.nodes[branch] = answer.node
    if search.layers[search.depth].is_decision:
        value = frame.weights[branch] + answer.value
        if answer.exact and value > _to_beat(search, frame):
            frame.best = branch
        frame.bounds[branch] = value
        return False
    value = frame.weights[branch] * answer.value
    frame.total = frame.others + value
    frame.bounds[branch] = value
    # A child has only a bound if it fell short of what it needed, and then so does its parent.
    return False if answer.exact else _close(search, _total(&search.layers[search.depth], frame), False)
