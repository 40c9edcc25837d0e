"""Limited recall on problems with known answers."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import limids
import numpy as np
import oracle
import pytest
import shared

import idsolve
from idsolve.examples import maze, oil_wildcatter, pig_farm

pytestmark = pytest.mark.filterwarnings("ignore::idsolve.IdsolveWarning")
COIN = [0, 1]


def solve(d, **options):
    return idsolve.solve(d, recall="limited", **options)


def signalling(d=None, suffix=""):
    d = idsolve.InfluenceDiagram() if d is None else d
    x, a, b = (name + suffix for name in "XAB")
    d.add_chance(x, COIN, table=[0.5, 0.5])
    d.add_decision(a, COIN, [x])
    d.add_decision(b, COIN, [a])
    d.add_utility("U" + suffix, [x, b], np.eye(2))
    return d


@pytest.mark.parametrize(
    ("months", "value"), [(4, 726.8121), (6, 685.589429), (12, 651.431107612), (30, 647.340006205)]
)
def test_pig_farm(months, value):
    result = solve(pig_farm(months))
    assert result.status == "optimal"
    assert result.meu == pytest.approx(value, abs=1e-6 if months == 6 else 1e-9)
    assert idsolve.evaluate(pig_farm(months), result.policy) == pytest.approx(result.meu, abs=1e-9)


def test_pig_farm_risk_profile():
    profile = idsolve.risk_profile(pig_farm(4), solve(pig_farm(4)).policy)
    assert list(profile.values) == [100, 200, 300, 800, 900, 1000]
    expected = [0.047857, 0.129330, 0.127980, 0.061753, 0.247160, 0.385920]
    assert list(profile.probabilities) == pytest.approx(expected, abs=1e-6)


def test_one_decision_signals_to_the_next():
    result = solve(signalling())
    assert (result.meu, result.status) == (1, "optimal")
    for x in COIN:
        assert result.policy.action("B", {"A": result.policy.action("A", {"X": x}), "X": 1 - x}) == x


@pytest.mark.parametrize(
    "row", [row for row in shared.rows("models/expected.tsv") if row["meu_limited_recall"]]
)
def test_reference_file(row):
    result = solve(idsolve.read(shared.FOLDER / "models" / row["file"]))
    assert result.status == "optimal"
    assert result.meu == pytest.approx(float(row["meu_limited_recall"]), rel=1e-9)


@pytest.mark.parametrize(("stages", "value"), [(3, 0.2236002720), (4, 0.3216600190), (6, 0.5412580609)])
def test_maze_without_memory(stages, value):
    """The values agree with a mixed-integer program over the cells' occupancies."""
    d = maze("a", stages, sensors="exact")
    result = solve(d)
    assert result.status == "optimal"
    assert result.meu == pytest.approx(value, abs=1e-9)
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=1e-12)


def test_node_count_changes_only_with_the_search():
    assert solve(maze("a", 6, sensors="exact")).stats.nodes == 49


def test_soluble_diagram_needs_no_search():
    result = solve(oil_wildcatter())
    assert (result.meu, result.method, result.stats.nodes) == (pytest.approx(22.5), "jointree", 0)
    assert "is soluble" in str(idsolve.plan(oil_wildcatter(), recall="limited"))
    assert "rule_search" in str(idsolve.plan(pig_farm(), recall="limited"))


def test_decisions_without_a_path_between_them():
    d = idsolve.InfluenceDiagram()
    d.add_decision("A", COIN)
    d.add_decision("B", COIN)
    d.add_utility("U", ["A", "B"], [[2, 0], [0, 3]])
    result = solve(d)
    assert (result.meu, result.policy.action("A"), result.policy.action("B")) == (3, 1, 1)


def test_evidence_makes_an_observation_matter():
    d = idsolve.InfluenceDiagram()
    d.add_chance("X", COIN, table=[0.5, 0.5])
    d.add_chance("Y", COIN, table=[0.5, 0.5])
    d.add_chance("E", COIN, ["X", "Y"], np.eye(2)[[[0, 1], [1, 0]]])
    d.add_decision("D", COIN, ["X"])
    d.add_utility("U", ["D", "Y"], np.eye(2))
    plan = idsolve.plan(d, recall="limited")
    assert (plan.solve().meu, plan.solve(evidence={"E": 1}).meu) == (0.5, 1)


def test_independent_groups_are_searched_apart():
    d = idsolve.InfluenceDiagram()
    for copy in range(40):
        signalling(d, str(copy))
    result = solve(d)
    assert (result.meu, result.status) == (40, "optimal")
    assert result.stats.nodes <= 40 * 7


def test_decisions_that_rely_on_no_other_are_settled_without_search():
    """Each could use what the other sees, so this is not soluble; but neither rule affects the other."""
    rng = np.random.default_rng(0)
    d = idsolve.InfluenceDiagram()
    d.add_chance("H", range(3), table=[0.2, 0.3, 0.5])
    expected = 0
    for k in "12":
        seen, paid = rng.dirichlet(np.ones(30), 3), rng.random((3, 4))
        d.add_chance(f"O{k}", range(30), ["H"], seen)
        d.add_decision(f"D{k}", range(4), [f"O{k}"])
        d.add_utility(f"U{k}", ["H", f"D{k}"], paid)
        expected += np.einsum("h,ho,ha->oa", d["H"].table, seen, paid).max(axis=1).sum()
    result = solve(d)
    assert (result.meu, result.status, result.stats.nodes) == (pytest.approx(expected), "optimal", 0)


def test_small_rule_is_fixed_before_a_large_one():
    """B has 3**400 rules, but only one best reply to each of the 16 rules of A."""
    d = limids.relay(0, first=4, second=200)
    h, x, y, u = (d[name].table for name in "HXYU")
    rules = np.eye(2)[list(itertools.product(COIN, repeat=4))]
    expected = np.einsum("h,hx,hy,hab,rxa->rayb", h, x, y, u, rules).max(axis=3).sum(axis=(1, 2)).max()
    result = solve(d)
    assert (result.meu, result.status) == (pytest.approx(expected, abs=1e-12), "optimal")
    assert result.stats.nodes <= 31


def test_long_chain_is_proved_by_dominance():
    d = limids.chain(0, stages=60)
    result = solve(d)
    assert result.status == "optimal"
    assert idsolve.evaluate(d, result.policy) == pytest.approx(result.meu, abs=1e-10)


@pytest.mark.parametrize("method", ["jointree", "exhaustive", "dfbnb", "graph"])
def test_methods_for_perfect_recall_are_refused(method):
    with pytest.raises(idsolve.ModelError, match=f"'{method}' needs perfect recall.*'auto'"):
        idsolve.plan(pig_farm(), method, "limited")


def test_plan_stays_right_when_zeros_move():
    d = limids.chain(3, stages=3)
    plan, rng = idsolve.plan(d, recall="limited"), np.random.default_rng(0)
    for _ in range(20):
        tables = {
            name: np.eye(2)[rng.integers(2, size=d[name].table.shape[:-1])] for name in ("S0", "O1", "S2")
        }
        changed = idsolve.InfluenceDiagram()
        for name, node in d.nodes.items():
            arguments = [node.parents] if node.kind == "utility" else [node.states, node.parents]
            getattr(changed, f"add_{node.kind}")(name, *arguments, tables.get(name, node.table))
        assert abs(plan.solve(tables).meu - limids.best_value(changed)) <= oracle.tolerance(d)


def test_every_run_gives_the_same_rules():
    plan = idsolve.plan(maze("a", 5, sensors="exact"), recall="limited")

    def rules(result):
        return {name: rule.actions.tolist() for name, rule in result.policy._controller.rules.items()}

    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: plan.solve(), range(3)))
    results.append(pickle.loads(pickle.dumps(plan)).solve(threads=1))
    assert all((rules(r), r.stats.nodes) == (rules(results[0]), results[0].stats.nodes) for r in results)
