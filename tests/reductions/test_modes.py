"""`unimodal(x)` with the mode unknown."""

import math

import numpy as np
import pytest
from brackets import closes
from pytest import approx
from scipy.optimize import linprog

import moments as mo
from moments import E, P
from moments.reductions.scores import mixture
from moments.reductions.search import promises

x, size, share = mo.Random("x"), mo.Random("size", lower=0), mo.Random("share", lower=0, upper=1)
STANDARD = mo.AmbiguitySet([E(x) == 0, E(x**2) == 1, mo.unimodal(x)])


def test_vysochanskij_and_petunin_in_other_units():
    known = mo.AmbiguitySet([E(x) == 5e6, mo.Var(x) <= 0.01, mo.unimodal(x)])
    assert closes(known.sup(P(abs(x - 5e6) >= 0.3)), 4 / 81).distribution.mode == approx(5e6, abs=1e-3)


@pytest.mark.parametrize(
    ("problem", "truth"),
    [
        (STANDARD.sup(P(x >= 2)), 4 / 45),
        (STANDARD.sup(P(3 * x >= 1)), 4 / (3 * (1 + 1 / 9)) - 1 / 3),
        (STANDARD.inf(P(x <= 1)), 2 / 3),
    ],
)
def test_mercadier_and_strobel(problem, truth):
    worst = closes(problem, truth).distribution
    assert (worst.expect(x), worst.expect(x**2)) == approx((0, 1), abs=1e-9)


def test_the_cvar_of_bernard_kazzi_and_vanduffel():
    closes(STANDARD.sup(mo.CVaR(x, 0.9)), math.sqrt(8 / 0.9 - 1), tol=1e-3)


def test_the_largest_variance_on_a_range_is_a_ninth():
    """Jacobson, 1969. Mixtures of distributions with different modes would reach a quarter."""
    known = mo.AmbiguitySet([mo.unimodal(share)])
    closes(known.sup(mo.Var(share)), 1 / 9)
    closes(known.sup(mo.Std(share)), 1 / 3)


def test_a_worst_case_with_a_flat_top():
    """The uniform is worst at every mode, by Edmundson and Madansky's bound on the other ends."""
    known = mo.AmbiguitySet([E(share) == 0.5, mo.unimodal(share)])
    closes(known.sup(E(mo.pos(share - 0.5))), 1 / 8, tol=1e-4)


def test_a_third_moment_against_a_grid():
    ends, best = np.linspace(0, 1, 201), -math.inf
    for mode in np.linspace(0.001, 0.601, 16):
        rows = [(ends**k - mode**k) / (k * (ends - mode)) for k in (1, 2, 3, 4)]
        tail = (np.maximum(ends - 0.7, 0) - max(mode - 0.7, 0)) / (ends - mode)
        if (found := linprog(-tail, A_eq=rows, b_eq=[1, 0.4, 0.2, 0.114])).success:
            best = max(best, -found.fun)
    known = mo.AmbiguitySet([E(share) == 0.4, E(share**2) == 0.2, E(share**3) == 0.114, mo.unimodal(share)])
    solution = known.sup(P(share >= 0.7)).solve(tol=1e-4)
    assert solution.status == "optimal" and best <= solution.upper <= 1.02 * best


def test_an_atom_fixes_the_mode():
    """A fifth is at 0, and the rest is a mixture of uniforms from there: half of Markov's bound."""
    known = mo.AmbiguitySet([E(size) == 1, P(size == 0) >= 0.2, mo.unimodal(size)])
    assert closes(known.sup(P(size >= 3)), 1 / 6).distribution.mode == 0


def test_a_symmetric_mode_is_the_centre():
    known = mo.AmbiguitySet([mo.unimodal(x), mo.symmetric(x, 3), E((x - 3) ** 2) == 1, mo.unimodal(x)])
    assert closes(known.sup(P(x >= 5)), 1 / 18).distribution.mode == 3


def test_infinite_bounds():
    assert STANDARD.sup(E(x**4)).solve().lower == math.inf
    assert mo.AmbiguitySet([E(x) == 0, mo.unimodal(x)]).sup(mo.CVaR(x, 0.9)).solve().lower == math.inf


def test_the_least_cvar_is_the_mean():
    """The variance can escape downwards."""
    closes(mo.AmbiguitySet([E(x) == 5, mo.Var(x) <= 1, mo.unimodal(x)]).inf(mo.CVaR(x, 0.5)), 5)


def test_moments_that_no_mode_has():
    shape, variance = mo.unimodal(share), E((share - 0.5) ** 2) == 0.2
    with pytest.raises(mo.InfeasibleError, match="at every mode") as error:
        mo.AmbiguitySet([E(share) == 0.5, variance, shape]).sup(P(share >= 0.7)).solve()
    assert any(one is shape for one in error.value.constraints)


def test_a_newsvendor():
    """With the mode 0 the mean shortage is `0.3 * (1 - order)**2`, and any other mode leaves less."""
    order = mo.Decision("order")
    known = mo.AmbiguitySet([E(share) == 0.3, mo.unimodal(share)])
    solution = closes(known.minimax(E(0.2 * order + mo.pos(share - order))), 1 / 6)
    assert (solution[order], solution.distribution.mode) == approx((2 / 3, 0), abs=1e-4)


def test_distributions_with_different_modes_are_not_mixed():
    left, right = (
        mo.AmbiguitySet([mo.unimodal(share, mode)]).sup(mo.Var(share)).solve().distribution for mode in (0, 1)
    )
    assert mixture([left, right], [0.5, 0.5], left) is left


def test_a_peak_that_the_climbs_miss_is_found_by_the_proof(monkeypatch):
    search, proofs = promises.PromisedSearch, []
    climb, prove = search._climb, search.prove
    monkeypatch.setattr(search, "_climb", lambda self: proofs and climb(self))
    monkeypatch.setattr(search, "prove", lambda *given: proofs.append(prove(*given)) or proofs[-1])
    closes(STANDARD.minimax(P(x >= 3), [mo.AmbiguitySet().sup(E(share)) <= 1]), 4 / 90, tol=1e-3)
    assert [refuted for _, _, refuted in proofs] == [True, False]


def test_what_is_refused():
    with pytest.raises(mo.ModelError, match="one random variable"):
        STANDARD.sup(P(x + size >= 2)).solve()
    with pytest.raises(mo.ModelError, match="cannot be combined"):
        mo.AmbiguitySet([mo.unimodal(x), mo.wasserstein(x, [1, 2]) <= 1]).sup(E(x)).solve()
    with pytest.raises(mo.ModelError, match="give the mode"):
        STANDARD.minimax_regret(abs(x - mo.Decision("order"))).solve()
    with pytest.raises(mo.ModelError, match="continuous"):
        mo.unimodal(mo.Random("count", integer=True))
