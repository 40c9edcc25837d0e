"""The forms of a result file: JSON Lines, CSV and TSV. In each, a job is exactly one line."""

from __future__ import annotations

import csv
import json
import math
import re

from idsolve._cli.batch.jobs import FINGERPRINT_LENGTH, Record

VERSION = 1

_COLUMNS = (
    *("file", "scenario", "line", "meu", "upper_bound", "status", "method", "decision", "action"),
    *("seconds", "nodes", "bound_prunes", "zero_prunes", "warnings", "error", "error_type", "version", "job"),
)
_LINE_BREAKS = re.compile("[\0\n\v\f\r\x1c-\x1e\x85\u2028\u2029]")
_FORMULA = re.compile(r"\s*[=+\-@]")
_NUMBER = re.compile(r"[-+]\d+\.?\d*")


class JsonLines:
    header = b""
    prefix = b'{"file": '  # How every file starts. It identifies one that was cut off in its first line.
    _encode = json.JSONEncoder(check_circular=False).encode

    def write(self, record: Record) -> bytes:
        if record.get("upper_bound") == math.inf:  # JSON has no infinity.
            record = {**record, "upper_bound": None}
        return self._encode(record).encode() + b"\n"

    def read(self, line: bytes) -> Record | None:
        """The record, or None for anything but a whole line of results."""
        try:
            record = json.loads(line.decode())
        except (ValueError, RecursionError):
            return None
        if not isinstance(record, dict) or not isinstance(record.get("version"), int):
            return None
        return record if isinstance(record.get("job"), str) else None


class CsvLines:
    """`version` and `job` must stay the last columns, so that a line that was cut off lacks them."""

    def __init__(self, separator: str) -> None:
        self._separator = separator
        self.header = self.prefix = separator.join(_COLUMNS).encode() + b"\n"

    def write(self, record: Record) -> bytes:
        cells = ["" if (value := record.get(column)) is None else self._cell(value) for column in _COLUMNS]
        return self._separator.join(cells).encode("utf-8", "backslashreplace") + b"\n"

    def read(self, line: bytes) -> Record | None:
        """The fields needed to resume, or None for anything but a whole line of results."""
        try:
            cells = next(csv.reader([line.decode()], delimiter=self._separator))
            *_, error_type, version, job = cells
            if len(job) != FINGERPRINT_LENGTH or (len(cells) != len(_COLUMNS) and int(version) <= VERSION):
                return None
            return {"error_type": error_type, "version": int(version), "job": job}
        except (ValueError, csv.Error, StopIteration):
            return None

    def _cell(self, value: object) -> str:
        if isinstance(value, list):
            value = " ".join(value)
        if not isinstance(value, str):
            return repr(value)
        if value.isalnum():
            return value
        text = _LINE_BREAKS.sub(" ", value)
        if _FORMULA.match(text) and not _NUMBER.fullmatch(text):  # A spreadsheet would run it.
            text = "'" + text
        if self._separator == ",":
            needs_quotes = any(letter in text for letter in ',";\t')
        else:  # No cell holds a tab, so that `cut` and `awk` find the same columns as a spreadsheet does.
            text = text.replace("\t", " ")
            needs_quotes = text.startswith('"')  # Elsewhere in a cell, a quote is plain text.
        return '"' + text.replace('"', '""') + '"' if needs_quotes else text
