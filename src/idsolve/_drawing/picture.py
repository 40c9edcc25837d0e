"""A finished picture, and the libraries that make one."""

import importlib.util
from collections.abc import Callable
from functools import cached_property

from idsolve._atomic import write_atomically
from idsolve._errors import FormatError, IdsolveError
from idsolve._formats.common.locations import Path, check_path, suffix_of

INK, MUTED, BLUE, ORANGE = "#1f2933", "#616e7c", "#2b6cb0", "#c8620b"


class MissingExtra(IdsolveError, ImportError):
    """The libraries that draw are not installed."""


def require_extra() -> None:
    missing = [name for name in ("matplotlib", "pygraphviz") if importlib.util.find_spec(name) is None]
    if missing:
        raise MissingExtra(
            f'Pictures and reports need {" and ".join(missing)}. Install with: pip install "idsolve[draw]"'
        )


class Picture:
    """Made by `draw`. Shows itself in a notebook."""

    def __init__(self, render: Callable[[str], bytes]) -> None:
        self._render = render

    @cached_property
    def svg(self) -> str:
        """An `<svg>` element, ready to go into a web page."""
        document = self._render("svg").decode()
        return document[document.index("<svg") :]

    def save(self, path: Path) -> None:
        """Write the picture in the format of the suffix: .svg, .png or .pdf."""
        name = check_path(path)
        suffix = suffix_of(name)
        if suffix not in (".svg", ".png", ".pdf"):
            raise FormatError(f"{name}: Cannot draw the suffix {suffix!r}. Use .svg, .png or .pdf.")
        write_atomically(name, self.svg.encode() if suffix == ".svg" else self._render(suffix[1:]))

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return "<Picture: write it to a file with .save('name.svg')>"
