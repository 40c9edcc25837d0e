import numpy as np
from numpy.typing import NDArray

from idsolve._core.columns import Tables

def backfit(
    tables: Tables,
    states: NDArray[np.uint16],
    residuals: NDArray[np.float64],
    weights: NDArray[np.float64],
    strengths: NDArray[np.float64],
) -> None: ...
