"""The threads of one exact search, run a slice at a time."""

import math
from functools import partial

import numpy as np

from idsolve._core.incumbent import incumbent, share_done
from idsolve._core.memo import Memo
from idsolve._core.search import Halt, Search
from idsolve._core.shared_nodes import SharedNodes
from idsolve._methods.bounds.policy_store import Names
from idsolve._methods.bounds.refinements import Refinements
from idsolve._methods.bounds.space import SearchSpace
from idsolve._model.case import FORBIDDEN

_MOST_SHARED = 1 << 17  # The nodes near the root that threads share. More would be mostly lock traffic.
_MEMO_SHARES = 2  # Of the space's memory.
_LEAST_MEMO = 200  # Bytes for each state of the largest belief. A smaller memo would hold next to nothing.
_THREAD_BYTES = 2 << 20  # What a thread takes beside its beliefs: its index of policy nodes, and its stack.


def new_search(space: SearchSpace, refinements: Refinements) -> Search:
    return Search(
        space.bounds.propagator(),
        space.policies.store,
        prunes=refinements.bounds,
        cuts_off=refinements.cutoffs,
        tolerance=space.bounds.tie_tolerance,
        forbidden=FORBIDDEN / 2,
    )


class SearchThreads:
    """Starts as one search, with a memo if merging is on. `spread` trades the memo for more threads."""

    def __init__(self, space: SearchSpace, refinements: Refinements) -> None:
        self.space, self._refinements = space, refinements
        self._bounds, self._policies = space.bounds, space.policies
        self._memo_budget = _MEMO_SHARES * space.memory_share
        self._largest = max(layer.n_hidden for layer in self._bounds.plan.layers)
        self._merging = refinements.merging and _LEAST_MEMO * self._largest < self._memo_budget
        self.memo: Memo | None = None
        self._shared: SharedNodes | None = None
        self._made = self._policies.writers  # Every search so far. Their counts add up.
        self._made.append(new_search(space, refinements))
        self.searches = self._made[:1]
        self.finisher: Search | None = None
        self.lower, self.upper, self.node = -math.inf, math.inf, np.zeros(1, np.int32)  # The best so far.
        self._policies.roots.append(self._names)
        self.restart()

    def _names(self) -> list[Names]:
        return [self.node, *[holder.nodes for holder in (self.memo, self._shared) if holder is not None]]

    @property
    def work(self) -> int:
        return sum([search.work for search in self._made])

    @property
    def work_done(self) -> int:
        """Since the last restart."""
        return self.work - self._restarted

    @property
    def most_threads(self) -> int:
        room = self.space.memory_share // (self._bounds.plan.thread_bytes + _THREAD_BYTES)
        return min(self._bounds.limits.threads, int(room) + 1)

    @property
    def merging_pays(self) -> bool:
        """Whether it has saved a third of the work, which is about what keeping the memo costs."""
        return self.memo is not None and 2 * self.memo.saved_work > self.work_done

    @property
    def share_done(self) -> float:
        return max(share_done(search) for search in self.searches)

    @property
    def work_left(self) -> float:
        """Extrapolated from the share of the tree behind the search. Blind to what merging will save."""
        done = self.share_done
        return self.work_done * (1 - done) / done if done > 0 else math.inf

    def counts(self) -> tuple[int, int, int]:
        searches = self._made
        return (
            sum(search.decision_nodes for search in searches),
            sum(search.bound_prunes for search in searches),
            sum(search.zero_prunes for search in searches),
        )

    def forget_policy(self) -> None:
        """Before a restart, so that it takes no room from the next."""
        self.lower, self.node[0] = -math.inf, 0

    def restart(self) -> None:
        self._restarted = self.work
        self.memo = Memo(self._bounds.dropped_bits, self._largest) if self._merging else None
        for search in self.searches:
            search.restart(self._bounds.belief, self.memo, self._shared)

    def spread(self, threads: int) -> None:
        """Start again without the memo. Every exact value then depends on its history alone, so the
        result is the same to the last bit for any number of threads.
        """
        self._merging = False
        counts = [1]
        for layer in self._bounds.plan.layers[:-2]:
            if sum(counts) + counts[-1] * layer.width > _MOST_SHARED:
                break
            counts.append(counts[-1] * layer.width)
        threads = threads if len(counts) > 1 else 1
        self._shared = SharedNodes(counts) if threads > 1 else None
        self._made += [new_search(self.space, self._refinements) for _ in range(threads - len(self._made))]
        self.searches = self._made[:threads]
        self.restart()

    def run(self, work: int) -> bool:
        """Search for about this much work on each thread. True when the tree is solved."""
        until = self.work + work * len(self.searches)
        while self.work < until:
            self._policies.supply()
            if self.memo is not None and self.memo.make_room(self._memo_budget):
                self.searches[0].drop_entries()
            if self._shared is not None:
                self._shared.pause = False
            share = -((self.work - until) // len(self.searches))
            halts = self._bounds.limits.map(partial(Search.run, work=share), self.searches)
            if Halt.FINISHED in halts:
                self.finisher = self.searches[halts.index(Halt.FINISHED)]
                return True
            if self._shared is not None:
                break
        if self._refinements.bounds:
            self._note_bounds()
        return False

    def _note_bounds(self) -> None:
        """Keep the best policy and bound of the unfinished searches, which a restart or a cut-off forgets."""
        self._bounds.value_rules()
        found = [incumbent(search, 0) for search in self.searches]
        leader = max(range(len(found)), key=lambda thread: found[thread][0])
        self.upper = min(self.upper, *[upper for _, upper, _ in found])
        if not found[leader][0] <= self.lower:
            self._policies.reserve(self._policies.path_words)
            self.lower, _, self.node[0] = incumbent(self.searches[leader], self._policies.path_words)
