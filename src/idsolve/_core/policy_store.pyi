from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_Names = NDArray[np.int32]

class Store:
    used: int
    capacity: int
    def __init__(self, widths: _Names, actions: _Names, capacity: int) -> None: ...
    def add(self, layer: int, rows: _Names) -> _Names: ...
    def collect(self, roots: Iterable[_Names], capacity: int) -> None: ...
    def contents(self) -> _Names: ...
