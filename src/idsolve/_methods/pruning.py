"""How much one pruning of value vectors may lose, under either recall."""

from __future__ import annotations

from typing import NamedTuple

from idsolve._tolerances import PRUNING, PRUNING_OF_LARGEST


class VectorTolerance(NamedTuple):
    """The `share` of each entry's own size, but no more than `most` and no less than `least`."""

    share: float
    most: float
    least: float

    @classmethod
    def of(cls, prunings: int, largest: float, stakes: float) -> VectorTolerance:
        """For a policy that passes so many `prunings`. The optimum's stakes must be `stakes` at least.

        Without `least`, entries that are tiny beside the whole would keep many vectors for nothing.
        """
        most = PRUNING_OF_LARGEST * largest / prunings
        return cls(PRUNING / prunings, most, min(PRUNING * stakes / prunings, most))
