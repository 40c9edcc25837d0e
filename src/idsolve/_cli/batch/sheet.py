"""Reads a CSV file of scenarios, as spreadsheets save it, into columns and rows of text."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from idsolve._cli.batch.columns import Column, Headings
from idsolve._errors import FormatError, warn
from idsolve._formats.common.locations import at_line, error_at, in_file, quote
from idsolve._formats.common.text import read_text
from idsolve._model.diagram import InfluenceDiagram

BETWEEN_CELLS = "\0"  # `read_text` refuses a file that holds this character.

# The comma is not first: a file with one column fits every delimiter, and its commas are decimal commas.
_DELIMITERS = ";,\t|"
_MOST_TITLE_ROWS, _HEADER_CHARACTERS = 30, 1 << 20  # The headings come early, so only the start is searched.
_ROWS_AT_A_TIME = 4096  # Split into cells, rows take many times the memory.
# A mark is surely decimal unless it might be grouping thousands.
_DECIMAL = (
    r"(?<![\d.,])"
    r"(?:(?:0?|\d{{4,}}){0}\d+|\d[\d{1}]*{0}(?:\d\d?|\d{{4,}})|\d+(?:{1}\d{{3}})+{0}\d+)"
    r"(?![\d.,])"
)
_DECIMAL_MARKS = {".": re.compile(_DECIMAL.format(r"\.", ",")), ",": re.compile(_DECIMAL.format(",", r"\."))}


@dataclass
class Sheet:
    """Each row is kept as one string, which takes a fraction of the memory of its cells."""

    headings: list[str]
    columns: list[Column]
    decimal_mark: str = ""  # Empty if the file does not show which it uses.
    lines: list[int] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)


def read_sheet(path: str, diagram: InfluenceDiagram, encoding: str | None) -> Sheet:
    with in_file(path):
        text, headings = read_text(path, encoding), Headings(diagram)
        delimiter, line, cells = _find_header(text, headings)
        with at_line(line):
            sheet = Sheet(cells, _columns(cells, headings))
        _add_rows(sheet, _rows(text, delimiter, line))
        sheet.decimal_mark = _decimal_mark(sheet, delimiter)
    return sheet


def _rows(text: str, delimiter: str, after: int = 0, strict: bool = True) -> Iterator[tuple[int, list[str]]]:
    """The rows that start after a line and are not blank, each with the line on which it starts."""
    lines = [line + "\n" for line in text.split("\n")]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if line > after and "".join(cells).strip():
                if strict and reader.line_num > line:  # A quotation mark left open swallows other rows.
                    next(csv.reader(lines[line - 1 : reader.line_num], reader.dialect, strict=True))
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            problem = "A quoted cell starts here and does not end. Close its quotation mark."
            raise error_at(line, problem) from None


def _find_header(text: str, headings: Headings) -> tuple[str, int, list[str]]:
    """The delimiter, line and cells of the early row that names the most nodes."""
    best, found = 0, None
    for delimiter in _DELIMITERS:
        rows = _rows(text[:_HEADER_CHARACTERS], delimiter, strict=False)
        for line, row in itertools.islice(rows, _MOST_TITLE_ROWS):
            cells = _rejoined(row, delimiter, headings)
            score = sum([headings.recognises(cell) for cell in set(cells)])
            if score > best:
                best, found = score, (delimiter, line, cells)
    if found is None:
        start = text.strip().partition("\n")[0]
        content = f"starts with {quote(start)}" if start else "is empty"
        raise FormatError(
            f"No row of headings names a node of the model; the file {content}. "
            "Head a column with a node for evidence, or with an entry of a table, such as Oil[dry]."
        )
    return found


def _rejoined(cells: Sequence[str], delimiter: str, headings: Headings) -> list[str]:
    """Mends headings such as Payoff[dry,yes] that were typed without quotation marks."""
    joined: list[str] = []
    for cell in cells:
        last = joined[-1].strip() if joined else ""
        if last.count("[") > last.count("]") and not headings.recognises(last):
            joined[-1] += delimiter + cell
        else:
            joined.append(cell)
    return [cell.strip() for cell in joined]


def _columns(cells: Sequence[str], headings: Headings) -> list[Column]:
    columns, seen = [], dict[Column, str]()
    for cell in cells:
        columns.append(column := headings.column(cell))
        if column in seen and column.kind != "note":
            raise FormatError(f"The columns {seen[column]!r} and {cell!r} say the same thing. Remove one.")
        seen[column] = cell
    if all(column.kind in ("name", "note") for column in columns):
        raise FormatError("No column names a node. Add one for evidence, or for an entry of a table.")
    return columns


def _add_rows(sheet: Sheet, rows: Iterator[tuple[int, list[str]]]) -> None:
    width, short = len(sheet.columns), 0
    needed = max(i for i, column in enumerate(sheet.columns) if column.kind != "note") + 1
    for line, cells in rows:
        if len(cells) < width:
            short = short or line * (len(cells) < needed)
            cells += [""] * (width - len(cells))
        sheet.lines.append(line)
        sheet.rows.append(BETWEEN_CELLS.join(cells))
    if short:
        warn(f"line {short}: This row has fewer cells than there are headings. Missing cells count as blank.")
    if not sheet.rows:
        raise FormatError("There are headings but no scenarios. Add a row for each.")


def _decimal_mark(sheet: Sheet, delimiter: str) -> str:
    numeric = [i for i, column in enumerate(sheet.columns) if column.kind in ("probability", "utility")]
    shown: set[str] = set()
    for first in range(0, len(sheet.rows), _ROWS_AT_A_TIME):
        rows = [row.split(BETWEEN_CELLS) for row in sheet.rows[first : first + _ROWS_AT_A_TIME]]
        text = " ".join([cells[i] for cells in rows for i in numeric])
        shown.update(mark for mark, form in _DECIMAL_MARKS.items() if mark in text and form.search(text))
    if not shown and delimiter == ",":
        return "."
    return shown.pop() if len(shown) == 1 else ""
