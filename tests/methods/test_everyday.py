"""Short versions of the everyday problems, against plain recursions."""

import processes
import pytest
import recursions

import idsolve

pytestmark = pytest.mark.filterwarnings("ignore:The arcs leave the order")

CASES = {
    "maintenance": (lambda: processes.maintenance(12), recursions.by_vectors),
    "fleet": (lambda: processes.fleet(2, 4), recursions.by_units),
    "screening": (lambda: processes.screening(6), recursions.by_vectors),
    "tests": (lambda: processes.sequential_tests(8), recursions.by_vectors),
    "ring": (lambda: processes.ring(120, 6), recursions.by_beliefs),
    "inventory": (lambda: processes.Inventory(25, 10), recursions.by_induction),
    "cohort": (lambda: processes.Cohort(100), recursions.by_trace),
    "three states": (lambda: processes.random_process(3, 8, 2), recursions.by_vectors),
    "four states": (lambda: processes.random_process(4, 8, 1), recursions.by_vectors),
}


@pytest.mark.parametrize("name", CASES)
def test_the_value_is_that_of_a_plain_recursion(name):
    make, solver = CASES[name]
    problem = make()
    result = idsolve.solve(problem.diagram(), threads=1)
    assert result.status == "optimal" and result.meu == pytest.approx(solver(problem), rel=1e-9)
