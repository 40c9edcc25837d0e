"""What tells the three searches apart."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Refinements:
    """Each can be switched alone. With only `bounds` and `joint` on, this is the paper's search."""

    bounds: bool = True  # Prune actions by the upper-bound diagram.
    joint: bool = True  # Compute a stage's observations in one step. The counts are the same either way.
    by_weight: bool = False  # Measure information sets by their states, not their variables.
    evidence_first: bool = False  # Absorb all evidence into the first belief, where it is rescaled.
    shortcut: bool = False  # Read the policy off the bounds once nothing stays hidden.
    cutoffs: bool = False  # Give up on an observation node that cannot reach the value needed.
    lookahead: bool = False  # Tighten the bounds by revealing the information sets later.
    merging: bool = False  # Search equal situations once.
    vectors: bool = False  # Solve the last stages for all beliefs at once.
    anytime: bool = False  # Improve both bounds alongside the exact search.
    first_probe: int = 300_000  # The work of plain search before the dearer refinements are weighed.
    eager: bool = False  # Apply them whether or not they are expected to pay.


PRESETS = {
    "exhaustive": Refinements(bounds=False),
    "dfbnb": Refinements(),
    "graph": Refinements(
        by_weight=True, shortcut=True, cutoffs=True, lookahead=True, merging=True, vectors=True, anytime=True
    ),
}
