"""What tells the three searches apart."""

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
    merging: bool = False  # Search equal situations once.
    first_probe: int = 300_000  # The work of plain search before others may help: less than their set-up.


PRESETS = {
    "exhaustive": Refinements(bounds=False),
    "dfbnb": Refinements(),
    "graph": Refinements(by_weight=True, shortcut=True, cutoffs=True, merging=True),
}
