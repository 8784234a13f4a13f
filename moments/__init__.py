"""Tight bounds and robust decisions from moments, each with evidence that is checked outside the solver."""

from .errors import AccuracyWarning, InfeasibleError, ModelError, MomentError, SolverError
from .language.expectation import E, P
from .language.expression import exp, indicator, log, maximum, minimum, norm, outer, pos, sqrt
from .language.objective import CVaR
from .language.shapes import symmetric, unimodal, wasserstein
from .language.symbols import Decision, Parameter, Random
from .language.variance import Std, Var
from .problem import AmbiguitySet, Problem
from .proofs import Proof
from .solution import Solution, Status
from .studies.crosscheck import crosscheck
from .views.plots import plot_sweep

__all__ = [
    "AccuracyWarning",
    "AmbiguitySet",
    "CVaR",
    "Decision",
    "E",
    "InfeasibleError",
    "ModelError",
    "MomentError",
    "P",
    "Parameter",
    "Problem",
    "Proof",
    "Random",
    "Solution",
    "SolverError",
    "Status",
    "Std",
    "Var",
    "crosscheck",
    "exp",
    "indicator",
    "log",
    "maximum",
    "minimum",
    "norm",
    "outer",
    "plot_sweep",
    "pos",
    "sqrt",
    "symmetric",
    "unimodal",
    "wasserstein",
]
