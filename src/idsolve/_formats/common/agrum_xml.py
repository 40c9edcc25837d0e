"""Where the XDSL and BIFXML that pyAgrum saves depart from those formats."""

import re

from idsolve._errors import FormatError, warn
from idsolve._formats.common.markup import Element, escape, parse_xml, without_illegal
from idsolve._model.node import listing

_LAST_CHECKED = (3, 3, 1)  # A later version may mend the order of its XDSL, and the file would not show it.
_XDSL_STAMP = re.compile(r"<!-- This network was created by (pyAgrum \S*)")
_APP = re.compile(r"\s*(?:py)?agrum\b\s*([\d.]{0,20})", re.IGNORECASE)
_BIFXML_STAMP = "<!-- Probability distributions -->"
# The fields that hold a user's text, each as its opening tag and the text. Only a description spans lines.
_FIELDS = re.compile(
    r"""
      ^(?:\t?<(?:NAME|OUTCOME|FOR|GIVEN)> | \ +<name>)
        (?P<text>(?:(?!</(?i:name|outcome|for|given)>).)*+)(?=</)
    | ^\t?<PROPERTY>(?P<property>(?:(?!</PROPERTY>|\n\t?</?(?:PROPERTY|OUTCOME|VARIABLE)\b)(?s:.))*+)(?=</)
    | ^\ *<(?:smile\ version="1.0"\ id|state\ id|genie\ version="1.0"\ app="[^"\n]*"\ name)="
        (?P<attribute>(?:(?!<state\ ).)*)(?="(?:\ /)?>[\ \t]*$)
    | (?<=</FOR>)<!--(?P<comment>.*)(?=-->[\ \t]*$)
    """,
    re.VERBOSE | re.MULTILINE,
)
_REFERENCE = re.compile(r"(&(?:amp|lt|gt|quot|apos|#\d+|#x[\da-fA-F]+);)")
_BARE_AMPERSAND = re.compile(r"<!\[CDATA\[.*?(?:\]\]>|\Z)|&(?!#?[\w.:-]++;)", re.DOTALL)


def parse_leniently(text: str) -> Element:
    """XML that is not well-formed gets a second try, with special characters in its text escaped."""
    try:
        return parse_xml(text)
    except FormatError:
        # An & that starts no reference can only stand for itself.
        escaped = _BARE_AMPERSAND.sub(lambda m: "&amp;" if m[0] == "&" else m[0], _with_fields_escaped(text))
        if escaped == text:
            raise
    return parse_xml(escaped)


def _with_fields_escaped(text: str) -> str:
    """Escape the names, labels and descriptions in a file from pyAgrum, which writes them raw.

    A file with a document type is left alone: pyAgrum writes none, and it could declare entities.
    """
    is_agrum = _BIFXML_STAMP in text or _XDSL_STAMP.search(text) or ' app="aGrUM' in text
    has_type = "<!DOCTYPE" in text.partition("<BIF")[0].partition("<smile")[0]
    return _FIELDS.sub(_escaped_field, text) if is_agrum and not has_type else text


def _escaped_field(field: re.Match[str]) -> str:
    kind = field.lastgroup or ""
    opening, content = field.string[field.start() : field.start(kind)], without_illegal(field[kind])
    if kind == "comment":
        return opening
    if content.startswith("<![CDATA["):
        return field[0]
    pieces = _REFERENCE.split(content)  # pyAgrum reads these back as references, and so do we.
    pieces[::2] = map(escape, pieces[::2])
    return opening + "".join(pieces)


def first_parent_runs_fastest(root: Element, text: str) -> bool:
    """Whether an XDSL file has pyAgrum's order in place of GeNIe's. Refuses one that may have either."""
    apps = [genie.attributes.get("app") for genie in root.all("extensions", "genie")]
    stamp = _APP.match(next(filter(None, apps), "") or "".join(_XDSL_STAMP.findall(text)[:1]))
    if stamp is None:
        return False
    plates = root.all("dynamic")
    nodes = root.one("nodes").children + [node for plate in plates for node in plate.children]
    tables = [node for node in nodes if node.tag not in ("decision", "mau")]
    doubtful = [node.attribute("id") for node in tables if len(node.words("parents")) > 1 or plates]
    version = tuple(map(int, re.findall(r"\d+", stamp[1])))
    if added := [node for node in nodes if node.tag != "cpt" or "dynamic" in node.attributes]:
        reason = f"It writes no {added[0]} like that of line {added[0].line}, so the file was edited since"
    elif not version or version > _LAST_CHECKED:
        reason = f"That is known up to its version {'.'.join(map(str, _LAST_CHECKED))}, but not for this one"
    else:
        return True
    if doubtful:
        raise FormatError(
            f"The order of the numbers of {listing(doubtful, 4)} cannot be known. The file is from pyAgrum, "
            f"which runs the first parent fastest where GeNIe runs the last. {reason}. Save the model as "
            'BIFXML or .jgum; or list each node\'s fastest parent last, and set app="GeNIe" in <genie>.'
        )
    return False


def warn_of_lost_order(root: Element, text: str) -> None:
    """Up to 1.8.1, an influence diagram's <GIVEN> were listed in an order unrelated to that of its table.

    Those versions are known by their layout: no name for the network, and no comment after a <FOR>.
    """
    if _BIFXML_STAMP not in text or "</FOR><!--" in text or root.all("network", "name"):
        return
    if len(re.findall(r"^\t<TABLE>[^<\n]* </TABLE>$", text, re.MULTILINE)) < text.count("<TABLE>"):
        return
    definitions = root.all("network", "definition")
    doubtful = [d.one("for").text for d in definitions if d.all("table") and len(d.all("given")) > 1]
    if doubtful:
        warn(
            "The file looks saved by aGrUM 1.8.1 or older, which could list a node's parents in another "
            f"order than that of its numbers. Check the tables of {listing(doubtful, 4)}, or build and save "
            "the model with a newer version."
        )
