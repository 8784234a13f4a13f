"""The methods, one folder each. A minimax problem goes to the first in `METHODS` that applies."""

from collections.abc import Iterator, Sequence
from functools import partial

from moments.core.conflicts import check_decisions
from moments.core.minimax import Minimax
from moments.solvers import Settings

from .exchange.method import Exchange
from .hinges.method import SumOfHinges
from .protocol import Compiled, ConicForm, Method
from .sos.method import SumOfSquares
from .univariate.method import Univariate

__all__ = ["METHODS", "compiled", "conic_form"]

#: The last applies to every problem, and refuses one that is too large.
METHODS: list[Method] = [Exchange, Univariate, SumOfHinges, SumOfSquares]


def compiled(minimax: Minimax, settings: Settings) -> Compiled:
    """`minimax` in the form of the first method that applies."""
    check_decisions(minimax)
    return _first(METHODS, minimax, settings)


def conic_form(minimax: Minimax, settings: Settings) -> ConicForm:
    """The conic program of the first method that applies and has one."""
    check_decisions(minimax)
    forms = (found.conic_form(settings) for found in _applicable(METHODS, minimax, settings))
    return next(form for form in forms if form is not None)


def _first(methods: Sequence[Method], minimax: Minimax, settings: Settings) -> Compiled:
    return next(_applicable(methods, minimax, settings))


def _applicable(methods: Sequence[Method], minimax: Minimax, settings: Settings) -> Iterator[Compiled]:
    for k, method in enumerate(methods):
        if (found := method.compile(minimax, settings, partial(_first, methods[k + 1 :]))) is not None:
            yield found
