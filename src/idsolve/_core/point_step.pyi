from collections.abc import Sequence

from idsolve._core.chain import Propagator
from idsolve._core.moves import Moves
from idsolve._core.point_set import PointSet
from idsolve._core.shelves import Budget
from idsolve._core.vector_set import VectorSet

class Worker:
    def __init__(self, propagator: Propagator, steps: Sequence[PointStep], budget: Budget) -> None: ...

class PointStep:
    vectors: VectorSet
    points: PointSet
    moves: Moves | None
    policy_words: int
    def __init__(
        self,
        vectors: VectorSet,
        points: PointSet,
        band: tuple[int, int, int],
        depths: tuple[int, int],
        moves: Moves | None,
        following: PointStep | None,
    ) -> None: ...
