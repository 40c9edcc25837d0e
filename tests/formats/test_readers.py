"""What each format means."""

import itertools

import numpy as np
import oracle
import pytest
import sample_files
from sample_files import altered, contents, read

import idsolve

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", sample_files.VALUES)
def test_samples_give_their_values(name):
    assert oracle.best_value(read(name)) == pytest.approx(sample_files.VALUES[name], rel=1e-12)


def test_json_written_by_hand():
    d = read("diagram-v1.json")
    assert d.name == "café"
    assert d["Forecast"].states == (0, 1)
    assert d["Terrace"].allowed.tolist() == [[True, True], [False, True]]
    assert d["Sunday"].table is d["Saturday"].table


def test_a_plate_unrolls_with_anchors_terminals_and_second_order_arcs():
    d = read("plate.xdsl")
    assert {name: node.parents for name, node in d.nodes.items() if "Fee" not in name} == {
        "Maker": (),
        "Delivery": (),
        "Pump": ("Delivery", "Maker"),
        "Service": (),
        "Pump_1": ("Maker", "Service"),
        "Service_1": ("Pump", "Service"),
        "Pump_2": ("Maker", "Service_1", "Pump"),
        "Service_2": ("Pump_1", "Service_1"),
        "Pump_3": ("Maker", "Service_2", "Pump_1"),
        "Service_3": ("Pump_2", "Service_2"),
        "Resale": ("Pump_3",),
    }
    assert d["Pump_1"].table[1, 0].tolist() == [0.55, 0.45]
    assert d["Pump_2"].table[0, 1, 1].tolist() == [0.7, 0.3]
    assert d["Pump_2"].table is d["Pump_3"].table
    assert d["Fee"].table is d["Fee_3"].table


def test_slices_do_not_take_the_name_of_another_node(tmp_path):
    d = idsolve.read(altered(tmp_path, "plate.xdsl", 'id="Resale"', 'id="Fee_1"'))
    assert (d["Fee_1"].parents, d["Fee_1_2"].parents) == (("Pump_3",), ("Service_1",))


def test_a_mau_weights_every_slice_from_the_plate_and_the_last_from_the_end(tmp_path):
    mau = '<mau id="M" dynamic="{}"><parents>Fee</parents><weights>3</weights></mau></nodes>'
    d = idsolve.read(altered(tmp_path, "plate.xdsl", "</nodes>", mau.format("plate")))
    assert [d[name].table[1] for name in d if "Fee" in name] == [-3, -3, -3, -3]
    with pytest.warns(idsolve.IdsolveWarning, match="'M' was read as weighting the last slice"):
        d = idsolve.read(altered(tmp_path, "plate.xdsl", "</nodes>", mau.format("terminal")))
    assert [d[name].table[1] for name in d if "Fee" in name] == [-1, -1, -1, -3]


@pytest.mark.parametrize("seed", range(5))
def test_noisy_max_is_the_first_of_the_states_drawn(tmp_path, seed):
    rng = np.random.default_rng(seed)
    strengths, rows = [rng.permutation(3), rng.permutation(4)], rng.dirichlet([1, 1, 1], 8)

    def states(count):
        return "".join(f'<state id="s{i}"/>' for i in range(count))

    def words(numbers):
        return " ".join(map(str, np.concatenate(numbers)))

    (tmp_path / "m").write_text(
        f'<smile><nodes><decision id="A">{states(3)}</decision><decision id="B">{states(4)}</decision>'
        f'<noisymax id="Y">{states(3)}<parents>A B</parents><strengths>{words(strengths)}</strengths>'
        f"<parameters>{words(rows)}</parameters></noisymax></nodes></smile>"
    )
    expected = np.zeros((3, 4, 3))
    for i, j, a, b, leak in itertools.product(range(3), range(4), range(3), range(3), range(3)):
        expected[strengths[0][i], strengths[1][j], min(a, b, leak)] += (
            rows[i, a] * rows[3 + j, b] * rows[7, leak]
        )
    assert np.allclose(idsolve.read(tmp_path / "m")["Y"].table, expected, rtol=1e-13, atol=0)


def test_pgmx_min_gate_and_tree(tmp_path):
    d = idsolve.read(altered(tmp_path, "terrace-1.0.pgmx", "OR / MAX", "AND / MIN"))
    assert np.allclose(d["Forecast"].table, [[1, 0], [1 - 0.875 * 0.2, 0.875 * 0.2]])
    assert d["Takings"].parents == ("Season", "Météo", "Terrace")
    assert d["Takings"].table.tolist() == [[[20, 20], [20, 20]], [[100, 20], [-40, 20]]]


def test_net_labels_and_classes(tmp_path):
    d = read("terrace.net")
    assert d["weather.today"].states == ("sec, très (sec)", "pluie")
    assert d["Forecast"].states == ("0 - 50", "50 - infinity")
    path = altered(
        tmp_path, "terrace.net", "net\n{", "class C\n{ inputs = ();", '";\n}', '";', "5; }\n", "5; }\n}"
    )
    assert contents(idsolve.read(path)) == contents(d)


def test_uai_decisions_are_chained_in_the_order_of_the_file(tmp_path):
    d = idsolve.read(altered(tmp_path, "terrace.pvo", "3;\n2;", "2;\n3;").with_suffix(".uai"))
    assert (d["D3"].parents, d["D2"].parents) == (("C1",), ("D3",))


@pytest.mark.parametrize(
    ("blocks", "parents"),
    [
        ("0;\n3;\n2;\n1;", {"D2": ("C1",), "D3": ("D2",)}),
        ("0;\n2;\n1;\n3;", {"D3": (), "D2": ("C1",)}),
        ("0;\n3 2;\n1;", {"D2": ("C1",), "D3": ("C1",)}),
        ("3;\n2;\n1;\n0;", {"D2": ("C1",), "D3": ("D2",)}),
    ],
)
def test_a_decision_of_a_uai_limid_sees_the_one_block_before_it(tmp_path, blocks, parents):
    path = altered(tmp_path, "terrace.uai", "ID", "LIMID")
    path.with_suffix(".pvo").write_text(f"4;\n{blocks.count(';')};\n{blocks}")
    with pytest.warns(idsolve.IdsolveWarning, match='terrace.uai: This is a LIMID.*recall="limited"'):
        d = idsolve.read(path)
    assert [(name, d[name].parents) for name in oracle.decisions_in_order(d)] == list(parents.items())
    assert (d["D2"].states, d["D3"].states) == ((0, 1), (0, 1, 2))


def test_a_bare_ampersand_stands_for_itself(tmp_path):
    changes = "fair &amp; dry", "fair & dry &amp; R&D", ">wet<", "><![CDATA[wet & &amp;]]><"
    d = idsolve.read(altered(tmp_path, "terrace.bifxml", *changes))
    assert d["Forecast"].states == ("fair & dry & R&D", "wet & &amp;")


def test_pomdp_entries_override_and_stages_share_their_tables():
    d = read("machine.pomdp", horizon=3)
    assert d["state0"].table.tolist() == [0.5, 0.5, 0]
    assert d["state1"].table[:, 0].tolist() == [[0.7, 0.25, 0.05], [0, 0.6, 0.4], [0, 0, 1]]
    assert d["state1"].table[:, 1].tolist() == [[0.5, 0.5, 0]] * 3
    assert d["observation1"].table.tolist() == [[[0.9, 0.1], [0.5, 0.5], [0, 1]], [[0.5, 0.5]] * 3]
    costs = [[0.7 * (0.9 * -2 + 0.1 * 0.5) + 0.25 * 1.5 + 0.05 * 10, 1.5], [0.6 * 1.5 + 4, 1.5], [10, 1.5]]
    assert np.allclose(d["reward2"].table, -0.81 * np.array(costs))
    assert (d["action0"].parents, d["action2"].parents) == ((), ("action1", "observation2"))
    assert "action3" not in d
    assert d["state1"].table is d["state2"].table
    assert d["observation1"].table is d["observation2"].table


@pytest.mark.parametrize(
    ("start", "belief"),
    [
        ("", [1 / 3] * 3),
        ("start: uniform", [1 / 3] * 3),
        ("start:\n0.25 0 .75", [0.25, 0, 0.75]),
        ("start: 0 1 0", [0, 1, 0]),
        ("start: worn", [0, 1, 0]),
        ("start: 2", [0, 0, 1]),
        ("start: good broken", [0.5, 0, 0.5]),
        ("start include: 0 broken", [0.5, 0, 0.5]),
    ],
)
def test_pomdp_start(tmp_path, start, belief):
    d = idsolve.read(altered(tmp_path, "machine.pomdp", "start exclude: broken", start), horizon=1)
    assert np.allclose(d["state0"].table, belief)


def test_pomdp_signs_may_stand_apart(tmp_path):
    d = idsolve.read(altered(tmp_path, "machine.pomdp", "-2 0.5", "- 2 + 0.5"), horizon=2)
    assert contents(d) == contents(read("machine.pomdp"))


def test_an_mdp_sees_its_state(tmp_path):
    (tmp_path / "m").write_text("discount:1 states:2 actions:R T T:* uniform R:R:0:* 3 R:T:1:* 5")
    assert oracle.best_value(idsolve.read(tmp_path / "m", horizon=2)) == 8


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("terrace.xdsl", "<extensions>", "<cases><case/></cases><extensions>", "evidence cases"),
        ("terrace.xdsl", "0.75 0.25", "0.7575 0.2525", "'Météo' sum to 1.01"),
        ("terrace.net", "((1 1) (1 1))", "((1 0) (1 0))", "policy stored for 'Terrace'"),
        ("terrace.bifxml", "Forecast</GIVEN>", "Forecast</GIVEN><TABLE>1 0</TABLE>", "policy stored"),
        ("terrace-1.0.pgmx", "</ProbNet>", "</ProbNet><Policies><Potential/></Policies>", "policies"),
        ("terrace-1.0.pgmx", "InfluenceDiagram", "LIMID", 'recall="limited"'),
        ("terrace-0.2.pgmx", ">UNICRITERION", ">COST_EFFECTIVENESS", "unicriterion scales were used"),
    ],
)
def test_what_is_set_aside_is_named_with_the_file(tmp_path, name, old, new, message):
    with pytest.warns(idsolve.IdsolveWarning, match=f"{name}: .*{message}"):
        d = idsolve.read(altered(tmp_path, name, old, new))
    assert oracle.best_value(d) == pytest.approx(sample_files.VALUES[name])


def test_a_horizon_for_another_format_is_not_dropped_silently():
    with pytest.warns(idsolve.IdsolveWarning, match="horizon is for POMDP files"):
        read("plate.xdsl", horizon=9)


@pytest.mark.parametrize(
    "name", [name for name in sample_files.VALUES if not name.endswith((".json", ".jgum"))]
)
def test_percentages_are_refused_unless_rescaled(tmp_path, name):
    path = altered(tmp_path, name, *["0.75 0.25", "75 25"] * sample_files.text(name).count("0.75 0.25"))
    with pytest.raises(idsolve.FormatError, match=r"line \d+: .*percentages.*rescale=True"):
        idsolve.read(path)
    assert contents(idsolve.read(path, rescale=True))[0] == contents(read(name))[0]
