"""The scalar terms that every expression is made of: numbers, variables and operations on them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar
from uuid import uuid4

from moments.errors import ModelError

T = TypeVar("T")
Kind = Literal["random", "decision", "parameter"]
_PROCESS, _declared = uuid4().int, count()


@dataclass(frozen=True, slots=True)
class Symbol:
    """A declared name, with one range, or for a parameter one default value, for each entry.

    The token puts symbols in the order of their declaration, and tells one from a namesake even after a trip
    to another process.
    """

    kind: Kind
    name: str
    shape: tuple[int, ...] = ()
    ranges: tuple[tuple[float, float], ...] = field(default=((-math.inf, math.inf),), compare=False)
    integer: bool = False
    values: tuple[float, ...] = field(default=(), compare=False)
    token: tuple[int, int] = field(default_factory=lambda: (next(_declared), _PROCESS), repr=False)

    def __hash__(self) -> int:
        return self.token[0]

    @property
    def entries(self) -> tuple[Variable, ...]:
        return tuple([Variable(self, position) for position in range(math.prod(self.shape))])


class Variable(NamedTuple):
    """One entry of a symbol."""

    symbol: Symbol
    position: int = 0

    @property
    def lower(self) -> float:
        return self.symbol.ranges[self.position][0]

    @property
    def upper(self) -> float:
        return self.symbol.ranges[self.position][1]

    @property
    def integer(self) -> bool:
        return self.symbol.integer

    @property
    def value(self) -> float:
        """A parameter's default; for any other variable, the point of its range that is nearest to 0."""
        if self.symbol.values:
            return self.symbol.values[self.position]
        nearest = min(max(0.0, self.lower), self.upper)
        return math.copysign(math.ceil(abs(nearest)), nearest) if self.integer else nearest

    @property
    def kind(self) -> Kind:
        return self.symbol.kind

    @property
    def name(self) -> str:
        return f"{self.symbol.name}[{self.position}]" if self.symbol.shape else self.symbol.name


class Node:
    """An operation on terms. Comparisons and their combinations are terms too, with the values 0 and 1.

    | `op` | `args` |
    |---|---|
    | `add`, `max`, `min`, `and`, `or` | two or more |
    | `mul`, `>=`, `>`, `==` | two |
    | `div`, `pow` | two; the second holds nothing but parameters |
    | `not` | one |
    | `norm` | one or more, with decisions and nothing random: the root of the sum of their squares |

    `kinds` holds the kinds of the variables below the node. `degree` bounds its degree in the random
    variables and decisions, and `peak` that of any part of it, such as a side of a comparison.
    """

    __slots__ = ("_below", "args", "degree", "kinds", "op", "peak")

    def __init__(self, op: str, args: tuple[Term, ...]) -> None:
        self.op, self.args = op, args
        self._below: list[Node] | None = None
        found, degrees, peak = _NOTHING, [0], 0
        for arg in args:
            if type(arg) is Node:
                found, peak = found | arg.kinds, max(peak, arg.peak)
                degrees.append(arg.degree)
            elif type(arg) is Variable:
                found |= _ONLY[arg.symbol.kind]
                degrees.append(arg.symbol.kind != "parameter")
        own = sum(degrees) if op == "mul" else max(degrees)
        if op == "pow" and isinstance(args[1], float):
            own *= int(args[1])
        self.kinds: frozenset[str] = found
        self.degree: int = 0 if op in COMPARISONS else own
        self.peak: int = max(peak, own)

    def __reduce__(self) -> tuple[Any, ...]:
        return Node, (self.op, self.args)

    def schedule(self) -> list[Node]:
        """This node and those below it, each once and after all of its arguments."""
        if self._below is None:
            order: dict[int, Node] = {}
            stack = [arg for arg in self.args if type(arg) is Node]
            while stack:
                waiting = [arg for arg in stack[-1].args if type(arg) is Node and id(arg) not in order]
                if waiting:
                    stack += waiting
                else:
                    order.setdefault(id(stack[-1]), stack.pop())
            self._below = list(order.values())
        return [*self._below, self]


Term: TypeAlias = float | Variable | Node
#: A number for each of some parameters and decisions.
Values: TypeAlias = Mapping[Variable, float]
COMPARISONS = (">=", ">", "==")
_NOTHING: frozenset[str] = frozenset()
_ONLY = {kind: frozenset([kind]) for kind in ("random", "decision", "parameter")}


def kinds(term: Term) -> frozenset[str]:
    """The kinds of variable that occur in `term`."""
    if isinstance(term, Node):
        return term.kinds
    return _ONLY[term.symbol.kind] if isinstance(term, Variable) else _NOTHING


def is_fixed(term: Term) -> bool:
    """Whether `term` is a number once the parameters are known."""
    return kinds(term) <= _ONLY["parameter"]


def join(op: str, terms: Iterable[Term]) -> Term:
    """Apply an associative operation, keeping the tree flat however long the chain."""
    args: list[Term] = []
    for term in terms:
        if isinstance(term, Node) and term.op == op:
            args += term.args
        else:
            args.append(term)
    return args[0] if len(args) == 1 else Node(op, tuple(args))


def add(*terms: Term) -> Term:
    kept = [term for term in terms if term != 0.0]
    return join("add", kept) if kept else 0.0


def multiply(left: Term, right: Term) -> Term:
    if left == 0.0 or right == 0.0:
        return 0.0
    if left == 1.0 or right == 1.0:
        return right if left == 1.0 else left
    return Node("mul", (right, left) if isinstance(right, float) else (left, right))


def negate(term: Term) -> Term:
    if isinstance(term, float):
        return -term
    if isinstance(term, Node) and term.op == "mul" and isinstance(term.args[0], float):
        return multiply(-term.args[0], term.args[1])
    return multiply(-1.0, term)


def subtract(left: Term, right: Term) -> Term:
    return add(left, negate(right))


def divide(left: Term, right: Term) -> Term:
    if not is_fixed(right):
        raise ModelError(
            "Dividing by a random variable or a decision gives no piecewise polynomial: divide by numbers "
            "and parameters only. For a ratio of expectations write E(f) / E(g)."
        )
    if right == 0.0:
        raise ModelError("An expression is divided by 0: use a nonzero divisor.")
    return Node("div", (left, right))


def power(base: Term, exponent: Term) -> Term:
    whole = isinstance(exponent, float) and exponent >= 0 and exponent.is_integer()
    if not whole and not (is_fixed(base) and is_fixed(exponent)):
        shown = f"{exponent:g}" if isinstance(exponent, float) else "given"
        raise ModelError(
            f"The exponent {shown} gives no polynomial: raise random variables and decisions to "
            "the powers 0, 1, 2, ... only."
        )
    return base if exponent == 1.0 else Node("pow", (base, exponent))


def sum_of_squares(terms: Iterable[Term]) -> Term:
    return add(*(power(term, 2.0) for term in terms))


def positive_part(term: Term) -> Term:
    return join("max", (term, 0.0))


def absolute(term: Term) -> Term:
    """Without a kink of its own if `term` is written so that it has one sign: that keeps it convex."""
    sign = _written_sign(term)
    return multiply(sign, term) if sign else join("max", (term, negate(term)))


def _written_sign(term: Term) -> float:
    """1 for sums and multiples of norms, hinges and absolute values; -1 for their negatives; else 0."""
    if not isinstance(term, Node):
        return 0.0
    if term.op in ("max", "min"):
        first, second = term.args[:2]
        opposite = negate(first)
        opposed = second == opposite or (
            isinstance(second, Node)
            and isinstance(opposite, Node)
            and (second.op, second.args) == (opposite.op, opposite.args)
        )
        return (1.0 if term.op == "max" else -1.0) * (0.0 in term.args or opposed)
    if term.op in ("mul", "div"):
        factor, rest = term.args if term.op == "mul" else term.args[::-1]
        return math.copysign(1.0, factor) * _written_sign(rest) if isinstance(factor, float) else 0.0
    if term.op == "add":
        sign = _written_sign(term.args[0])
        return sign if sign and all(_written_sign(arg) == sign for arg in term.args[1:]) else 0.0
    return float(term.op == "norm")


def fold(
    term: Term,
    leaf: Callable[[Any], T],
    branch: Callable[[Node, list[T]], T],
    done: dict[int, T] | None = None,
) -> T:
    """Reduce `term` from its leaves up, visiting a shared node once and without recursion.

    Pass the same `done` to share the work between terms; they must outlive it.
    """
    if not isinstance(term, Node):
        return leaf(term)
    done = {} if done is None else done
    for node in term.schedule() if id(term) not in done else ():
        if id(node) not in done:
            done[id(node)] = branch(
                node, [done[id(arg)] if type(arg) is Node else leaf(arg) for arg in node.args]
            )
    return done[id(term)]


def walk(terms: Iterable[Term]) -> Iterator[Term]:
    """Every node and leaf of `terms`, in reading order; a shared node comes once."""
    seen: set[int] = set()
    stack = list(terms)[::-1]
    while stack:
        term = stack.pop()
        if isinstance(term, Node):
            if id(term) in seen:
                continue
            seen.add(id(term))
            stack += term.args[::-1]
        yield term


def variables(terms: Iterable[Term], kind: Kind | None = None) -> tuple[Variable, ...]:
    """The distinct variables of `terms`, in the order of their declaration."""
    found = set()
    for term in terms:
        if type(term) is Variable:
            found.add(term)
        elif type(term) is Node and (kind in term.kinds if kind else term.kinds):
            found.update([arg for node in term.schedule() for arg in node.args if type(arg) is Variable])
    found = {variable for variable in found if kind in (None, variable.symbol.kind)}
    return tuple(sorted(found, key=lambda variable: (variable.symbol.token, variable.position)))


def substitute(term: Term, replacements: Mapping[Variable, Term]) -> Term:
    """`term` with some variables replaced by other terms."""
    return fold(
        term,
        lambda leaf: replacements.get(leaf, leaf),
        lambda node, args: Node(node.op, tuple(args)),
    )


def degree(term: Term) -> int:
    """A bound on the degree of any part of `term` in its random variables and decisions."""
    return term.peak if isinstance(term, Node) else int(not is_fixed(term))
