"""The evidence for a program in several variables, back in the user's units."""

from __future__ import annotations

import math

import numpy as np
from flint import fmpq

from moments._typing import Array
from moments.algebra.exact import Rational, binary, rational, to_float
from moments.algebra.polynomials import coefficients, substituted
from moments.algebra.regions import Relation, pins
from moments.algebra.span import Combination
from moments.checker import evidence
from moments.core.multivariate.detail import Denominator, GramSquare, Multiple, MultivariateDetail, Patch
from moments.core.multivariate.formulas import row_slopes
from moments.core.multivariate.patches import PatchTable, confining_faces
from moments.core.rounding import rounded_inward
from moments.evidence.bracket import Room
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import columns
from moments.language.terms import Values

from .atoms import WIDE, RegionAtoms, Sides, pseudoinverse, units
from .dual import RegionDual
from .exact import coordinate_noise, direction_in, point_in
from .formulas import combination, confinement
from .formulation import MultivariateForm, ScaledCase
from .measure import JointMeasure

_SIGNS = {Relation.ZERO: "==", Relation.CLOSED: ">=", Relation.SEAM: ">", Relation.OPEN: ">"}
#: The least eigenvalue of a matrix of multipliers, as a share of the largest: more than its rounding error.
_DEFINITE = 4e-15


def user_atoms(
    scaled: MultivariateForm, case: int, atoms: RegionAtoms
) -> tuple[evidence.Atoms | None, float]:
    """The atoms of one worst case, and their total weight."""
    program, measure = scaled.program, scaled.parts[case].measure
    atoms = atoms.take(np.array([program.blocks[b].case == case for b in atoms.block], bool))
    weights = atoms.weight / np.array([program.blocks[b].unit for b in atoms.block])
    if not measure.case.randoms or not weights.sum() > 0:
        return None, float(weights.sum())
    exact, inward = _exact_points(scaled, case, atoms)
    points = np.array([[to_float(x) for x in point] for point in exact])
    axes = measure.frame.floats
    spread = np.minimum(abs(axes).sum(axis=1), 10 * np.average(abs(points), 0, weights))
    points = rounded_inward(measure.case, scaled.minimax.values, points, inward @ axes.T, spread)
    return evidence.Atoms(measure.case.randoms, points, weights, exact), float(weights.sum())


def block_atoms(scaled: MultivariateForm, atoms: evidence.Atoms) -> RegionAtoms:
    """Atoms of the objective in the user's units, each in the best of the blocks nearest to it."""
    program, measure = scaled.program, scaled.parts[0].measure
    frame, z = measure.frame, np.zeros((len(atoms.points), program.table.width))
    offsets = atoms.points - [to_float(c) for c in frame.center]
    z[:, frame.free] = np.linalg.solve(frame.floats[np.ix_(frame.free, frame.free)], offsets.T[frame.free]).T
    blocks = program.blocks[: len(measure.pieces)]
    values = [block.unit * program.table.values(z / block.reach) @ block.target for block in blocks]
    best = np.where(scaled.holding(measure, program.table.values(z)), values, -np.inf).argmax(axis=0)
    reach, unit = np.array([(blocks[b].reach, blocks[b].unit) for b in best]).T
    return RegionAtoms(best, z / reach[:, None] * program.free[best], np.asarray(atoms.weights, float) * unit)


def room(scaled: MultivariateForm, atoms: RegionAtoms, starts: RegionAtoms, ways: Array) -> Room | None:
    """Feasible `atoms` of the objective, and the rays from `starts` in their blocks along `ways`."""
    measure = scaled.parts[0].measure
    own = np.array([scaled.program.blocks[b].case == 0 for b in starts.block], bool)
    if not own.any():
        return None
    rays, count = [], len(measure.case.randoms)
    points, _ = _exact_points(scaled, 0, starts.take(own))
    for b, start, way in zip(starts.block[own], points, ways[own], strict=True):
        z = direction_in(measure.pieces[scaled.program.blocks[b].piece].region, way[:count])
        direction = [x - c for x, c in zip(measure.frame.at(z), measure.frame.center, strict=True)]
        rays += [(start, direction), (start, [-x for x in direction])]
    found, _ = user_atoms(scaled, 0, atoms)
    return Room(found, rays) if found else None


def _exact_points(
    scaled: MultivariateForm, case: int, atoms: RegionAtoms
) -> tuple[list[list[Rational]], Array]:
    """The points in the user's units, and for each a step in `z` that leads into its region."""
    program, measure = scaled.program, scaled.parts[case].measure
    blocks, count = [program.blocks[b] for b in atoms.block], len(measure.case.randoms)
    reach = np.array([[block.reach] for block in blocks])
    sides, scale = Sides.at(program, atoms, WIDE), units(program, atoms)
    rises = np.where(sides.equation, 0.0, 1.0)
    inward = scale * (pseudoinverse(sides.active_normals(scale)) @ rises[:, :, None])[:, :, 0]
    z, inward = (atoms.point * reach)[:, :count], (inward * reach)[:, :count]
    regions, padding = [measure.pieces[block.piece].region for block in blocks], len(scaled.minimax.decisions)
    noise = coordinate_noise(z, atoms.weight / [block.unit for block in blocks])
    points = [
        measure.frame.at(point_in(*each, noise, padding)) for each in zip(regions, z, inward, strict=True)
    ]
    return points, inward


def multipliers(part: ScaledCase, v: Array) -> tuple[Rational, list[Rational]]:
    """The certificate's constant less the level, and each row's weight, both divided by the part's size."""
    total, own = Combination({}), v[part.start + 1 :][: len(part.functions)].copy()
    start = len(part.measure.equations) + len(part.measure.inequalities)
    signed = slice(len(part.measure.equations), start)
    own[signed] = np.maximum(own[signed], 0.0)
    for matrix in part.measure.matrices:  # Rounding must not leave a negative eigenvalue.
        i, j = np.triu_indices(len(matrix))
        table = np.zeros((len(matrix),) * 2)
        table[j, i] = own[start : start + len(i)]
        least, most = np.linalg.eigvalsh(table)[[0, -1]]
        diagonal = start + np.flatnonzero(i == j)
        own[diagonal] += max(_DEFINITE * abs(most) - least * (1 + _DEFINITE), 0.0)
        start += len(i)
    for function, value in zip(part.functions, own.tolist(), strict=True):
        total.add(binary(value), Combination({}, function.weights))
    return binary(v[part.start]), [total.weights.get(k, fmpq(0)) for k in range(len(part.measure.rows))]


def bound(
    measure: JointMeasure, detail: MultivariateDetail, anchor: evidence.Atoms | None, values: Values
) -> evidence.DualPoint:
    patches = PatchTable(
        measure.case.randoms, measure.frame, detail.patches, detail.weights, factored=detail.factored
    )
    confining = confining_faces(measure.exposing, len(measure.rows))
    pieces = [patch.piece for patch in detail.patches]
    is_constant = all(piece == pieces[0] and not any(piece) for piece in pieces)
    weights = [0] * len(detail.weights) if is_constant and anchor else detail.weights
    return evidence.DualPoint(weights, confining, anchor, patches, measure.case.thresholds_at(values))


def certificate(scaled: MultivariateForm, case: int, dual: RegionDual, values: Values) -> Certificate:
    part = scaled.parts[case]
    measure, size = part.measure, binary(part.size)
    constant, weights = multipliers(part, dual.v)
    constant, weights = part.level + size * constant, [size * weight for weight in weights]
    patches = tuple(_patches(scaled, case, dual, values))
    randoms = measure.case.randoms
    detail = MultivariateDetail(randoms, *measure.frame, constant, tuple(weights), patches, measure.factored)
    return Certificate(
        combination(measure, weights, constant),
        measure.case.integrand,
        columns(randoms),
        values,
        row_slopes(measure.rows, weights),
        confinement(measure),
        _detail=detail,
    )


def _patches(scaled: MultivariateForm, case: int, dual: RegionDual, values: Values) -> list[Patch]:
    part, table, found = scaled.parts[case], scaled.table, []
    measure, count = part.measure, len(part.measure.case.randoms)
    chosen = {count + k: rational(values[d]) for k, d in enumerate(scaled.minimax.decisions)}
    smooth = [None if poly is None else coefficients(poly) for poly in measure.smooth]
    rows = [
        tuple(coefficients(poly) if own is None else own for poly, own in zip(cell.rows, smooth, strict=True))
        for cell in measure.cells
    ]
    relaxation = dual.relaxation
    for block, form, solved in zip(relaxation.program.blocks, relaxation.forms, dual.terms, strict=True):
        if block.case != case:
            continue
        piece = measure.pieces[block.piece]
        kept = sorted(c for c in piece.region if c.pinned is None)
        # Each of the block's conditions is the exact one times this.
        ratios = [
            next(vector[table.place[m]] / block.reach ** len(m) / to_float(a) for m, a in c.terms.items())
            for c, vector in zip(kept, block.conditions, strict=True)
        ]
        squares, multiples = [], []
        for term, numbers in zip(form.terms, solved, strict=True):
            shrink = block.reach ** -np.array([float(len(m)) for m in term.basis])
            numbers = numbers * shrink * part.size * block.unit * math.prod(ratios[k] for k in term.factors)
            if term.free:
                multiples.append(Multiple(term.factors[0], tuple(term.basis), numbers))
            else:
                squares.append(GramSquare(term.factors, tuple(term.basis), numbers * shrink[:, None]))
        region = tuple(c.terms for c in kept), tuple(_SIGNS[c.relation] for c in kept), pins(piece.region)
        poly = coefficients(substituted(piece.poly, chosen))
        scales = tuple(1 / block.reach if j in block.free else 0.0 for j in range(count))
        denominator = Denominator(scales, form.power) if dual.is_exact and block.free else None
        found.append(Patch(*region, rows[piece.cell], poly, tuple(squares), tuple(multiples), denominator))
    return found
