import numpy as np
from numpy.typing import NDArray

class Stack:
    nodes: NDArray[np.int32]
