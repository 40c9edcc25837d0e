import numpy as np
from numpy.typing import NDArray

from idsolve._core.shelves import Budget

class Beliefs:
    count: int
    runs: int
    def __init__(self, noise: float, budget: Budget) -> None: ...
    def start(self, region: int, belief: NDArray[np.float64], runs: int, mass: float) -> None: ...
    def clear(self) -> None: ...
