"""The syntax of Hugin's NET language: blocks with a heading and attributes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from idsolve._errors import FormatError
from idsolve._formats.numerals import parse_numbers
from idsolve._formats.places import at_line, quote
from idsolve._model.node import Floats

# Older files have no escapes, so a string may end in a backslash; some run over several lines.
_STRING = r'"(?:[^"\\\n]++|\\.)*+"|"[^"]*+"'
_GAP = re.compile(r"(?:\s++|%.*+)*+")
_TOKEN = re.compile(rf'{_STRING}|[^\s%"(){{}}|=;]++|\S')
_IN_INTERVAL = r"(?<=\d);(?=-?\d[-+.e\d]*+[\[\])])"  # pyAgrum writes labels like [0;1.5[ without quotes.
_VALUE = re.compile(rf'(?:[^"%;{{}}=]++|%.*+|{_STRING}|{_IN_INTERVAL})*+')
_ITEM = re.compile(rf'%.*+|({_STRING}|[^\s%"(),]++)')


@dataclass
class Block:
    """Such as `decision D { ... }`, whose heading is `["decision", "D"]`. Values are kept as text."""

    heading: list[str]
    line: int
    values: dict[str, tuple[str, int]] = field(default_factory=dict)

    def items(self, name: str) -> list[str]:
        """The strings and words of an attribute, whatever their brackets."""
        items = filter(None, _ITEM.findall(self.values.get(name, ("", 0))[0]))
        return [re.sub(r'\\(["\\])', r"\1", item[1:-1]) if item[0] == '"' else item for item in items]

    def numbers(self, name: str) -> Floats:
        text, line = self.values[name]
        text = re.sub(r"%.*", "", text)
        with at_line(line):
            if text.count("(") != text.count(")"):
                raise FormatError(f"The brackets of {name!r} do not match. Add the missing one.")
            return parse_numbers(text.replace("(", " ").replace(")", " "))


class _Scanner:
    def __init__(self, text: str) -> None:
        self._text, self._position, self.line = text, 0, 1

    def _consume(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self._text, self._position)
        piece = match[0] if match else ""
        self._position += len(piece)
        self.line += piece.count("\n")
        return piece

    def token(self) -> str:
        """The next token, or nothing at the end of the file."""
        self._consume(_GAP)
        return self._consume(_TOKEN)

    def attribute(self, block: Block, name: str) -> None:
        """The rest of `name = value;`, after the equals sign."""
        line = self.line
        if name in block.values and name in ("states", "data"):
            raise FormatError(f"{name!r} is given twice. Remove one.")
        block.values[name] = self._consume(_VALUE), line
        if self.token() != ";":
            raise FormatError(f"The value of {quote(name)} on line {line} does not end. Close it with ';'.")


def parse_blocks(text: str) -> list[Block]:
    """All blocks in the order of their headings. Those inside a class follow the class."""
    scanner = _Scanner(text)
    with at_line(lambda: scanner.line):
        return list(_blocks(scanner))


def _blocks(scanner: _Scanner) -> Iterator[Block]:
    opened: list[Block] = []
    words: list[str] = []
    line = 1
    while token := scanner.token():
        line = line if words else scanner.line
        if token == "{" and words and [block.heading[0] for block in opened] in ([], ["class"]):
            opened.append(Block(words, line))
            yield opened[-1]
        elif token == "=" and opened and len(words) == 1:
            scanner.attribute(opened[-1], words[0])
        elif token == "}" and opened and not words:
            opened.pop()
        elif token in ("{", "}") or (token in ("=", ";") and words[:1] not in ([], ["instance"])):
            after = f" after {quote(' '.join(words))}" if words else ""
            raise FormatError(f"Did not expect {token!r}{after}. Check the braces and semicolons above.")
        elif token != ";" or words:
            words.append(token)
            continue
        words = []
    if opened or words:
        start = opened[-1].line if opened else line
        raise FormatError(f"The file ends inside what starts on line {start}. Check that it is whole.")
