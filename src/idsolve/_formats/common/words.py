"""A cursor over the words of a text, for the UAI and POMDP formats."""

import itertools
import re

from idsolve._errors import FormatError
from idsolve._formats.common.locations import line_of
from idsolve._formats.common.numerals import parse_count


class Words:
    """Words between white space, without `#` comments. `mark` is a word of its own wherever it stands."""

    def __init__(self, text: str, mark: str = ";") -> None:
        self._text = re.sub(r"#.*", "", text).replace(mark, f" {mark} ")
        self._words = self._text.split()
        self.position = 0

    def line(self) -> int:
        """The line of the word last taken."""
        last = max(min(self.position, len(self._words)) - 1, 0)
        match = next(itertools.islice(re.finditer(r"\S+", self._text), last, None), None)
        return line_of(self._text, match.start() if match else 0)

    def peek(self, ahead: int = 0) -> str:
        """A word still to come, or nothing past the end."""
        position = self.position + ahead
        return self._words[position] if position < len(self._words) else ""

    def take(self, what: str) -> str:
        return self.take_many(1, what)[0]

    def take_many(self, count: int, what: str) -> list[str]:
        self.position += count
        if self.position > len(self._words):
            raise FormatError(f"The file ends where it should give {what}. Check that it is whole.")
        return self._words[self.position - count : self.position]

    def take_before(self, mark: str, spare: int = 0) -> list[str]:
        """The words up to the next `mark`, less the last `spare` of them; or all that are left."""
        try:
            stop = max(self.position, self._words.index(mark, self.position) - spare)
        except ValueError:
            stop = len(self._words)
        return self.take_many(stop - self.position, "")

    def count(self, what: str) -> int:
        return parse_count(self.take(what), what)
