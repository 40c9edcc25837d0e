"""What a diagram keeps of the file that it was read from, beyond its nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Weight(NamedTuple):
    """The factor by which a file's numbers were multiplied to give a utility's table, and their meaning."""

    factor: float
    criterion: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Origin:
    """`format` is named only by the readers of other tools' diagrams. `weights` is by utility node."""

    format: str = ""
    weights: Mapping[str, Weight] = field(default_factory=dict)
