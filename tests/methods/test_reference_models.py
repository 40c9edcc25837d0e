"""Other people's models, with the values recorded beside them."""

import pytest
import shared

import idsolve

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::idsolve.IdsolveWarning")]


def rows(*folders):
    found = [r for r in shared.rows("models/expected.tsv") if r["meu"] and r["file"].startswith(folders)]
    return [pytest.param(row, id=f"{row['file']}{row['horizon']}") for row in found]


def check(row, method):
    horizon = int(row["horizon"]) if row["horizon"] else None
    result = idsolve.solve(idsolve.read(shared.FOLDER / "models" / row["file"], horizon=horizon), method)
    assert result.status == "optimal"
    assert result.meu == pytest.approx(float(row["meu"]), rel=1e-6 if horizon else 1e-9)


@pytest.mark.parametrize("row", rows("xdsl", "bifxml", "net", "pgmx"))
def test_dfbnb_solves_the_files_of_other_tools(row):
    check(row, "dfbnb")


@pytest.mark.parametrize("row", rows("pomdp", "uai"))
def test_auto_solves_the_benchmarks(row):
    check(row, "auto")
