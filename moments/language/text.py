"""Terms written out for people."""

from .terms import COMPARISONS, Node, Term, Variable, fold

# How tightly a piece of text binds.
_EVENT, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_MIRRORED = {">=": "<=", ">": "<", "==": "=="}
_LONGEST = 400


def number(value: float) -> str:
    return f"{value + 0.0:.12g}"


def text(term: Term) -> str:
    """`term` as it would be typed, shortened if it is very long."""
    return fold(term, _leaf, _branch)[0]


def expectation_text(term: Term) -> str:
    """The mean of `term`: `P(event)`, `E[f]`, or the term itself if nothing in it is random."""
    written, binding = fold(term, _leaf, _branch)
    if isinstance(term, float) or "random" not in (term.kinds if isinstance(term, Node) else [term.kind]):
        return written
    return f"P({written})" if binding == _EVENT else f"E[{written}]"


def signed_sum(parts: list[str]) -> str:
    """Join with plus signs, except where a part brings its own minus."""
    return parts[0] + "".join(f" - {part[1:]}" if part[0] == "-" else f" + {part}" for part in parts[1:])


def _leaf(leaf: float | Variable) -> tuple[str, int]:
    if isinstance(leaf, Variable):
        return leaf.name, _ATOM
    return number(leaf), _ATOM if leaf >= 0 else _PRODUCT


def _branch(node: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
    written, binding = _write(node, args)
    return (written, binding) if len(written) <= _LONGEST else (f"({written[: _LONGEST // 2]} ...)", _ATOM)


def _is_reciprocal(term: Term) -> bool:
    return isinstance(term, Node) and term.op == "realpow" and term.args[1] == -1.0


def _write(node: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
    def operands(least: int) -> list[str]:
        return [
            f"indicator({written})" if binding == _EVENT else written if binding >= least else f"({written})"
            for written, binding in args
        ]

    op = node.op
    if op == "add":
        return signed_sum(operands(_SUM)), _SUM
    if op == "mul":
        left, right = operands(_PRODUCT)
        if _is_reciprocal(node.args[1]) and right.startswith("1/"):
            return left + right.removeprefix("1"), _PRODUCT
        right = f"({right})" if right[0] == "-" else right
        return f"-{right}" if left == "-1" else f"{left}*{right}", _PRODUCT
    if op == "div":
        return f"{operands(_PRODUCT)[0]}/{operands(_POWER)[1]}", _PRODUCT
    if op == "realpow" and node.args[1] == 0.5:
        return f"sqrt({operands(_SUM)[0]})", _ATOM
    if _is_reciprocal(node):
        return f"1/{operands(_POWER)[0]}", _PRODUCT
    if op in ("pow", "realpow"):
        return "**".join(operands(_ATOM)), _POWER
    if op in COMPARISONS:
        left, right = operands(_SUM)
        swapped = isinstance(node.args[0], float)
        return f"{right} {_MIRRORED[op]} {left}" if swapped else f"{left} {op} {right}", _EVENT
    if op == "not":
        return f"~({args[0][0]})", _EVENT
    if op in ("and", "or"):
        return (" & " if op == "and" else " | ").join(f"({written})" for written, _ in args), _EVENT
    if op == "norm":
        return f"norm([{', '.join(operands(_SUM))}])", _ATOM
    first, *others = operands(_SUM)
    if (
        op == "max"
        and others in ([f"-{first}"], [f"-({first})"])
        and (args[0][1] > _SUM or others[0][1] == "(")
    ):
        return f"abs({first})", _ATOM
    return f"{op}({', '.join([first, *others])})", _ATOM
