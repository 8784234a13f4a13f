"""Checks of the decisions, the atoms and the certificate, in exact arithmetic and without the library."""

import math
from itertools import product

import numpy as np

from .decimals import Draws, read
from .posing import Limit

#: A constraint or a bound may be missed by this share of its plain size.
ACCURACY = 1e-9
#: A decision may be off by this share of its magnitude as stated; the manual promises about 1e-12.
DECISION_ROUNDING = 4e-12
#: An atom may be off by this share of its magnitude as stated, since it is rounded to floats.
ATOM_ROUNDING = 1e-15
#: A certificate, evaluated in floats, may be off by this many times the rounding of its terms.
CERTIFICATE_ROUNDING = 1000


def neighbours(variables, point, share):
    """`point`, and the corners of the box around it whose sides are `share` of the stated magnitudes."""
    largest = max(abs(point[v.name]) for v in variables)
    radii = [read(share) * (abs(v.shift / v.scale) + largest + 1) for v in variables]
    corners = [
        {
            v.name: point[v.name] + sign * radius
            for v, sign, radius in zip(variables, signs, radii, strict=True)
        }
        for signs in product((-1, 1), repeat=len(variables))
    ]
    return [point, *corners]


def extremes(quantity, points):
    values = [quantity.at(point) for point in points]
    return min(values), max(values)


def decision_faults(case, solution):
    """The bounds and constraints that the decisions break."""
    decisions = case.known.units.decisions
    if not decisions:
        return
    values = [solution[d.symbol] for d in decisions]
    if not np.isfinite(values).all():
        safe = case.bracket(solution)[case.sense in ("minimax", "inf")]
        if math.isfinite(safe):
            yield f"the decisions are {values}, though they are said to achieve {safe:.12g}"
        return
    for d, value in zip(decisions, values, strict=True):
        lower, upper = d.declared
        if (lower is not None and value < lower) or (upper is not None and value > upper):
            yield f"{d.name} = {value!r} is outside {d.declared}"

    point = {d.name: d.plain(value) for d, value in zip(decisions, values, strict=True)}
    # At a kink every corner of a box can be worse than a point inside it, so smaller boxes are tried too.
    near = [
        p
        for shrink in (1, 1e-2, 1e-4, 1e-5)
        for p in neighbours(decisions, point, shrink * DECISION_ROUNDING)
    ]
    for constraint in case.subject_to:
        if isinstance(constraint, Limit):
            if all(constraint.excess(*_floats(corner)) > ACCURACY for corner in near):
                yield f"a worst-case constraint is missed by {float(constraint.excess(*_floats(point))):.3g}"
        elif (miss := constraint.miss(*extremes(constraint.difference, near))) > ACCURACY:
            yield f"a linear constraint is missed by {float(miss):.3g}"


def atom_faults(case, solution):
    """Whether the atoms lie on the support, meet the moments and reach their end of the bracket."""
    sign = 1 if case.sense == "sup" else -1
    reached = case.bracket(solution)[sign < 0]
    if not math.isfinite(reached):
        return
    if solution.distribution is None:
        yield f"no distribution stands behind {reached:.12g}"
        return
    randoms, weights = case.known.units.randoms, solution.distribution.weights
    rows = np.reshape(solution.distribution.points, (len(weights), -1))
    atoms = [{x.name: x.plain(value) for x, value in zip(randoms, row, strict=True)} for row in rows]
    # In one plain variable nothing excuses an atom on the wrong side of a jump.
    share = 0 if len(randoms) == 1 and case.known.units.is_plain else ATOM_ROUNDING
    boxes = [neighbours(randoms, atom, share) for atom in atoms]
    allowed = ACCURACY + _resolution(randoms)

    def mean(quantity):
        """The least and greatest mean that rounding the atoms allows, and the size of its terms."""
        values = np.array([extremes(quantity, box) for box in boxes], dtype=float)
        return *(weights @ values), 1 + weights @ abs(values).max(axis=1)

    if weights.min() < 0 or abs(weights.sum() - 1) > ACCURACY:
        yield "the weights are no probabilities"
    if not all(any(_in_support(case, point) for point in box) for box in boxes):
        yield "an atom is off the support"
    if case.law.integer and (rows % 1).any():
        yield "an atom is no integer"
    for row in (row for moment in case.known.moments for row in moment.rows):
        least, greatest, size = mean(row.difference)
        if (miss := row.miss(least, greatest)) > allowed * size:
            yield f"the atoms miss a moment by {miss:.3g}"
    least, greatest, size = mean(case.objective)
    own = greatest if sign > 0 else least
    if sign * (reached - own) > allowed * size + ATOM_ROUNDING * abs(case.origin):
        yield f"the atoms give {own:.12g}, short of {reached:.12g}"


def certificate_faults(case, solution):
    """Whether the certificate stays on its side of the integrand, and its mean within the safe end."""
    sign = 1 if case.sense == "sup" else -1
    safe = case.bracket(solution)[sign > 0]
    if not math.isfinite(safe):
        return
    if solution.certificate is None:
        yield f"no certificate stands behind {safe:.12g}"
        return
    randoms = case.known.units.randoms
    points = [point for point in _probes(case) if _in_support(case, point)]
    heights = _heights(case, solution.certificate, points, sign)

    # The size of the certificate's terms is read from its values in the bulk, and grows with its degree.
    distances = np.array([float(max(map(abs, point.values()))) for point in points])
    bulk = abs(heights[np.isfinite(heights) & (distances <= 5)]).max(initial=1)
    share = ACCURACY + CERTIFICATE_ROUNDING * _resolution(randoms)
    allowed = share * bulk * np.maximum(1, distances / 5) ** 6

    for point, height, slack in zip(points, heights, allowed, strict=True):
        if height < sign * case.objective.at(point) - slack:
            lowest = min(sign * value for value in extremes(case.objective, _around(case, point)))
            if height < lowest - slack:
                yield f"the certificate crosses the integrand by {lowest - height:.3g} at {_floats(point)}"
                return
    least = -_heights(case, solution.certificate, case.law.points, -sign)
    mean = case.law.weights.astype(float) @ least
    # A confined certificate knows its atoms only to rounding, and may be infinite at the drawn ones.
    if math.isfinite(mean) and mean > sign * safe + share * bulk:
        yield f"the certificate has the mean {sign * mean:.12g} under the drawn law, beyond {safe:.12g}"


def _resolution(randoms):
    """How finely floats can place an atom of the bulk, in plain units."""
    return ATOM_ROUNDING * (1 + float(max(abs(x.shift / x.scale) for x in randoms)))


def _around(case, point):
    return neighbours(case.known.units.randoms, point, ATOM_ROUNDING)


def _heights(case, certificate, points, sign):
    """`sign` times the certificate in plain units: at each point, the most that rounding the point allows."""
    randoms = case.known.units.randoms
    rows = np.array([[float(x.shift + x.scale * point[x.name]) for x in randoms] for point in points])
    steps = ATOM_ROUNDING * (abs(rows) + [float(abs(x.shift) + abs(x.scale)) for x in randoms])
    heights = []
    for signs in [0, *product((-1, 1), repeat=len(randoms))]:
        moved = rows + steps * signs
        values = certificate(moved if len(randoms) > 1 else moved[:, 0])
        heights.append(sign * (float(case.origin) + float(case.unit) * values))
    return np.max(heights, axis=0)


def _probes(case):
    """Points at which to compare: the drawn atoms, a grid that holds every knot, and some far out."""
    randoms, rng = case.known.units.randoms, Draws(0)
    if len(randoms) == 1:
        step = 1 if case.law.integer else read(0.05)
        far = [side * distance for side in (-1, 1) for distance in (6, 8, 12, 50, 900)]
        ends = [end for end in (randoms[0].lower, randoms[0].upper) if end is not None]
        rows = [[value] for value in [*(step * k for k in range(-80, 81)), *far, *ends]]
    else:
        rows = [[rng.normal(std, 0.01) for _ in randoms] for std in (0.5, 1, 2, 2, 30, 1e4) * 25]
    return case.law.points + [{x.name: value for x, value in zip(randoms, row, strict=True)} for row in rows]


def _in_support(case, point):
    in_range = (
        (x.lower is None or x.lower <= point[x.name]) and (x.upper is None or point[x.name] <= x.upper)
        for x in case.known.units.randoms
    )
    return all(in_range) and all(event.holds(point) for event in case.known.support)


def _floats(point):
    return [float(value) for value in point.values()]
