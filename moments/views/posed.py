"""One form of a problem's conic program, with the way to the user's value."""

from __future__ import annotations

from dataclasses import dataclass

from moments import reductions
from moments.checker.structure import has_random_function
from moments.errors import ModelError
from moments.language.statement import Statement
from moments.language.terms import Values
from moments.methods.protocol import ConicForm
from moments.solvers import ConicProgram, Settings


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


def has_random_functions(statement: Statement) -> bool:
    return any(map(has_random_function, statement.terms()))


def sequence(statement: Statement) -> str:
    """What is said of a problem that no one conic program holds."""
    return f"is solved by a sequence of {'linear' if has_random_functions(statement) else 'conic'} programs"


def refuse_integers(statement: Statement) -> None:
    if statement.integers:
        raise ModelError(
            f"{statement} has integer decisions, which no conic program holds: declare them without "
            "integer=True for the relaxation."
        )


def one_program(statement: Statement, values: Values, settings: Settings) -> ConicForm:
    """The conic form of a problem that must be a single conic program."""
    refuse_integers(statement)
    conic = reductions.conic_form(statement, values, settings)
    if conic is None:
        remedy = (
            "call solve(), or pose one step of the sequence, such as the bound on an expectation at a "
            "fixed decision"
        )
        if has_random_functions(statement):
            remedy = "call solve(), or see dual() for the program with a constraint at every point"
        raise ModelError(f"{statement} {sequence(statement)}, so no single one holds it: {remedy}.")
    conic.program.check_finite()
    return conic
