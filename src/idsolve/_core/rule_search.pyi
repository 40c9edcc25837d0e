from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from idsolve._core.rules import RuleTree

class RuleSearch:
    nodes: int
    prunes: int
    def __init__(
        self, tree: RuleTree, mask: NDArray[np.uint8], priorities: Sequence[float], found: NDArray[np.int32]
    ) -> None: ...
    def advance(self, incumbent: float, threshold: float, harmless: float, work: int) -> bool: ...
    @property
    def finished(self) -> bool: ...
    @property
    def upper_bound(self) -> float: ...
