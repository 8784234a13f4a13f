"""Sums over items under marginal information. Each item has a bound in closed form, and these add up."""

import numpy as np

from ..posing import Known
from ..quantities import CVaR, E, pos
from .common import cvar_level, mad_law, mean_and_std, scarf_excess, standard_cvar, two_moments
from .registry import family


def item_with_a_hinge(rng, units, name):
    """A hinge, its worst mean, and the constraints: Scarf's, or those of Ben-Tal and Hochman."""
    (mean, std), strike = mean_and_std(rng), rng.decimal(0.2, 5)
    kind = rng.choice(["line", "half-line", "range"])
    if kind == "range":
        x = units.random(name, lower=0, upper=mean + rng.decimal(0.5, 4))
        mad, law = mad_law(rng, x, mean)
        return pos(x - strike), law.mean(pos(x - strike)), [E(x) == mean, E(abs(x - mean)) == mad]
    x = units.random(name, lower=0 if kind == "half-line" else None)
    truth = scarf_excess(mean, std**2, strike, nonnegative=kind == "half-line")
    return pos(x - strike), truth, two_moments(rng, x, mean, std, ceiling=True)


@family(4, several=True)
def mixed_items(rng, units):
    """The sum of the items' worst means."""
    items = [item_with_a_hinge(rng, units, f"x{k}") for k in range(rng.randint(2, 12))]
    hinges, truths, constraints = zip(*items, strict=True)
    prices, known = (
        rng.decimals(len(items), 0.5, 3),
        Known(units, [row for own in constraints for row in own]),
    )
    return known.sup(E(prices @ np.array(hinges)), truth=float(prices @ np.array(truths)), size=len(items))


@family(4, several=True)
def cvar_of_a_sum(rng, units):
    """Each item adds its mean and `sqrt(level / (1 - level))` of its deviations."""
    size, level = rng.randint(2, 12), cvar_level(rng)
    x, slopes = units.random("x", size), rng.coefficients(size)
    mean, std = np.array([mean_and_std(rng) for _ in x]).T
    rows = [row for own in zip(x, mean, std, strict=True) for row in two_moments(rng, *own, ceiling=True)]
    truth = float(slopes @ mean) + standard_cvar(level) * float(abs(slopes) @ std)
    return Known(units, rows).sup(CVaR(slopes @ x, level), truth=truth, size=size)


@family(4, several=True)
def budgeted_orders(rng, units):
    """Gallego and Moon: each cost is set so that a drawn order is best, given the budget's multiplier."""
    size = rng.randint(2, 12)
    x = units.random("x", size)
    orders, multiplier = units.decision("order", size, like=x), rng.one_of(0, 0.05, 0.1)
    (mean, std), prices = np.array([mean_and_std(rng) for _ in x]).T, rng.decimals(size, 1, 3)
    # An order of 3/4 of a deviation above the mean falls short with probability 1/5.
    steps = np.array([rng.one_of(-0.75, 0, 0.75) for _ in x])
    best, costs = mean + steps * std, prices * (5 - 4 * steps) / 10 - multiplier
    truth = float(costs @ best) + float(prices @ np.array([*map(scarf_excess, mean, std**2, best)]))
    rows = [row for own in zip(x, mean, std, strict=True) for row in two_moments(rng, *own, ceiling=True)]
    total = costs @ orders + prices @ [pos(excess) for excess in x - orders]
    budget = [orders.sum() <= best.sum()] if multiplier else []
    return Known(units, rows).minimax(E(total), budget, truth=truth, size=size)
