from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._core.program import Machine

class Routing(IntEnum):
    GREEDY = 0
    THOROUGH = 1
    EVEN = 2
    SUPPORT = 3

class RuleTree:
    work: int
    def __init__(
        self,
        machine: Machine,
        buckets: Sequence[tuple[Any, ...]],
        picks: NDArray[np.int32],
        masses: NDArray[np.float64],
        check: Callable[[], object],
    ) -> None: ...
    def value(self, mask: NDArray[np.uint8]) -> float: ...
    def sweep(self, mask: NDArray[np.uint8], routing: Routing) -> None: ...
