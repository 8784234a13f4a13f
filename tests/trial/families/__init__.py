"""The families of problems. Each is a function of a generator and the units, and returns a `Case`."""

from . import (  # noqa: F401  Importing a module registers its families.
    balls,
    boxes,
    chance,
    convex,
    convex_sets,
    covariance,
    demand_curves,
    drawn,
    edges,
    inequalities,
    infeasible,
    infinite,
    integers,
    limits,
    modes,
    newsvendors,
    paths,
    polynomials,
    portfolios,
    pricing,
    programs,
    quantiles,
    regret,
    risk,
    searched,
    separable,
    shapes,
    transcendental,
    variances,
)
from .registry import FAMILIES

__all__ = ["FAMILIES"]
