"""CSV files of scenarios, as people and spreadsheets write them."""

from pathlib import Path

import pytest
from batch_support import InProcess, read_lines

import idsolve
from idsolve._cli.batch import command
from idsolve._cli.main import main

OIL = idsolve.examples.oil_wildcatter()


def value(evidence=None, **tables):
    return pytest.approx(idsolve.plan(OIL).solve(tables, evidence).meu)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the lines for a sheet, or the message with which it is refused."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "_workers", lambda _, jobs: InProcess(jobs.solve, []))

    def run(text, *options, encoding="utf-8", diagram=OIL):
        idsolve.write(diagram, "model.json")
        Path("rows.csv").write_bytes(text.encode(encoding))
        Path("out.jsonl").unlink(missing_ok=True)
        main(["batch", "model.json", "--scenarios", "rows.csv", "-o", "out.jsonl", *options])
        return read_lines(Path("out.jsonl")) if Path("out.jsonl").exists() else capsys.readouterr().err

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        'Oil[dry],Oil[wet],"Payoff[wet,yes]"\n0.25,0.5,1250\n0.1,0.2,50.5\n',
        "Oil[dry], Oil[wet], Payoff[wet, yes]\n1/4, 50%, 1250\n.1, 2e-1, 50.5",
        'Oil[dry],Oil[wet],"Payoff[wet,yes]"\n0.25,0.5,"1,250"\n0.1,0.2,50.5\n',
        "Oil;;;\r\n;;;\r\nOil[dry];Oil[wet];Payoff[wet,yes];\r\n0,25;0,5;1.250;\r\n;;;\r\n\r\n0,1;0,2;50,5;\r\n",
        "sep=;\nOIL [Dry];oil[wet];Payoff[wet,yes]\n0,250;0,500;1\u00a0250,000\n0,1;0,2;50,5\n",
        "Wells, 2026\n\nOil[dry]\tOil[wet]\tPayoff[wet,yes]\t# note\n0.25\t0.5\t1250\ta, b\n0.1\t0.2\t50.5\n",
        ',Oil[dry],Oil[wet],"Payoff[wet,yes]"\r0,"0,25","0,5",1250\r1,"0,1","0,2","50,5"\r',
    ],
)
def test_saved_forms_mean_the_same(run, text, encoding):
    assert [line["meu"] for line in run(text, encoding=encoding)] == [
        value(Oil=[0.25, 0.5, 0.25], Payoff=[[-70, 0], [1250, 0], [200, 0]]),
        value(Oil=[0.1, 0.2, 0.7], Payoff=[[-70, 0], [50.5, 0], [200, 0]]),
    ]


def test_one_column_with_decimal_commas(run):
    assert [line["meu"] for line in run("Oil[dry]\n0,75\n")] == [value(Oil=[0.75, 0.15, 0.1])]


def test_blanks_keep_the_model_and_leave_nodes_unobserved(run):
    lines = run("id,Test,Result,Cost[yes]\nA,yes,Closed,-5\nB,,,\nC,no,none,\n")
    assert [(line["scenario"], line["line"], line["decision"], line["action"]) for line in lines] == [
        ("A", 2, "Drill", "yes"),
        ("B", 3, "Test", "yes"),
        ("C", 4, "Drill", "yes"),
    ]
    assert [line["meu"] for line in lines] == [
        value({"Test": "yes", "Result": "closed"}, Cost=[-5, 0]),
        value(),
        value({"Test": "no"}),
    ]


def test_a_bad_row_costs_its_own_line(run):
    rows = ["#N/A,,", "nan,,", "0.7,0.7,", ",,damp", "1,0,wet", "0.1,0.2,dry,7", "0.51,0.5,", "0.5,0.3,"]
    *bad, rescaled, good = run("\n".join(["Oil[dry],Oil[wet],Oil", *rows]))
    causes = ["not a number", "not a number", "sum to 1.4", "no state 'damp'", "impossible", "no heading"]
    assert all(cause in line["error"] for cause, line in zip(causes, bad, strict=True))
    assert "rescaled" in rescaled["warnings"][0] and good["meu"] == value() and "warnings" not in good


def test_a_mark_that_may_be_for_thousands_is_not_guessed(run):
    first, second = run("Cost[yes];Oil[dry]\n-1,250;0\n-3;1,000\n")
    assert "ambiguous" in first["error"] and second["meu"] == value(Oil=[1, 0, 0], Cost=[-3, 0])


def test_rescale_reads_percentages(run):
    assert run("Oil[dry],Oil[wet],Oil[soaking]\n50,30,20\n", "--rescale")[0]["meu"] == value()


def test_awkward_names_and_states(run):
    d = idsolve.InfluenceDiagram()
    d.add_chance("x[0]", ["a,b", "a", 1.5], table=[0.5, 0.25, 0.25])
    d.add_utility("U", ["x[0]"], [1, 2, 3])
    d.add_utility("id", [], 0)
    lines = run("x[0];x[0][a,b];U[a,b];id\n;1;7;10\n1,50;;;\n", diagram=d)
    assert [line["meu"] for line in lines] == [17, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("Oil[dry]\n", "no scenarios"),
        ("0.5,0.5\n", "No row of headings"),
        (
            "title\nOil,Cots[yes]\nwet,1\n",
            "line 2: The column 'Cots[yes]' names no node. Did you mean 'Cost'?",
        ),
        ("Oil[dri]\n1\n", "Did you mean 'dry'?"),
        ("Payoff\n1\n", "as in Payoff[dry,yes]"),
        ("Oil[dry],oil[dry]\n1,1\n", "say the same thing"),
        ("Test[yes]\n1\n", "names a decision"),
        ("Result\nopen\n", "depends on the decision 'Test'"),
        ('Oil,id\nwet,"a\ndry,b\ndry,c', "line 2: A quoted cell"),
        ('id,Oil\n"a,wet\n"b",dry\n', "line 2: A quoted cell"),
    ],
)
def test_refusals(run, text, message):
    assert message in run(text)


def test_other_ways_to_write_a_negative_number(run):
    lines = run("Cost[yes]\n(2.5)\n2.5-\n\u22122.5\n\uff0d\uff12\uff0e\uff15\n")
    assert [line["meu"] for line in lines] == [value(Cost=[-2.5, 0])] * 4
