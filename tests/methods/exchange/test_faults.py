"""A fault in any stage of the exchange method may open the bracket, and must not move it off the truth."""

import warnings
from math import exp, hypot

import pytest
from flint import fmpq

import moments as mo
from moments import AmbiguitySet, E, P
from moments.algebra import asymptotics, basis, crossings
from moments.methods.exchange import charts, method

z = mo.Random("z")
PRICE = AmbiguitySet([E(mo.exp(z)) == 1, E(mo.exp(2 * z)) == 1.25])
TRUTHS = [
    (PRICE.sup(E(mo.pos(mo.exp(z) - 1.2))), (hypot(0.5, 0.2) - 0.2) / 2),
    (AmbiguitySet([E(mo.exp(z)) <= 2]).sup(P(mo.exp(z) >= exp(3))), 2 * exp(-3)),
]
#: Where each fault goes, and what it does to the result.
FAULTS = {
    "a zero is missed": (crossings.Crossings, "_scan", lambda zeros: []),
    "a function is off": (basis, "_composed", lambda jet: 1.01 * jet),
    "growth is reversed": (asymptotics, "_exp", lambda series: {order: -c for order, c in series.items()}),
    "an atom is off": (charts.Charts, "point", lambda x: x + fmpq(1, 100)),
    "a multiplier is off": (method, "multipliers", lambda pair: (pair[0], [y * 99 / 100 for y in pair[1]])),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_bracket_holds(fault, monkeypatch):
    owner, name, spoil = FAULTS[fault]
    sound = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: spoil(sound(*arguments)))
    statuses = []
    for problem, truth in TRUTHS:
        with warnings.catch_warnings(action="ignore", category=mo.AccuracyWarning):
            solution = problem.solve()
        assert solution.lower - 1e-15 <= truth <= solution.upper + 1e-15
        statuses.append(solution.status)
    assert "inaccurate" in statuses
