"""Observations of random variables, read into a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from moments._typing import Array
from moments.errors import ModelError

from .arrays import finite_array
from .expression import operand
from .terms import Variable

#: The largest sample: sums of larger ones overflow.
MAX_SAMPLE = 1e300


def random_variables(x: Any) -> tuple[Variable, ...]:
    """The entries of a `Random`, or of a list of different ones."""
    array = operand(x)
    variables = tuple(v for v in array._terms if isinstance(v, Variable) and v.kind == "random")
    if len(array.shape) > 1 or not variables or len(set(variables)) < len(array._terms):
        raise ModelError(f"x={x!r:.80} is no random variable: give a Random, or a list of different ones.")
    return variables


def sample_table(variables: Sequence[Variable], samples: Any) -> tuple[Array, Sequence[object]]:
    """A row for each sample and a column for each variable, and the label of each row."""
    names = [variable.name for variable in variables]
    if np.ma.is_masked(samples):
        raise ModelError("samples has masked values: drop those rows or fill them in.")
    if hasattr(samples, "to_frame"):
        samples = samples.to_frame()
    if hasattr(samples, "iloc"):
        samples = _numeric_columns(samples, names)
    table = finite_array(samples, "A sample")
    if table.ndim == 1 and len(names) == 1:
        table = table[:, None]
    if table.shape[1:] != (len(names),) or not len(table):
        raise ModelError(
            f"samples has shape {np.shape(samples)}, but x has {len(names)} "
            f"{'entry' if len(names) == 1 else 'entries'}: give a row for each observation, at least one, "
            "and a column for each entry."
        )
    if abs(table).max() > MAX_SAMPLE:
        raise ModelError(f"samples reaches {abs(table).max():g}, past the limit of 1e300: use other units.")
    return table, samples.index if hasattr(samples, "iloc") else range(len(table))


def _numeric_columns(frame: Any, names: list[str]) -> Any:
    """The columns of a DataFrame that have the variables' names, or all if none has."""
    missing = [name for name in names if name not in frame.columns]
    if 0 < len(missing) < len(names):
        raise ModelError(
            f"samples has a column for some of the variables but none named {missing[0]!r}: rename it, or "
            "pass an array to match by position."
        )
    frame = frame if missing else frame[names]
    for name, column in frame.items():
        if column.isna().any():
            raise ModelError(
                f"Column {name!r} has no value (NaN) in row {column.isna().idxmax()}: "
                "drop the row or fill it in."
            )
        if column.infer_objects().dtype.kind not in "biuf":
            raise ModelError(f"Column {name!r} holds {column.dtype}, not numbers: select the columns of x.")
    return frame
