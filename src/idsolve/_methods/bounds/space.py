"""What the search, the vector backups and the point-based method hand each other during one solve."""

import math
from collections.abc import Callable

from idsolve._core.lookup import LookupTable
from idsolve._limits import Status
from idsolve._methods.bounds.policy_store import Policies
from idsolve._methods.bounds.reachable import find_reachable
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.interface import HistoryValues, Report, Solution
from idsolve._model.node import Floats
from idsolve._scheduler import Steps
from idsolve._tolerances import SEARCH_ERROR, UNPRUNED_ERROR

# The memory that the bounds leave is divided into twelve equal shares. The policy takes five, or ten if it
# is alone, and the point-based method and the memo two each. The exact backups and the threads take one each.
# The reachable states and the coarse backups take half of one each.
_SHARES, _POLICY_SHARES, _LONE_POLICY_SHARES = 12, 5, 10
_LARGEST_SHARE = 1e9  # Bytes. Tables that are larger than this are too slow to look things up in.


class SearchSpace:
    """The layers of the AND/OR graph with their bounds, and the policies found in it."""

    def __init__(self, bounds: Bounds, alone: bool = False) -> None:
        share = max(bounds.limits.memory - bounds.plan.bytes, 0.0) / _SHARES
        self.bounds, self.memory_share = bounds, min(share, _LARGEST_SHARE)
        self.policies = Policies(bounds, share * (_LONE_POLICY_SHARES if alone else _POLICY_SHARES))
        self.search_goes_on = True
        self.is_frozen = False  # The search is on threads, and its bounds must not change with their timing.
        self.gains = 0  # Counts the times that the search was given better bounds, or exact values.
        self.lower, self.upper = 0.0, 0.0  # The search's own bounds, when it first paused.
        self.solved_from = len(bounds.plan.layers) - 1  # The first layer whose values can be looked up.
        self.value_function: Callable[[frozenset[str]], HistoryValues] | None = None
        self.exact_work = math.inf  # What coarse backups expect the exact ones to take in all.
        self.reachable: list[Floats] = []  # See `find_reachable`.
        self._finding = find_reachable(bounds, self.reachable, self.memory_share / 2)

    def find_reachable(self) -> Steps:
        """Whichever run gets here first does the work. Check `knows_reachable` afterwards."""
        for forecast in self._finding:  # noqa: UP028 (closing one run must not end it for the others)
            yield forecast

    @property
    def knows_reachable(self) -> bool:
        return len(self.reachable) == len(self.bounds.plan.layers)

    @property
    def has_lookups(self) -> bool:
        return self.solved_from < len(self.bounds.plan.layers) - 1

    def install(self, depth: int, table: LookupTable) -> None:
        """From now on, searches look the step at this depth up."""
        self.bounds.chain.set_lookup(depth, table)
        self.solved_from = depth
        self.gains += 1

    def report(
        self, lower: float, upper: float, status: Status | None = None, pruned: bool = False
    ) -> Report:
        """Turns bounds at the root into a report. They are `pruned` if they rest on vectors of their own."""
        upper = lower if self.bounds.have_met(lower, upper) else upper
        error = SEARCH_ERROR if pruned or self.has_lookups else UNPRUNED_ERROR
        return Report(self.bounds.utility(lower), self.bounds.utility(upper), status, error)

    def solution(self, node: int, complete: bool, solved_from: int | None = None) -> Solution:
        """The policy below a node of the first layer. It is `complete` if each of its nodes is optimal.

        Bounds that merely meet at the root say little about a rare history. Nor does a vector's policy,
        beyond the belief at which it is entered. `Controller` explains how such actions are marked.
        `solved_from` is where those policies start, if not where the search looks them up.
        """
        problem, depths = self.bounds.problem, self.bounds.depths
        unproved, from_vectors, values = frozenset[str](), None, None
        if not complete:
            unproved = frozenset([problem.names[decision] for decision in problem.decisions])
        elif (self.has_lookups or solved_from is not None) and self.value_function:
            first = self.solved_from if solved_from is None else solved_from
            unproved = frozenset([name for name, depth in depths.items() if depth])
            from_vectors = frozenset([name for name in unproved if depths[name] > first])
            values = self.value_function(from_vectors)
        if swamped := self.bounds.swamped_decisions():
            unproved, from_vectors, values = unproved.union(swamped), None, None
        return Solution(self.policies.export(node, unproved, from_vectors), values)
