"""Reading a file by its content, and writing one by its suffix."""

import os
import re
from collections.abc import Callable
from numbers import Integral

import numpy as np

from idsolve._atomic import write_atomically
from idsolve._errors import FormatError, ModelError, warn
from idsolve._formats import agrum_xml, bifxml, hugin, jgum, native, pgmx, pomdp, uai, xdsl, xdsl_writer
from idsolve._formats.bridges import check_diagram
from idsolve._formats.draft import Options
from idsolve._formats.markup import Element, parse_xml, with_ampersands_escaped
from idsolve._formats.places import Path, error_at, in_file, line_of, quote
from idsolve._formats.text import read_text
from idsolve._model.diagram import InfluenceDiagram

_Reader = Callable[[str, Options], InfluenceDiagram]
_KNOWN = (
    "idsolve reads its own JSON, XDSL, BIFXML, pyAgrum's JGUM, Hugin NET, PGMX, UAI influence diagrams and "
    "POMDP files."
)
_COMMENTS = re.compile(r"(?:\s++|(?:[#%]|//).*+)*+")
_WRITERS = {
    ".json": native.write,
    ".xdsl": xdsl_writer.write,
    ".bifxml": bifxml.write,
    ".xml": bifxml.write,
    ".net": hugin.write,
}
_STRANGERS = {
    r"<!doctype html|<html": "This is a web page. Download the raw file instead.",
    r"version https://git-lfs": "This is a Git LFS pointer. Fetch the file itself with: git lfs pull",
    r"bnet\s": "This is a Netica file, which is not supported. GeNIe can convert it to XDSL.",
    r"\d+\s*;|\d+\s+[CD]\s": "This looks like the .id or .pvo part of a UAI diagram. Give the .uai file.",
    r"\Z": "There is no model in the file. Check that it was saved whole.",
}


def read(
    path: Path, *, horizon: int | None = None, rescale: bool = False, encoding: str | None = None
) -> InfluenceDiagram:
    """The diagram in a JSON, XDSL, BIFXML, JGUM, NET, PGMX, UAI or POMDP file, recognised by its content.

    `horizon` is the number of actions to which a POMDP is unrolled. `rescale=True` divides each row
    of probabilities by its sum. `encoding` names the code page of a file that is not Unicode.
    """
    name = check_path(path)
    if horizon is not None and (
        isinstance(horizon, bool) or not isinstance(horizon, Integral) or horizon < 1
    ):
        raise ModelError(f"`horizon` must be a whole number of at least 1; got {horizon!r}.")
    with in_file(name), np.errstate(all="ignore"):  # Validation reports what is not finite.
        text = read_text(name, encoding)
        reader = _recognise(text)
        if horizon is not None and reader is not pomdp.read:
            warn("The horizon is for POMDP files, and was ignored.")
        return reader(text, Options(name, horizon and int(horizon), rescale, encoding))


def write(diagram: InfluenceDiagram, path: Path, *, no_forgetting: bool = False) -> None:
    """Save a diagram in the format of the suffix: .json, .xdsl, .bifxml (or .xml) or .net.

    JSON holds everything exactly; the others warn of what they change. `no_forgetting=True` draws an
    arc for all that a decision knows under perfect recall, for tools that go by the arcs alone.
    """
    check_diagram(diagram)
    name = check_path(path)
    with in_file(name):
        suffix = os.path.splitext(name)[1].lower()
        if suffix not in _WRITERS:
            raise FormatError(f"Cannot write the suffix {suffix!r}. Use .json, .xdsl, .bifxml or .net.")
        text = _WRITERS[suffix](diagram, no_forgetting)
    # Only JSON lets a lone surrogate through, and there the backslash form is its escape.
    write_atomically(name, text.encode("utf-8", "backslashreplace"))


def check_path(path: Path) -> str:
    if not isinstance(path, str | bytes | os.PathLike) or "\0" in os.fsdecode(path):
        raise FormatError(f"Expected the path of a file; got {quote(repr(path))}.")
    return os.fsdecode(path)


def _recognise(text: str) -> _Reader:
    comments = _COMMENTS.match(text)
    offset = comments.end() if comments else 0
    start = text[offset : offset + 1000]
    for pattern, message in _STRANGERS.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise FormatError(message)
    openings: dict[str, _Reader] = {
        r"<": _read_xml,
        r"[{\[]": _read_json,
        r"(ID|LIMID|BAYES|MARKOV)\s": uai.read,
        r"(discount|values|states|actions|observations|start|[TOR])\s*:": pomdp.read,
        r"(net|class|node|discrete|continuous|decision|utility|potential)\b": hugin.read,
    }
    for pattern, reader in openings.items():
        if re.match(pattern, start, re.IGNORECASE):
            return reader
    first = quote(start.partition("\n")[0])
    raise error_at(line_of(text, offset), f"No format that we know starts with {first}. {_KNOWN}")


def _read_json(text: str, options: Options) -> InfluenceDiagram:
    data = native.parse_json(text)
    if jgum.is_jgum(data):
        return jgum.read(data, options)
    return native.diagram_from_dict(data, rescale=options.rescale)


def _read_xml(text: str, options: Options) -> InfluenceDiagram:
    root = _parse_leniently(text)
    if root.tag == "smile":
        return xdsl.read(root, options, agrum_xml.first_parent_runs_fastest(root, text))
    if root.tag == "bif":
        agrum_xml.warn_of_lost_order(root, text)
        return bifxml.read(root, options)
    if root.tag == "probmodelxml":
        return pgmx.read(root, options)
    raise error_at(root.line, f"No format that we know has the root element <{root.tag}>. {_KNOWN}")


def _parse_leniently(text: str) -> Element:
    """XML that is not well-formed gets a second try, with what can only be text escaped."""
    try:
        return parse_xml(text)
    except FormatError:
        escaped = with_ampersands_escaped(agrum_xml.with_fields_escaped(text))
        if escaped == text:
            raise
    return parse_xml(escaped)
