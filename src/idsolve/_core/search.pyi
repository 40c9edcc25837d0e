from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from idsolve._core.cache_restore_stack import Stack
from idsolve._core.chain import Propagator
from idsolve._core.memo import Memo
from idsolve._core.policy_store import Store
from idsolve._core.shared_nodes import SharedNodes

class Halt(IntEnum):
    FINISHED = 0
    PAUSED = 1
    STORE_FULL = 2
    MEMO_FULL = 3

class Search:
    stack: Stack
    needs_piece: bool
    work: int
    decision_nodes: int
    bound_prunes: int
    zero_prunes: int
    def __init__(
        self,
        propagator: Propagator,
        store: Store,
        *,
        prunes: bool,
        cuts_off: bool,
        tolerance: float,
        forbidden: float,
    ) -> None: ...
    def restart(self, belief: NDArray[np.float64], memo: Memo | None, shared: SharedNodes | None) -> None: ...
    def run(self, work: int) -> Halt: ...
    def result(self) -> tuple[float, int]: ...
    def take_piece(self, size: int) -> None: ...
    def drop_piece(self) -> None: ...
    def drop_entries(self) -> None: ...
