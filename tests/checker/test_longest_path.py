"""The graph of a loss has its values, and spoiled evidence never moves a bracket off the truth."""

import math
from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq

import moments as mo
from moments import E, reductions
from moments.certify.planes import evidence_of
from moments.checker import Reading, Refused, judge
from moments.checker.maxima import NestedMaxima, merged
from moments.checker.paths import PathGraph
from moments.checker.piecewise import UnivariateAlgebra
from moments.language import terms
from moments.language.evaluate import evaluate
from moments.solvers import Settings


def drawn_loss(rng, x):
    """Maxima and minima of earlier terms, in which kinks come again: turned round, scaled and shifted."""
    parts, kinks = list(x), []

    def some():
        return sum(int(rng.choice([-1, 1, 1, 1, 2])) * parts[k] for k in rng.integers(len(parts), size=2))

    for _ in range(5):
        if kinks and rng.random() < 0.5:
            factor, shift = float(rng.choice([-2, -1, 0.5, 1])), some()
            args = [factor * arg + shift for arg in kinks[rng.integers(len(kinks))]]
        else:
            args = [some() + int(rng.integers(-2, 3)) for _ in range(rng.integers(2, 4))]
        kinks.append(args)
        parts.append(mo.maximum(*args) if rng.random() < 0.8 else -mo.minimum(*(-arg for arg in args)))
    return (3 * sum(parts[len(x) :]) + some())._terms[0]


def test_the_longest_path_and_the_merged_term_have_the_value_of_the_loss():
    rng, x, algebra, graphs = np.random.default_rng(0), mo.Random("x", size=3), UnivariateAlgebra({}), 0
    for _ in range(150):
        loss, maxima = drawn_loss(rng, x), NestedMaxima(algebra)
        points = [dict(zip(x._terms, rng.integers(-4, 5, 3).tolist(), strict=True)) for _ in range(6)]
        [(same, _)], _ = merged([(loss, None)], {}, algebra)
        same = terms.fold(same, lambda leaf: float(leaf) if isinstance(leaf, fmpq) else leaf, _rebuilt)
        values = [evaluate(loss, point) for point in points]
        assert [evaluate(same, point) for point in points] == pytest.approx(values)
        try:
            graph = PathGraph(maxima, maxima.read(loss))
        except Refused:
            continue
        graphs += 1
        assert [float(graph.longest([c * point[v] for v, c in graph.pieces])) for point in points] == values
        met = {1: [frozenset()]}
        for arc in graph.arcs:
            own = {graph.pieces[piece][0] for piece in arc.pieces}
            assert len(own) == len(arc.pieces) and not any(own & earlier for earlier in met[arc.tail])
            met[arc.head] = {*met.get(arc.head, ()), *(earlier | own for earlier in met[arc.tail])}
        assert graph.always == frozenset.intersection(*met[0])
    assert graphs > 50


def test_the_arcs_of_two_queues_add_in_any_order_of_writing():
    """A queue of `n` has two arcs for each job and each later end of its busy period."""
    x, waits, total = mo.Random("x", size=20), [0, 0], 0
    for i in range(20):
        waits[i % 2] = mo.pos(waits[i % 2] + x[i] - 1)
        total = waits[i % 2] + total
    maxima = NestedMaxima(UnivariateAlgebra({}))
    assert len(PathGraph(maxima, maxima.read(total._terms[0])).arcs) == 1 + 2 * 10 * 11


def _rebuilt(node, args):
    return terms.Node(node.op, tuple(args))


def checked(n, spoil_dual=None, spoil_plane=None, loss=None):
    """The largest of `n` variables with mean 1 and variance 1, plus 1, is a demand.

    A unit short costs 3, a unit over 1, and a unit of demand 1. That is the order plus 4 times the shortfall,
    whose least mean is the CVaR at level 3/4. Each variable is the largest on its own share of that tail.
    """
    x, order = mo.Random("x", size=n), mo.Decision("order")
    known, largest = mo.AmbiguitySet([E(x) == 1, E((x - 1) ** 2) == 1]), mo.maximum(*x)
    cost = 3 * mo.pos(1.0 * largest + 1 - order) + mo.pos(order - 1 - largest) + largest + 1
    statement = known.minimax(E(cost))._statement
    evidence = evidence_of(Reading(statement, {}), reductions.solve(statement, {}, Settings()), Settings())
    (dual,), (plane,) = evidence.bounds, evidence.planes
    dual, plane = spoil_dual(dual) if spoil_dual else dual, spoil_plane(plane) if spoil_plane else plane
    statement = known.minimax(E(cost + loss(x)))._statement if loss else statement
    found = judge(Reading(statement, {}), replace(evidence, bounds=[dual], planes=[plane], worst=[plane]))
    return found, 2 + math.sqrt(4 * n - 1)


def with_atoms(**changes):
    def spoil(plane):
        atoms = plane.atoms
        return replace(
            plane, atoms=replace(atoms, **{name: f(getattr(atoms, name)) for name, f in changes.items()})
        )

    return spoil


@pytest.mark.parametrize("n", [3, 120])
def test_sound_evidence_closes(n):
    found, truth = checked(n)
    assert found.is_narrow(1e-11) and found.lower == pytest.approx(truth, rel=1e-11)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: y / 2,
        lambda y: -y,
        lambda y: 0 * y,
        lambda y: y[::-1],
        lambda y: y[1:],
        lambda y: y * math.nan,
    ],
)
def test_spoiled_multipliers(spoil):
    found, truth = checked(5, spoil_dual=lambda dual: replace(dual, multipliers=spoil(dual.multipliers)))
    assert found.upper > truth * (1 + 1e-3) and found.lower <= truth


@pytest.mark.parametrize(
    ("loss", "gain"), [(lambda x: x[0], 1), (lambda x: mo.pos(x[0] - x[1]), 0.01), (lambda x: x[0] * x[1], 1)]
)
def test_a_certificate_for_another_loss(loss, gain):
    found, truth = checked(5, loss=loss)
    assert found.upper >= truth + gain


@pytest.mark.parametrize("n", [3, 120])
@pytest.mark.parametrize(
    "spoil",
    [
        with_atoms(points=lambda points: 1 + (points - 1) * (1 + 1e-9)),
        with_atoms(points=lambda points: points + 1e-9),
        with_atoms(points=lambda points: points * math.nan),
        with_atoms(points=lambda points: points[:, 1:]),
        with_atoms(weights=np.sqrt),
        with_atoms(weights=np.negative),
        with_atoms(variables=lambda variables: variables[1:]),
    ],
)
def test_spoiled_atoms(n, spoil):
    assert checked(n, spoil_plane=spoil)[0].lower == -math.inf


@pytest.mark.parametrize(
    "spoil", [np.ones_like, lambda rows: rows[::-1], lambda rows: np.roll(rows, 1, axis=1)]
)
def test_spoiled_choices(spoil):
    def spoiled(plane):
        return replace(plane, choices={node: spoil(rows) for node, rows in plane.choices.items()})

    found, truth = checked(4, spoil_plane=spoiled)
    assert found.lower < truth - 1e-3 and found.upper >= truth
