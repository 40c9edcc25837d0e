"""The `solve` and `example` commands."""

import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from idsolve._cli.main import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*words):
        status = main(words)
        return status, *capsys.readouterr()

    assert command("example", "oil")[0] == 0
    return command


def test_solve_prints_the_value_the_first_decision_and_the_policy(run):
    status, out, err = run("solve", "oil.json")
    assert (status, err) == (0, "")
    assert "22.5" in out and "20" in out and "diffuse" in out and "Note" not in out


def test_json_is_one_object(run):
    options = ["--method", "dfbnb", "--evidence", "Test=no", "--memory-limit", "2GB", "--threads", "1"]
    record = json.loads(run("solve", "oil.json", "--json", *options)[1])
    assert [record[key] for key in ("meu", "upper_bound", "status", "method")] == [20, 20, "optimal", "dfbnb"]


def test_one_line_says_when_recall_adds_to_the_arcs(run):
    run("example", "pig-farm", "pig.xdsl")
    assert run("solve", "pig.xdsl")[1].count("'Treat2' also knows 'Test1', 'Treat1'") == 1
    _, out, err = run("solve", "pig.xdsl", "--json")
    assert json.loads(out)["meu"] == pytest.approx(729.225) and "also knows" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "absent.json"], "absent.json"),
        (["solve", "oil.json", "--evidence", "Oil"], "NAME=STATE"),
        (["solve", "oil.json", "--evidence", "Oil=Wet"], "oil.json: 'Oil' has no state 'Wet'"),
        (["solve", "oil.json", "--evidence", "Oil=wet", "--evidence", "Oil=dry"], "two states"),
        (["solve", "oil.json", "--order", "Drill,Test"], "puts 'Drill' before"),
        (["example", "oil"], "exists already"),
        (["example", "maze", "--layout", "c"], "layout"),
        (["example", "oil", "absent/oil.json"], "cannot be written"),
    ],
)
def test_bad_input_exits_with_2(run, words, message):
    status, out, err = run(*words)
    assert (status, out) == (2, "") and message in err


@pytest.mark.parametrize("option", ["--memory-limit=lots", "--time-limit=-1", "--gap=nan", "--threads=0"])
def test_a_bad_option_exits_with_2(run, option):
    with pytest.raises(SystemExit, match="2"):
        run("solve", "oil.json", option)


def test_a_limit_gives_bounds_or_exits_with_3(run):
    run("example", "maze", "--stages", "10")
    assert run("solve", "maze.json", "--method", "jointree")[0] == 3
    status, out, err = run("solve", "maze.json", "--time-limit", "1.2", "--json")
    assert (status, json.loads(out)["status"]) == (0, "time_limit") and "\r" not in err


def test_a_terminal_shows_the_bounds_and_ctrl_c_prints_the_best_result(run):
    run("example", "maze", "--stages", "10")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "idsolve", "solve", "maze.json", "--json"]

    def listen():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # A test run in the background inherits it ignored.

    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, preexec_fn=listen) as process:
        os.close(terminal)
        shown = b""
        while b"at most" not in shown:
            shown += os.read(screen, 1000)
        process.send_signal(signal.SIGINT)
        record = json.loads(process.communicate(timeout=60)[0])
    os.close(screen)
    assert (process.returncode, record["status"]) == (130, "interrupted")
    assert record["meu"] <= 0.9166 and record["upper_bound"] >= 0.9110
