"""The search for an item whose constraints no distribution meets."""

from __future__ import annotations

import numpy as np

from moments import solvers
from moments.checker.arithmetic import Ball
from moments.checker.marginals import Marginals
from moments.checker.quadratics import Quadratics
from moments.core.minimax import Minimax, WorstCase
from moments.language import terms
from moments.language.statement import Knowledge
from moments.reductions.oracle import Oracle

from .affines import Affines
from .builder import Builder
from .marginals import MarginalCertificate
from .scaled import ScaledProgram

#: The most items that are handed to the method for one variable.
MAX_SUSPECTS = 3
#: A level lies between -1 and 0. One above this is 0 to a solver's accuracy.
_NO_CONFLICT = -1e-7


def check_items(known: Knowledge, marginals: Marginals, oracle: Oracle) -> None:
    """Raise the `Conflict` of an item, as the method for one variable words and shows it.

    An item is suspect if some `h_i` lies above a positive constant, or if it has no support.
    """
    count, builder = len(marginals.randoms), Builder({})
    everyone, ones = np.arange(count), np.ones(count)
    levels = builder.variables(count, ones)
    builder.nonnegative(levels + 1.0)
    zeros = Quadratics.lines(everyone, marginals.centers, Ball(0.0), Ball(0.0))
    MarginalCertificate(marginals, builder, sizes=ones).above(zeros, everyone, Affines.of(0.0), levels)
    scaled = ScaledProgram(builder, levels.sum())
    for _, raw in solvers.attempts(scaled.program, oracle.settings):
        if raw.usable:
            found = scaled.optimum(raw.x, raw.z)(levels)
            for item in np.argsort(found)[: min(MAX_SUSPECTS, np.count_nonzero(found < _NO_CONFLICT))]:
                _solve_alone(known, marginals, item, oracle)
            return


def _solve_alone(known: Knowledge, marginals: Marginals, item: int, oracle: Oracle) -> None:
    x = marginals.randoms[item]
    rows = tuple(known.rows[k] for k in np.flatnonzero(marginals.rows.items == item))
    support = tuple(event for event in known.events if terms.variables([event], "random") == (x,))
    case = WorstCase(terms.Node("mul", (0.0, x)), rows, support=support)
    oracle.solve(Minimax(case, (), (), oracle.values))
