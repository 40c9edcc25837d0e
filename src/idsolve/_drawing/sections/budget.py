"""How a section shares out its time, and what it says when that runs out."""

from __future__ import annotations

from idsolve._errors import LimitError, ModelError
from idsolve._limits import Limits, Stop

LIMITS = (Stop, LimitError, MemoryError)
NOT_OPTIMAL = "This is left out, since it compares optima and the solver did not reach one."


def left_out(subject: str, error: BaseException) -> str:
    if isinstance(error, ModelError):
        return f"{subject} is left out. {error}"
    if isinstance(error, Stop):
        return f"{subject} is left out for lack of time (--analysis-time)."
    return f"{subject} is left out: the model is too large for it within the limits on time and memory."


def part_of(limits: Limits, share: float) -> Limits:
    return Limits(share * max(limits.remaining, 0), limits.memory_limit, threads=limits.threads)
