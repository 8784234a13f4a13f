"""A bound that holds in exact arithmetic."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from os import PathLike
from pathlib import Path

from flint import fmpq

from moments.errors import ModelError, MomentError

from . import reader, writer
from .budget import MAX_BYTES
from .claim import Claim
from .verify import verify
from .wording import claim_lines


@dataclass(frozen=True, repr=False)
class Proof:
    """A problem, a rational bound on it, and multipliers that show the bound. `Solution.prove` makes one.

    Attributes:
        bound: an upper bound for `sup` and `minimax`, a lower one for `inf` and `maximin`, at `decisions`.

    >>> import moments as mo
    >>> x = mo.Random("x", lower=0, upper=5)
    >>> known = mo.AmbiguitySet([mo.E(x) == 1, mo.E((x - 1) ** 2) == 0.25])
    >>> proof = known.sup(mo.P(x >= 4)).solve().prove()
    >>> proof.bound, proof.check()
    (Fraction(1, 37), True)
    """

    bound: Fraction
    #: The file. Everything else is derived from it afresh.
    _data: bytes

    @property
    def decisions(self) -> dict[str, Fraction]:
        """The decisions at which the bound holds, by name; the entries of a vector are `q[0]`, `q[1]`, ..."""
        return {
            variable.name: Fraction(int(value.p), int(value.q))
            for variable, (_, _, value) in self._claim().variables.items()
            if variable.kind == "decision" and value is not None
        }

    def check(self) -> bool:
        """Whether the bound follows from the problem and the multipliers, with no solver and no rounding."""
        try:
            self._verify()
        except MomentError:
            return False
        return True

    def save(self, path: str | PathLike[str]) -> None:
        """Write the proof as JSON, for `Proof.load` and `moments check`."""
        data = reader.decode(self._data) | {"version": reader.VERSION, "bound": str(self._bound())}
        Path(path).write_bytes(writer.encode(data))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Proof:
        """Read a saved proof, without checking it.

        Raises:
            ModelError: if the file is no proof, or is past a size limit.
        """
        with Path(path).open("rb") as file:
            return cls._of(file.read(MAX_BYTES + 1))

    @classmethod
    def _of(cls, data: bytes) -> Proof:
        _, bound = reader.read(reader.decode(data))
        return cls(Fraction(int(bound.p), int(bound.q)), data)

    def _claim(self) -> Claim:
        return reader.read(reader.decode(self._data))[0]

    def _bound(self) -> fmpq:
        try:
            return fmpq(*self.bound.as_integer_ratio())
        except (AttributeError, ValueError, OverflowError):
            raise ModelError(f"bound={self.bound!r:.80} is no rational number: give a Fraction.") from None

    def _verify(self) -> None:
        """Like `check`, but raises a `MomentError` that says what fails."""
        verify(self._claim(), self._bound())

    def __repr__(self) -> str:
        lines = claim_lines(self._claim(), self._bound())
        width = max(len(heading) for heading, _ in lines)
        return "\n".join(f"{heading:<{width}}  {text}" for heading, text in lines)
