"""Lets diagrams, policies and results show as pictures in a notebook. They know nothing of drawing."""

from idsolve._model.diagram import InfluenceDiagram
from idsolve._policy.policy import Policy
from idsolve._solving.result import Result


def register_views() -> None:
    for shown in (InfluenceDiagram, Policy, Result):
        shown._repr_html_ = _html  # type: ignore[union-attr]


def _html(subject: InfluenceDiagram | Policy | Result) -> str | None:
    from idsolve._drawing.draw import notebook_html  # Loaded late, to keep `import idsolve` quick.

    return notebook_html(subject)
