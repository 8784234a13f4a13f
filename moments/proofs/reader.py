"""From the bytes of a file to a claim. The file is data: nothing in it is executed."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Collection
from fractions import Fraction
from typing import Any, NoReturn, TypeAlias, TypeVar

from flint import fmpq

from moments.checker.exact import Formula, Rational
from moments.errors import ModelError
from moments.language.objective import Tail
from moments.language.terms import COMPARISONS, Node, Symbol, Variable

from .budget import MAX_BYTES, MAX_DEPTH, MAX_DIGITS, MAX_FILE_KINKS, MAX_ITEMS, refuse, within
from .claim import Case, CaseCertificate, Claim, Declaration, StatedCondition, StatedShape, StatedSquare

T = TypeVar("T")
#: Whatever a file holds, before its form is checked.
Json: TypeAlias = Any
FORMAT, VERSION = "moments-proof", 1

_NUMBER = re.compile(r"[+-]?[0-9]+(/0*[1-9][0-9]*|(\.[0-9]+)?([eE](?P<exponent>[+-]?[0-9]+))?)")
_LOGIC = ("and", "or", "not")
_EVENT_OPS = (*_LOGIC, *COMPARISONS)
#: The fewest and the most arguments of each operation.
_ARITY = (
    dict.fromkeys(("add", "max", "min", "and", "or"), (2, MAX_ITEMS))
    | dict.fromkeys(("mul", "div", "pow", *COMPARISONS), (2, 2))
    | {"not": (1, 1)}
)


def decode(data: bytes) -> Json:
    """The JSON in `data`, in any Unicode encoding, with each number left as the text that it was."""
    if len(data) > MAX_BYTES:
        refuse("the number of bytes", MAX_BYTES)
    try:
        return json.loads(data, parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=_object)
    except RecursionError:
        refuse("the depth of nesting", MAX_DEPTH)
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise ModelError(f"This is not JSON in Unicode ({error}): give a file from Proof.save.") from None


def read(document: Json) -> tuple[Claim, Rational]:
    """The claim of a decoded file, and its bound."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ModelError(f'This is no proof, for it lacks "format": "{FORMAT}". Give a file from Proof.save.')
    if (version := document.get("version")) not in (f"{VERSION}", f"{VERSION}.0"):
        raise ModelError(
            f"The proof has version {_show(version)}, but this release reads version {VERSION}: "
            "upgrade moment-bounds."
        )
    return _Reader().claim(document)


def _object(pairs: list[tuple[str, Json]]) -> dict[str, Json]:
    found: dict[str, Json] = {}
    for key, value in pairs:
        if key in found:
            _malformed(key, "each key of an object once")
        found[key] = value
    return found


def _show(value: Json) -> str:
    return f"{value!r:.60}" if not isinstance(value, list | dict) else f"a {type(value).__name__}"


def _malformed(value: Json, expected: str) -> NoReturn:
    raise ModelError(f"The proof is malformed: found {_show(value)}, expected {expected}. Save it again.")


def _fields(value: Json, what: str, required: str, optional: str = "") -> dict[str, Json]:
    if not isinstance(value, dict):
        _malformed(value, f"an object for {what}")
    for key in value:
        _choice(key, f"{required} {optional}".split(), f"a key of {what}")
    for key in required.split():
        if key not in value:
            raise ModelError(f'The proof is malformed: {what} lacks "{key}". Save it again.')
    return value


def _choice(value: Json, choices: Collection[str], what: str) -> Json:
    if not isinstance(value, str) or value not in choices:
        _malformed(value, f"{what} ({', '.join(choices):.200})")
    return value


class _Reader:
    def __init__(self) -> None:
        self.items = self.kinks = 0
        self.names: dict[str, Variable] = {}

    def claim(self, value: Json) -> tuple[Claim, Rational]:
        top = _fields(
            value, "the file", "format version sense bound variables objective", "subject_to limits"
        )
        sense = _choice(top["sense"], ("sup", "inf", "minimax", "maximin"), "a sense")
        variables = dict(self.each(self.variable, top["variables"]))
        linear = self.each(self.event, top.get("subject_to"))
        robust = self.each(self.robust, top.get("limits"))
        return Claim(sense, variables, self.case(top["objective"]), linear, robust), self.number(top["bound"])

    def each(self, read_one: Callable[[Json], T], value: Json) -> list[T]:
        """The entries of a list, which may be left out if it is empty."""
        if value is None:
            return []
        if not isinstance(value, list):
            _malformed(value, "a list")
        self.count(len(value))
        return [read_one(entry) for entry in value]

    def count(self, items: int) -> None:
        self.items = within("the number of items", self.items + items, MAX_ITEMS)

    def number(self, value: Json) -> Rational:
        if isinstance(value, str):
            within("the length of a number", len(value), MAX_DIGITS)
        if not isinstance(value, str) or not (match := _NUMBER.fullmatch(value.strip())):
            _malformed(value, 'a number such as "3", "-0.25" or "1/37"')
        within("the exponent of a number", abs(int(match["exponent"] or 0)), MAX_DIGITS)
        return fmpq(*Fraction(value).as_integer_ratio())

    def numbers(self, value: Json) -> list[Rational]:
        return self.each(self.number, value)

    def index(self, value: Json) -> int:
        if (number := self.number(value)).q != 1 or not 0 <= number <= MAX_ITEMS:
            _malformed(value, "a position from 0 up")
        return int(number)

    def variable(self, value: Json) -> tuple[Variable, Declaration]:
        entry = _fields(value, "a variable", "name kind", "lower upper integer value")
        name, integer = entry["name"], entry.get("integer", False)
        kind = _choice(entry["kind"], ("random", "decision", "parameter"), "a kind of variable")
        is_short = isinstance(name, str) and name.isprintable() and 0 < len(name) <= 200
        if not is_short or name in self.names:
            _malformed(name, "a short printable name that no other variable has")
        if not isinstance(integer, bool) or (integer and kind != "random"):
            _malformed(integer, '"integer" to be false, or true for a random variable')
        found = Declaration(*(self.number(entry[k]) if k in entry else None for k in Declaration._fields))
        if (found.value is None) != (kind == "random"):
            _malformed(name, "a value for each decision and parameter, and none for a random variable")
        self.names[name] = Variable(Symbol(kind, name, integer=integer))
        return self.names[name], found

    def term(self, value: Json, depth: int = 0) -> Formula:
        if not isinstance(value, list) or len(value) < 2:
            return self.number(value)
        within("the depth of nesting", depth, MAX_DEPTH)
        if value[0] == "var" and len(value) == 2:
            return self.names[_choice(value[1], self.names, "a declared variable")]
        op = _choice(value[0], _ARITY, "an operation")
        fewest, most = _ARITY[op]
        self.count(len(value))
        args = [(self.event if op in _LOGIC else self.term)(arg, depth + 1) for arg in value[1:]]
        if not fewest <= len(args) <= most:
            expected = f"{fewest} or more" if most > fewest else f"{fewest}"
            _malformed(len(args), f"{expected} arguments of {op}")
        node = Node(op, tuple(args))
        if "random" in node.kinds and op in ("max", "min", *COMPARISONS):
            self.kinks = within("the number of kinks", self.kinks + len(args) - 1, MAX_FILE_KINKS)
        return node

    def event(self, value: Json, depth: int = 0) -> Formula:
        if value not in ("0", "1") and (
            not isinstance(value, list) or not value or value[0] not in _EVENT_OPS
        ):
            _malformed(value, "an event, such as a comparison")
        return self.term(value, depth)

    def robust(self, value: Json) -> tuple[Case, Formula]:
        entry = _fields(value, "a robust constraint", "objective at_most")
        return self.case(entry["objective"]), self.term(entry["at_most"])

    def case(self, value: Json) -> Case:
        entry = _fields(value, "an objective", "mean certificate", "cvar constraints support shapes")
        return Case(
            self.term(entry["mean"]),
            self.each(self.tail, entry.get("cvar")),
            self.each(self.condition, entry.get("constraints")),
            self.each(self.event, entry.get("support")),
            self.each(self.shape, entry.get("shapes")),
            self.certificate(entry["certificate"]),
        )

    def tail(self, value: Json) -> Tail:
        entry = _fields(value, "a CVaR", "weight loss level")
        return Tail(*(self.term(entry[key]) for key in Tail._fields))

    def condition(self, value: Json) -> StatedCondition:
        entry = _fields(value, "a constraint", "left sense right")
        sense = _choice(entry["sense"], ("==", "<=", ">=", "<<", ">>"), "a comparison")
        if sense not in ("<<", ">>"):
            return StatedCondition([self.term(entry["left"])], sense, [self.term(entry["right"])])
        left, right = self.each(self.term, entry["left"]), self.each(self.term, entry["right"])
        if not left or len(left) != len(right) or math.isqrt(len(left)) ** 2 != len(left):
            _malformed(len(left), "the number of entries of two square matrices of one size")
        return StatedCondition(left, sense, right)

    def shape(self, value: Json) -> StatedShape:
        entry = _fields(value, "a shape", "kind variable value", "samples weights order")
        kind = _choice(entry["kind"], ("unimodal", "symmetric", "wasserstein"), "a kind of shape")
        variable = self.names[_choice(entry["variable"], self.names, "a declared variable")]
        samples = self.numbers(entry.get("samples"))
        if variable.kind != "random" or bool(samples) != (kind == "wasserstein"):
            _malformed(kind, "a shape of a random variable, with samples if and only if it is a ball")
        weights = self.numbers(entry.get("weights"))
        if weights and (len(weights) != len(samples) or min(weights) <= 0):
            _malformed(weights, "a positive weight for each sample")
        order = _choice(entry.get("order", "1"), ("1", "2") if samples else ("1",), "the order of a ball")
        return StatedShape(kind, variable, self.term(entry["value"]), samples, weights, int(order))

    def certificate(self, value: Json) -> CaseCertificate:
        entry = _fields(value, "a certificate", "", " ".join(CaseCertificate._fields))
        return CaseCertificate(
            constants=self.numbers(entry.get("constants")),
            multipliers=self.numbers(entry.get("multipliers")),
            thresholds=self.numbers(entry.get("thresholds")),
            center=self.numbers(entry.get("center")),
            axes=self.each(self.numbers, entry.get("axes")),
            confinements=self.each(self.numbers, entry.get("confinements")),
            denominator=self.numbers(entry.get("denominator")),
            factored=self.each(self.index, entry.get("factored")),
            squares=self.each(lambda cell: self.each(self.square, cell), entry.get("squares")),
        )

    def square(self, value: Json) -> StatedSquare:
        entry = _fields(value, "a sum of squares", "factors gram")
        return StatedSquare(self.each(self.index, entry["factors"]), self.each(self.numbers, entry["gram"]))
