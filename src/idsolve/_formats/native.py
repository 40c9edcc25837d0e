"""Our own JSON, and the plain dictionaries behind it. docs/formats.md describes the layout."""

import json
from collections.abc import Iterable
from typing import Any

from idsolve._errors import FormatError
from idsolve._formats.common import limits
from idsolve._formats.common.draft import SMALLEST_SHARED, Draft, Source
from idsolve._formats.common.locations import error_at, quote
from idsolve._formats.common.numerals import parse_number
from idsolve._formats.common.portable import with_remembered_arcs
from idsolve._model.diagram import InfluenceDiagram
from idsolve._model.node import Floats, suggest
from idsolve._model.tables import as_array

FORMAT = "idsolve-diagram"
VERSION = 1
_KEYS = {
    "chance": ("name", "kind", "states", "parents", "table", "table_of", "comment"),
    "decision": ("name", "kind", "states", "parents", "allowed", "comment"),
    "utility": ("name", "kind", "parents", "table", "table_of", "comment"),
}
_WIDTH = 90  # Of a table on one line. With its key in front, the line takes about 100 characters.


def diagram_to_dict(diagram: InfluenceDiagram) -> dict[str, Any]:
    """The diagram in lists, dictionaries, strings and numbers."""
    owners: dict[int, str] = {}
    entries = []
    for name, node in diagram.nodes.items():
        entry: dict[str, Any] = {"name": name, "kind": node.kind}
        if node.states:
            entry["states"] = list(node.states)
        if node.parents:
            entry["parents"] = list(node.parents)
        if node.allowed is not None:
            entry["allowed"] = node.allowed.tolist()
        if node.table is not None:
            owner = owners.setdefault(id(node.table), name) if node.table.size >= SMALLEST_SHARED else name
            entry.update({"table": node.table.tolist()} if owner == name else {"table_of": owner})
        entries.append(entry)
    return {"format": FORMAT, "version": VERSION, "name": diagram.name, "nodes": entries}


def diagram_from_dict(data: object, *, rescale: bool = False) -> InfluenceDiagram:
    """The inverse of `diagram_to_dict`. Raises `ModelError` for anything else than a valid diagram."""
    title, entries = _check_header(data)
    draft = Draft(rescale, share_equal=False)
    for position, entry in enumerate(entries, 1):
        _check_entry(entry, position)
        draft.declare(entry["name"], entry["kind"], entry.get("states", ()))
    tables: dict[str, Floats] = {}
    for entry in sorted(entries, key=lambda entry: "table_of" in entry):
        name, parents = entry["name"], entry.get("parents", [])
        given = entry.get("table", entry.get("allowed"))
        if "table_of" in entry:
            tables[name] = _shared_table(draft, tables, entry)
        elif given is not None:
            draft.shape(name, parents)
            tables[name] = as_array(_with_numbers(given, name), name, draft.axes(name, parents))
        draft.define(name, parents, tables.get(name))
    return draft.build(title)


def parse_json(text: str) -> Any:
    """`json.loads`, with repeated keys refused and every failure a `FormatError`."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if "trailing comma" in error.msg:  # Python 3.13 points at the comma, and earlier ones at the bracket.
            error = json.JSONDecodeError(error.msg, text, len(text) - len(text[error.pos + 1 :].lstrip()))
        problem = f"This is not valid JSON at column {error.colno}: {_cause(error)}"
        raise error_at(error.lineno, problem) from None
    except RecursionError:
        raise FormatError(
            f"Lists are nested more than {limits.MOST_DEPTH} deep. Check the brackets."
        ) from None
    except FormatError:
        raise
    except ValueError:
        raise FormatError("A whole number has thousands of digits. Write it as a decimal.") from None


def read(data: object, source: Source) -> InfluenceDiagram:
    return diagram_from_dict(data, rescale=source.rescale)


def write(diagram: InfluenceDiagram, no_forgetting: bool) -> str:
    data = diagram_to_dict(with_remembered_arcs(diagram) if no_forgetting else diagram)
    return _lay_out(data, "") + "\n"


def check_version(subject: str, version: object, newest: int) -> None:
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise FormatError(f'The "version" must be a whole number without quotes, such as {newest}.')
    if version > newest:
        raise FormatError(
            f"The {subject} is in version {version} of the format, and this idsolve reads up to version "
            f"{newest}. Upgrade idsolve."
        )


def _check_header(data: object) -> tuple[str, list[Any]]:
    data = data if isinstance(data, dict) else {}
    if (given := data.get("format", FORMAT)) != FORMAT:
        raise FormatError(f'The "format" is {quote(str(given))}, but that of a diagram is {FORMAT!r}.')
    check_version("diagram", data.get("version", VERSION), VERSION)
    if not isinstance(data.get("nodes"), list):
        raise FormatError('This JSON is not a diagram, which is an object with a list of "nodes".')
    _check_keys(data, ("format", "version", "name", "nodes", "comment"), "The diagram")
    if not isinstance(data.get("name", ""), str):
        raise FormatError('The "name" of the diagram must be a string.')
    return data.get("name", ""), data["nodes"]


def _check_entry(entry: object, position: int) -> None:
    if not isinstance(entry, dict) or not isinstance(entry.get("name"), str) or not entry["name"]:
        raise FormatError(f'Node {position} in the list must be an object with a string as its "name".')
    name, kind = entry["name"], entry.get("kind")
    if not isinstance(kind, str) or kind not in _KEYS:
        given = "no kind" if kind is None else f"the kind {quote(str(kind))}"
        raise FormatError(f"{name!r} has {given}. {suggest(str(kind), _KEYS)}")
    _check_keys(entry, _KEYS[kind], f"The {kind} node {name!r}")
    parents = entry.get("parents", [])
    if not isinstance(parents, list) or not all(isinstance(parent, str) for parent in parents):
        raise FormatError(f'The "parents" of {name!r} must be a list of names.')
    if "table_of" in entry and ("table" in entry or not isinstance(entry["table_of"], str)):
        raise FormatError(f'{name!r} needs either a "table" or the name of another node as "table_of".')


def _check_keys(entry: dict[Any, Any], known: Iterable[str], subject: str) -> None:
    for key in entry:
        if key not in known:
            raise FormatError(f"{subject} has the unknown key {key!r}. {suggest(str(key), known)}")


def _shared_table(draft: Draft, tables: dict[str, Floats], entry: dict[str, Any]) -> Floats:
    name, owner = entry["name"], draft.find(entry["table_of"], entry["name"])
    shape = draft.shape(name, entry.get("parents", []))
    if owner.kind != entry["kind"] or owner.name not in tables or tables[owner.name].shape != shape:
        raise FormatError(
            f"{name!r} takes the table of {owner.name!r}, which must then be a {entry['kind']} node "
            f'with a "table" of shape {shape}.'
        )
    return tables[owner.name]


def _with_numbers(given: Any, name: str, depth: int = 0) -> Any:
    """A table with its strings, such as "1/3", turned into numbers."""
    limits.check_limit(f"levels of nesting in the table of {name!r}", depth, limits.MOST_DEPTH)
    if isinstance(given, dict):
        return {key: _with_numbers(value, name, depth + 1) for key, value in given.items()}
    if isinstance(given, list) and not set(map(type, given)) <= {float, int}:
        return [_with_numbers(value, name, depth + 1) for value in given]
    if given is None:
        raise FormatError(f"The table of {name!r} has a null. Give a number in its place.")
    try:
        return parse_number(given) if isinstance(given, str) else given
    except FormatError as error:
        raise FormatError(f"In the table of {name!r}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            name = dict(pairs).get("name")
            where = f"node {name!r}" if isinstance(name, str) else f"object that starts with {pairs[0][0]!r}"
            raise FormatError(f"The {where} has the key {key!r} twice. Remove one.")
        result[key] = value
    return result


def _cause(error: json.JSONDecodeError) -> str:
    here = error.doc[error.pos : error.pos + 1]
    if not error.doc[error.pos :].strip():
        return "the file ends too early. Check that it is whole."
    if here in "/#":
        return 'JSON has no comments. Use a "comment" key.'
    if here in "'\u201c\u201d\u2018\u2019":
        return 'strings need straight double quotes (").'
    if "trailing comma" in error.msg or (here in "]}" and error.doc[: error.pos].rstrip().endswith(",")):
        return "remove the comma before the closing bracket."
    return f"{error.msg.removesuffix(' at').lower()}, near {quote(error.doc[error.pos : error.pos + 20])}."


def _lay_out(value: Any, indent: str) -> str:
    """JSON with a key to a line, and a row of a table to a line unless the whole table fits on one."""
    inner = indent + "  "
    if isinstance(value, dict):
        items = [f"{inner}{json.dumps(key)}: {_lay_out(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if not (isinstance(value, list) and value and isinstance(value[0], list | dict)):
        return json.dumps(value, ensure_ascii=False)
    items = [_lay_out(item, inner) for item in value]
    if len(inner) + sum(len(item) + 2 for item in items) < _WIDTH and isinstance(value[0], list):
        return "[" + ", ".join(items) + "]"
    return f"[\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}]"
