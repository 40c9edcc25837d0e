"""The rest of the product under limited recall: batches, analysis and the command."""

import json

import diagrams
import limids
import numpy as np
import oracle
import pytest

import idsolve
from idsolve._cli.main import main
from idsolve.examples import maze, oil_wildcatter, pig_farm


def test_batches_agree_with_single_solves():
    rng = np.random.default_rng(0)
    for seed in range(40):
        d = diagrams.unstaged(seed) if seed % 2 else limids.case(seed)[0]
        varied = {n.name: n.table.shape for n in d.nodes.values() if n.kind == "utility"}
        tables = {name: rng.normal(size=(20, *shape)) for name, shape in varied.items()}
        plan = idsolve.plan(d, recall="limited")
        batch = plan.solve_batch(tables, threads=1)
        for row in (0, 19):
            single = plan.solve({name: table[row] for name, table in tables.items()})
            assert batch.meu[row] == pytest.approx(single.meu, abs=1e-10)


def test_evaluate_agrees_with_the_solver():
    for seed in range(60):
        d = limids.case(seed)[0]
        result = idsolve.solve(d, recall="limited")
        assert abs(idsolve.evaluate(d, result.policy) - result.meu) <= oracle.tolerance(d)


def run(tmp_path, capsys, diagram, *options):
    idsolve.write(diagram, tmp_path / "model.json")
    assert main(["solve", str(tmp_path / "model.json"), *options]) == 0
    return capsys.readouterr().out


def test_both_recalls_as_text(tmp_path, capsys):
    lines = run(tmp_path, capsys, pig_farm(4), "--recall", "both").splitlines()
    assert lines[1].split()[:4] == ["perfect", "729.225", "729.225", "optimal"]
    assert lines[2].split()[:4] == ["limited", "726.8121", "726.8121", "optimal"]
    assert lines[-1] == "Price of forgetting: 2.4129"


def test_both_recalls_as_json(tmp_path, capsys):
    record = json.loads(run(tmp_path, capsys, pig_farm(4), "--recall", "both", "--json", "--method", "dfbnb"))
    assert (record["meu"], record["method"]) == (pytest.approx(729.225), "dfbnb")
    assert record["limited"]["meu"] == pytest.approx(726.8121)
    assert record["price_bounds"] == [record["price_of_forgetting"]] * 2 == [pytest.approx(2.4129)] * 2


def test_forgetting_is_free_in_a_soluble_diagram(tmp_path, capsys):
    assert run(tmp_path, capsys, oil_wildcatter(), "--recall", "both").endswith("Price of forgetting: 0\n")


def test_price_is_a_range_until_both_are_proved(tmp_path, capsys):
    record = json.loads(run(tmp_path, capsys, maze("a", 4), "--recall", "both", "--json", "--gap", "0.1"))
    low, high = record["price_bounds"]
    assert record["price_of_forgetting"] is None
    assert 0 <= low <= 0.295118367731 - 0.2783353707 <= high + 1e-9
