"""The incumbent of a paused search, which is the best complete policy that it knows, and an upper bound.

Both are read off the stack, from the innermost open node up to the root. Branches that are not yet
searched follow the fallback rules, one for each decision, whose values are the layers' `lower` tables.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from idsolve._core.chain cimport Layer
from idsolve._core.policy_store cimport Writer, intern
from idsolve._core.score cimport Score, score
from idsolve._core.search cimport Search
from idsolve._core.cache_restore_stack cimport Frame


cdef struct Partial:  # Bounds on an open node's value, and the policy that earns the lower one.
    double lower
    double upper
    int32_t node


cdef double _by_rules(const Layer* layer, int64_t context, const double* belief) noexcept:
    cdef Score best
    score(belief, layer.n_hidden, layer.lower + context * layer.n_hidden, 1, 1, NULL, &best)
    return best.value


cdef Partial _decision(Search search, int64_t depth, const Partial* child, Writer* writer) noexcept:
    cdef const Layer* layer = &search.layers[depth]
    cdef const Frame* frame = &search.frames[depth]
    cdef Partial found = Partial(_by_rules(layer, frame.context, frame.belief), -INFINITY, 0)
    cdef int64_t action, current = frame.order[frame.n_done] if child != NULL else -1
    cdef int32_t chosen = -1, following = 0
    cdef double bound
    if frame.best >= 0 and frame.bounds[frame.best] > found.lower:
        found.lower, chosen, following = frame.bounds[frame.best], frame.best, frame.nodes[frame.best]
    if child != NULL and frame.weights[current] + child.lower > found.lower:
        found.lower, chosen, following = frame.weights[current] + child.lower, current, child.node
    for action in range(layer.width):
        bound = frame.bounds[action]
        if action == current:
            bound = min(bound, frame.weights[action] + child.upper)
        found.upper = max(found.upper, bound)
    if writer != NULL and chosen >= 0:
        found.node = intern(writer, <int32_t> depth, [chosen, following], 2)
    return found


cdef Partial _observation(Search search, int64_t depth, const Partial* child, Writer* writer) noexcept:
    cdef const Layer* layer = &search.layers[depth]
    cdef const Frame* frame = &search.frames[depth]
    cdef Partial found = Partial(frame.reward, frame.reward, 0)
    cdef int64_t i, state, context
    for i in range(frame.n_open):
        state = frame.order[i]
        if i == frame.n_done and child != NULL:
            found.lower += frame.weights[state] * child.lower
            found.upper += min(frame.bounds[state], frame.weights[state] * child.upper)
        elif i < frame.n_done:
            found.lower += frame.bounds[state]
            found.upper += frame.bounds[state]
        else:
            context = frame.child_base + layer.child_context[state]
            found.lower += _by_rules(layer + 1, context, frame.children + state * (layer + 1).n_hidden)
            found.upper += frame.bounds[state]
    if writer != NULL:  # The frame has the nodes of the solved children, and none for the others.
        if child != NULL:
            frame.nodes[frame.order[frame.n_done]] = child.node
        found.node = intern(writer, <int32_t> depth, frame.nodes, layer.width)
        if child != NULL:
            frame.nodes[frame.order[frame.n_done]] = 0
    return found


def incumbent(Search search not None, int64_t words):
    """The value of a complete policy, a bound on the optimum, and that policy's node.

    The policy is the solved part of the tree, and the rules elsewhere. The layers' `lower` tables must
    be filled. `words` is the room in the store for one node per layer, or 0 if the node is not wanted.
    """
    cdef int64_t depth = search.depth
    cdef const Layer* layer = &search.layers[depth]
    cdef const Frame* frame = &search.frames[depth]
    cdef Partial found
    cdef Partial* child = NULL
    cdef Score best
    if depth < 0:
        raise ValueError("the search is not under way")
    cdef Writer piece = search.store.writer(words)
    cdef Writer* writer = &piece if words else NULL
    if search.entering:
        score(
            frame.belief, layer.n_hidden, layer.upper + frame.context * layer.n_hidden * layer.n_columns,
            layer.n_columns, layer.n_columns, NULL, &best
        )
        found, child = Partial(_by_rules(layer, frame.context, frame.belief), best.value, 0), &found
        depth -= 1
    while depth >= 0:
        if search.layers[depth].is_decision:
            found = _decision(search, depth, child, writer)
        else:
            found = _observation(search, depth, child, writer)
        child, depth = &found, depth - 1
    search.store.used = piece.next
    return found.lower, found.upper, found.node


def share_done(Search search not None):
    """A rough share of the tree that is searched. A first action counts for half: later ones prune more."""
    cdef double done = 0, share = 1
    cdef int64_t depth
    cdef const Frame* frame
    for depth in range(search.depth + (not search.entering)):
        frame = &search.frames[depth]
        if search.layers[depth].is_decision and frame.n_open > 1:
            share /= 2
            if frame.n_done:
                done += share
                share /= frame.n_open - 1
                done += share * (frame.n_done - 1)
        elif frame.n_open:
            share /= frame.n_open
            done += share * frame.n_done
    return done
