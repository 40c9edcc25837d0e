"""Files that pyAgrum saves, against the model that it saved."""

import json
import re

import numpy as np
import pytest
import sample_files

import idsolve
from idsolve._cli.main import main

gum = pytest.importorskip("pyagrum")
pytestmark = pytest.mark.filterwarnings("error::idsolve.IdsolveWarning")
FORMS = [("BN", "xdsl"), ("BN", "net"), ("BN", "bifxml"), ("BN", "jgum"), ("ID", "bifxml"), ("ID", "jgum")]
AWKWARD = ["R&D", "R&D; more", "<5", '>=5 & "x"', "<b>", "a--b", "]]>", "it's", "<!-- é", "<!DOCTYPE x>"]


def saved(model, folder, suffix):
    path = folder / f"m.{suffix}"
    if isinstance(model, gum.BayesNet):
        gum.saveBN(model, str(path), allowModificationWhenSaving=True)
    else:
        gum.saveID(model, str(path))
    return path


def edited(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(encoding="utf-8"), flags=re.DOTALL)
    assert count
    path.write_text(text, encoding="utf-8")
    return path


def random_model(kind, seed):
    """Two or three parents, of equal sizes for odd seeds, with the nodes and the arcs added in any order."""
    rng, model = np.random.default_rng(seed), gum.BayesNet() if kind == "BN" else gum.InfluenceDiagram()
    for name in rng.permutation(list("abcx")).tolist():
        add = model.add if kind == "BN" else model.addDecisionNode if name == "a" else model.addChanceNode
        add(gum.LabelizedVariable(name, name, 2 if seed % 2 else int(rng.integers(2, 5))))
    if kind == "ID":
        model.addUtilityNode("u")
    for child in "x" if kind == "BN" else "xu":
        for parent in rng.permutation(list("abc"))[: rng.integers(2, 4)].tolist():
            model.addArc(parent, child)
    tensors = {name: model.cpt(name) for name in ("abcx" if kind == "BN" else "bcx")}
    for tensor in tensors.values():
        tensor.fillWith(rng.random(tensor.domainSize()).tolist()).normalizeAsCPT()
    if kind == "ID":
        tensors["u"] = model.utility("u")
        tensors["u"].fillWith(rng.random(tensors["u"].domainSize()).tolist())
    return model, tensors


def assert_same_numbers(d, tensors):
    for name, tensor in tensors.items():
        assert {*d[name].parents, name} == set(tensor.names)
        for index in np.ndindex(d[name].table.shape):
            at = {name: 0} | dict(zip((*d[name].parents, name), index, strict=False))
            assert d[name].table[index] == pytest.approx(tensor[at], abs=1e-5)  # XML gets six digits.


@pytest.mark.parametrize(("kind", "suffix"), FORMS)
def test_each_number_keeps_its_place(tmp_path, kind, suffix):
    for seed in range(12):
        model, tensors = random_model(kind, seed)
        assert_same_numbers(idsolve.read(saved(model, tmp_path, suffix)), tensors)


@pytest.mark.parametrize("removed", ["<!--.*?-->", "<extensions>.*</extensions>"])
def test_either_mark_of_pyagrum_decides_the_order(tmp_path, removed):
    model, tensors = random_model("BN", 1)
    assert_same_numbers(idsolve.read(edited(saved(model, tmp_path, "xdsl"), removed, "")), tensors)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (r"aGrUM [\d.]+", "aGrUM 99.0.0", "not for this one"),
        (r"aGrUM [\d.]+", "aGrUM", "not for this one"),
        ("</nodes>", '<utility id="u"><utilities>1</utilities></utility></nodes>', "was edited since"),
    ],
)
def test_an_order_that_cannot_be_known_is_refused_and_the_remedy_works(tmp_path, old, new, reason):
    model, tensors = random_model("BN", 1)
    path = edited(saved(model, tmp_path, "xdsl"), old, new)
    with pytest.raises(idsolve.FormatError, match=f"numbers of 'x' cannot be known.*{reason}"):
        idsolve.read(path)
    edited(path, "(?<=<parents>)[^<]*", lambda parents: " ".join(parents[0].split()[::-1]))
    assert_same_numbers(idsolve.read(edited(path, 'app="[^"]*"', 'app="GeNIe"')), tensors)
    chain = gum.fastBN("a->b->c")
    path = edited(saved(chain, tmp_path, "xdsl"), old, new)
    assert_same_numbers(idsolve.read(path), {"b": chain.cpt("b")})


def test_the_layout_of_versions_that_lost_the_order_is_warned_of(tmp_path):
    path = edited(saved(random_model("ID", 0)[0], tmp_path, "bifxml"), "(?<=</FOR>)<!--.*?-->", "")
    with pytest.warns(idsolve.IdsolveWarning, match="1.8.1 or older.*tables of 'x', 'u'"):
        idsolve.read(path)


@pytest.mark.parametrize(("kind", "suffix"), [form for form in FORMS if form[1] != "net"])
@pytest.mark.parametrize("text", AWKWARD)
def test_what_pyagrum_leaves_unescaped_is_text(tmp_path, kind, suffix, text):
    model = gum.BayesNet() if kind == "BN" else gum.InfluenceDiagram()
    model.setProperty("name", text)
    add = model.add if kind == "BN" else model.addChanceNode
    first = add(gum.LabelizedVariable(f"x {text}", f"{text}\n\t{text}\x0b", [text, "other"]))
    model.addArc(first, add(gum.LabelizedVariable("y", text, 2)))
    for node in model.nodes():
        model.cpt(node).fillWith(0.5)
    d = idsolve.read(edited(saved(model, tmp_path, suffix), r"\n|\Z", " \n"))  # As an editor may leave it.
    (parent,) = d["y"].parents
    assert d[parent].states == (text, "other")
    assert suffix == "xdsl" or parent == f"x {text}"
    assert (kind, suffix) == ("ID", "bifxml") or d.name == text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<BIF", '<!DOCTYPE BIF [<!ENTITY a "b">]>\n<BIF', "XML entities"),
        ("<BIF", '<!DOCTYPE BIF [<!ENTITY a SYSTEM "other.txt">]>\n<BIF', "XML entities"),
        ("<BIF", '<!DOCTYPE BIF SYSTEM "bif.dtd">\n<BIF', "XML entities"),
        ("0</OUTCOME>", "0", "Close the <outcome>"),
        ("</PROPERTY>", "", "not well-formed"),
    ],
)
def test_entities_and_damage_are_still_refused(tmp_path, old, new, message):
    model = gum.fastID("*d->$u")
    model.variable("d").setDescription("R&D &a;")
    with pytest.raises(idsolve.FormatError, match=rf"line \d+: .*{message}"):
        idsolve.read(edited(saved(model, tmp_path, "bifxml"), old, new))


@pytest.mark.parametrize(
    "variable",
    [
        *("a", "a[3]", "a[1,3]", "a[-2,1]", "a[0,1.5,4]", "a[3,1,2]", "a+[0,1.5,4]", "a[0:5.5:10]"),
        *("a[-1,1e-07,1234567.5]", "a{1:7:4}", "a{0:1:5}", "a{1|5|9}", "a{0.5|1.5}", "a{go|stay}"),
        *("a{10:30|x}", "a{[0|1]}"),
    ],
)
def test_each_form_of_the_fast_syntax(tmp_path, variable):
    (tmp_path / "m").write_text(json.dumps({"GumJsonVersion": "1.0", "decision": [variable], "parents": {}}))
    assert idsolve.read(tmp_path / "m")["a"].states == tuple(gum.fastVariable(variable).labels())


def test_variables_that_the_fast_syntax_blurs(tmp_path):
    variables = [
        gum.LabelizedVariable("down", "", ["2", "1", "0"]),
        gum.LabelizedVariable("a[1]", "", ["10:30", "11:30"]),
        gum.RangeVariable("b[1]", "", 1, 2),
        gum.DiscretizedVariable("c+", "", [1, 3, 5]),
        gum.DiscretizedVariable("one", "", [1.5, 3.5]),
    ]
    model = gum.InfluenceDiagram()
    for variable in variables:
        model.addDecisionNode(variable)
    d = idsolve.read(saved(model, tmp_path, "jgum"))
    assert {name: d[name].states for name in d} == {v.name(): tuple(v.labels()) for v in variables}


def test_intervals_in_a_net_file(tmp_path):
    model = gum.fastBN("t[-2,-1,1.5,3]->s")
    assert idsolve.read(saved(model, tmp_path, "net"))["t"].states == tuple(model.variable("t").labels())


def test_a_batch_finds_jgum_files_in_a_folder(tmp_path, capsys):
    (tmp_path / "m.JGUM").write_text(sample_files.text("terrace.jgum"), encoding="utf-8")
    assert main(["batch", str(tmp_path), "--jobs", "1"]) == 0
    assert json.loads(capsys.readouterr().out)["meu"] == pytest.approx(sample_files.VALUES["terrace.jgum"])
