from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

class Tables:
    def __init__(self, entries: Sequence[tuple[int, Sequence[int], NDArray[Any]]]) -> None: ...
    @property
    def count(self) -> int: ...
