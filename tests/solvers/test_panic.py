"""A panic in Clarabel during the steps that only look for evidence."""

import clarabel
import numpy as np
import pytest
from scipy import sparse

from moments.errors import SolverError
from moments.methods.hinges.relaxation import approximate
from moments.solvers import Cones, ConicProgram, quadratic

ONE, MATRIX = np.ones(1), sparse.csc_array([[-1.0]])
PROGRAM, HESSIAN = ConicProgram(ONE, MATRIX, ONE, Cones(0, 1)), sparse.csc_array([[2.0]])


class Panic(BaseException):
    pass


def test_a_quadratic_term_is_minimised():
    # The least of x + x^2 for x >= -1 is at -1/2.
    found = quadratic(PROGRAM, HESSIAN, 1e-11, np.inf, iterations=60)
    assert found.x == pytest.approx([-0.5])


def test_a_panic_is_a_solver_error_and_leaves_the_hinge_method_without_a_guess(monkeypatch):
    def panic(*_):
        raise Panic("index out of bounds")

    monkeypatch.setattr(clarabel, "DefaultSolver", panic)
    with pytest.raises(SolverError, match="index out of bounds"):
        quadratic(PROGRAM, HESSIAN, 1e-11, np.inf, iterations=60)
    assert approximate(ConicProgram(ONE, MATRIX, ONE, Cones(semidefinite=(1,))), np.inf) is None
