"""Wasserstein balls round vector samples. The variables share one scale, since a norm mixes them."""

import math

import numpy as np
from scipy.optimize import linprog

from ..posing import Known, wasserstein
from ..quantities import CVaR, E, maximum
from .registry import family

DUAL = {1: math.inf, 2: 2, math.inf: 1}


class Cloud:
    """Two to four variables, and up to 30 samples with weights in the cube from -2 to 2."""

    def __init__(self, rng, units, order, norm, lower=None):
        size, count = rng.randint(2, 4), rng.randint(1, 30)
        self.x = [units.random("x0", lower=lower, escapes=True)]
        self.x += [units.random(f"x{j}", lower=lower, escapes=True, like=self.x[0]) for j in range(1, size)]
        samples = [rng.decimals(size, -2, 2) for _ in range(count)]
        weights = [rng.randint(1, 4) for _ in samples] if rng.chance(0.5) else None
        radius = rng.one_of(0, 0.01, 0.1, 0.5, 2)
        ball = wasserstein(self.x, samples, radius, order=order, norm=norm, weights=weights)
        self.known, self.radius, self.samples = Known(units, [ball]), float(radius), np.array(samples, float)
        self.shares = np.array(weights or [1] * count) / sum(weights or [count])

    def linear(self, slopes):
        return sum(slope * x for slope, x in zip(slopes, self.x, strict=True))


@family(3, several=True)
def vector_ball_loss(rng, units):
    """A convex loss gains its Lipschitz constant times the radius (Kantorovich and Rubinstein)."""
    norm = rng.choice(list(DUAL))
    cloud, count = Cloud(rng, units, 1, norm), rng.randint(2, 3)
    slopes, levels = [rng.coefficients(len(cloud.x)) for _ in range(count)], rng.decimals(count, -3, 3)
    loss = maximum(*(cloud.linear(slope) + level for slope, level in zip(slopes, levels, strict=True)))
    table = np.array(slopes, float)
    average = cloud.shares @ (cloud.samples @ table.T + levels.astype(float)).max(axis=1)
    truth = average + cloud.radius * np.linalg.norm(table, DUAL[norm], axis=1).max()
    return cloud.known.sup(E(loss), truth=truth, size=5)


@family(3, several=True)
def vector_ball_cvar(rng, units):
    """The sample's CVaR, plus the radius times the dual norm over the root of that order of the tail."""
    order, norm, level = rng.randint(1, 2), rng.choice(list(DUAL)), rng.one_of(0.5, 0.8, 0.95)
    cloud, tail = Cloud(rng, units, order, norm), float(1 - level)
    slopes = rng.coefficients(len(cloud.x))
    losses = cloud.samples @ slopes.astype(float)
    own = min(t + cloud.shares @ np.maximum(losses - t, 0) / tail for t in losses)
    truth = own + cloud.radius * np.linalg.norm(slopes.astype(float), DUAL[norm]) / tail ** (1 / order)
    return cloud.known.sup(CVaR(cloud.linear(slopes), level), truth=truth, size=5)


@family(2, several=True)
def vector_ball_floor(rng, units):
    """Shares against returns that cannot fall below -2. The worst case lowers the largest share's first.

    So the guaranteed mean is a linear program, in the shares, a rate, and the shares' excesses over that.
    """
    cloud = Cloud(rng, units, 1, 1, lower=-2)
    size, mean = len(cloud.x), cloud.shares @ cloud.samples
    w = units.decision("w", size, lower=0)
    excesses = np.hstack([np.eye(size), -np.ones((size, 1)), -np.eye(size)])
    total = [[1] * size + [0] * (size + 1)]
    least = linprog([*-mean, cloud.radius, *(mean + 2)], excesses, np.zeros(size), total, [1]).fun
    return cloud.known.maximin(E(cloud.linear(w)), [w.sum() == 1], truth=-least, size=2)
