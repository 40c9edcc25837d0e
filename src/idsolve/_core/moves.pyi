import numpy as np
from numpy.typing import NDArray

from idsolve._core.chain import Chain
from idsolve._core.projections import Transitions

_Ints = NDArray[np.int64]

class Moves:
    work: float

class Programs(Moves):
    def __init__(self, chain: Chain, decision: int, observation: int) -> None: ...

class Matrices(Moves):
    def __init__(self, step: Transitions, first_child: _Ints) -> None: ...

class ConfinedPrograms(Matrices):
    def __init__(
        self, step: Transitions, first_child: _Ints, child_cells: _Ints, programs: Programs
    ) -> None: ...
