"""The ranges that Gram matrices must keep to, where the slack has zeros at infinity that are off the axes.

A solver finds them only to a root of its accuracy, and from there the repair converges slowly or not at all.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np
from scipy import linalg

from moments._typing import Array

from .relaxation import Relaxation

#: The identity fixes an entry of a Gram matrix if less than this of its square length is in the null space.
_FIXED_ENTRY = 1e-12
#: What rounding leaves of 0: in an entry, relative to the largest, and in a determinant, to its terms.
_ZERO_ENTRY = 1e-13


def ranges(relaxation: Relaxation) -> dict[int, Array]:
    """For the blocks without conditions whose Gram matrices are singular for every `v`, a basis of the range.

    Some entries are fixed by the integrand alone. If they make a singular principal submatrix of order 1 or
    2, its kernel is one of the whole. See Permenter and Parrilo (2018), "Partial facial reduction".
    """
    found = {}
    for b, (block, form) in enumerate(zip(relaxation.program.blocks, relaxation.forms, strict=True)):
        if len(block.relations) > len(block.idle) or len(form.terms) != 1 or block.case < 0:
            continue
        rows, target = relaxation.data(b)
        fixed, order = ~rows.any(axis=0), len(form.terms[0].basis)
        equations, basis = form.terms[0].map.toarray()[fixed].reshape(-1, order, order), np.eye(order)
        while fixed.any() and basis.shape[1] > 2 and relaxation.program.seconds_left:
            if (smaller := _reduced(basis.T @ equations @ basis, -target[fixed])) is None:
                break
            found[b] = basis = basis @ smaller
    return found


def _reduced(equations: Array, values: Array) -> Array | None:
    """A basis of a smaller range, for the matrices whose inner products with `equations` are `values`."""
    order = equations.shape[1]
    left, sizes, right = linalg.svd(equations.reshape(len(values), -1), full_matrices=False)
    kept = sizes > math.sqrt(_FIXED_ENTRY) * sizes[0]
    gram = ((values @ left[:, kept] / sizes[kept]) @ right[kept]).reshape(order, order)
    # A symmetric pair of entries shares its length.
    fixed = (right[kept] ** 2).sum(axis=0).reshape(order, order) * (2 - np.eye(order)) > 1 - _FIXED_ENTRY
    basis, noise = np.eye(order), _ZERO_ENTRY * abs(gram).max()
    if (idle := fixed.diagonal() & (abs(gram.diagonal()) <= noise)).any():
        return None if idle.all() else basis[:, ~idle]
    for i, j in combinations(np.flatnonzero(fixed.diagonal()), 2):
        a, b, c = gram[i, i], gram[i, j], gram[j, j]
        if fixed[i, j] and abs(a * c - b * b) <= _ZERO_ENTRY * b * b:
            basis[[i, j], i] = np.array([a, b]) / math.hypot(a, b)
            return np.delete(basis, j, axis=1)
    return None
