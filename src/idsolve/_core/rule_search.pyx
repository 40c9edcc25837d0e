"""Depth-first branch-and-bound over single entries of decision rules, for limited-memory diagrams.

A node of the search is a mask of open options; rules.pxd defines the terms. A *sweep* routes the flow
from the root down, which picks a policy and finds each entry's regret. The search branches where the
regret is largest, since there the bound gains most from hidden variables. An entry that cannot be
reached, or whose cells agree on an action, has no regret and is never branched on. The weak spot is a
long chain, where the slack of the bound adds up over the stages.
"""

from idsolve import _tolerances

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.stdlib cimport free

from idsolve._core.common cimport allocate
from idsolve._core.potential cimport Operation
from idsolve._core.rules cimport GREEDY, Bucket, RuleTree

cdef double ROUNDING = _tolerances.ROUNDING, RULE_MARGIN = _tolerances.RULE_MARGIN


cdef inline void _propose(Sweep* sweep, int64_t entry, double score) noexcept nogil:
    if score > sweep.score:
        sweep.branch_on, sweep.score = entry, score


cdef class RuleSearch:
    """Searches the policies that `mask` leaves open. `priorities` holds one number per bucket."""

    def __cinit__(self, RuleTree tree not None, const uint8_t[::1] mask, priorities, int32_t[::1] found):
        cdef int64_t b, i, option
        cdef Bucket* bucket
        cdef Entry* entry
        cdef const Operation* op
        if mask.shape[0] != tree.n_options or found.shape[0] != tree.n_entries:
            raise ValueError("the arrays do not fit the tree")
        self.tree, self.found = tree, found
        self.ceiling, self.visiting = -INFINITY, INFINITY
        self.mask = <uint8_t*> allocate(tree.n_options, sizeof(uint8_t))
        self.entries = <Entry*> allocate(tree.n_entries, sizeof(Entry))
        self.infos = <BucketInfo*> allocate(tree.n_buckets, sizeof(BucketInfo))
        self.branches = <Branch*> allocate(tree.n_options, sizeof(Branch))
        self.frames = <Frame*> allocate(tree.n_entries, sizeof(Frame))
        self.trail = <ClosedOption*> allocate(tree.n_options, sizeof(ClosedOption))
        for b in range(tree.n_buckets):
            bucket = &tree.buckets[b]
            self.infos[b].priority = priorities[b]
            for i in range(bucket.backwards, bucket.end):
                op = &tree.machine.program.operations[i]
                self.infos[b].flow_work += op.n_blocks * op.n_inner * op.n_reduced
            for i in range(bucket.n_entries):
                entry = &self.entries[bucket.first_entry + i]
                entry.bucket, entry.first_option = b, bucket.first_option + i * bucket.n_actions
                for option in range(entry.first_option, entry.first_option + bucket.n_actions):
                    self.mask[option] = mask[option]
                    entry.n_open += mask[option]
                self.infos[b].n_open += entry.n_open > 1
            if bucket.parent >= 0:
                self.infos[bucket.parent].n_below += self.infos[b].n_open + self.infos[b].n_below

    def __dealloc__(self):
        free(self.mask)
        free(self.entries)
        free(self.infos)
        free(self.branches)
        free(self.frames)
        free(self.trail)

    def advance(self, double incumbent, double threshold, double harmless, int64_t work):
        """Go on for about `work`. Returns early, and True, with a policy worth more than `incumbent`.

        Rounding of up to `harmless` is accepted in a bound, however near zero the bound is.
        """
        cdef int improved
        self.incumbent, self.threshold, self.harmless = incumbent, threshold, harmless
        with nogil:
            self.tree.invalidate()  # Others may have used the tree since.
            improved = self._advance(self.tree.work + work)
        return bool(improved)

    @property
    def finished(self):
        return self.started and self.depth == 0

    @property
    def upper_bound(self):
        """No policy is worth more than this, other than those that were found."""
        cdef double bound = max(self.ceiling, self.visiting)
        cdef int64_t level, i, first
        for level in range(self.depth):
            first = self.entries[self.frames[level].entry].first_option
            for i in range(self.frames[level].n_left):
                bound = max(bound, self.branches[first + i].bound)
        return bound

    cdef int _advance(self, int64_t until) except -1 nogil:
        cdef Frame* frame
        cdef Entry* entry
        cdef Branch* branch
        cdef int64_t action
        cdef int improved = 0
        if not self.started:
            improved = self._visit(INFINITY)
            self.started = True
        while self.depth and not improved:
            frame = &self.frames[self.depth - 1]
            if frame.n_left == 0:
                self.depth -= 1
                continue
            frame.n_left -= 1
            entry = &self.entries[frame.entry]
            branch = &self.branches[entry.first_option + frame.n_left]
            if self._pruned(branch.bound):
                continue
            self._reopen(frame.n_closed)
            for action in range(self.tree.buckets[entry.bucket].n_actions):
                if action != branch.action and self.mask[entry.first_option + action]:
                    self._close(frame.entry, entry.first_option + action)
            improved = self._visit(branch.bound)
            if self.tree.work >= until:
                break
        return improved

    cdef int _visit(self, double inherited) except -1 nogil:
        """Bound the open policies, pick one of them, and push an entry to branch on."""
        cdef Sweep sweep = Sweep(0, 0, -1, -1, False, False, False)
        cdef double relaxed, bound
        cdef int64_t before = self.tree.work
        cdef bint improved = False
        self.visiting = inherited
        self.nodes += 1
        self.tree.update(self.mask, &relaxed)
        if not self._pruned(relaxed):
            self._sweep(&sweep, self.tree.work - before)
            bound = relaxed - sweep.certain_regret
            if ROUNDING * sweep.certain_regret > max(RULE_MARGIN * fabs(bound), self.harmless):
                # The relaxation gains so much that taking it off again leaves mostly rounding.
                sweep = Sweep(0, 0, -1, -1, False, False, True)
                self._sweep(&sweep, self.tree.work - before)
            improved = not (sweep.partial or sweep.inexact) and relaxed - sweep.regret > self.incumbent
            if improved:
                self._record()
            # Any open policy is worth `relaxed` less its own regrets, and none avoids the certain ones.
            bound = relaxed - sweep.certain_regret
            if not sweep.uncertain:
                self.ceiling = max(self.ceiling, bound)  # The policy picked reaches it.
            elif not self._pruned(bound):
                self._close_pruned_options(bound, sweep.branch_on)
                self._push(sweep.branch_on, bound)
        self.visiting = -INFINITY
        return improved

    cdef int _sweep(self, Sweep* sweep, int64_t work) except -1 nogil:
        """Route the flow as far as there are choices.

        Once there is an entry to branch on, it skips steps that cost more than the bound's `work`.
        """
        cdef const Bucket* bucket
        cdef BucketInfo* info
        cdef int64_t b
        for b in range(self.tree.n_buckets - 1, -1, -1):
            bucket, info = &self.tree.buckets[b], &self.infos[b]
            info.certain = info.passed_flow = False
            if info.n_open + info.n_below == 0:
                continue
            if bucket.parent >= 0 and not self.infos[bucket.parent].passed_flow:
                sweep.partial = True
                continue
            self.tree.route(bucket, self.mask, GREEDY)
            self._add_regrets(b, sweep)
            if info.n_below and not (sweep.uncertain and info.flow_work > work):
                info.passed_flow = True
                self.tree.run(bucket.backwards, bucket.end)
        return 0

    cdef void _add_regrets(self, int64_t b, Sweep* sweep) noexcept nogil:
        """Add a bucket's regrets to the sweep, and propose entries to branch on.

        An uncertain regret comes off the bound once its entry is fixed, or all the entries above it are.
        """
        cdef const Bucket* bucket = &self.tree.buckets[b]
        cdef BucketInfo* info = &self.infos[b]
        cdef int64_t entry, n_above = 0 if bucket.parent < 0 else self.infos[bucket.parent].n_reached
        cdef double least, total = 0, heaviest = 0
        info.certain, info.n_reached = n_above == 0 and not sweep.inexact, n_above
        if n_above:
            info.top_entry = self.infos[bucket.parent].top_entry
        for entry in range(bucket.first_entry, bucket.first_entry + bucket.n_entries):
            if self.entries[entry].n_open == 1 or self.tree.masses[entry] == 0:
                continue
            least = self.tree.regrets[self.entries[entry].first_option + self.tree.picks[entry]]
            total += least
            info.n_reached += 1
            if not info.certain:
                _propose(sweep, entry, least * info.priority)
            if n_above == 0 and self.tree.masses[entry] > heaviest:
                info.top_entry, heaviest = entry, self.tree.masses[entry]
        sweep.regret += total
        if info.certain:
            sweep.certain_regret += total
        elif total > 0:
            sweep.uncertain = True
            if n_above:
                _propose(sweep, info.top_entry, total / n_above * info.priority)

    cdef void _close_pruned_options(self, double bound, int64_t spared) noexcept nogil:
        """Where the flow is certain, an action's extra regret comes off the bound in full."""
        cdef const Bucket* bucket
        cdef const double* regrets
        cdef int64_t b, entry, action, first
        for b in range(self.tree.n_buckets):
            bucket = &self.tree.buckets[b]
            if not (self.infos[b].n_open and self.infos[b].certain):
                continue
            for entry in range(bucket.first_entry, bucket.first_entry + bucket.n_entries):
                if self.entries[entry].n_open == 1 or entry == spared:
                    continue
                first = self.entries[entry].first_option
                regrets = self.tree.regrets + first
                for action in range(bucket.n_actions):
                    if self.mask[first + action] and self._pruned(
                        bound - (regrets[action] - regrets[self.tree.picks[entry]])
                    ):
                        self._close(entry, first + action)

    cdef void _push(self, int64_t entry, double bound) noexcept nogil:
        """Branches are sorted so that the least regret is tried first."""
        cdef int64_t action, i, n = 0
        cdef int64_t first = self.entries[entry].first_option, b = self.entries[entry].bucket
        cdef const double* regrets = self.tree.regrets + first
        cdef Branch* branches = self.branches + first
        for action in range(self.tree.buckets[b].n_actions):
            if not self.mask[first + action]:
                continue
            i = n
            while i and regrets[branches[i - 1].action] <= regrets[action]:
                branches[i] = branches[i - 1]
                i -= 1
            branches[i].action, branches[i].bound = action, bound
            if self.infos[b].certain:
                branches[i].bound -= regrets[action] - regrets[self.tree.picks[entry]]
            n += 1
        self.frames[self.depth] = Frame(entry, n, self.n_closed)
        self.depth += 1

    cdef void _record(self) noexcept nogil:
        cdef int64_t entry
        cdef int32_t action
        for entry in range(self.tree.n_entries):
            action = self.tree.picks[entry]
            if self.entries[entry].n_open == 1:  # The sweep may not have come this far.
                action = 0
                while not self.mask[self.entries[entry].first_option + action]:
                    action += 1
            self.found[entry] = action

    cdef bint _pruned(self, double bound) noexcept nogil:
        if bound > self.threshold:
            return False
        self.ceiling = max(self.ceiling, bound)
        self.prunes += 1
        return True

    cdef void _close(self, int64_t entry, int64_t option) noexcept nogil:
        self.trail[self.n_closed] = ClosedOption(entry, option)
        self.n_closed += 1
        self.mask[option] = 0
        self.entries[entry].n_open -= 1
        self._count(self.entries[entry].bucket, -1 if self.entries[entry].n_open == 1 else 0)

    cdef void _reopen(self, int64_t n_closed) noexcept nogil:
        cdef Entry* entry
        while self.n_closed > n_closed:
            self.n_closed -= 1
            entry = &self.entries[self.trail[self.n_closed].entry]
            self.mask[self.trail[self.n_closed].option] = 1
            entry.n_open += 1
            self._count(entry.bucket, entry.n_open == 2)

    cdef void _count(self, int64_t bucket, int64_t change) noexcept nogil:
        """Note a change to a bucket's mask, and to its number of entries with a choice."""
        self.tree.buckets[bucket].stale = True
        self.infos[bucket].n_open += change
        while change and self.tree.buckets[bucket].parent >= 0:
            bucket = self.tree.buckets[bucket].parent
            self.infos[bucket].n_below += change
