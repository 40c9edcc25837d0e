"""The threads of one exact search, run a slice at a time."""

from __future__ import annotations

import math
from functools import partial

from idsolve._core.incumbent import incumbent, share_done
from idsolve._core.memo import Memo
from idsolve._core.search import Halt, Search
from idsolve._core.shared_nodes import SharedNodes
from idsolve._methods.bounds.policy_store import Names, Policies
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.search.refinements import Refinements
from idsolve._model.case import FORBIDDEN

_MOST_SHARED = 1 << 17  # Nodes on the shared.


class Crew:
    """Starts as one search, with a memo if merging is on. `spread` trades the memo for more threads."""

    def __init__(
        self, bounds: Bounds, policies: Policies, refinements: Refinements, memo_budget: float
    ) -> None:
        self._bounds, self._policies, self._refinements = bounds, policies, refinements
        self._memo_budget = memo_budget
        self._largest = max(layer.n_hidden for layer in bounds.plan.layers)
        self._merging = refinements.merging and 200 * self._largest < memo_budget
        self.memo: Memo | None = None
        self._shared: SharedNodes | None = None
        self.searches = policies.writers
        self.searches.append(self.new_search())
        self.finisher: Search | None = None
        policies.roots.append(self._names)
        self.restart()

    def new_search(self) -> Search:
        return Search(
            self._bounds.propagator(),
            self._policies.store,
            prunes=self._refinements.bounds,
            cuts_off=self._refinements.cutoffs,
            tolerance=self._bounds.tie_tolerance,
            forbidden=FORBIDDEN / 2,
        )

    def _names(self) -> list[Names]:
        return [holder.nodes for holder in (self.memo, self._shared) if holder is not None]

    @property
    def work(self) -> int:
        return sum(search.work for search in self.searches)

    @property
    def work_done(self) -> int:
        """Since the last restart."""
        return self.work - self._restarted

    @property
    def merging_pays(self) -> bool:
        return self.memo is not None and 2 * self.memo.saved_work > self.work_done

    @property
    def work_left(self) -> float:
        """Extrapolated from the share of the tree behind the search. Blind to what merging will save."""
        done = max(share_done(search) for search in self.searches)
        return self.work_done * (1 - done) / done if done > 0 else math.inf

    def counts(self) -> tuple[int, int, int]:
        searches = self.searches
        return (
            sum(search.decision_nodes for search in searches),
            sum(search.bound_prunes for search in searches),
            sum(search.zero_prunes for search in searches),
        )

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
        if threads > 1 and len(counts) > 1:
            self._shared = SharedNodes(counts)
            self.searches += [self.new_search() for _ in range(threads - 1)]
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
        return False

    def best(self, keep: bool) -> tuple[float, float, int]:
        """The best bounds that the unfinished searches give, and with `keep` the lower one's policy."""
        self._bounds.value_rules()
        found = [incumbent(search, False) for search in self.searches]
        leader = max(range(len(found)), key=lambda thread: found[thread][0])
        lower, _, node = incumbent(self.searches[leader], True) if keep else found[leader]
        return lower, min(upper for _, upper, _ in found), node
