"""Terms written in LaTeX."""

import re

from moments.language.terms import COMPARISONS, Node, Term, Variable, fold
from moments.language.text import number, signed_sum

# How tightly a piece of text binds.
_EVENT, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_RELATIONS = {">=": (r"\ge", r"\le"), ">": (">", "<"), "==": ("=", "=")}
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi|omega"
)
_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "#$%&_{} "} | {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim "}
)


def latex(term: Term) -> str:
    """`term` for math mode."""
    return fold(term, _leaf, _branch)[0]


def latex_name(name: str, *indices: int) -> str:
    """A name with its trailing digits and `indices` as a subscript; a Greek letter's name is that letter."""
    stem = name.rstrip("0123456789") or name
    below = ",".join(str(part) for part in (name[len(stem) :], *indices) if part != "")
    if _GREEK.fullmatch(stem):
        stem = f"\\{stem}"
    elif len(stem) > 1 or not stem.isalpha():
        stem = rf"\mathrm{{{stem.translate(_ESCAPES)}}}"
    return f"{stem}_{{{below}}}" if below else stem


def _leaf(leaf: float | Variable) -> tuple[str, int]:
    if isinstance(leaf, Variable):
        return latex_name(leaf.symbol.name, *([leaf.position] if leaf.symbol.shape else [])), _ATOM
    digits, _, exponent = number(leaf).partition("e")
    if exponent:
        return rf"{digits} \cdot 10^{{{int(exponent)}}}", _PRODUCT
    return digits, _ATOM if leaf >= 0 else _PRODUCT


def _bracketed(written: str) -> str:
    return rf"\left({written}\right)"


def _branch(node: Node, args: list[tuple[str, int]]) -> tuple[str, int]:
    def operand(k: int, least: int = _SUM) -> str:
        written, binding = args[k]
        if binding == _EVENT:
            return rf"\mathbf{{1}}\{{{written}\}}"
        return written if binding >= least else _bracketed(written)

    op, plain = node.op, [operand(k) for k in range(len(args))]
    if op == "add":
        return signed_sum(plain), _SUM
    if op == "mul":
        left, right = operand(0, _PRODUCT), operand(1, _PRODUCT)
        right = _bracketed(right) if right[0] == "-" else right
        between = r" \cdot " if right[0].isdigit() else r"\,"
        return f"-{right}" if left == "-1" else left + between + right, _PRODUCT
    if op == "div":
        return rf"\frac{{{plain[0]}}}{{{plain[1]}}}", _POWER
    if op == "realpow" and node.args[1] == 0.5:
        return rf"\sqrt{{{plain[0]}}}", _POWER
    if op == "realpow" and node.args[1] == -1.0:
        return rf"\frac{{1}}{{{plain[0]}}}", _POWER
    if op in ("pow", "realpow"):
        return f"{operand(0, _ATOM)}^{{{plain[1]}}}", _POWER
    if op in COMPARISONS:
        swapped = isinstance(node.args[0], float)
        return f" {_RELATIONS[op][swapped]} ".join(plain[::-1] if swapped else plain), _EVENT
    if op == "norm":
        return rf"\left\|{_bracketed(', '.join(plain))}\right\|_2", _POWER
    if op == "not":
        return rf"\neg{_bracketed(args[0][0])}", _EVENT
    if op in ("and", "or"):
        joint = r" \wedge " if op == "and" else r" \vee "
        return joint.join(_bracketed(written) for written, _ in args), _EVENT
    return f"\\{op}{_bracketed(', '.join(plain))}", _ATOM
