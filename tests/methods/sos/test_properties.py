"""Random problems in two and three variables, each built around a feasible distribution."""

import pytest
from methods.sos.test_known_bounds import SETTINGS
from methods.sos.trials import audit, trial
from pytest import approx


@pytest.mark.parametrize("seed", range(16))
def test_the_evidence_holds_and_a_change_of_variables_changes_nothing(seed):
    values = []
    for rescale in (False, True):
        problem = trial(seed, rescale)
        solution = problem.problem.solve()
        audit(problem, solution)
        assert solution.status == "optimal", problem.label
        values.append(solution.value)
    assert values[0] == approx(values[1], rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("seed", range(32, 36))
def test_solvers_and_forms_agree(seed):
    problem, values = trial(seed), []
    for options in SETTINGS[1:]:
        solution = problem.problem.solve(**options)
        audit(problem, solution)
        assert solution.status == "optimal", (problem.label, options)
        values.append(solution.value)
    assert values == approx([values[0]] * len(values), rel=2e-6, abs=2e-6)


def test_an_atom_where_a_boundary_is_nearly_parallel_to_an_axis_keeps_its_moments():
    problem = trial(4013, rescale=True)
    audit(problem, problem.problem.solve())
