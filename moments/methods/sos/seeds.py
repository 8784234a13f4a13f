"""Guesses at atoms from the moments that a relaxation gives each block. Nothing here needs to be right."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from moments._typing import Array
from moments.algebra.polynomials import Monomial, times
from moments.algebra.regions import Relation

from .atoms import RegionAtoms, no_atoms
from .program import MonomialIndex, RegionBlock
from .relaxation import Relaxation

#: The least mass of a block, of 1 in all: a unit of rounding. One with none may still have mass at infinity.
_LEAST_BLOCK_MASS = 1e-16
#: The least root of a weight. An atom with none is at infinity, and this puts it beyond every clearance.
_LEAST_ROOT_WEIGHT = 1e-12

Moments = dict[Monomial, float]
#: Takes a block, its moments, their matrix's basis and the noise; gives rows `sqrt(weight) * (1, point)`.
Extraction = Callable[[MonomialIndex, RegionBlock, Moments, list[Monomial], float], Array]


def seeds(relaxation: Relaxation, moments: list[Array], extract: Extraction, noise: float) -> RegionAtoms:
    """Atoms for every block. Mass and eigenvalues below `noise` count as 0."""
    program, found = relaxation.program, []
    width = program.table.width
    for b, (block, form, own) in enumerate(zip(program.blocks, relaxation.forms, moments, strict=True)):
        if abs(own[: form.own]).max(initial=0.0) <= noise:
            continue
        known = dict(zip(form.monomials, own.tolist(), strict=True))
        if block.case < 0 and block.free:  # The slack of a matrix constraint, which has no mass.
            vectors = _factor(_matrix(known, [(j,) for j in block.free]), noise)
            sizes = np.linalg.norm(vectors, axis=1, keepdims=True)
            vectors = np.hstack([sizes, vectors])
        else:
            basis = next((term.basis for term in form.terms if not term.factors), [])
            vectors = extract(program.table, block, known, basis, noise)
        heads = np.copysign(np.maximum(abs(vectors[:, 0]), _LEAST_ROOT_WEIGHT), vectors[:, 0])
        points = np.zeros((len(vectors), width))
        points[:, list(block.free)] = vectors[:, 1:] / heads[:, None]
        weights = heads**2 * (1 + (points**2).sum(axis=1)) ** form.power
        found.append(RegionAtoms(np.full(len(heads), b), points, weights))
    return RegionAtoms.join(no_atoms(program), *found)


def spread(
    table: MonomialIndex, block: RegionBlock, known: Moments, basis: list[Monomial], noise: float
) -> Array:
    """Atoms with the block's mean and covariance. If it has one condition, they all meet it.

    Sturm and Zhang, "On cones of nonnegative quadratic functions".
    """
    mass = max(known.get((), 0.0), _LEAST_BLOCK_MASS)
    first = np.array([mass, *(known.get((j,), 0.0) for j in block.free)])
    matrix = np.outer(first, first) / mass
    curved = [k for k, j in enumerate(block.free, start=1) if (j,) in basis]
    if not curved:
        return first[None] / np.sqrt(mass)
    matrix[np.ix_(curved, curved)] = _matrix(known, [(block.free[k - 1],) for k in curved])
    vectors = _factor(matrix, noise)
    if len(vectors) < 2:
        return vectors
    # A reflection gives every atom the same weight, so that none is further out than it must be.
    normal = vectors[:, 0] - np.linalg.norm(vectors[:, 0]) / np.sqrt(len(vectors))
    if size := normal @ normal:
        vectors = vectors - np.outer(normal, 2 * normal @ vectors / size)
    forms = list(_quadratic_forms(table, block))
    for _ in range(min(len(forms), 3)):
        values = [((vectors @ form) * vectors).sum(axis=1) for form in forms]
        worst = min(range(len(forms)), key=lambda k: np.minimum(values[k], 0).sum())
        _share_out(vectors, forms[worst], 10 * noise)
    return vectors


def quadrature(
    table: MonomialIndex, block: RegionBlock, known: Moments, basis: list[Monomial], noise: float
) -> Array:
    """The joint eigenvalues of multiplication by each variable: the atoms, if the moment matrix is flat.

    Henrion and Lasserre, "Detecting global optimality and extracting solutions in GloptiPoly".
    """
    low = [m for m in basis if all(times(m, (j,)) in basis for j in block.free if (j,) in basis)]
    if len(low) < 2 or low[0]:
        return spread(table, block, known, basis, noise)
    factor = _factor(_matrix(known, low), noise)
    inverse = factor / (factor**2).sum(axis=1, keepdims=True)
    shifts = np.array([inverse @ _matrix(known, low, (j,)) @ inverse.T for j in block.free])
    generic = np.sqrt(2.0 + np.arange(len(shifts))) % 1 + 0.3  # Weights that give distinct eigenvalues.
    _, vectors = np.linalg.eigh(np.tensordot(generic, shifts, 1))
    points = np.einsum("ak,jab,bk->kj", vectors, shifts, vectors)
    return abs(factor[:, 0] @ vectors)[:, None] * np.hstack([np.ones((len(points), 1)), points])


def _matrix(known: Moments, basis: list[Monomial], shift: Monomial = ()) -> Array:
    return np.array([[known.get(times(a + shift, b), 0.0) for b in basis] for a in basis])


def _factor(matrix: Array, noise: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors[:, values > noise] * np.sqrt(values[values > noise])).T


def _quadratic_forms(table: MonomialIndex, block: RegionBlock) -> Iterator[Array]:
    """The inequalities of degree up to 2, and the products of the linear ones, as matrices on `(1, z)`."""
    place, linear = {j: k for k, j in enumerate(block.free, start=1)}, []
    for vector, relation in zip(block.conditions, block.relations, strict=True):
        poly = table.poly(vector)
        if (degree := max(map(len, poly))) <= 2:
            form = np.zeros((len(place) + 1,) * 2)
            for monomial, c in poly.items():
                *_, row, column = 0, 0, *(place[j] for j in monomial)
                form[row, column] = c
            yield (form + form.T) / 2
            if degree == 1 and relation != Relation.ZERO:
                linear.append(form[0])
    for one, other in combinations(linear[:12], 2):
        yield (np.outer(one, other) + np.outer(other, one)) / 2


def _share_out(vectors: Array, form: Array, noise: float) -> None:
    """Rotate pairs of `vectors` until none makes `form` negative beyond `noise`, if their sum allows."""
    for _ in range(len(vectors)):
        values = ((vectors @ form) * vectors).sum(axis=1)
        values[(values < 0) & (values > -noise * abs(vectors[:, 0]))] = 0.0
        i, j = values.argmin(), values.argmax()
        if values[i] >= 0 or values[j] <= 0:
            return
        cross = vectors[i] @ form @ vectors[j]
        t = -values[i] / (cross + np.copysign(np.sqrt(cross**2 - values[i] * values[j]), cross))
        vectors[[i, j]] = np.array([[1, t], [-t, 1]]) @ vectors[[i, j]] / np.hypot(1, t)
