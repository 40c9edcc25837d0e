"""What each action is worth at any one history, read off the vectors that the backups left.

A policy made of vectors is best at the belief where it is entered. Further on, each of its nodes serves
many beliefs, and one that is rare enough may be served badly. The sets of vectors have no such weakness:
they are right at every belief.
"""

from __future__ import annotations

import contextlib
import itertools
import threading
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from idsolve._errors import LimitError
from idsolve._limits import Limits, Stop
from idsolve._methods.bounds.chain import PlannedChain
from idsolve._methods.bounds.policy_store import Policies
from idsolve._methods.bounds.reachable import find_reachable
from idsolve._methods.bounds.tables import Bounds
from idsolve._methods.search.refinements import PRESETS
from idsolve._methods.vector_backups.incremental_pruning import Tail
from idsolve._model.case import Case
from idsolve._model.node import Floats
from idsolve._model.utilities import affected_utilities, smallest_entry
from idsolve._planning.problem import reduce_diagram
from idsolve._planning.unaffected import split_off_unaffected
from idsolve._policy.controller import Controller
from idsolve._policy.evaluation import stakes_of
from idsolve._policy.policy import Policy
from idsolve._solving.programs import Programs
from idsolve._tolerances import PRUNING, RECHECK, SMALLEST_DIVISOR


class ValueFunction:
    """`from_vectors` names the decisions that the backups chose for. The others were searched."""

    def __init__(self, bounds: Bounds, tail: Tail, from_vectors: frozenset[str]) -> None:
        self._bounds, self._from_vectors, self._propagator = bounds, from_vectors, bounds.propagator()
        self._vectors, self._errors = tail.after_decisions, tail.errors
        self._lock = threading.Lock()
        # The last history asked about: the branch into each layer, with its context and belief there.
        self._path = [(0, 0, bounds.belief)]

    def confirmed(self, decision: str, states: Mapping[str, int], action: int) -> int | None:
        bounds, layers = self._bounds, self._bounds.plan.layers
        depth, searched = bounds.depths[decision], decision not in self._from_vectors
        with self._lock:
            if not self._follow(depth, states):
                return None
            _, context, belief = self._path[depth]
            if searched or depth == len(layers) - 1:
                vectors = bounds.at(depth, layers[depth].upper, context).T
            else:
                vectors = bounds.reward(depth, context).T + self._best_continuations(depth, context, belief)
        values = vectors @ belief
        stakes = float(np.abs(vectors[values.argmax()]) @ belief) or self._smallest
        if searched:  # The search was exact but for the pruning of the vectors that it read.
            return action if self._errors[depth] <= RECHECK * stakes else None
        # Keeping a stored action may lose a little at each decision.
        allowed = min(RECHECK / len(self._from_vectors), PRUNING) * stakes - self._errors[depth + 1]
        for candidate in (action, int(values.argmax())):
            if np.delete(values, candidate).max(initial=-np.inf) <= values[candidate] + allowed:
                return candidate
        return None

    @cached_property
    def _smallest(self) -> float:
        return smallest_entry(self._bounds.case.arrays(self._bounds.problem.utilities))

    def _best_continuations(self, depth: int, context: int, belief: Floats) -> Floats:
        """For each action, the vector of the best policy after it."""
        propagator, rows = self._propagator, []
        for action, child in enumerate(propagator.child_contexts(depth, context)):
            later = self._vectors[depth + 1][child]
            best = later[(later @ propagator.advance(depth, context, action, belief)[0]).argmax()]
            rows.append(propagator.pull(depth, context, action, best[np.newaxis, np.newaxis])[0])
        return np.array(rows)

    def _follow(self, end: int, states: Mapping[str, int]) -> bool:
        """Extend the path to the layer `end`, keeping what it shares with the last one."""
        problem, propagator, path = self._bounds.problem, self._propagator, self._path
        for depth, layer in enumerate(self._bounds.plan.layers[:end]):
            branch = 0
            for v in layer.variables:
                branch = branch * problem.sizes[v] + states[problem.names[v]]
            if depth + 1 < len(path) and path[depth + 1][0] == branch:
                continue
            del path[depth + 1 :]
            _, context, belief = path[depth]
            belief = propagator.advance(depth, context, branch, belief)[0 if layer.is_decision else branch]
            if not belief.sum() > SMALLEST_DIVISOR:
                return False
            path.append((branch, propagator.child_contexts(depth, context)[branch], belief / belief.sum()))
        return True


def back_up_again(case: Case, controller: Controller) -> ValueFunction | None:
    """The value function for the unproved decisions of a policy that was stored. None if it does not fit."""
    problem, limits = (
        reduce_diagram(case.planned, case.decisions, frozenset(case.evidence)),
        Limits(threads=1),
    )
    problem = split_off_unaffected(problem, set(affected_utilities(case.planned, case.evidence)))
    from_vectors = controller.from_vectors or frozenset()
    with contextlib.suppress(Stop, LimitError, MemoryError):
        chain = Programs(problem, PRESETS["graph"]).chain(limits)
        if not (isinstance(chain, PlannedChain) and limits.fits(2 * chain.bytes)):
            return None
        bounds, reachable, room = Bounds(problem, chain, case, limits), list[Floats](), limits.memory / 4
        if not bounds.depths.keys() >= controller.unproved:
            return None
        needed = min([bounds.depths[name] + 1 for name in from_vectors], default=len(chain.layers))
        stakes = stakes_of(Policy(case, controller), problem.utilities, limits)
        tail = Tail(bounds, Policies(bounds, room), reachable, room, True, stakes)
        for _ in itertools.chain(find_reachable(bounds, reachable), tail.steps(), [None]):
            if tail.depth <= needed:
                return ValueFunction(bounds, tail, from_vectors)
    return None
