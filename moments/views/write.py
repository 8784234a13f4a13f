"""Saving a problem's conic program in the format that the file's suffix names."""

import os
from collections.abc import Iterable
from pathlib import Path
from uuid import uuid4

from moments.errors import ModelError
from moments.language.statement import Statement
from moments.language.terms import Values
from moments.solvers import Settings

from . import cbf, sdpa
from .posed import Posed, one_program

_SDPA, _CBF = (".dat-s", ".dat", ".sdpa"), ".cbf"
#: Old readers of both formats have short line buffers.
_COMMENT_WIDTH = 200


def write(statement: Statement, values: Values, settings: Settings, path: str | os.PathLike[str]) -> None:
    """Write a file whose optimal value is the problem's."""
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f'path={path!r:.80} is no file name: give one such as "bound.dat-s".')
    suffix = Path(path).suffix.lower()
    if suffix not in (*_SDPA, _CBF):
        raise ModelError(
            f"The suffix of {os.fspath(path)!r} names no format: use {', '.join(_SDPA)} for SDPA sparse, "
            f"or {_CBF} for the Conic Benchmark Format."
        )
    conic = one_program(statement, values, settings)
    # An SDPA file states a minimum, and its dual is then the other form.
    form = settings.form if suffix == _CBF else "dual" if statement.sign > 0 else "primal"
    posed = Posed.of(statement, conic, form)
    title = f"The {posed.form} {'form' if conic.exact else 'relaxation'} of {statement}"
    comment = title.encode("unicode_escape").decode()[:_COMMENT_WIDTH]
    _replace(Path(path), (cbf if suffix == _CBF else sdpa).lines(posed, comment))


def _replace(path: Path, lines: Iterable[str]) -> None:
    """Write all of `lines` or nothing, so that a failure leaves an older file as it was."""
    target = path.resolve()
    draft = target.with_name(f".{uuid4().hex}.part")
    try:
        with draft.open("w", encoding="ascii", newline="\n") as file:
            file.writelines(f"{line}\n" for line in lines)
        draft.replace(target)
    except OSError as error:  # Name the user's file, not the draft.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()
