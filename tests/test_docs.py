"""Runs the examples of the README and the docs."""

import re
import shlex
from pathlib import Path

import pytest

from idsolve._cli.main import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|console)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, text in blocks(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        for line in re.findall(r"^\$ idsolve (.*)", text, re.MULTILINE) if language == "console" else ():
            assert main(shlex.split(line, comments=True)) == 0, line


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text("utf-8")] == []


def test_the_source_files_that_the_docs_name_exist():
    named = [
        path for page in PAGES for path in re.findall(r"`(_[a-z_/]+(?:/|\.pyx?))`", page.read_text("utf-8"))
    ]
    assert len(named) > 30
    assert [path for path in named if not (ROOT / "src" / "idsolve" / path).exists()] == []
