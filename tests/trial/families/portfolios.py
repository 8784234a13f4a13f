"""Portfolios. Under a mean and a covariance each worst-case risk is `-mean + k * std` of the return."""

import math
from itertools import combinations

import numpy as np

from ..posing import Known
from ..quantities import CVaR, E, Std
from .chance import rarely
from .common import cantelli_tail, covariance_matrix, covariances, means, standard_cvar, variances
from .registry import family


class Market:
    """Two or three assets. No portfolio has a Sharpe ratio above 1.2, as no eigenvalue is below 0.2."""

    def __init__(self, rng, units, escapes=False):
        size = rng.randint(2, 3)
        self.x = units.random("x", size, escapes=escapes)
        mean, matrix = rng.decimals(size, 0.05, 0.3, 0.05), covariance_matrix(rng, size)
        self.known = Known(units, covariances(rng, self.x, mean, matrix, ceiling=True))
        self.mean, self.matrix = mean.astype(float), matrix.astype(float)

    def risk(self, w, k):
        return k * math.sqrt(w @ self.matrix @ w) - self.mean @ w

    def least_risk(self, k, long_only):
        """The least risk of shares that add up to 1. Without short sales, each set of assets is tried."""
        size = len(self.mean)
        counts = range(1, size + 1) if long_only else [size]
        candidates = [self._best(list(held), k) for n in counts for held in combinations(range(size), n)]
        return min(self.risk(w, k) for w in candidates if not long_only or w.min() >= 0)

    def _best(self, held, k):
        """The minimum-variance portfolio, plus the best multiple of the efficient one that costs nothing."""
        inverse, mean = np.linalg.inv(self.matrix[np.ix_(held, held)]), self.mean[held]
        safest = inverse.sum(axis=1) / inverse.sum()
        excess = mean - mean @ safest
        w = np.zeros(len(self.mean))
        w[held] = safest + inverse @ excess / math.sqrt(inverse.sum() * (k**2 - excess @ inverse @ excess))
        return w


def shares(rng, units, size):
    long_only = rng.chance(0.5)
    return units.decision("w", size, lower=0 if long_only else None), long_only


@family(8, several=True)
def cvar_portfolio(rng, units):
    """A point of Markowitz's frontier."""
    market, level = Market(rng, units), rng.one_of(0.8, 0.9, 0.95, 0.99)
    w, long_only = shares(rng, units, len(market.x))
    truth = market.least_risk(standard_cvar(level), long_only)
    return market.known.minimax(CVaR(-(w @ market.x), level), [w.sum() == 1], truth=truth, size=2)


@family(2, several=True)
def mean_std_portfolio(rng, units):
    """A point of Markowitz's frontier."""
    market, k = Market(rng, units), rng.decimal(1.5, 3)
    w, long_only = shares(rng, units, len(market.x))
    gain, truth = w @ market.x, -market.least_risk(float(k), long_only)
    return market.known.maximin(E(gain) - k * Std(gain), [w.sum() == 1], truth=truth, size=2)


@family(3, several=True)
def value_at_risk_portfolio(rng, units):
    """A point of Markowitz's frontier (El Ghaoui, Oks and Oustry, 2003).

    The returns are said to escape, because the manual proves this constraint only on the whole space.
    """
    market, risk = Market(rng, units, escapes=True), rng.one_of(0.2, 0.1, 0.05, 0.01)
    (w, long_only), reserve = shares(rng, units, len(market.x)), units.decision("reserve")

    def tail(*decisions):
        held = np.array(decisions[:-1])
        return cantelli_tail(held @ market.matrix @ held, decisions[-1] + market.mean @ held)

    limit = rarely(rng, market.known, -(w @ market.x) - reserve, risk, tail)
    truth = market.least_risk(standard_cvar(1 - risk), long_only)
    return market.known.minimax(reserve, [w.sum() == 1, limit], truth=truth, size=2)


@family(5, several=True)
def return_under_cvar(rng, units):
    """With no budget, the portfolio of the greatest Sharpe ratio is scaled up to the limit."""
    market, level, ceiling = Market(rng, units), rng.one_of(0.8, 0.9, 0.95), rng.decimal(0.5, 5)
    w, k = units.decision("w", len(market.x)), standard_cvar(level)
    sharpe = math.sqrt(market.mean @ np.linalg.solve(market.matrix, market.mean))
    risk = CVaR(-(w @ market.x), level)
    limit = market.known.limit(risk <= ceiling, lambda *held: market.risk(np.array(held), k) - ceiling)
    return market.known.maximin(E(w @ market.x), [limit], truth=ceiling * sharpe / (k - sharpe))


@family(4, several=True)
def portfolio_without_correlations(rng, units):
    """Perfect correlation is worst, so the risk is linear in the shares and one asset takes all."""
    size, level = rng.randint(2, 3), rng.one_of(0.5, 0.9, 0.95)
    x, mean, std = units.random("x", size), rng.decimals(size, 0, 1), rng.decimals(size, 0.5, 2)
    w, known = units.decision("w", size, lower=0), Known(units, means(x, mean) + variances(x, mean, std))
    truth = min(standard_cvar(level) * std - mean)
    return known.minimax(CVaR(-(w @ x), level), [w.sum() == 1], truth=truth, size=2)
