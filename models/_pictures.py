"""The orders at which a model is drawn."""

import numpy as np

from moments.errors import ModelError

from ._model import Model
from ._validate import Array, Values, common_shape, numbers

_DEVIATIONS, _COUNT = 3.5, 61


def orders_to_draw(model: Model, orders: Values, floor: float) -> tuple[Array, float]:
    """The given orders, or else a range around the mean from `floor` up; and the model's own best order."""
    fields = model._arrays()
    if shape := common_shape(**fields):
        raise ModelError(f"plot() needs one instance, but this model has shape {shape}: give numbers.")
    best = model.solve().decision
    if orders is not None:
        if (orders := numbers("orders", orders)).ndim != 1 or len(orders) < 2:
            raise ModelError(f"orders has shape {orders.shape}: give a flat list of two or more.")
        return np.sort(orders), best
    mean = fields["mean"]
    reach = max(_DEVIATIONS * fields.get("std", 0.0) or abs(mean) or 1.0, 1.25 * abs(best - mean))
    return np.union1d(np.linspace(max(mean - reach, floor), mean + reach, _COUNT), [mean, best]), best
