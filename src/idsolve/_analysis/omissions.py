"""Sentences on what the advice for the first decision leaves out."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence

from idsolve._analysis.first_decision import Opening, Situation
from idsolve._analysis.wording import counted, joined, number, percent


def other_situations(opening: Opening) -> str:
    """Empty if every situation that can occur is in `opening`."""
    chances = [situation.probability for situation in opening.situations if situation.probability is not None]
    if not opening.has_others:
        return ""
    if not chances:
        return "There are too many situations to list. This one was sampled, and may not be the likeliest."
    rest = max(1 - math.fsum(chances), sys.float_info.min)  # However rare, they can occur.
    return (
        f"Not shown: the other situations, none likelier than these, with probability {percent(rest)} in all."
    )


def other_actions(situation: Situation, hidden: Sequence[int]) -> str:
    """What is known of the actions that a list leaves out. Empty if it has them all."""
    if not hidden:
        return ""
    ceilings = [worth.high for action in hidden if (worth := situation.worth[action]) is not None]
    bounded = [ceiling for ceiling in ceilings if ceiling < math.inf]
    kinds = {
        f"worth at most {number(max(bounded, default=0), 8)}": len(bounded),
        "not worked out": len(ceilings) - len(bounded),
        "not allowed": len(hidden) - len(ceilings),
    }
    parts = [kind if count == len(hidden) else f"{count:,} {kind}" for kind, count in kinds.items() if count]
    return f"Not shown: {counted(len(hidden), 'other action')}, {joined(parts)}."
