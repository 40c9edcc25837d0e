"""Pieces of HTML. Every string that is not already `Html` is escaped."""

import html
import importlib.resources
from collections.abc import Callable, Collection, Iterable, Sequence

from idsolve._analysis.budget import LIMIT_ERRORS, left_out
from idsolve._analysis.wording import printable
from idsolve._drawing.picture import Picture

_NOTHING_FETCHED = "default-src 'none'; style-src 'unsafe-inline'"


class Html(str):
    """Text that is markup."""


def tag(name: str, *children: object, **attributes: str) -> Html:
    inner = "".join(c if isinstance(c, Html) else html.escape(printable(c, 2000)) for c in children)
    pairs = "".join(f' {key.rstrip("_")}="{html.escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{pairs}>{inner}</{name}>")


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def notes(*texts: str) -> list[Html]:
    """A note for each text that is not empty."""
    return [note(text) for text in texts if text]


def figure(picture: Picture) -> Html:
    return tag("figure", Html(picture.svg))


def optional_figure(title: str, caption: str, draw: Callable[[], Picture]) -> list[Html]:
    """A picture under a heading, or a note that a limit was reached in making it."""
    try:
        picture = draw()
    except LIMIT_ERRORS as error:
        return [note(left_out(f"The {title.lower()}", error))]
    return [tag("h3", title), tag("p", caption), figure(picture)]


def table(
    header: Sequence[object], rows: Iterable[Sequence[object]], numeric: Collection[int] = (-1,)
) -> Html:
    """The columns at the positions `numeric` are set flush right."""
    right = {position % len(header) for position in numeric}

    def line(kind: str, cells: Sequence[object]) -> Html:
        styles = [{"class_": "number"} if i in right else {} for i in range(len(cells))]
        return tag("tr", *[tag(kind, cell, **style) for cell, style in zip(cells, styles, strict=True)])

    return tag("div", tag("table", line("th", header), *[line("td", row) for row in rows]), class_="table")


def cards(pieces: Iterable[Sequence[Html]]) -> Html:
    """Small things side by side, as many as fit."""
    return tag("div", *[tag("div", *piece) for piece in pieces], class_="cards")


def document(title: str, body: Iterable[Html]) -> str:
    style = importlib.resources.files(__package__).joinpath("report.css").read_text("utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_FETCHED}">',
        tag("title", title),
        f"<style>\n{style}</style>\n</head>\n<body>",
        *body,
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)
