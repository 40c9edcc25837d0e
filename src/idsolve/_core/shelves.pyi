class Budget:
    bytes: float
    def __init__(self, bytes: float) -> None: ...
    def spend(self, bytes: float) -> None: ...

class Shelves:
    n_regions: int
    count: int
