"""The exact GI/M/c/K queue, for one instance: the Markov chain of the states that arrivals find."""

import numpy as np
from scipy.linalg import expm, solve_triangular

from moments.errors import ModelError
from moments.threads import one_thread

from .._validate import Array, Values, numbers, require

_MOST_STATES = 2000

#: Times between arrivals over their mean, and their probabilities. None stands for Poisson arrivals.
Gaps = tuple[Array, Array] | None


def gaps(interarrival: Values, rate: float, scv: float) -> Gaps:
    """Check a discrete law against the model's two moments, or take the law that `scv` names."""
    if interarrival is None:
        require(
            scv in (0, 1),
            "arrival_scv={scv} does not fix the law of the arrivals: give "
            "interarrival=(times, probabilities), or use simulate().",
            scv=scv,
        )
        return None if scv else (np.ones(1), np.ones(1))
    law = numbers("interarrival", interarrival)
    if law.ndim != 2 or len(law) != 2 or (law < 0).any() or abs(law[1].sum() - 1) > 1e-9:
        raise ModelError(
            f"interarrival={interarrival!r} is not a law: give (times, probabilities), two lists of one "
            "length with nothing negative and probabilities that add up to 1."
        )
    times, weights = law[0] * rate, law[1] / law[1].sum()
    mean, variance = weights @ times, weights @ (times - 1) ** 2
    require(
        max(abs(mean - 1), abs(variance - scv) / (1 + scv)) <= 1e-6,
        "interarrival has mean {mean} and variance {variance}, but arrival_rate and arrival_scv call for "
        "{a} and {v}: make them agree.",
        mean=mean / rate,
        variance=weights @ (times - mean) ** 2 / rate / rate,
        a=1 / rate,
        v=scv / rate / rate,
    )
    return times, weights


@one_thread()
def performance(load: float, c: int, rooms: int, law: Gaps) -> tuple[float, float, float]:
    """The shares of arrivals lost and admitted, and the mean queue length."""
    if (capacity := c + rooms) > _MOST_STATES:
        raise ModelError(
            f"exact() is limited to {_MOST_STATES} servers and rooms in all, not {capacity}: use simulate()."
        )
    n = np.arange(capacity + 1)
    rates = np.minimum(n, c) / load
    deaths, identity = np.diag(rates[1:], -1) - np.diag(rates), np.eye(capacity + 1)
    if law is None:
        after_gap = solve_triangular(identity - deaths, identity, lower=True)
    else:  # after a million mean stays, every unit within the size limit is empty
        after_gap = sum(p * expm(deaths * min(t, 1e6 * load)) for t, p in zip(*law, strict=True))
    found = _stationary(np.maximum(after_gap, 0)[np.minimum(n + 1, capacity)])
    return found[-1], found[:-1].sum(), load / c * float(found[:-1] @ np.maximum(n[:-1] - c + 1, 0))


def _stationary(moves: Array) -> Array:
    """The chain rises one step at a time, so the flows across each cut balance without a subtraction."""
    at_most, law = np.cumsum(moves, axis=1), np.zeros(len(moves))
    law[-1] = 1
    for n in reversed(range(len(moves) - 1)):
        down = law @ at_most[:, n]
        law *= moves[n, n + 1]
        law[n] = down
        law /= law.sum()
    return law
