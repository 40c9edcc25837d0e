"""Other people's files, against values that were computed apart from idsolve."""

import pytest
import shared

import idsolve

pytestmark = [shared.needed, pytest.mark.filterwarnings("ignore::idsolve.IdsolveWarning")]
ROWS = [row for row in shared.rows("models/expected.tsv") if row["horizon"] in ("", "4")]
REFUSED = {
    "bifxml/agrum__mikailo.bifxml": r"line \d+: .*percentages",
    "pgmx/openmarkov__ImposedPolicy.pgmx": r"line \d+: .*'U' has no table",
}
QUICK_UAI = ("0_w29d6", "78_w18d3", "/mdp1-", "/mdp3-", "/pomdp1-", "/pomdp3-", "c20d2", "c30d6", "c50d10")


def read(row, **options):
    horizon = int(row["horizon"]) if row["horizon"] else None
    return idsolve.read(shared.FOLDER / "models" / row["file"], horizon=horizon, **options)


def each(wanted):
    return pytest.mark.parametrize("row", [pytest.param(row, id=row["file"]) for row in ROWS if wanted(row)])


def is_uai(row):
    return row["file"].startswith("uai/")


def is_quick(row):
    return row["meu"] and (not is_uai(row) or any(part in row["file"] for part in QUICK_UAI))


@each(is_quick)
def test_value(row):
    expected = pytest.approx(float(row["meu"]), rel=1e-6 if row["horizon"] else 1e-9)
    assert idsolve.solve(read(row)).meu == expected


@each(lambda row: row["meu_limited_recall"] and not row["horizon"] and not is_uai(row))
def test_value_under_limited_recall(row):
    expected = pytest.approx(float(row["meu_limited_recall"]), rel=1e-9)
    assert idsolve.solve(read(row), recall="limited").meu == expected


@pytest.mark.parametrize(
    ("name", "recall", "value"),
    [
        ("models/uai/pomdp2-2_2_2_2_3_limid.uai", "limited", pytest.approx(4.232686498848, rel=1e-9)),
        ("cases/pyagrum_saved.jgum", "perfect", pytest.approx(19.002263, abs=1e-6)),
    ],
)
def test_a_uai_limid_and_a_jgum_file(name, recall, value):
    assert idsolve.solve(idsolve.read(shared.FOLDER / name), recall=recall).meu == value


@each(is_uai)
def test_a_uai_diagram_loads_with_its_decisions_in_a_chain(row):
    d = read(row)
    decisions = {name for name in d if d[name].kind == "decision"}
    earlier = [parent for name in decisions for parent in d[name].parents if parent in decisions]
    assert len(earlier) == len(set(earlier)) == len(decisions) - 1


@each(lambda row: row["file"] in REFUSED)
def test_refusal(row):
    with pytest.raises(idsolve.FormatError, match=REFUSED[row["file"]]):
        read(row)


@each(lambda row: "mikailo" in row["file"])
def test_percentages_once_rescaled(row):
    assert idsolve.solve(read(row, rescale=True)).meu == pytest.approx(145.458156727, rel=1e-9)


@pytest.mark.parametrize("suffix", [".json", ".xdsl", ".bifxml", ".net"])
@each(lambda row: row["meu"] and not row["horizon"] and not is_uai(row))
def test_value_after_conversion(tmp_path, row, suffix):
    idsolve.write(read(row), tmp_path / f"m{suffix}")
    result = idsolve.solve(idsolve.read(tmp_path / f"m{suffix}"))
    assert result.meu == pytest.approx(float(row["meu"]), rel=1e-9)
