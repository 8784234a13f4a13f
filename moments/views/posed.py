"""One form of a problem's conic program, with the way to the user's value."""

from __future__ import annotations

from dataclasses import dataclass

from moments import reductions
from moments.errors import ModelError
from moments.language.statement import Statement
from moments.language.terms import Values
from moments.methods.protocol import ConicForm
from moments.solvers import ConicProgram, Settings

SEQUENCE = "is solved by a sequence of conic programs"


@dataclass(frozen=True, eq=False)
class Posed:
    """The problem's value is `offset + factor * (the minimum of program)`, so it maximises if `factor < 0`.

    Attributes:
        form: "primal" if the variables are moments, "dual" if they are multipliers and decisions.
    """

    program: ConicProgram
    offset: float
    factor: float
    form: str

    @classmethod
    def of(cls, statement: Statement, conic: ConicForm, form: str) -> Posed:
        """For "auto", the form that has the decisions among its variables, or else the primal."""
        if form == "auto":
            form = "dual" if statement.sense in ("minimax", "maximin") else "primal"
        offset, factor = statement.sign * conic.offset + 0.0, statement.sign * conic.factor
        if form == "primal":
            return cls(conic.program, offset, factor, form)
        return cls(conic.program.dual(), offset, -factor, form)

    @property
    def maximises(self) -> bool:
        return self.factor < 0


def one_program(statement: Statement, values: Values, settings: Settings) -> ConicForm:
    """The conic form of a problem that must be a single conic program."""
    conic = reductions.conic_form(statement, values, settings)
    if conic is None:
        raise ModelError(
            f"{statement} {SEQUENCE}, so no single one holds it: call solve(), or pose one step of the "
            "sequence, such as the bound on an expectation at a fixed decision."
        )
    conic.program.check_finite()
    return conic
