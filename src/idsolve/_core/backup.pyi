from idsolve._core.lane import Lane
from idsolve._core.policy_store import Store
from idsolve._core.projections import Projections

class Backup:
    lanes: list[Lane]
    words: int
    def __init__(
        self,
        sets: Projections,
        later: Projections,
        tolerance: tuple[float, float, float],
        noise: float,
        budget: float,
    ) -> None: ...
    def progress(self) -> tuple[list[Lane], int, float]: ...
    def finish(self, store: Store) -> None: ...
