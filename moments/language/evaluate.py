"""The value of a term at given points, in floating point."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from moments.errors import ModelError

from .terms import FUNCTIONS, Node, Term, Variable, fold

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "realpow": np.power,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.minimum,
    "or": np.maximum,
    ">=": lambda left, right: 1.0 * (left >= right),
    ">": lambda left, right: 1.0 * (left > right),
    "==": lambda left, right: 1.0 * (left == right),
}


def evaluate(term: Term, values: Mapping[Variable, Any]) -> Any:
    """`term` where each variable has the given number or array; a parameter left out has its default.

    Where exp, log or a real power is infinite, 0 times it is 0. Where one is not defined, it is NaN.
    """

    def leaf(item: float | Variable) -> Any:
        if not isinstance(item, Variable):
            return item
        if item in values:
            return values[item]
        if item.kind == "parameter":
            return item.value
        raise ModelError(f"{item.name} has no value here: use the variables of the problem that was solved.")

    def branch(node: Node, args: list[Any]) -> Any:
        if node.op in FUNCTIONS or node.has_function:
            with np.errstate(all="ignore"):
                return _with_functions(node.op, args)
        return _applied(node.op, args)

    return fold(term, leaf, branch)


def _applied(op: str, args: list[Any]) -> Any:
    if op == "norm":
        return reduce(np.hypot, args, 0.0)
    return 1.0 - args[0] if op == "not" else reduce(_OPERATIONS[op], args)


def _with_functions(op: str, args: list[Any]) -> Any:
    if op in ("exp", "log"):
        return (np.exp if op == "exp" else np.log)(args[0])
    if op == "mul":
        return np.where((args[0] == 0) | (args[1] == 0), 0.0, np.multiply(*args))[()]
    return _applied(op, args)
