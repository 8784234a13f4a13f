"""Evidence for a statement that is written again, term for term, serves the first once it is carried back."""

from dataclasses import replace

import pytest

import moments as mo
from moments import CVaR, E, Std, certify, reductions
from moments.certify.planes import evidence_of
from moments.checker import Reading, check
from moments.reductions.renaming import carried_back
from moments.solvers.settings import Options

x, q = mo.Random("x", lower=0, upper=300), mo.Decision("q")
KNOWN = mo.AmbiguitySet([E(x) == 100, E((x - 100) ** 2) == 900])
SETTINGS = Options().settings()


@pytest.mark.parametrize(
    "pose",
    [
        lambda: KNOWN.sup(CVaR(2 * x, 0.9)),
        lambda: KNOWN.inf(CVaR(2 * x, 0.9)),
        lambda: KNOWN.sup(E(x) + Std(mo.pos(x - 100))),
        lambda: KNOWN.inf(Std(mo.pos(x - 90))),
        lambda: KNOWN.minimax(q, [KNOWN.sup(CVaR(x - q, 0.9)) <= 0, q <= 500]),
    ],
)
def test_the_checker_accepts_it(pose):
    own, other = pose()._statement, pose()._statement
    bracket = reductions.solve(other, {}, SETTINGS)
    back = carried_back(bracket, dict(zip(other.terms(), own.terms(), strict=True)), replace, replace)

    def upper(found):
        return check(own, {}, evidence_of(Reading(own, {}), found, SETTINGS)).upper

    assert upper(back) == pytest.approx(bracket.upper, rel=1e-6)
    assert upper(bracket) > upper(back) + 1
    assert set(back.linear_multipliers) <= set(own.linear)
    assert certify.solve(own, {}, SETTINGS, back).distribution is not None
