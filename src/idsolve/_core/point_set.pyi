import numpy as np
from numpy.typing import NDArray

from idsolve._core.shelves import Budget, Shelves

_Floats = NDArray[np.float64]

class PointSet(Shelves):
    def __init__(
        self, first_state: NDArray[np.int64], upper: _Floats, rewards: _Floats, noise: float, budget: Budget
    ) -> None: ...
    def best(self, region: int, belief: _Floats) -> float: ...
    def prune(self) -> int: ...
