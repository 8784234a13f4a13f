"""The best multipliers for some planes, and the best mixture at each kink, by one linear program.

Its variables are the steps of the decisions from a reference, the objective, and the change of each maximum at
each atom where it is near a kink. The weights of its dual are the multipliers.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from moments.checker import Refused
from moments.checker.evidence import Plane
from moments.checker.exact import Formula, nearest, stated
from moments.checker.lower import Lower
from moments.checker.planes import above_threshold, weighted_terms
from moments.checker.structure import decides
from moments.checker.table import Table, floats
from moments.language.terms import Node, Symbol, Variable
from moments.solvers import Verdict
from moments.solvers.linear import equilibrated, maximise
from moments.solvers.program import Array

#: A slope that is below this share of the terms that make it is 0 but for rounding.
CANCELLED = 3e-13
#: The most pairs of an atom and a kink that are given a variable.
MAX_KINKS = 5000

#: An affine function by its variables; the key None is the constant.
Form = dict[Hashable, float]


class Program:
    """Rows `form <= 0`, each with its owner: a plane's number, or the place of a kink's share."""

    def __init__(self, lower: Lower, reach: float) -> None:
        self.lower, self.reach = lower, reach
        self.rows: list[tuple[Form, Hashable]] = []
        self.planes: list[Plane] = []
        self._kinks = 0

    def add(self, plane: Plane) -> None:
        lower, number = self.lower, len(self.planes)
        function = lower.reading.functions[plane.function]
        value, slopes, sizes = lower.affine(plane, varying=True)
        form: Form = {d: _net(nearest(slopes[d][0]), nearest(sizes[d][0])) for d in slopes}
        if self.reach and not (
            plane.escape
            or plane.quantile is not None
            or lower.law(plane.function, plane.atoms).mode is not None
        ):
            form, plane = self._with_kinks(plane, number)
        form[None] = nearest(value[0] - self._level(plane, value[0]))
        if not plane.function and not plane.escape:
            form["objective"] = -1.0
        self.planes.append(plane)
        self.rows.append((form, (number, 1)))
        if function.equation:
            self.rows.append(({key: -slope for key, slope in form.items()}, (number, -1)))

    def _level(self, plane: Plane, value: object) -> object:
        """The objective is counted from its first plane, so that a large constant hides nothing."""
        if plane.function or plane.escape:
            return 0
        self._origin = getattr(self, "_origin", value)
        return self._origin

    def _with_kinks(self, plane: Plane, number: int) -> tuple[Form, Plane]:
        lower, objective = self.lower, self.lower.reading.below(plane)
        shared = lower.table(plane, objective)
        table = Table(shared.numbers, dict(shared.columns), shared.weights)
        open_tails = [
            t
            for t in objective.tails
            if decides(t.loss)
            and t[1:] in plane.tails
            and 0 < table(t.level)[0] < 1
            and table(t.weight)[0] > 0
        ]
        closed = replace(objective, tails=tuple(tail for tail in objective.tails if tail not in open_tails))
        parts, nodes = list(weighted_terms(table, closed, plane, varying=True)), {}
        for tail in open_tails:
            threshold = Variable(Symbol("decision", "threshold"))
            table.columns[threshold] = np.array(
                [
                    min(
                        table(tail.loss)[
                            np.flatnonzero(plane.tails[tail[1:]]) if len(table(tail.loss)) > 1 else [0]
                        ]
                    )
                ]
            )  # type: ignore[index]
            parts.append((term := above_threshold(tail, threshold), table(tail.weight) * table.weights))
            nodes[tail[1:]] = term.args[1].args[0]  # type: ignore[union-attr]
        factor = 1.0
        if objective.denominator is not None:
            below = floats(table.mean(table(objective.denominator))).item()
            factor = math.copysign(1.0, below) if plane.function else 1 / below
        expansion, total, sizes = _Expansion(self, table, number), Form(), Form()
        for term, weights in parts:
            for weight, form in zip(factor * floats(weights), expansion(term), strict=False):
                for key, slope in form.items():
                    total[key] = total.get(key, 0.0) + weight * slope
                    sizes[key] = sizes.get(key, 0.0) + abs(weight * slope)
        tails = {**plane.tails, **{key: expansion.choices[node][0] for key, node in nodes.items()}}
        return {key: _net(total[key], sizes[key]) for key in total}, replace(
            plane, choices=expansion.choices, tails=tails
        )

    def solve(self, size: float | None) -> list[Plane] | None:
        """The planes with their multipliers; without a `size` for the objective, ones that show a conflict."""
        rows = list(self.rows)
        for d, at in self.lower.decisions.items():
            for side, end in ((-1.0, d.lower), (1.0, d.upper)):
                if math.isfinite(end):
                    rows.append(({d: side, None: side * nearest(at[0] - stated(end))}, None))
        keys = {
            key: k
            for k, key in enumerate(
                dict.fromkeys(["objective", *(key for form, _ in rows for key in form if key is not None)])
            )
        }
        entries = [
            (keys[key], j, slope)
            for j, (form, _) in enumerate(rows)
            for key, slope in form.items()
            if key is not None and slope
        ]
        gains = np.array([form.get(None, 0.0) for form, _ in rows])
        i, j, values = np.array(entries).reshape(-1, 3).T
        matrix = sparse.coo_array((values, (i.astype(int), j.astype(int))), (len(keys), len(rows)))
        across, down = equilibrated(matrix)
        matrix = sparse.lil_array(matrix * across[:, None] * down)
        gains, right = gains * down, -np.eye(1, len(keys))[0]
        if size is None:
            matrix[0], gains = (
                [[-1.0 * (owner is not None) for _, owner in rows]],
                gains / (gains.max(initial=0.0) or 1.0),
            )
        else:
            gains = gains * across[0] / size
        found = maximise(np.maximum(gains, -1e12), matrix, right)
        if found.verdict != Verdict.SOLVED:
            return None
        weights = np.zeros(len(self.planes))
        flows: dict[tuple[int, Node, int], list[tuple[int, float]]] = {}
        for (_, owner), x in zip(rows, (np.maximum(found.x, 0.0) * down * across[0]).tolist(), strict=True):
            match owner:
                case (int() as number, int() as side):
                    weights[number] += side * x
                case (int() as number, Node() as node, int() as atom, int() as arg):
                    flows.setdefault((number, node, atom), []).append((arg, x))
        for (number, node, atom), shares in flows.items():
            if total := sum(x for _, x in shares):
                self.planes[number].choices[node][:, atom] = [x / total for _, x in shares]
        return [
            replace(plane, weight=weight)
            for plane, weight in zip(self.planes, weights.tolist(), strict=True)
            if weight
        ]


class _Expansion:
    """For each atom, the change of a term as an affine function of the program's variables."""

    def __init__(self, program: Program, table: Table, number: int) -> None:
        self.program, self.table, self.number, self.count = program, table, number, len(table.weights)
        self.choices: dict[Node, Array] = {}
        self._done: dict[Formula, list[Form]] = {}

    def __call__(self, term: Formula) -> list[Form]:
        if not decides(term):
            return [{}] * self.count
        if isinstance(term, Variable):
            reference = self.program.lower.decisions.get(term, self.table(term))
            return [{term: 1.0, None: nearest(reference[0] - self.table(term)[0])}] * self.count
        if term not in self._done:
            self._done[term] = self._kinked(term) if term.op in ("max", "min") else self._smooth(term)
        return self._done[term]

    def _values(self, values: object) -> Array:
        return floats(values) + np.zeros(self.count)

    def _smooth(self, term: Node) -> list[Form]:
        table, args = self.table, term.args
        if term.op == "add":
            rates = [np.ones(self.count)] * len(args)
        elif term.op == "mul":
            rates = [self._values(table(arg)) for arg in args[::-1]]
        elif term.op == "div":
            rates = [1 / self._values(table(args[1]))]
        else:
            exponent = int(args[1]) if term.op == "pow" else 0  # type: ignore[arg-type]
            rates = [exponent * self._values(table(args[0])) ** max(exponent - 1, 0)]
        found: list[Form] = [{} for _ in range(self.count)]
        for arg, rate in zip(args, rates, strict=False):
            for total, form, factor in zip(found, self(arg), rate.tolist(), strict=True):
                for key, slope in form.items() if factor else ():
                    total[key] = _net(total.get(key, 0.0) + factor * slope, factor * slope)
        return found

    def _kinked(self, term: Node) -> list[Form]:
        program, side = self.program, 1.0 if term.op == "max" else -1.0
        gaps = np.array([side * self._values(self.table(arg) - self.table(term)) for arg in term.args])
        sizes = sum(self._values(self.table.size(arg)) for arg in term.args)
        best, forms = gaps.argmax(axis=0), [self(arg) for arg in term.args]
        self.choices[term] = 1.0 * (np.arange(len(gaps))[:, None] == best)
        found = [forms[arg][atom] for atom, arg in enumerate(best.tolist())]
        near = ((-gaps <= program.reach * sizes) | (program.reach == math.inf)).sum(axis=0) > 1
        for atom in np.flatnonzero(near)[: MAX_KINKS - program._kinks].tolist():
            program._kinks += 1
            found[atom] = {(key := (self.number, term, atom)): 1.0}
            for arg, form in enumerate(forms):
                row = {name: side * slope for name, slope in form[atom].items()} | {key: -side}
                program.rows.append((row | {None: row.get(None, 0.0) + gaps[arg, atom]}, (*key, arg)))
        return found


def balanced(lower: Lower, planes: Sequence[Plane], size: float | None, reach: float) -> list[Plane] | None:
    """Those of `planes` that give the best lower end, with their multipliers.

    Args:
        size: the natural size of the objective; None to show that the constraints conflict.
        reach: a kink gets a variable where two pieces differ by less than this share of their terms.
    """
    program = Program(lower, reach)
    for plane in planes:
        with suppress(Refused):
            program.add(plane)
    with np.errstate(all="ignore"):
        return program.solve(size) if program.planes else None


def _net(total: float, size: float) -> float:
    return total if abs(total) > CANCELLED * abs(size) else 0.0
