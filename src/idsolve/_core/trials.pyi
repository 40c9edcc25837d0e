from idsolve._core.improvement import Improvement
from idsolve._core.sweep import Sweep

class Descent(Sweep):
    aim: float

class Ascent(Improvement): ...
