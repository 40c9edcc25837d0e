from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

class SharedNodes:
    depth: int
    nodes: NDArray[np.int32]
    pause: int
    def __init__(self, counts: Sequence[int]) -> None: ...
