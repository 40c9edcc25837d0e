from idsolve._core.sweep import Sweep

class Flow(Sweep):
    survival: float
    gap: float
    policy_gap: float
    def finish(self) -> int: ...

class Improvement(Sweep):
    round: int
