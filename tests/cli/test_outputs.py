"""Outputs that cannot be written: protected files, names that promise another format, and a full disk."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from batch_support import ENVIRONMENT

import idsolve
from idsolve._cli.main import main

OIL = idsolve.examples.oil_wildcatter()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    idsolve.write(OIL, "oil.json")


def protected(name, mode=0o444):
    Path(name).write_text("mine")
    os.chmod(name, mode)
    return Path(name)


WRITERS = {
    "model.xdsl": lambda name: idsolve.write(OIL, name),
    "policy.json": lambda name: idsolve.save_policy(idsolve.solve(OIL).policy, name),
    "picture.svg": lambda name: idsolve.draw(OIL).save(name),
    "report.html": lambda name: idsolve.report(idsolve.solve(OIL), name, time_limit=0),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("mode", [0o444, 0o466])
def test_a_protected_file_is_left_alone(name, mode):
    path = protected(name, mode)
    os.symlink(name, f"link-{name}")
    for target in (name, f"link-{name}"):
        with pytest.raises(idsolve.FormatError, match=f"^{target}: .*write-protected"):
            WRITERS[name](target)
    assert path.read_text() == "mine" and len(os.listdir()) == 3
    path.chmod(0o640)
    WRITERS[name](name)
    assert path.read_text("utf-8") != "mine" and path.stat().st_mode & 0o777 == 0o640


def test_a_file_that_only_others_may_write_is_left_alone(monkeypatch):
    path = protected("model.json", 0o644)
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(idsolve.FormatError, match="write-protected"):
        idsolve.write(OIL, path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    "command",
    [
        "example oil out.json",
        "convert oil.json out.net",
        "report oil.json -o out.html",
        "batch oil.json -o out.csv",
    ],
)
def test_a_command_says_in_one_line_that_its_output_is_protected(command, capsys):
    path = protected(command.split()[-1])
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), path.read_text()) == ("", 1, "mine") and "write-protected" in err


def test_a_policy_saved_under_the_name_of_another_format_gets_a_warning():
    policy = idsolve.solve(OIL).policy
    for name in ("policy.xlsx", "policy.CSV", "policy.json.gz"):
        with pytest.warns(idsolve.IdsolveWarning, match="saved as JSON"):
            idsolve.save_policy(policy, name)
        assert idsolve.load_policy(name).action("Test", {}) == "yes"
    for name in ("policy", "oil.policy", "policy.txt"):
        idsolve.save_policy(policy, name)
        assert idsolve.load_policy(name).action("Test", {}) == "yes"


def in_shell(command):
    line = f'"$0" -m idsolve {command}'
    return subprocess.run(["sh", "-c", line, sys.executable], env=ENVIRONMENT, capture_output=True, text=True)


full_disk = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


@pytest.mark.slow
@full_disk
@pytest.mark.parametrize("redirection", [">/dev/full", ">&-"])
@pytest.mark.parametrize(
    "command",
    [
        "--version",
        "batch --help",
        "solve oil.json",
        "solve oil.json --json",
        "example maze",
        "batch oil.json",
        "report oil.json -o oil.html --analysis-time 0",
    ],
)
def test_standard_output_that_fails_costs_one_line(command, redirection):
    done = in_shell(f"{command} {redirection}")
    # The library that finds fonts for the pictures may have complaints of its own about the machine.
    (line,) = [line for line in done.stderr.splitlines() if not line.startswith("Fontconfig")]
    assert done.returncode == 2 and line.startswith("idsolve: error: standard output: cannot be written")


@pytest.mark.slow
@full_disk
@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
def test_messages_that_cannot_be_shown_do_not_spoil_the_result(redirection):
    done = in_shell(f"solve oil.json --json --horizon 3 {redirection}")  # The horizon earns a warning.
    (line,) = done.stdout.splitlines()
    assert done.returncode == 0 and line.startswith('{"meu": 22.5')


@pytest.mark.slow
@pytest.mark.parametrize("command", ["--help", "batch oil.json"])
def test_a_reader_that_has_seen_enough_is_no_error(command):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        arguments = [sys.executable, "-m", "idsolve", *command.split()]
        done = subprocess.run(arguments, env=ENVIRONMENT, stdout=pipe, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 0 and "rror" not in done.stderr
