"""Reference files that are kept beside the project. Tests that need them skip when they are absent."""

import csv
from pathlib import Path

import pytest

FOLDER = Path(__file__).resolve().parents[3] / "shared"
needed = pytest.mark.skipif(not FOLDER.is_dir(), reason="the reference files are not beside the project")


def rows(name):
    if not FOLDER.is_dir():
        return []
    with open(FOLDER / name, encoding="utf-8") as stream:
        return list(csv.DictReader(stream, delimiter="\t"))
