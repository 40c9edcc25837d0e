from idsolve._core.projections import Projections

class LookupTable:
    scratch: int
    bytes: int
    work: float
    def __init__(self, sets: Projections, noise: float, plainly: bool = False) -> None: ...
