"""Variables in pyAgrum's "fast" syntax, such as `D{go|stay}`. States are labelled as pyAgrum labels them."""

import itertools
import math
import re
from collections.abc import Container

import numpy as np

from idsolve._errors import FormatError
from idsolve._formats import limits
from idsolve._formats.numerals import spell
from idsolve._formats.places import quote

_WHOLE = re.compile(r"\s*[-+]?\d{1,18}\s*")
_FORMS = "Write it like S[3], S[1,3], X[0,1.5,4], X[0:1:10], Y{0:1:5} or D{go|stay}."


def parse_variable(text: str, names: Container[str]) -> tuple[str, list[str]]:
    """The name and the states. Of the `names` in use, one may end in the + that otherwise marks open ends."""
    text = text.strip()
    try:
        if text.endswith("}") and "{" in text:
            name, _, inside = text[:-1].partition("{")
            return _name(name, names), _labels(inside)
        if text.endswith("]") and "[" in text:
            name, _, inside = text[:-1].rpartition("[")
            name = _name(name, names)
            if (values := _whole_range(inside)) is not None:
                return name, values
            open_ends = name.endswith("+") and name not in names
            return _name(name[:-1], names) if open_ends else name, _intervals(_ticks(inside), open_ends)
        if "[" in text or "{" in text:
            raise ValueError
    except FormatError:
        raise
    except ValueError:
        raise FormatError(f"{quote(text)} is not a variable in pyAgrum's syntax. {_FORMS}") from None
    return text, ["0", "1"]


def _name(text: str, names: Container[str]) -> str:
    return text if text in names else text.strip()


def _labels(inside: str) -> list[str]:
    """`{a|b}` lists the labels, and `{first:last:count}` spaces numbers evenly."""
    if not re.fullmatch(r"[-+\d.eE ]+:[-+\d.eE ]+:[\d ]+", inside):
        return inside.split("|")
    first, last, count = _spacing(inside)
    return [f"{value:.15g}" for value in np.linspace(first, last, count)]


def _whole_range(inside: str) -> list[str] | None:
    """`[count]` runs from 0, and `[first,last]` includes both."""
    words = inside.split(",")
    if len(words) > 2 or not all(map(_WHOLE.fullmatch, words)):
        return None
    first, last = (0, int(words[0]) - 1) if len(words) == 1 else map(int, words)
    limits.check_limit("states", last - first + 1, limits.MOST_STATES)
    return [str(value) for value in range(first, last + 1)]


def _ticks(inside: str) -> list[float]:
    """`[a,b,c]` lists the ends of intervals, and `[first:last:count]` makes equal ones."""
    if ":" in inside:
        first, last, count = _spacing(inside)
        return list(itertools.accumulate([(last - first) / count] * count, initial=first))
    ticks = sorted(map(float, inside.split(",")))
    if len(ticks) < 2 or not all(low < high for low, high in itertools.pairwise(ticks)):
        raise ValueError
    return ticks


def _spacing(inside: str) -> tuple[float, float, int]:
    low, high, number = inside.split(":")
    first, last, count = float(low), float(high), int(number)
    if count < 2 or not 0 < last - first < math.inf:
        raise ValueError
    limits.check_limit("states", count, limits.MOST_STATES)
    return first, last, count


def _intervals(ticks: list[float], open_ends: bool) -> list[str]:
    """Each interval includes its lower end, and the last its upper end too."""
    labels = [f"[{low};{high}[" for low, high in itertools.pairwise(spell(np.array(ticks)).split())]
    labels[-1] = labels[-1][:-1] + (")" if open_ends else "]")
    labels[0] = ("(" if open_ends else "[") + labels[0][1:]
    return labels
