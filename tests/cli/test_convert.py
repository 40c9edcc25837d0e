"""`idsolve convert`, and the reading options of every command."""

import pytest
import sample_files
from sample_files import altered, contents, read

import idsolve
from idsolve._cli.main import main


def convert(*arguments):
    return main(["convert", *map(str, arguments)])


def test_a_pomdp_becomes_json(tmp_path, capsys):
    assert convert(sample_files.FOLDER / "machine.pomdp", tmp_path / "m.json", "--horizon", 2) == 0
    assert contents(idsolve.read(tmp_path / "m.json")) == contents(read("machine.pomdp"))
    assert capsys.readouterr() == ("", "")


def test_rescale_and_encoding(tmp_path):
    path = altered(tmp_path, "terrace.net", "0.75 0.25", "3 1")
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp850"))
    assert convert(path, tmp_path / "m.json", "--rescale", "--encoding", "cp850") == 0
    assert contents(idsolve.read(tmp_path / "m.json"))[0] == contents(read("terrace.net"))[0]


def test_the_warning_names_the_flag_that_ends_it(tmp_path, capsys):
    assert convert(sample_files.FOLDER / "plate.xdsl", tmp_path / "m.net") == 0
    assert "--no-forgetting" in capsys.readouterr().err
    assert convert(sample_files.FOLDER / "plate.xdsl", tmp_path / "m.net", "--no-forgetting") == 0
    assert capsys.readouterr().err == ""
    assert "Pump" in idsolve.read(tmp_path / "m.net")["Service_3"].parents


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        ("absent.net", "m.json", "absent.net: Cannot be read"),
        ("machine.pomdp", "m.json", "--horizon N"),
        ("terrace.xdsl", "m.json", "terrace.xdsl: line 7: 'x' is not a number"),
        ("terrace.net", "m.txt", "m.txt: Cannot write the suffix"),
        ("terrace.net", "absent/m.json", "m.json: cannot be written"),
        ("terrace.net", "terrace.net", "the file being read"),
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(tmp_path, capsys, source, target, message):
    altered(tmp_path, "machine.pomdp")
    altered(tmp_path, "terrace.xdsl", "0.75", "x")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert convert(tmp_path / source, tmp_path / target) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
