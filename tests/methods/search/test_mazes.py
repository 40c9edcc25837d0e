"""The counts of the paper's tables, and known values."""

import pytest
import shared

import idsolve
from idsolve.examples import maze, pig_farm

ZEROS = {
    ("a", "noisy"): [312, 4616, 61320, 773768, 9652872],
    ("b", "noisy"): [292, 5876, 88948, 1255284, 17418100],
    ("a", "drift"): [276, 3192, 33660, 343843, 3490703],
    ("b", "drift"): [278, 4047, 46812, 504264, 5312539],
}
POLICY_NODES = {
    ("a", "noisy"): [783, 12559, 200975, 3215631],
    ("b", "noisy"): [783, 12559, 200975, 3215631],
    ("a", "exact"): [224, 849, 2843, 9076, 28413],
    ("b", "exact"): [261, 1136, 4244, 15030, 52240],
}


def by_stages(table):
    slow = {"marks": pytest.mark.slow}
    return [
        pytest.param(*key, stages, count, **(slow if stages > 4 else {}))
        for key, counts in table.items()
        for stages, count in enumerate(counts, 2)
    ]


@pytest.mark.parametrize(("layout", "moves", "stages", "zeros"), by_stages(ZEROS))
def test_exhaustive_search_prunes_the_published_zeros(layout, moves, stages, zeros):
    stats = idsolve.solve(maze(layout, stages, "exact", moves), "exhaustive").stats
    assert (stats.zero_prunes, stats.bound_prunes) == (zeros, 0)


@pytest.mark.parametrize(("layout", "sensors", "stages", "nodes"), by_stages(POLICY_NODES))
def test_the_policy_has_the_published_size(layout, sensors, stages, nodes):
    assert idsolve.solve(maze(layout, stages, sensors), "dfbnb").stats.policy_nodes == nodes


@pytest.mark.parametrize(("stages", "prunes"), [(2, 816), (3, 13104)])
def test_dfbnb_prunes_the_published_branches(stages, prunes):
    assert idsolve.solve(maze("a", stages), "dfbnb").stats.bound_prunes == prunes


def test_the_texts_motion_model_has_other_counts():
    assert idsolve.solve(maze("a", 2, "exact", "exact"), "exhaustive").stats.zero_prunes == 233


@pytest.mark.parametrize(
    ("diagram", "method", "nodes"),
    [(maze("a", 4), "dfbnb", 89520), (maze("a", 4), "graph", 3208), (maze("a", 12, "exact"), "graph", 613)],
)
def test_a_change_to_the_search_shows_in_its_node_count(diagram, method, nodes):
    assert idsolve.solve(diagram, method, threads=1).stats.nodes == nodes


def published_rows(keep):
    rows = [row for row in shared.rows("maze-values.tsv") if keep(row["sensors"], int(row["stages"]))]
    return [pytest.param(row, id="-".join(list(row.values())[:4])) for row in rows]


def solve_row(row, method):
    return idsolve.solve(maze(row["maze"], int(row["stages"]), row["sensors"], row["moves"]), method).meu


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", published_rows(lambda sensors, stages: stages <= (5 if sensors == "noisy" else 7))
)
def test_dfbnb_finds_the_reference_value(row):
    assert solve_row(row, "dfbnb") == pytest.approx(float(row["meu"]), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("row", published_rows(lambda sensors, stages: sensors == "exact" or stages <= 7))
def test_auto_finds_the_reference_value(row):
    assert solve_row(row, "auto") == pytest.approx(float(row["meu"]), abs=2e-11)


@pytest.mark.parametrize(
    ("months", "value"),
    [
        (4, 729.225),
        (6, 688.450448),
        (11, 656.576346235),
        (12, 654.644762365),
        (50, 650.137739190),
        (200, 650.137733333),
    ],
)
def test_the_pig_farm(months, value):
    assert idsolve.solve(pig_farm(months)).meu == pytest.approx(value, abs=1e-6 if months == 6 else 1e-8)


def test_the_texts_maze_can_stay_and_never_starts_on_the_goal():
    d = maze([".*"], 1, "exact", "exact", stay=True, start_on_goal=False)
    assert d["d0"].states == ("N", "E", "S", "W", "stay")
    assert idsolve.solve(d).meu == pytest.approx(0.89)
    assert idsolve.solve(maze([".*"], 1, "exact", "exact", stay=True)).meu == pytest.approx((0.89 + 1) / 2)


@pytest.mark.parametrize(
    "arguments", [("c",), ([".", ".."],), (["x"],), (["#"],), ("a", 0), ("a", 2, "blind")]
)
def test_a_bad_maze_is_refused(arguments):
    with pytest.raises(idsolve.ModelError):
        maze(*arguments)
