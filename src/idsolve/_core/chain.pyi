from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from idsolve._core.lookup import LookupTable
from idsolve._core.program import Machine

_Floats = NDArray[np.float64]

OPERATION_WORK: int
PRODUCTS_PER_UNIT: int

class Chain:
    n_layers: int
    def __init__(
        self, layers: Sequence[Any], machines: Sequence[Machine], leaves: NDArray[np.int32]
    ) -> None: ...
    def advance_work(self) -> list[int]: ...
    def set_lookup(self, depth: int, table: LookupTable) -> None: ...

class Propagator:
    chain: Chain
    def __init__(self, chain: Chain, scratch: int) -> None: ...
    def advance_all(self, depth: int, context: int, choice: int, beliefs: _Floats) -> _Floats: ...
    def child_contexts(self, depth: int, context: int) -> list[int]: ...
    def advance(self, depth: int, context: int, choice: int, belief: _Floats) -> _Floats: ...
    def pull(self, depth: int, context: int, choice: int, later: _Floats) -> _Floats: ...
    def spread(self, depth: int, reachable: _Floats, following: _Floats, contexts: Iterable[int]) -> int: ...
