"""What a diagram keeps of the file that it was read from, beyond its nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Weight(NamedTuple):
    """The factor by which a file's numbers were multiplied to give a utility's table, and their unit."""

    factor: float
    criterion: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Origin:
    """`format` is empty unless the file is another tool's diagram. `weights` is keyed by utility node."""

    format: str = ""
    weights: Mapping[str, Weight] = field(default_factory=dict)
