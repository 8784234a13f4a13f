"""Norms of moments, the set of Delage and Ye, floors on variances, and divergence balls."""

import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar

import moments as mo

from ..decimals import write
from ..posing import INFEASIBLE, Interval, Known, Shape
from ..quantities import Covariance, CVaR, E, P, Std, maximum, pos
from .common import cantelli_tail, mean_and_std, scarf_excess
from .portfolios import Market, shares
from .registry import family

DUAL = {1: math.inf, 2: 2, math.inf: 1}


def norm_below(rng, units, entries, radius, p=2):
    """`norm(entries, p) <= radius` for means, in some unit, and perhaps with both sides squared."""
    unit = abs(entries[0].unit / units.factor())
    norm = mo.norm([entry.measured(unit) for entry in entries], p)
    return Shape(norm**2 <= write((radius / unit) ** 2) if rng.chance(0.2) else norm <= write(radius / unit))


def largest_on_circle(function, p):
    """The maximum over the unit circle of the norm `p`, from a grid that holds its corners."""

    def at(angle):
        point = np.array([math.cos(angle), math.sin(angle)])
        return function(*point / np.linalg.norm(point, p))

    angles = np.linspace(0, 2 * math.pi, 721)
    best = max(angles, key=at)
    near = minimize_scalar(lambda t: -at(best + t), bounds=(-0.01, 0.01), options={"xatol": 1e-13})
    return max(at(best), -near.fun)


class TwoMoments:
    """A mean and a second moment in a ball. The bounds below rise with the second, so its edge is worst."""

    def __init__(self, rng, units):
        self.x, (self.mean, std) = units.random("x"), mean_and_std(rng)
        self.p, self.second = rng.choice([1, 2, 2, 2, math.inf]), std**2
        self.radius = rng.one_of(0, 0.0001, 0.01, 0.05, 0.2) * self.second
        entries = [E(self.x) - self.mean, E((self.x - self.mean) ** 2) - self.second]
        self.known = Known(units, [norm_below(rng, units, entries, self.radius, self.p)])

    def largest(self, bound):
        """`bound` takes a mean and a variance."""
        radius = float(self.radius)
        return largest_on_circle(
            lambda u, v: bound(self.mean + radius * u, self.second + radius * v - (radius * u) ** 2), self.p
        )


@family(3)
def norm_tail(rng, units):
    ball = TwoMoments(rng, units)
    level = ball.mean + rng.decimal(1, 4)
    truth = ball.largest(lambda mean, variance: cantelli_tail(variance, level - mean))
    return ball.known.sup(P(ball.x >= level), truth=truth)


@family(3)
def norm_excess(rng, units):
    ball = TwoMoments(rng, units)
    strike = ball.mean + rng.decimal(-2, 2)
    truth = ball.largest(lambda mean, variance: scarf_excess(mean, variance, strike))
    return ball.known.sup(E(pos(ball.x - strike)), truth=truth)


@family(3)
def norm_newsvendor(rng, units):
    """By the minimax theorem it is the worst, over the moments, of Scarf's best cost."""
    ball, cost = TwoMoments(rng, units), rng.decimal(0.1, 0.9)
    q = units.decision("q", like=ball.x)
    truth = ball.largest(lambda mean, variance: cost * mean + math.sqrt(variance * cost * (1 - cost)))
    return ball.known.minimax(E(cost * q + pos(ball.x - q)), truth=truth)


@family(2, several=True)
def norm_of_means(rng, units):
    """A linear function gains the radius times its dual norm; a mean beyond that is infeasible."""
    size, p, radius = rng.randint(2, 4), rng.choice(list(DUAL)), rng.one_of(0, 0.01, 0.3, 1)
    x, mean, slopes = units.random("x", size, -5, 5), rng.decimals(size, -2, 2), rng.coefficients(size)
    ball = norm_below(rng, units, [E(entry) - m for entry, m in zip(x, mean, strict=True)], radius, p)
    truth = slopes @ mean + radius * np.linalg.norm(slopes.astype(float), DUAL[p])
    if rng.chance(0.2):
        beyond = E(slopes @ x) >= rng.decimal(truth + 0.01, truth + 0.2, 0.01)
        return Known(units, [ball, beyond]).sup(E(x[0]), truth=INFEASIBLE)
    return Known(units, [ball]).sup(E(slopes @ x), truth=truth)


@family(3)
def variance_floor(rng, units):
    """On an interval the variance is at most `(high - mean) * (mean - low)` (Bhatia and Davis)."""
    low, half = rng.decimal(-2, 2), rng.decimal(0.5, 2)
    x, std = units.random("x", None, low, low + 2 * half), half * rng.one_of(0.1, 0.5, 0.9, 0.99, 1.1)
    unit = abs(x.unit)
    floor = mo.Std(x.expression) >= write(std / unit)
    known = Known(
        units, [Shape(floor if rng.chance(0.5) else mo.Var(x.expression) >= write((std / unit) ** 2))]
    )
    if std > half:
        return known.sup(E(x), truth=INFEASIBLE)
    if rng.chance(0.3):
        return known.inf(E((x - low - half) ** 2), truth=std**2)
    return known.sup(E(x), truth=low + half + math.sqrt(half**2 - std**2))


class DelageYe(Market):
    """`S` is the inverse of `A' A`, for a triangular `A` whose inverse has short decimals too."""

    def __init__(self, rng, units):
        size = rng.randint(2, 4)
        self.x, mean = units.random("x", size), rng.decimals(size, 0.05, 0.15, 0.05)
        factor = np.tril([rng.decimals(size, -1, 1, 0.5) for _ in range(size)], -1) + np.eye(size, dtype=int)
        rows = list(self.x - mean)
        for i in range(size):
            rows[i] = sum((-factor[i, j] * rows[j] for j in range(i) if factor[i, j]), rows[i])
        self.radius, self.most = rng.one_of(0, 0.1, 0.5, 2), rng.one_of(1, 1.5, 4)
        ceiling = Covariance(self.x, mean, "<<", self.most * factor @ factor.T)
        self.known = Known(units, [ceiling, norm_below(rng, units, [E(row) for row in rows], self.radius)])
        self.mean, self.matrix = mean.astype(float), (factor @ factor.T).astype(float)

    def cvar(self, level):
        """The worst CVaR of a form with `w' S w = 1`, less its value at the centre."""
        shift = math.sqrt(min(self.radius**2, self.most * (1 - level)))
        return shift + math.sqrt(level * (self.most - shift**2) / (1 - level))


@family(2, several=True)
def delage_ye_cvar(rng, units):
    market, level = DelageYe(rng, units), rng.one_of(0.5, 0.9, 0.99)
    slopes = rng.coefficients(len(market.x))
    truth = market.risk(-slopes.astype(float), market.cvar(level))
    return market.known.sup(CVaR(slopes @ market.x, level), truth=truth)


@family(2, several=True)
def delage_ye_portfolio(rng, units):
    market, level = DelageYe(rng, units), rng.one_of(0.8, 0.9, 0.99)
    w, long_only = shares(rng, units, len(market.x))
    truth = market.least_risk(market.cvar(level), long_only)
    return market.known.minimax(CVaR(-(w @ market.x), level), [w.sum() == 1], truth=truth)


class Sample:
    """Up to 40 samples, some of them repeated, of one variable or of several."""

    def __init__(self, rng, units, size):
        self.x, count = units.random("x", size), rng.randint(2, 40)
        self.rows = [rng.decimals(size, -2, 2) for _ in range(count)]
        self.weights = [rng.randint(1, 4) for _ in self.rows] if rng.chance(0.5) else None
        self.kind, self.points = rng.choice(["kl", "kl", "chi2", "tv"]), np.array(self.rows, float)
        self.shares = np.array(self.weights or [1] * count) / sum(self.weights or [count])
        self.radius = float(rng.one_of(0, 0.0001, 0.02, 0.1, 0.5, 2, 5))

    def ball(self):
        rows = [[one.stated(entry) for one, entry in zip(self.x, row, strict=True)] for row in self.rows]
        return Shape(
            mo.divergence([one.symbol for one in self.x], rows, self.kind, self.weights) <= self.radius
        )

    def worst(self, heights):
        """By the dual in one unknown."""
        q, radius, top = self.shares, self.radius, heights.max()
        if not radius:
            return q @ heights
        if self.kind == "tv":  # The unknown is the height below which weight goes to the highest sample.
            kept = np.maximum(heights, heights[:, None]) @ q
            return (kept + radius * (top - heights)).min()
        if self.kind == "kl":
            return top + min(0, least(lambda t: t * (radius + np.log(q @ np.exp((heights - top) / t)))))
        return top + min(
            0, least(lambda t: np.sqrt((1 + radius) * q @ np.maximum(heights - top + t, 0) ** 2) - t)
        )

    def known(self, units, *others):
        return Known(units, [self.ball(), *others])


def least(function):
    """The minimum of a convex function of a positive number."""
    return golden(lambda digits: function(2.0**digits), -45, 14, 50)


def golden(function, low, high, steps=70):
    """The least value of a function that falls and then rises. It may have kinks."""
    share = (math.sqrt(5) - 1) / 2
    near, far = high - share * (high - low), low + share * (high - low)
    values = function(near), function(far)
    for _ in range(steps):
        if values[0] < values[1]:
            high, far, near = far, near, far - share * (far - low)
            values = function(near), values[0]
        else:
            low, near, far = near, far, near + share * (high - near)
            values = values[1], function(far)
    return min(values)


@family(2)
def divergence_loss(rng, units):
    sample, level = Sample(rng, units, 1), rng.decimal(-2, 2)
    (x,), points = sample.x, sample.points[:, 0]
    objective, heights = rng.choice(
        [(P(x >= level), 1.0 * (points >= float(level))), (E((x - level) ** 3), (points - float(level)) ** 3)]
    )
    return sample.known(units).sup(objective, truth=sample.worst(heights), size=5)


@family(2)
def divergence_risk(rng, units):
    """CVaR and Std are the least of a worst mean over a threshold, and over a centre."""
    sample, level = Sample(rng, units, 1), rng.one_of(0.1, 0.5, 0.9, 0.99)
    (x,), points, tail = sample.x, sample.points[:, 0], float(1 - level)
    if rng.chance(0.3):
        variance = golden(lambda center: sample.worst((points - center) ** 2), -2, 2, 60)
        return sample.known(units).sup(Std(x), truth=math.sqrt(variance))
    truth = golden(lambda t: t + sample.worst(np.maximum(points - t, 0)) / tail, -2, 2)
    return sample.known(units).sup(CVaR(x, level), truth=truth)


@family(2)
def divergence_with_mean(rng, units):
    """The least, over the multiplier of the mean, of a worst mean in the ball alone."""
    sample, strike = Sample(rng, units, 1), rng.decimal(-1, 1)
    (x,), points = sample.x, sample.points[:, 0]
    mean = rng.decimal(*sample.shares @ points + np.array([-0.15, 0.15]), 0.01)
    known, excess = sample.known(units, E(x) == mean), np.maximum(points - float(strike), 0)
    room = min(sample.worst(side * (points - float(mean))) for side in (-1, 1))
    if room < 1e-3:
        truth = INFEASIBLE if room < -1e-9 else Interval(0, excess.max())
    else:
        truth = golden(lambda y: sample.worst(excess - y * (points - float(mean))), -4 / room, 4 / room, 80)
    return known.sup(E(pos(x - strike)), truth=truth)


@family(2)
def divergence_newsvendor(rng, units):
    sample, cost = Sample(rng, units, 1), rng.decimal(0.1, 0.9)
    (x,), points = sample.x, sample.points[:, 0]
    q, known = units.decision("q", like=x), sample.known(units)
    if rng.chance(0.5):
        truth = golden(lambda at: cost * at + sample.worst(np.maximum(points - at, 0)), -2, 2)
        return known.minimax(E(cost * q + pos(x - q)), truth=truth)
    order = rng.decimal(-2, points.max() - 0.1) if points.max() > -1.9 else -3
    most = sample.worst(np.maximum(points - float(order), 0))
    limit = rng.decimal(most, most + 0.01, 0.01)

    def excess(at):
        return sample.worst(np.maximum(points - at, 0)) - limit

    truth = brentq(excess, -10, 2, xtol=1e-13)
    return known.minimax(E(q), [known.limit(E(pos(x - q)) <= limit, excess)], truth=truth)


@family(2, several=True)
def divergence_portfolio(rng, units):
    """Two assets, and a loss that is steeper below 0."""
    sample, slope = Sample(rng, units, 2), rng.one_of(1.5, 3, 10)
    w = units.decision("w", 2, lower=0)

    def worst(share):
        losses = -sample.points @ [share, 1 - share]
        return sample.worst(np.maximum(losses, float(slope) * losses))

    loss = -(w @ sample.x)
    objective = E(maximum(loss, slope * loss))
    return sample.known(units).minimax(objective, [w.sum() == 1], truth=golden(worst, 0, 1), size=5)
