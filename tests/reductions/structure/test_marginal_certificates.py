"""Certificates under marginal information, on the worst mean of one hinge for each item."""

import numpy as np
import pytest

import moments as mo
from moments import E, solvers
from moments.checker.arithmetic import Ball
from moments.checker.distributions import Ambiguity
from moments.checker.marginals import Marginals
from moments.checker.piecewise import UnivariateAlgebra
from moments.reductions.structure.builder import Builder
from moments.reductions.structure.marginals import MarginalCertificate
from moments.reductions.structure.polish import Polisher
from moments.reductions.structure.scaled import ScaledProgram


def test_each_kind_of_item_gives_its_known_bound():
    x = mo.Random("x", size=6, lower=[None, 0, 0, 0, None, None], upper=[None, None, 8, None, None, None])
    constraints = [E(x) == 2, E((x[:2] - 2) ** 2) == 9, E(abs(x[2] - 2)) == 1, E((x[4] - 2) ** 2) == 0]
    known = mo.AmbiguitySet([*constraints, E(mo.pos(x[5] - 2) ** 2) <= 4])._known
    marginals, builder = Marginals.read(Ambiguity(known), UnivariateAlgebra({})), Builder({})
    certificate, levels = MarginalCertificate(marginals, builder), builder.variables(6)
    items, slopes = np.tile(np.arange(6), 2), np.repeat([0.0, 1.0], 6)
    posed = certificate.above_lines(items, slopes, levels[items])
    scaled = ScaledProgram(builder, levels.sum())
    _, raw = next(solvers.attempts(scaled.program, solvers.Settings()))
    optimum = scaled.optimum(*Polisher(scaled.program).polished(raw.x, raw.z))
    # Of E (x - 2)+: half the deviation; Scarf's on a half-line; half the absolute deviation; the mean; 0; and
    # the root of the semivariance, which is only approached.
    truth = [1.5, 2 * 9 / 13, 0.5, 2, 0, 2]
    bounds = marginals.conjugates(items, Ball(slopes), certificate.multipliers(optimum))
    assert bounds.reshape(2, 6).max(axis=0) == pytest.approx(truth, abs=1e-7)
    atoms = posed.atoms(optimum)
    marginals.means(items[atoms.functions], atoms.points, Ball(atoms.masses))
    reached = np.bincount(items[atoms.functions], atoms.masses * np.maximum(atoms.points - 2, 0))
    assert reached == pytest.approx(truth, abs=1e-7)
