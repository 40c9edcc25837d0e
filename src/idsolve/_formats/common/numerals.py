"""Reading numbers in the many ways that people and programs write them, and writing them exactly."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from idsolve._errors import FormatError
from idsolve._formats.common.locations import quote
from idsolve._model.node import Floats

_BLOCK = 1 << 18  # Characters split at a time, since words take many times the memory of their numbers.
_SPACE = re.compile(r"[ \n\t]")
_RESPELLED = str.maketrans({"\u2212": "-", "\u2013": "-", "d": "e", "D": "e"})  # D is Fortran's exponent.
_THOUSANDS_OR_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d*|(?:,\d{3}){2,})")


def parse_numbers(text: str) -> Floats:
    """The numbers in `text`, between white space."""
    blocks, start = [], 0
    while start < len(text):
        space = _SPACE.search(text, start + _BLOCK)
        stop = space.end() if space else len(text)
        blocks.append(numbers_of(text[start:stop].split()))
        start = stop
    return blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0), *blocks])


def numbers_of(words: Sequence[str]) -> Floats:
    try:
        if "_" not in "".join(words):  # Python alone reads 1_0 as ten.
            return np.array(list(map(float, words)))
    except ValueError:
        pass
    words = [bare for word in words if (bare := word.rstrip(",;"))]
    numbers = np.array([parse_number(word) for word in words])
    if any("," in word and not _GROUPED.fullmatch(word) for word in words):
        _refuse_ambiguous(words)  # Beside decimal commas, a point may group thousands.
    return numbers


def parse_number(word: str) -> float:
    """One number: also with a decimal comma, as a fraction or as a percentage, where that is clear."""
    plain = word.strip().translate(_RESPELLED)
    if "," in plain:
        _refuse_ambiguous([plain])
        plain = plain.replace(",", "" if _GROUPED.fullmatch(plain) else ".")
    try:
        if "_" in plain:
            raise ValueError
        if plain.endswith("%"):
            return float(plain[:-1]) / 100
        above, slash, below = plain.partition("/")
        return float(above) / float(below) if slash else float(plain)
    except (ValueError, ZeroDivisionError):
        raise FormatError(
            f"{quote(word)} is not a number. Write numbers like 0.25 or 1e-3, with spaces between them."
        ) from None


def parse_count(word: str, what: str) -> int:
    """A whole number that is not negative."""
    if word.isdecimal() and len(word) < 19:
        return int(word)
    try:
        value = float(word)
    except ValueError:
        value = -1.0
    if value < 0 or not value.is_integer() or "_" in word:
        raise FormatError(f"Expected {what}, a whole number, but found {quote(word)}.")
    return int(value)


def format_numbers(numbers: Floats) -> str:
    """The shortest text that reads back as the very same numbers."""
    return " ".join([repr(number).removesuffix(".0") for number in numbers.ravel().tolist()])


def _refuse_ambiguous(words: Iterable[str]) -> None:
    for word in words:
        if _THOUSANDS_OR_DECIMALS.fullmatch(word):
            whole, decimal = re.sub("[,.]", "", word), word.replace(",", ".")
            raise FormatError(
                f"{word!r} is ambiguous: the separator may mark thousands ({whole}) or decimals "
                f"({decimal}). Write the numbers with decimal points and no commas."
            )
