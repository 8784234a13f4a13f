"""The tolerances that more than one package uses. The checker and the solvers keep their own."""

#: Relative to a number that the user typed: a few units in its last place, as a short calculation leaves.
DATA_ROUNDING = 1e-15
