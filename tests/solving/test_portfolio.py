"""Methods join the portfolio from outside, and no method can hold up the others."""

import itertools
import math
import pickle
import time
from dataclasses import replace

import diagrams
import magnitudes
import numpy as np
import oracle
import processes
import pytest
from internals import EVERYTHING, Switches, in_tiny_slices, refined_plan, solve_refined

import idsolve
from idsolve import _limits
from idsolve._methods.interface import Method, NoRoom, Report, Run, Solution
from idsolve._methods.search import branch_and_bound
from idsolve._methods.search.threads import SearchThreads
from idsolve._policy.controller import Controller, constant_rule
from idsolve._scheduler import MOST_HANDICAP, Forecast
from idsolve._solving import portfolio, race
from idsolve._solving.race import Entry
from idsolve.examples import maze, oil_wildcatter, pig_farm


@pytest.fixture
def enter(monkeypatch):
    """Adds a method to `auto` under both recalls."""

    def add(make):
        perfect, limited = portfolio.PERFECT_RECALL["auto"], portfolio.LIMITED_RECALL["auto"]
        monkeypatch.setitem(portfolio.PERFECT_RECALL, "auto", lambda p: [Entry(make(p)), *perfect(p)])
        monkeypatch.setitem(portfolio.LIMITED_RECALL, "auto", lambda m: [Entry(make(m.problem)), *limited(m)])

    return add


@pytest.fixture
def work(monkeypatch):
    """The work that each method did in the last solve."""
    spent, take_turn = {}, race.Race._take_turn

    def counting(self, run, grant):
        name = self._runs[run].method.name
        take_turn(self, run, grant)
        spent[name] = run.spent

    monkeypatch.setattr(race.Race, "_take_turn", counting)
    return spent


class HillClimbing(Method):
    """Changes one action at a time, in a diagram without chance."""

    name = "hill_climbing"

    def start(self, solve):
        return Climb(self.problem, solve.case)


class Climb(Run):
    def __init__(self, problem, case):
        self.problem, self.tables = problem, case.arrays(problem.sources)
        self.actions = dict.fromkeys(problem.decisions, 0)
        super().__init__(self.climb())

    def value(self, actions):
        pairs = zip(self.problem.factors, self.tables, strict=True)
        return sum(table[tuple(actions[v] for v in factor.axes)] for factor, table in pairs)

    def climb(self):
        for decision in self.problem.decisions:
            trials = [self.actions | {decision: a} for a in range(self.problem.sizes[decision])]
            self.actions = max(trials, key=self.value)
            yield Forecast(1e5)

    def report(self):
        value, bound = self.value(self.actions), sum(table.max() for table in self.tables)
        return Report(value, bound, idsolve.Status.OPTIMAL if value == bound else None)

    def solution(self):
        return Solution(
            Controller({self.problem.names[v]: constant_rule(a) for v, a in self.actions.items()})
        )


def committee(members, pays):
    """Every pair is paid for what both vote, which ties all the decisions together."""
    d = idsolve.InfluenceDiagram()
    for i in range(members):
        d.add_decision(f"Vote{i}", ["no", "yes"], [f"Vote{i - 1}"] if i else [])
    for i, j in itertools.combinations(range(members), 2):
        d.add_utility(f"Pay{i}_{j}", [f"Vote{i}", f"Vote{j}"], pays)
    return d


@pytest.mark.parametrize("recall", ["perfect", "limited"])
def test_a_new_method_solves_a_diagram_that_is_too_wide_for_any_table(enter, recall):
    d = committee(60, [[0, 1], [1, 3]])
    enter(HillClimbing)
    result = idsolve.solve(d, recall=recall)
    assert (result.status, result.method, result.meu) == ("optimal", "hill_climbing", 3 * math.comb(60, 2))
    assert result.policy.action("Vote7", {f"Vote{i}": "yes" for i in range(7)}) == "yes"
    assert result.stats.methods["hill_climbing"] > 0
    assert "hill_climbing" in str(idsolve.plan(committee(3, np.eye(2)), recall=recall))


def test_a_new_method_that_falls_short_leaves_the_proof_to_the_others(enter):
    enter(HillClimbing)
    result = idsolve.solve(committee(6, [[2, 0], [0, 3]]))
    assert (result.status, result.method, result.meu) == ("optimal", "jointree", 45)


@pytest.mark.parametrize("step", [0, 1e6], ids=["claims to be free", "counts its work"])
@pytest.mark.parametrize("left", [0, 1e7, math.inf], ids=["about to finish", "soon", "hopeless"])
@pytest.mark.parametrize(
    ("d", "recall"),
    [(maze("a", 5), "perfect"), (pig_farm(50), "perfect"), (maze("a", 3), "limited")],
    ids=["search", "backups", "limited recall"],
)
def test_a_method_that_never_progresses_costs_a_constant_factor(enter, work, d, recall, left, step):
    class Idle(Method):
        name = "idle"

        def start(self, solve):
            return Run(Forecast(step, 0, left) for _ in itertools.count())

    alone = idsolve.solve(d, recall=recall, threads=1)
    # Planning is kept by the plan, so a solve does not count it as work. It takes about this much.
    cost = sum(work.values()) + 5e5 * len(d)
    enter(Idle)
    beside = idsolve.solve(d, recall=recall, threads=1)
    assert (beside.status, beside.meu, beside.method) == ("optimal", alone.meu, alone.method)
    assert 0 < work["idle"] <= (2 * MOST_HANDICAP if left < math.inf else 2) * cost


def test_a_method_that_does_not_fit_leaves_the_solve_to_the_others(enter):
    class Greedy(Method):
        name = "greedy"

        def start(self, solve):
            def steps():
                raise failure
                yield

            return Run(steps())

    enter(Greedy)
    for failure in (NoRoom("It needs more."), MemoryError()):  # noqa: B007 (read by the method)
        result = idsolve.solve(oil_wildcatter())
        assert (result.status, result.meu) == ("optimal", 22.5) and "greedy" in result.stats.methods


@pytest.mark.parametrize("time_limit", [None, 1000])
def test_the_turns_do_not_depend_on_the_clock_or_on_what_the_plan_has_kept(monkeypatch, work, time_limit):
    for d in (maze("a", 6), maze("b", 20, "exact"), magnitudes.noisy_process(0).diagram(24)):
        plan, runs = idsolve.plan(d), []
        for speed in (1, 1, 50):
            monkeypatch.setattr(_limits, "perf_counter", lambda speed=speed: speed * time.perf_counter())
            work.clear()
            result = plan.solve(threads=1, time_limit=time_limit)
            runs.append((result.status, result.meu, result.stats.nodes, dict(work)))
        assert runs[0] == runs[1] == runs[2] and runs[0][0] == "optimal"


def test_threads_that_overrun_their_forecast_leave_the_answer_to_one_thread(monkeypatch):
    in_tiny_slices(monkeypatch, 1000)
    monkeypatch.setattr(branch_and_bound, "_OVERRUN", 1)
    monkeypatch.setattr(SearchThreads, "work_left", property(lambda threads: 2 * threads.work_done))
    commit, lapses = branch_and_bound._SearchRun._commit, []

    def watched(*arguments):
        solved = yield from commit(*arguments)
        lapses.append(not solved)
        return solved

    monkeypatch.setattr(branch_and_bound._SearchRun, "_commit", watched)
    switches = Switches(cutoffs=True, first_probe=1)
    for seed in range(20):
        d = diagrams.staged(seed, stages=6)
        one, three = (solve_refined(d, switches, threads=n) for n in (1, 3))
        assert (one.status, one.meu) == ("optimal", three.meu), seed
        assert abs(one.meu - idsolve.solve(d, "jointree").meu) <= oracle.tolerance(d), seed
    assert sum(lapses) > 5


def test_with_no_proof_in_sight_most_work_goes_to_closing_the_gap(monkeypatch, work):
    """The clock is held back, so that the solve ends by its work on any machine."""
    monkeypatch.setattr(_limits.Limits, "elapsed", property(lambda limits: sum(work.values()) / 1e9))
    result = idsolve.solve(maze("a", 14), time_limit=0.5, threads=1)
    assert result.status == "time_limit" and work["point_based"] > 0.5 * sum(work.values())


@pytest.mark.slow
def test_a_proof_that_always_seems_near_does_not_starve_the_gap(monkeypatch, work):
    class Receding(Method):
        name = "receding"

        def start(self, solve):
            return Run(Forecast(1e6, 0, 4e6 * step) for step in itertools.count(1))

    monkeypatch.setattr(_limits.Limits, "elapsed", property(lambda limits: sum(work.values()) / 0.3e9))
    usual = portfolio.PERFECT_RECALL["auto"]
    monkeypatch.setitem(portfolio.PERFECT_RECALL, "auto", lambda p: [*usual(p), Entry(Receding(p))])
    idsolve.solve(maze("a", 14), time_limit=1, threads=1)
    assert work["point_based"] > 0.4 * sum(work.values())


@pytest.mark.slow
def test_coarse_pruning_gets_the_work_where_it_closes_the_gap_faster(monkeypatch, work):
    monkeypatch.setattr(_limits.Limits, "elapsed", property(lambda limits: sum(work.values()) / 1e9))
    result = idsolve.solve(processes.random_process(4, 60, 106).diagram(), time_limit=2.5, threads=1)
    assert result.upper_bound - result.meu < 0.02


@pytest.mark.slow
def test_progress_never_goes_back(monkeypatch, work):
    """The search restarts whenever it is given better bounds, and must not forget its policy then."""
    monkeypatch.setattr(_limits.Limits, "elapsed", property(lambda limits: sum(work.values()) / 1e9))
    monkeypatch.setattr(_limits, "_REPORT_INTERVAL", 0)
    for plan in (idsolve.plan(maze("a", 10)), refined_plan(maze("b", 9), replace(EVERYTHING, anytime=False))):
        seen = []
        work.clear()
        plan.solve(time_limit=0.2, threads=1, progress=seen.append)
        lower, upper = np.array([(p.lower_bound, p.upper_bound) for p in seen]).T
        assert len(set(lower)) > 3 and (lower[1:] >= lower[:-1]).all() and (upper[1:] <= upper[:-1]).all()


@pytest.mark.parametrize(
    ("d", "options", "expected"),
    [
        (oil_wildcatter(), {}, {"jointree"}),
        (oil_wildcatter(), {"method": "dfbnb"}, {"dfbnb"}),
        (maze("a", 4), {"method": "exhaustive"}, {"exhaustive"}),
        (pig_farm(4), {"recall": "limited"}, {"rule_search"}),
        (
            maze("a", 6),
            {},
            {
                "jointree",
                "graph",
                "incremental_pruning",
                "coarse_pruning",
                "lookahead",
                "point_based",
                "factored_search",
            },
        ),
    ],
)
def test_the_stats_give_the_time_of_each_method_that_ran(d, options, expected):
    plan = idsolve.plan(d, **options)
    for result in (plan.solve(), pickle.loads(pickle.dumps(plan.solve()))):
        methods = result.stats.methods
        assert set(methods) == expected and result.method in methods
        assert 0 < sum(methods.values()) <= result.stats.seconds


class Greedy(Method):
    """Asks for all the memory, and then finds none."""

    name = "greedy"

    def start(self, solve):
        def steps():
            run.needs_all_memory = True
            yield Forecast(0, 1e8, 1e8)
            raise MemoryError

        run = Run(steps())
        return run


def test_methods_that_made_room_in_vain_start_again():
    d = idsolve.examples.maze("a", 5)
    plan = idsolve.plan(d, "dfbnb")
    portfolio = plan._solver().portfolio
    portfolio.entries = [Entry(Greedy(portfolio.problem)), *portfolio.entries]
    assert plan.solve().status == "optimal"


LAST_RESORTS = ["rollouts", "blind_policy", "rule_tables", "mini_buckets"]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (
            {},
            [
                "jointree",
                "graph",
                "incremental_pruning",
                "coarse_pruning",
                "lookahead",
                "point_based",
                "factored_search",
                *LAST_RESORTS,
            ],
        ),
        ({"method": "dfbnb"}, ["dfbnb", *LAST_RESORTS]),
        ({"method": "jointree"}, ["jointree"]),
        ({"recall": "limited"}, ["rule_search", *LAST_RESORTS]),
    ],
)
def test_a_plan_lists_the_methods_that_apply(options, expected):
    listing = str(idsolve.plan(pig_farm(4), **options)).partition("methods that apply:\n")[2]
    assert [line.split()[0] for line in listing.splitlines() if line[2] != " "] == expected
