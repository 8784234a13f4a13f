"""From a flow on a graph of maxima, and atoms of single variables, to a joint distribution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from moments._typing import Array, Index, Mask
from moments.algebra.caratheodory import basic_factors
from moments.checker.marginals import Marginals
from moments.checker.quadratics import values_at

from .affines import Affines
from .flows import USED_UP, Decomposition, Network
from .marginals import ItemAtoms
from .refit import refitted

#: An escaping atom with less mass than the first number is far away. It takes all of its line's mass if that
#: is its own to within the second share.
_FAR_MASS, _SAME_MASS = 1e-10, 1e-6
#: The most numbers in a table of atoms that is thinned.
_MAX_THINNED = 4_000_000


class RoutedAtoms(NamedTuple):
    """Joint atoms, each of which lies on one of `paths`, as `owners` says.

    Attributes:
        gains: the loss at each atom, less that of its path at the centres of the variables.
    """

    points: Array
    masses: Array
    gains: Array
    paths: Sequence[list[int]]
    owners: Index
    attained: bool


def coupled(network: Network, flows: Array, marginals: Marginals, atoms: ItemAtoms) -> RoutedAtoms | None:
    """On each path a variable takes the atoms of its line there, as `PathGraph.lines` numbers them.

    The flow out of the source, and the masses of each variable, add up to about 1. If a solver has left one
    of them without mass, there is no distribution.
    """
    decomposition, pieces = Decomposition(network, flows), len(network.graph.pieces)
    paths, masses = decomposition.paths()
    items, slopes = network.graph.lines(marginals)
    unmet = np.zeros(len(marginals.randoms), int)
    if not (paths and np.isfinite(atoms.points).all() and len({*items[atoms.functions]}) == len(unmet)):
        return None
    unmet[items[pieces:]] = np.arange(pieces, len(items))

    def lines_on(path: list[int]) -> Index:
        found, met = unmet.copy(), [piece for arc in path for piece in network.graph.arcs[arc].pieces]
        found[items[met]] = met
        return found

    # Mass that escapes to infinity may have no flow, and then gets a path of its own.
    lines = list(map(lines_on, paths))
    is_far = atoms.escaping & (atoms.masses < _FAR_MASS)
    for atom in np.flatnonzero(is_far & ~np.isin(atoms.functions, lines)):
        line = atoms.functions[atom]
        if line < pieces:
            arc = max(network.carriers[network.carried == line], key=flows.item)
            paths.append(decomposition.through(arc, flows))
        else:
            penalties = network.totals(-2.0 * (items == items[line]))
            paths.append(
                decomposition.through(0, flows + penalties + network.to_go(penalties)[network.heads])
            )
        lines.append(lines_on(paths[-1]))
        masses.append(atoms.masses[atom])
    table, weights = np.array(lines), np.array(masses) / sum(masses)
    totals = np.bincount(table.ravel(), np.repeat(weights, len(unmet)), len(items)).astype(float)
    atoms = refitted(marginals, items, slopes, _reweighted(atoms, is_far, items, totals))
    owners, taken, weights = _shared_out(table, weights, items, atoms)
    gains = (slopes[atoms.functions] * (atoms.points - marginals.centers[items[atoms.functions]]))[taken]
    return RoutedAtoms(
        atoms.points[taken], weights, gains.sum(axis=1), paths, owners, not atoms.escaping.any()
    )


def thinned(atoms: RoutedAtoms, marginals: Marginals, lengths: Affines) -> RoutedAtoms:
    """At most about one atom for each constraint and decision, with the same moments, slopes and value.

    Args:
        lengths: each arc's length at the centres of the variables, as a function of the decisions.
    """
    decisions, columns = np.unique(lengths.columns, return_inverse=True)
    count, width = len(atoms.masses), len(marginals.equations) + len(decisions) + 1
    if count <= width or count * width > _MAX_THINNED:
        return atoms
    paths = [atoms.paths[k] for k in atoms.owners]
    arcs, starts = np.concatenate(paths), np.cumsum([0, *map(len, paths)])
    on_path = sparse.csr_array((np.ones(len(arcs)), arcs, starts), (count, len(lengths)))
    slopes = sparse.csr_array((lengths.data, (lengths.rows, columns)), (len(lengths), len(decisions)))
    table = np.column_stack([np.ones(count), _rows_at(marginals, atoms.points), (on_path @ slopes).toarray()])
    vectors, losses = table * atoms.masses[:, None], atoms.gains + on_path @ lengths.constant
    sizes = abs(vectors).sum(axis=0)
    masses = atoms.masses * basic_factors(vectors[:, sizes > 0] / sizes[sizes > 0], atoms.masses * losses)
    kept = masses > 0
    return atoms._replace(
        points=atoms.points[kept], masses=masses[kept], gains=atoms.gains[kept], owners=atoms.owners[kept]
    )


def _rows_at(marginals: Marginals, points: Array) -> Array:
    """The function of each constraint (column) at each point (row)."""
    functions, (count, variables) = marginals.combinations, points.shape
    cells = functions.cells_of(np.tile(np.arange(variables), count), points.ravel())
    places, rows, quadratics = functions.rates.of(cells, len(functions.owners))
    values = values_at(quadratics, functions.offsets(cells, points.ravel()).take(places)).mid
    return sparse.coo_array(
        (values, (places // variables, rows)), (count, len(marginals.equations))
    ).toarray()


def _reweighted(atoms: ItemAtoms, is_far: Mask, items: Index, totals: Array) -> ItemAtoms:
    """Atoms whose masses add up to each line's total. A far one keeps its own, since it carries a moment."""
    far, near = (np.bincount(atoms.functions, atoms.masses * part, len(items)) for part in (is_far, ~is_far))
    left = np.where(totals - far > _SAME_MASS * totals, totals - far, 0.0)
    wanted = np.where(is_far, np.where(left > 0, far, totals)[atoms.functions], left[atoms.functions])
    shares = atoms.masses / np.where(is_far, far[atoms.functions], near[atoms.functions])
    atoms = atoms._replace(masses=shares * wanted)
    # A line with mass and no atom for it borrows the heaviest of its variable.
    bare, order = np.flatnonzero((left > 0) & (near == 0)), np.argsort(atoms.masses)
    heaviest = np.zeros(items.max() + 1, int)
    heaviest[items[atoms.functions[order]]] = order
    borrowed = ItemAtoms._make(part[heaviest[items[bare]]] for part in atoms)
    pairs = zip(atoms, borrowed._replace(functions=bare, masses=left[bare]), strict=True)
    return ItemAtoms._make(np.append(own[atoms.masses > 0], more) for own, more in pairs)


def _shared_out(lines: Index, weights: Array, items: Index, atoms: ItemAtoms) -> tuple[Index, Index, Array]:
    """For each joint atom its path, its atom of each variable, and its mass.

    Each atom but the heaviest of its line takes its mass from that one, and splits at most one joint atom.
    """
    order, heaviest = np.argsort(atoms.masses), np.zeros(len(items), int)
    heaviest[atoms.functions[order]] = order
    others = order[heaviest[atoms.functions[order]] != order]
    count, spare = len(weights), len(others)
    owners, masses = np.pad(np.arange(count), (0, spare)), np.pad(weights, (0, spare))
    taken = np.pad(heaviest[lines], ((0, spare), (0, 0)))
    for atom in others:
        line, wanted = atoms.functions[atom], atoms.masses[atom]
        rows = np.flatnonzero(taken[:count, items[line]] == heaviest[line])
        for row in rows[np.argsort(masses[rows])].tolist():
            if masses[row] - wanted > USED_UP * wanted:
                owners[count], taken[count], masses[count] = owners[row], taken[row], masses[row] - wanted
                masses[row], count = wanted, count + 1
            taken[row, items[line]] = atom
            wanted -= masses[row]
            if wanted <= USED_UP * atoms.masses[atom]:
                break
    return owners[:count], taken[:count], masses[:count]
