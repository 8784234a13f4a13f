"""The evidence for a program with exp, log or real powers, back in the user's units."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np
from flint import fmpq

from moments.algebra.exact import Rational, binary, to_float
from moments.checker.evidence import Atoms
from moments.checker.ways import Outgrowth, Supply
from moments.core.semi_infinite.atoms import CellAtoms
from moments.core.shaped import shaped_atoms
from moments.language import terms
from moments.language.terms import Node, Term

from .charts import Charts
from .formulation import ExchangeForm, Portion


def user_atoms(form: ExchangeForm, case: int, atoms: CellAtoms) -> tuple[Atoms | None, float]:
    """The atoms of one worst case, and their total weight."""
    charts, spans = form.portions[case].charts, form.program.span(atoms.block, np.zeros(len(atoms.t)))
    if form.program.is_far(atoms.block, atoms.t).any():  # The least offset may balance such an atom's mean.
        spans = 0 * spans
    exact, weights, sources = [], [], []
    for block, t, weight, span in zip(*(array.tolist() for array in (*atoms, spans)), strict=True):
        if block < len(form.places) and form.places[block][0] == case and weight > 0:
            k = form.places[block][1]
            exact.append(charts.point(k, t, span))
            weights.append(weight)
            sources.append(charts.cells[k].source)
    if not exact or not charts.case.randoms:
        return None, sum(weights)
    found = shaped_atoms(charts.case, charts.expand, charts.shaping, exact, weights, sources, beside=True)
    return found, sum(weights)


def supplies(form: ExchangeForm, case: int, atoms: CellAtoms) -> list[Supply]:
    """What the mass that escapes gives one worst case, for each unit of its probability."""
    portion, found = form.portions[case], []
    mass = atoms.weight[np.isin(form.program.mass[atoms.block], portion.masses)].sum()
    for block, end in form.limits.items():
        if end.case == case and mass > 0 and (weight := atoms.weight[atoms.block == block].sum()) > 0:
            found.append(
                Supply(end.way, portion.charts.case.rows[end.row].term, binary(end.amount * weight / mass))
            )
    return found


def drift(form: ExchangeForm, atoms: CellAtoms) -> Outgrowth | None:
    """The way that all the probability goes, in a bound under inequalities alone."""
    program, charts = form.program, form.portions[0].charts
    own = atoms.select(atoms.block < len(form.places))
    if len(own.t) != 1 or len(form.center) or any(charts.equalities) or not program.is_far(*own[:2]).all():
        return None
    cell = charts.cells[form.places[own.block[0]][1]]
    return Outgrowth(cell.upper, 1) if own.t[0] > program.near[1, own.block[0]] else Outgrowth(cell.lower, -1)


def multipliers(portion: Portion, v: Sequence[Rational]) -> tuple[list[Rational], list[Rational]]:
    """A certificate's constant for each source of mass, and its weight for each row."""
    size = binary(portion.size)
    weights = [v[k] * size / binary(norm) for k, norm in zip(portion.rows, portion.norms, strict=True)]
    return [portion.level + size * v[k] for k in portion.masses], weights


def combination(portion: Portion, constant: Rational, weights: Sequence[Rational]) -> Term:
    """`constant + sum(weight * row)`, with the numbers on the right of the rows gathered in the constant."""
    parts, numbers = [], [constant]
    for row, weight in zip(portion.charts.case.rows, weights, strict=False):
        sides = row.constraint.left[row.position], row.constraint.right[row.position]
        for side, factor in zip(sides, (weight * int(row.sign), -weight * int(row.sign)), strict=True):
            if terms.is_fixed(side):
                numbers.append(factor * portion.charts.expand.number(side))
            else:
                parts.append(terms.multiply(to_float(factor), side))
    return terms.add(to_float(sum(numbers, fmpq(0))), *parts)


def region(charts: Charts) -> Term:
    """The event that the variable lies in the cells, or under symmetry in their reflections."""
    (x,), center = charts.case.randoms, charts.shaping.center
    images: list[Term] = [x] if center is None else [x, terms.subtract(to_float(2 * center), x)]
    events: list[Term] = []
    for image, (lower, upper) in product(images, (cell.ends for cell in charts.stated_cells)):
        ends = ((lower, Node(">=", (image, lower))), (upper, Node(">=", (upper, image))))
        sides = [side for end, side in ends if math.isfinite(end)]
        events.append(Node("==", (image, lower)) if lower == upper else terms.join("and", sides or [1.0]))
    return terms.join("or", events)
