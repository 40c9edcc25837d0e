"""The answers to a *run*, some consecutive scenarios of a batch, in a form that is small to keep and send."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from idsolve._errors import IdsolveError
from idsolve._limits import Status
from idsolve._model.node import Floats
from idsolve._policy.policy import Policy
from idsolve._solving.scenarios.checking import Positions


class Ending(NamedTuple):
    """How a scenario's solve ended, and its first action. Few are distinct, so each is stored once."""

    status: str
    method: str | None = None
    decision: str | None = None
    action: int = 0


UNSOLVED = Ending(Status.INTERRUPTED)
FAILED = Ending("error")


class Answers:
    """The arrays run over the scenarios from number `start` on. The keys are scenario numbers."""

    def __init__(self, start: int, count: int, whole: Answers | None = None) -> None:
        self.start, self.count = start, count
        # A part of a `whole` writes its numbers straight there, which leaves less to the merging thread.
        rows = slice(start, start + count)
        self.meu: Floats = np.empty(count) if whole is None else whole.meu[rows]
        self.upper_bound: Floats = np.empty(count) if whole is None else whole.upper_bound[rows]
        self.codes = np.zeros(count, np.int32)  # Each scenario's number in `endings`.
        self.endings = {UNSOLVED: 0}
        self.errors: dict[int, IdsolveError] = {}
        self.policies: dict[int, Policy] = {}  # Those that solving again might not give.
        self.rescaled: dict[str, Positions] = {}  # As in `Block`. `merge` keeps a node's earliest run only.
        self.seconds = 0.0

    def code(self, ending: Ending) -> int:
        return self.endings.setdefault(ending, len(self.endings))

    def set(self, row: int, meu: float, upper_bound: float, ending: Ending) -> None:
        self.meu[row], self.upper_bound[row], self.codes[row] = meu, upper_bound, self.code(ending)

    def fail(self, row: int, error: IdsolveError) -> None:
        self.set(row, np.nan, np.nan, FAILED)
        self.errors[self.start + row] = type(error)(str(error))

    def merge(self, part: Answers) -> None:
        rows = slice(part.start, part.start + part.count)
        if part.meu.base is not self.meu:
            self.meu[rows], self.upper_bound[rows] = part.meu, part.upper_bound
        self.errors |= sorted(part.errors.items())
        self.policies |= part.policies
        self.rescaled = part.rescaled | self.rescaled
        codes = np.array([self.code(ending) for ending in part.endings], np.int32)
        self.codes[rows] = codes.take(part.codes)
