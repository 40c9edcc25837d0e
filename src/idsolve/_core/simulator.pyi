from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from idsolve._core.columns import Tables

class Step:
    def __init__(self, tables: Tables) -> None: ...

class Stage(Step):
    def __init__(
        self,
        start: Tables,
        counters: Tables,
        ties: Tables,
        bans: Tables,
        gains: Tables,
        moves: NDArray[np.int64],
        hopes: NDArray[np.float64],
        most_moves: int,
        together: bool,
    ) -> None: ...

class Simulator:
    def __init__(self, steps: Iterable[Step]) -> None: ...
    def play(
        self,
        states: NDArray[np.uint16],
        seed: int,
        first_run: int,
        totals: NDArray[np.float64],
        moved: Stage | None = None,
    ) -> None: ...
