"""From a problem and its multipliers to the plain data of a proof file."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from moments.checker.exact import Rational, stated
from moments.language.objective import Objective
from moments.language.statement import Knowledge, Statement
from moments.language.terms import Node, Term, Variable, fold

from .budget import MAX_DEPTH, MAX_ITEMS, within
from .claim import CaseCertificate
from .reader import FORMAT, VERSION, Json

Document: TypeAlias = dict[str, Json]
JSON_WIDTH = 100


def document(
    statement: Statement,
    values: Mapping[Variable, Rational],
    bound: Rational,
    certificates: Sequence[CaseCertificate],
) -> Document:
    """The statement at the given decisions and parameters. The objective's certificate is the first."""
    robust = [
        {"objective": _case(each.known, each.objective, certificate), "at_most": _term(each.bound)}
        for each, certificate in zip(statement.robust, certificates[1:], strict=True)
    ]
    return {
        "format": FORMAT,
        "version": VERSION,
        "sense": statement.sense,
        "bound": str(bound),
        "variables": [_variable(variable, values) for variable in statement.variables],
        "objective": _case(statement.known, statement.objective, certificates[0]),
        **_present(subject_to=[_term(term) for term in statement.linear], limits=robust),
    }


def encode(data: Document) -> bytes:
    return f"{_json(data)}\n".encode()


def _json(value: Json, indent: str = "") -> str:
    """JSON with each short part, and each term, on one line."""
    line, inner = json.dumps(value), indent + " "
    if len(line) <= JSON_WIDTH or not isinstance(value, list | dict):
        return line
    if isinstance(value, dict):
        entries = [f"{inner}{json.dumps(key)}: {_json(entry, inner)}" for key, entry in value.items()]
    elif isinstance(value[0], str):
        return line
    else:
        entries = [inner + _json(entry, inner) for entry in value]
    return "\n".join([line[0], ",\n".join(entries), indent + line[-1]])


def _texts(numbers: Iterable[Json]) -> list[Json]:
    return [_texts(entry) if isinstance(entry, Sequence) else str(entry) for entry in numbers]


def _present(**lists: list[Json]) -> Document:
    return {key: entries for key, entries in lists.items() if entries}


def _variable(variable: Variable, values: Mapping[Variable, Rational]) -> Document:
    entry: Document = {"name": variable.name, "kind": variable.kind}
    if variable.kind != "parameter":
        ends = {"lower": variable.lower, "upper": variable.upper}
        entry |= {key: str(stated(end)) for key, end in ends.items() if math.isfinite(end)}
    if variable.integer:
        entry["integer"] = True
    return entry if variable.kind == "random" else entry | {"value": str(values[variable])}


def _case(known: Knowledge, objective: Objective, certificate: CaseCertificate) -> Document:
    constraints = []
    for constraint in known.constraints:
        left, right = ([_term(term) for term in side] for side in (constraint.left, constraint.right))
        pairs = [(left, right)] if constraint.sense in ("<<", ">>") else zip(left, right, strict=True)
        constraints += [{"left": one, "sense": constraint.sense, "right": other} for one, other in pairs]
    shapes = [
        {"kind": shape.kind, "variable": shape.variable.name, "value": _term(shape.value)}
        | _present(samples=_texts(map(stated, shape.samples)), weights=_texts(map(stated, shape.weights)))
        | ({"order": str(shape.order)} if shape.order > 1 else {})
        for shape in known.shapes
    ]
    tails = [dict(zip(tail._fields, map(_term, tail), strict=True)) for tail in objective.tails]
    rest = _present(cvar=tails, constraints=constraints, support=[*map(_term, known.support)], shapes=shapes)
    return {"mean": _term(objective.mean), **rest, "certificate": _certificate(certificate)}


def _certificate(certificate: CaseCertificate) -> Document:
    squares = [
        [{"factors": _texts(factors), "gram": _texts(gram)} for factors, gram in cell]
        for cell in certificate.squares
    ]
    return _present(
        **dict(zip(CaseCertificate._fields, [*map(_texts, certificate[:-1]), squares], strict=True))
    )


def _term(term: Term) -> Json:
    """A term as nested lists. A shared part is written out each time, so the size is counted on the way."""

    def leaf(leaf: float | Variable) -> tuple[Json, int, int]:
        return ["var", leaf.name] if isinstance(leaf, Variable) else str(stated(leaf)), 1, 0

    def branch(node: Node, args: list[tuple[Json, int, int]]) -> tuple[Json, int, int]:
        lists, sizes, depths = zip(*args, strict=True)
        size = within("the number of items", 1 + sum(sizes), MAX_ITEMS)
        return [node.op, *lists], size, within("the depth of nesting", 1 + max(depths), MAX_DEPTH)

    return fold(term, leaf, branch)[0]
