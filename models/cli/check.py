"""`moments check`: a saved proof, checked again."""

from pathlib import Path
from typing import Annotated

import typer

from moments.errors import MomentError
from moments.proofs import Proof


def check(file: Annotated[Path, typer.Argument(help="A proof saved by Proof.save.")]) -> None:
    """Check a saved proof in exact arithmetic, with no solver, and show what it proves."""
    try:
        proof = Proof.load(file)
        proof._verify()
    except MomentError as error:
        raise MomentError(f"{file} is not proved. {error}") from None
    typer.echo(f"Proved in exact arithmetic:\n{proof}")
