"""Marks the decisions whose stored actions may be wrong at a rare history, so that they are checked there."""

import math
from collections.abc import Collection
from dataclasses import replace

from idsolve._model.case import Case
from idsolve._model.order import first_known
from idsolve._model.utilities import Magnitudes, smallest_entry
from idsolve._planning.problem import Problem
from idsolve._policy.controller import Controller, LazyController, built, joined
from idsolve._tolerances import OF_STAKES, ONE_ACTION_TIE


def with_postponed(source: LazyController, problem: Problem, case: Case, sizes: Magnitudes) -> Controller:
    """A decision is optimised on average over what it knows but only later ones need. A huge utility that
    hangs on such an observation can hide a difference that counts wherever that utility is ruled out.
    """
    controller = built(source)
    if controller.parts:  # Each part has been looked at by itself.
        return controller
    known, names = first_known(case.planned, case.decisions), problem.names
    decisions, earliest = [], math.inf  # When the first of the later decisions' observations was known.
    for seen, decision in zip(reversed(problem.observed), reversed(problem.decisions), strict=True):
        if earliest < known[names[decision]]:
            decisions.append(names[decision])
        earliest = min([earliest, *[known[names[v]] for v in seen]])
    hidden = ONE_ACTION_TIE * sizes.largest
    if decisions and hidden > OF_STAKES * smallest_entry(case.arrays(problem.utilities)):
        return unproved(controller, decisions)
    return controller


def unproved(source: LazyController, decisions: Collection[str]) -> Controller:
    """These decisions are to be checked by solving from each history that is asked about."""
    controller = built(source)
    if controller.parts:
        return joined([unproved(part, part.rules.keys() & decisions) for part in controller.parts])
    return replace(controller, unproved=controller.unproved.union(decisions), from_vectors=None)
