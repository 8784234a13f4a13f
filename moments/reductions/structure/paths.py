"""Nested maxima under marginal information (Meilijson and Nadas 1979; Natarajan, Song and Teo 2009).

The loss is the longest path in a graph, where a path adds a level and one slope times each random variable.
With functions `h_i` whose means are at most 0, the worst mean is the least longest path on which a slope `c`
of `x_i` counts as the supremum of `c * x_i - h_i`. That takes a potential for each state, and one row for
each arc. The rows' multipliers are a flow, whose paths give the atoms.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from moments._typing import Array
from moments.checker import Refused
from moments.checker.arithmetic import Ball
from moments.checker.distributions import Ambiguity
from moments.checker.evidence import Plane
from moments.checker.joint import JointAtoms
from moments.checker.marginals import Marginals
from moments.checker.maxima import Combination, NestedMaxima
from moments.checker.means import MANY_PAIRS
from moments.checker.paths import SINK, SOURCE, PathDual, PathGraph
from moments.checker.piecewise import UnivariateAlgebra
from moments.core.tolerances import EPSILON
from moments.evidence.bracket import Bracket
from moments.evidence.certificate import Certificate
from moments.evidence.distribution import Distribution, columns
from moments.language import terms
from moments.language.objective import Objective
from moments.language.statement import Knowledge
from moments.language.terms import Node, Variable
from moments.language.text import text
from moments.reductions.expectation import above_threshold, auxiliary
from moments.reductions.oracle import Oracle
from moments.reductions.protocol import Solve
from moments.reductions.scores import weight_of

from .affines import Affines
from .builder import Builder, LinearForm, Optimum
from .flows import Network
from .items import check_items
from .lengths import lengths_of
from .marginals import MarginalCertificate, has_joint_maximum, slopes_of, terms_of
from .protocol import Obstacle, Structure
from .routed import RoutedAtoms, coupled, thinned

#: The most numbers in the table of atoms.
MAX_ATOM_ENTRIES = 10_000_000
#: At the centres an arc lies on a longest path if it falls short of one by this share of its terms.
_TIE = 1e-15
#: A tail is made short by this share where it is checked in floats, so that no atom's share may be negative.
_SHORT_TAIL = 1e-13
#: How many times the decisions and the checker round the terms of a path.
_ROUNDINGS = 32


class LongestPath(Structure):
    """A mean plus CVaRs. Each threshold is one more decision, and its excess one more maximum."""

    name = "longest paths"
    reason = "the loss is made of nested maxima of sums, and each constraint is about one random variable"

    def __init__(self, known: Knowledge, marginals: Marginals, objective: Objective, oracle: Oracle) -> None:
        if objective.deviations:
            raise Obstacle("the objective holds a Std")
        if any(weight_of(tail) < 0 for tail in objective.tails):
            raise Obstacle("the worst case makes a CVaR small")
        self.known, self.marginals, self.oracle = known, marginals, oracle
        self.maxima = NestedMaxima(UnivariateAlgebra.stating(oracle.values))
        self._thresholds = {tail[1:]: auxiliary("threshold") for tail in objective.tails}
        self._excesses = {
            (loss, level): Node("max", (terms.subtract(loss, threshold), 0.0))
            for (loss, level), threshold in self._thresholds.items()
        }
        tails = [above_threshold(tail, self._thresholds[tail[1:]]) for tail in objective.tails]
        self.integrand = terms.add(objective.mean, *tails)
        try:
            for term in (objective.mean, *self._excesses.values()):
                self.maxima.read(term)
            self.graph = PathGraph(self.maxima, self.maxima.read(self.integrand))
        except Refused as obstacle:
            raise Obstacle(f"{obstacle}") from None
        self.network = Network(self.graph)
        count = len(marginals.randoms)
        atoms = min(len(self.network) - self.network.states + 2, len(marginals.equations) + count)
        if atoms * count > MAX_ATOM_ENTRIES:
            raise Obstacle(
                f"the distribution may need {atoms:,} atoms of {count:,} variables, past the limit of "
                f"{MAX_ATOM_ENTRIES:,} numbers"
            )
        self._items, self._slopes = self.graph.lines(marginals)
        self._levels = [self._form(argument.level) for argument in self.graph.arguments]

    @classmethod
    def read(cls, known: Knowledge, objective: Objective, oracle: Oracle) -> LongestPath | None:
        ambiguity = Ambiguity(known, objective.terms())
        if oracle.searching or len(ambiguity.randoms) < 2:
            return None
        try:
            marginals = Marginals.read(ambiguity, UnivariateAlgebra.stating(oracle.values))
        except Refused:
            return None
        try:
            return cls(known, marginals, objective, oracle)
        except Obstacle:
            if has_joint_maximum(objective):
                raise
            return None

    def centers(self) -> Mapping[Variable, float]:
        """A decision that is the only new one in a kink is put on it, at the centres of the variables."""
        maxima, found = self.maxima, dict[Variable, float]()
        values = dict(zip(self.marginals.randoms, self.marginals.centers.tolist(), strict=True))

        def value(combination: Combination) -> float:
            return sum(float(slope) * at[item] for item, slope in combination.items())

        at = [values.get(x, x.value) if isinstance(x, Variable) else 1.0 for x in maxima.items]
        for item, args in maxima.arguments.items():
            held = {k: d for arg in args for k in arg if isinstance(d := maxima.items[k], Variable)}
            new = [k for k, d in held.items() if d.kind == "decision" and d not in found]
            if len(args) == 2 and len(new) == 1:
                (k,), (one, other) = new, args
                if slope := float(one.get(k, 0) - other.get(k, 0)):
                    tie = at[k] + (value(other) - value(one)) / slope
                    found[held[k]] = at[k] = min(max(tie, held[k].lower), held[k].upper)
            at[item] = max(map(value, args))
        return found

    def pose(self, builder: Builder) -> Affines:
        network, items, count = self.network, self._items, len(self.graph.pieces)
        self._certificate = MarginalCertificate(self.marginals, builder, sizes=self._sizes())
        self._chosen = builder.forms([{threshold: 1.0} for threshold in self._thresholds.values()])
        central = self._slopes * self.marginals.centers[items]
        sizes = network.totals(abs(central))
        #: Of each arc, with the variables at their centres.
        self._lengths = builder.forms(self._levels)[network.arguments] * network.weights + network.totals(
            central
        )
        slacks, longest = self._slacks(builder, sizes)

        # A piece that only one arc adds takes up that arc's slack, which saves a variable and a row.
        self._own_arcs, self._own_pieces = network.sole_carriers()
        shared = np.setdiff1d(np.arange(count), self._own_pieces)
        gains = builder.variables(len(shared)).sum(shared, len(items))
        slacks -= gains[network.carried].sum(network.carriers, len(network))
        gains += slacks[self._own_arcs].sum(self._own_pieces, len(items))
        self._row_arcs = np.setdiff1d(np.arange(1, len(network)), self._own_arcs)
        self._rows = builder.nonnegative(slacks[self._row_arcs])

        # A gain is counted from the level of the slope 0, where a path can miss the variable.
        unmet = builder.variables(len(items) - count).sum(items[count:], len(self.marginals.randoms))
        self._majorants = self._certificate.above_lines(items, self._slopes, gains + unmet[items])
        if self.oracle.settings.inside:
            longest += _ROUNDINGS * EPSILON * network.to_go(sizes)[SOURCE]
        return unmet.sum() - slacks[0] + longest

    def check_feasible(self, inner: Solve) -> bool:
        check_items(self.known, self.marginals, self.oracle)
        return False

    def upper(self, optimum: Optimum, oracle: Oracle, inner: Solve) -> Bracket:
        marginals, network, items, count = self.marginals, self.network, self._items, len(self.graph.pieces)
        multipliers = self._certificate.multipliers(optimum)
        tops = marginals.conjugates(items, Ball(self._slopes), multipliers)
        if not np.isfinite(tops).all():
            return Bracket()
        gains = tops - np.bincount(items[count:], tops[count:], len(marginals.randoms))[items]
        lengths = optimum(self._lengths) + network.totals(gains)
        bound = float(tops[count:].sum() + network.to_go(lengths)[SOURCE])
        thresholds = dict(zip(self._thresholds, optimum(self._chosen).tolist(), strict=True))
        certificate = Certificate(
            bound,
            self.integrand,
            columns(marginals.randoms),
            {**oracle.values, **{self._thresholds[key]: value for key, value in thresholds.items()}},
            slopes_of(marginals, multipliers),
            _summands=partial(terms_of, marginals, multipliers),
        )
        return Bracket(
            upper=bound, bound=PathDual(multipliers, thresholds=thresholds), certificate=certificate
        )

    def lower(self, optimum: Optimum, multiplier: float, oracle: Oracle) -> Bracket:
        own, flows = self._majorants.atoms(optimum), np.ones(len(self.network))
        own = own._replace(masses=own.masses / multiplier)
        flows[self._row_arcs] = optimum.multipliers[self._rows][:, 0] / multiplier
        flows[self._own_arcs] = np.bincount(own.functions, own.masses, len(self._items))[self._own_pieces]
        if (coupling := coupled(self.network, flows, self.marginals, own)) is None:
            return Bracket()
        coupling = thinned(coupling, self.marginals, self._lengths)
        atoms = JointAtoms(self.marginals.randoms, coupling.points, coupling.masses)
        choices = self._choices(coupling)
        tails = {key: choices.pop(excess)[0] for key, excess in self._excesses.items()}
        if len(atoms.weights) * len(self.marginals.equations) > MANY_PAIRS:
            for (_, level), shares in tails.items():
                whole = (1 - oracle.number(level)) / max(shares @ coupling.masses, EPSILON)
                shares *= min(whole, 1.0) * (1 - _SHORT_TAIL)
        return Bracket(
            distribution=Distribution._of(atoms, oracle.values),
            planes=(Plane(0, 1.0, atoms, choices=choices, tails=tails, merged=True),),
            attained=coupling.attained,
        )

    def _slacks(self, builder: Builder, sizes: Array) -> tuple[Affines, float]:
        """Each arc's fall in potential less its length; and the longest path at the centres.

        Potentials are counted from those longest paths, so that far means cost no digits.
        """
        network, lengths = self.network, self._lengths
        inner = np.setdiff1d(np.arange(network.states), [SOURCE, SINK])
        potentials = builder.variables(len(inner)).sum(inner, network.states)
        to_go = network.to_go(lengths.constant)
        before, after = to_go[network.tails], to_go[network.heads]
        room = before - (lengths.constant + after)
        room *= room > _TIE * (abs(before) + abs(after) + sizes)
        falls = potentials[network.tails] - potentials[network.heads]
        return falls - replace(lengths, constant=-room), float(to_go[SOURCE])

    def _sizes(self) -> Array:
        """About how much the loss varies with each variable."""
        slopes = np.zeros(len(self.marginals.randoms))
        np.maximum.at(slopes, self._items, abs(self._slopes))
        sizes = slopes * lengths_of(self.marginals)
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def _form(self, level: Combination) -> LinearForm:
        found: dict[Variable | None, float] = {}
        for item, slope in level.items():
            term = self.maxima.items[item]
            if isinstance(term, Node):
                raise Obstacle(f"{text(term)} is not affine")
            found[term if item else None] = float(slope)
        return found

    def _choices(self, coupling: RoutedAtoms) -> dict[Node, Array]:
        """For each maximum, the argument that each atom's path takes. Off the path any will do."""
        items, positions = np.array([argument[:2] for argument in self.graph.arguments]).T
        taken = np.zeros((len(self.maxima.items), len(coupling.paths)), int)
        for k, path in enumerate(coupling.paths):
            arguments = self.network.arguments[path]
            taken[items[arguments], k] = positions[arguments]
        found = {}
        for node, (item, swapped) in self.maxima.kinks.items():
            rows = np.equal.outer(np.arange(len(node.args)), taken[item, coupling.owners]).astype(float)
            found[node] = rows[::-1] if swapped else rows
        return found
