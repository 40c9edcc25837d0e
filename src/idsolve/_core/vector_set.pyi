import numpy as np
from numpy.typing import NDArray

from idsolve._core.shelves import Budget, Shelves

_Floats = NDArray[np.float64]
_Names = NDArray[np.int32]

class Nodes:
    names: _Names

class VectorSet(Shelves):
    def __init__(
        self,
        first_state: NDArray[np.int64],
        given: _Floats,
        given_nodes: _Names,
        nodes: Nodes,
        budget: Budget,
    ) -> None: ...
    def best(self, region: int, belief: _Floats) -> tuple[float, int]: ...
    def by_region(self) -> list[tuple[int, _Floats]]: ...
    def prune(self, round: int) -> int: ...
