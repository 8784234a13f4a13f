"""Whether the library's answer to a case is closed, open or wrong."""

import math
import warnings
from typing import NamedTuple

import moments as mo

from .audit import ACCURACY, atom_faults, certificate_faults, decision_faults
from .posing import INFEASIBLE

#: Seconds for one problem.
TIME_LIMIT = 60
#: The widest bracket that may be called optimal, as a share of the truth or of the objective's plain size.
WIDEST = 1e-5
#: A value that holds a large constant is a float all the same, and is off by this share of the constant.
VALUE_ROUNDING = 1e-15


class Verdict(NamedTuple):
    """`outcome` is "closed", "open" or "wrong"."""

    outcome: str
    reason: str = ""


def solve(case):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mo.AccuracyWarning)
        return case.problem.solve(time_limit=TIME_LIMIT)


def verdict(case):
    try:
        solution = solve(case)
    except mo.InfeasibleError as error:
        return Verdict("closed") if case.truth is INFEASIBLE else Verdict("wrong", _brief(error))
    except mo.MomentError as error:
        return Verdict("open", _brief(error))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in a solver is no Exception.
        return Verdict("wrong", _brief(error))

    faults = [*value_faults(case, solution), *decision_faults(case, solution)]
    if case.law is not None:
        faults += [*atom_faults(case, solution), *certificate_faults(case, solution)]
    if faults:
        return Verdict("wrong", "; ".join(faults))
    if solution.status != "optimal":
        return Verdict("open", f"{solution.status}, {_shown(case.bracket(solution))}")
    return Verdict("closed")


def value_faults(case, solution):
    """What is wrong with the bracket. Numbers are in plain units."""
    lower, upper = bracket = case.bracket(solution)
    optimal = solution.status == "optimal"
    if not solution.lower <= solution.upper:
        yield f"the bracket is {_shown((solution.lower, solution.upper))} as stated"
    elif case.truth is INFEASIBLE:
        if optimal or math.isfinite(upper - lower):
            yield f"{solution.status}, {_shown(bracket)} for an infeasible problem"
    else:
        low, high = truth = case.interval
        nearest = min(max(lower, low), high)
        magnitude = abs(nearest) if math.isfinite(nearest) else 0
        slack = ACCURACY * max(case.size, magnitude) + VALUE_ROUNDING * abs(case.origin)
        if lower > high + slack or upper < low - slack:
            yield f"{solution.status}, {_shown(bracket)} misses the truth {_shown(truth)}"
        elif optimal and lower != upper:
            as_stated = abs(nearest - case.origin) if math.isfinite(nearest) else 0
            if upper - lower > WIDEST * max(case.size, magnitude, as_stated):
                yield f"{_shown(bracket)} is called optimal"


def _shown(ends):
    low, high = ends
    return f"{low:.12g}" if low == high else f"[{low:.12g}, {high:.12g}]"


def _brief(error):
    return f"{type(error).__name__}: {error!s:.160}"
