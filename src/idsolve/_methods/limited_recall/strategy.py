"""The best rules found so far for one part of a LIMID."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from idsolve._model.case import INFEASIBLE, Case
from idsolve._model.utilities import Magnitudes, swamps
from idsolve._planning.independent_parts import Part
from idsolve._policy.controller import Rule
from idsolve._tolerances import RULE_MARGIN, RULE_NOISE

Actions = NDArray[np.int32]  # One per rule entry.


class Strategy:
    """`actions` is worth `value`, and no other choice is worth more than `bound`.

    Entries are in the part's order, with one more at the end for the root of a relaxation. `options`
    marks the actions still open to each of a decision's entries; at first, those that are allowed.
    """

    def __init__(self, part: Part, case: Case, sizes: Magnitudes, smallest: float, gap: float) -> None:
        # `sizes` are those of the part's utilities, and `smallest` is the smallest entry of any utility.
        self.part, self.sizes, self.smallest, self.gap = part, sizes, smallest, gap
        self.options = {decision: _allowed(part, case, decision) for decision in part.parents}
        first = [options.argmax(axis=1) for options in self.options.values()]
        self.actions: Actions = np.concatenate([*first, [0]]).astype(np.int32)
        self.value, self.bound = -math.inf, math.inf
        self.stakes = 0.0  # At most those of `actions`.
        self.tolerance = 0.0  # A gain that is no larger counts as none.
        self.error = 0.0  # What `bound` may be too low by, as a share of the stakes.

    @property
    def threshold(self) -> float:
        """Rules that cannot be worth more than this need no look."""
        return max(self.value + max(self.tolerance, self.gap - self.tolerance), INFEASIBLE)

    @property
    def harmless(self) -> float:
        """Rounding that will not matter, whatever better rules are found."""
        return min(self.tolerance, RULE_MARGIN * self.smallest)

    @property
    def is_swamped(self) -> bool:
        """Whether a sum that holds the largest entries would be too coarse for the optimum."""
        return swamps(self.sizes.largest, max(self.value, -self.bound, self.smallest))

    def limit(self, bound: float) -> None:
        self.bound = max(min(self.bound, bound), self.value)

    def adopt(self, actions: Actions, value: float, stakes_of: Callable[[Actions], float]) -> None:
        """Take these rules. Their stakes are worked out only if gains and losses may have cancelled."""
        self.actions, self.value, self.bound = actions, value, max(self.bound, value)
        self.stakes, self.tolerance = abs(value), RULE_MARGIN * abs(value)
        if self.tolerance < RULE_NOISE * self.sizes.cancelling:
            self.stakes = max(self.stakes, stakes_of(actions))
            self.tolerance = max(self.tolerance, RULE_NOISE * self.stakes)
        if not self.stakes and self.sizes.largest:
            self.tolerance = RULE_MARGIN * self.smallest

    def rules(self) -> dict[str, Rule]:
        part, names = self.part, self.part.problem.names
        return {
            names[decision]: Rule(
                tuple([names[v] for v in part.parents[decision]]),
                self.actions[entries.start : entries.stop].reshape(part.shape(decision)[:-1]),
            )
            for decision, entries in part.entries.items()
        }


def _allowed(part: Part, case: Case, decision: int) -> NDArray[np.bool_]:
    """By entry and action. The parents of a decision with such a table are all requisite, or given."""
    problem = part.problem
    node = case.planned[problem.names[decision]]
    if node.allowed is None:
        return np.ones((len(part.entries[decision]), len(node.states)), bool)
    index = problem.at_evidence([problem.ids[name] for name in node.parents], case.evidence)
    return node.allowed[index].reshape(-1, len(node.states))
