"""Sharing a time limit among analyses, and what to say when one of them runs out."""

from idsolve._errors import IdsolveError, LimitError, ModelError
from idsolve._limits import Limits, Stop

LIMIT_ERRORS = (Stop, LimitError, MemoryError)  # A report leaves out an analysis that raises one of these.
GIVING_UP = (
    Stop,
    IdsolveError,
    MemoryError,
)  # After one of these, what is already worked out is still shown.
NOT_OPTIMAL = "This is left out, since it compares optima and the solver did not reach one."


def left_out(subject: str, error: BaseException) -> str:
    if isinstance(error, ModelError):
        return f"{subject} is left out. {error}"
    if isinstance(error, Stop):
        return f"{subject} is left out for lack of time (--analysis-time)."
    return f"{subject} is left out: the model is too large for it within the limits on time and memory."


def with_time(limits: Limits, seconds: float) -> Limits:
    """The same memory and threads, with `seconds` counted from now."""
    return Limits(seconds, limits.memory_limit, threads=limits.threads)


def part_of(limits: Limits, share: float) -> Limits:
    return with_time(limits, share * max(limits.remaining, 0))
